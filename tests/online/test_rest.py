"""The rest detector, and commands."""

from dataclasses import replace

import numpy as np
import pytest

from spdnet_lightning import Decoder, InputError, OnlineDecoder, Simulator
from spdnet_lightning.online.commands import Dwell
from spdnet_lightning.online.rest_recordings import learn_rest
from tests.online.conftest import PERSON

SFREQ = 128


@pytest.fixture(scope="module")
def with_rest(decoder):
    return learn_rest(decoder, [next(PERSON.recordings("1", None))])


@pytest.fixture(scope="module")
def resting():
    """Five minutes in which the same person imagines nothing."""
    idle = Simulator(sessions=1, trials=75, duration=2, weakening=0, mu_shift=0)
    return replace(next(idle.recordings("1", None)), events=())


def intent_auc(made, recording):
    intent = {one.time: one.intent for one in made if one.intent is not None}
    task, rest = (
        np.array([intent[t] for e in recording.events[5:-1] if (t := e.onset + lag) in intent])
        for lag in (2.5, 4.5)
    )
    return (task[:, None] > rest).mean()


def test_a_class_fires_once_it_is_held_and_then_pauses():
    dwell = Dwell(dwell=0.2, refractory=0.5)
    fired = [dwell(name.strip() or None, 0.1) or " " for name in "aa bbbbbbbbaaaaa  "]
    assert "".join(fired) == "     b    b    a  "


def test_it_tells_rest_from_imagery_on_another_day_and_is_stored(with_rest, decoder, recording):
    stored = Decoder.from_bytes(with_rest.to_bytes(), "the model")
    assert stored.info.rest == with_rest.info.rest and decoder.info.rest is None
    made = OnlineDecoder(stored, interval=0.5).push(recording.signals)
    assert intent_auc(made, recording) > 0.8
    plain = OnlineDecoder(decoder, interval=0.5).push(recording.signals)
    assert [one[2:] for one in made] == [one[2:] for one in plain]


def test_a_detector_from_other_people_serves_a_new_one(decoder, recording):
    others = Simulator(subjects=3, trials=15, duration=2, weakening=0.6, seed=1)
    recordings = [next(others.recordings(name, None)) for name in others.subject_names()]
    pooled = learn_rest(decoder, recordings)
    assert pooled.info.rest.scores[0].level is None
    made = OnlineDecoder(pooled, interval=0.5).push(recording.signals)
    assert intent_auc(made, recording) > 0.8


def test_the_users_rest_sets_the_rate_of_false_activations(with_rest, resting):
    first, later = np.split(resting.signals, [60 * SFREQ], axis=1)
    tuned = learn_rest(with_rest, [replace(resting, signals=first)])
    assert tuned.info.rest.scores[0].weights == with_rest.info.rest.scores[0].weights
    rates = {}
    for accepted in (2, 8):
        made = OnlineDecoder(tuned, interval=0.25, false_activations=accepted).push(later)
        rates[accepted] = sum(bool(one.command) for one in made) / 4
    # One minute of rest fixes a rate only to within a factor of two.
    assert 1 <= rates[2] <= 4 < rates[8] <= 16


def test_a_class_called_rest_is_never_a_command(decoder, recording):
    renamed = Decoder.from_bytes(decoder.to_bytes(), "the model")
    renamed.info = decoder.info.model_copy(update={"classes": ("left_hand", "Rest")})
    made = OnlineDecoder(renamed, interval=0.5).push(recording.signals[:, : 60 * SFREQ])
    assert "Rest" in {one.label for one in made}
    assert {one.command for one in made} == {None, "left_hand"}


def test_rest_alone_or_too_few_trials_give_no_detector(decoder, recording, resting):
    for few in (
        replace(recording, signals=recording.signals[:, : 14 * SFREQ]),
        replace(resting, signals=resting.signals[:, : 60 * SFREQ]),
    ):
        with pytest.raises(InputError, match="at least 6 cued trials"):
            learn_rest(decoder, [few])


def test_the_command_learns_rest_first(cli, model_file, recording_file):
    first_day = recording_file.with_name("sub-1_ses-1_raw.fif")
    flags = ["--rest", first_day, "--interval", 0.5, "--false_activations", 4]
    done = cli("stream", model_file, "--replay", first_day, *flags)
    assert "of 40 trials hit" in done.stderr and "trained on 40 of them" in done.stderr
