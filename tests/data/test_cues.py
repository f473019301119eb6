"""Telling cues from the other markers of an experiment."""

import numpy as np
import pytest

from spdnet_lightning.data.cues import find_cues
from spdnet_lightning.data.recording import Event


def run(trial, *others, seed=0, n_trials=16):
    """Trials of 10 s. Each event of ``trial`` is a delay and the names from which one is drawn."""
    rng = np.random.default_rng(seed)
    events = [
        Event(name, 20 + 10 * number + delay)
        for delay, names in trial
        for number, name in enumerate(rng.permutation(np.resize(names, n_trials)).tolist())
    ]
    events += [Event(name, onset) for name, onsets in others for onset in onsets]
    return sorted(events, key=lambda event: event.onset)


START, CUE = (0, ["start"]), (2, ["left", "right"])
PRESSES = np.random.default_rng(0).uniform(0, 180, 30).tolist()


@pytest.mark.parametrize(
    "runs",
    [
        [run([START, CUE], ("yes", PRESSES), ("no", PRESSES[:9]), ("train", [190]))],
        [run([START, CUE, (6, ["yes", "yes", "no"])])],
        [run([CUE, (4, ["yes", "no"]), (6, ["train"])])],
        [run([CUE], ("yes", PRESSES), ("no", PRESSES))],
        [run([CUE], ("train", [190]), seed=seed) for seed in range(6)],
        [run([CUE], ("yes", PRESSES)), run([CUE], seed=1)],
        [run([START, CUE, (6, ["end"])], ("train", [190]), seed=seed) for seed in range(6)],
    ],
    ids=[
        "buttons",
        "answers",
        "closing marker",
        "simultaneous",
        "once a run",
        "in one run",
        "after the end",
    ],
)
def test_only_the_cues_are_classes(runs):
    candidates = {event.name for events in runs for event in events} - {"start", "end"}
    assert find_cues(runs, candidates) == {"left", "right"}


@pytest.mark.parametrize("marker", [[START], []])
@pytest.mark.parametrize("names", [list("abc"), list("abcd"), list("aaaaaaabbbbbbbc")])
def test_no_class_is_lost(marker, names):
    runs = [run([*marker, (2, names)], seed=seed, n_trials=45) for seed in range(2)]
    assert find_cues(runs, set(names)) == set(names)


def test_a_rare_class_is_not_taken_for_the_marker_of_trials():
    oddball = run([(2, ["usual"] * 4 + ["odd"])], n_trials=100)
    answers = [Event("ab"[n % 2], e.onset + 1) for n, e in enumerate(oddball) if e.name == "odd"]
    events = sorted(oddball + answers, key=lambda event: event.onset)
    assert find_cues([events], {"usual", "odd", "a", "b"}) >= {"usual", "odd"}
