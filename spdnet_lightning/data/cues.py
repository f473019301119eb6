"""Telling the cues of an experiment from its other markers, by when they come."""

from collections import Counter
from collections.abc import Sequence
from itertools import chain

import numpy as np

from spdnet_lightning.data.recording import Event

# Every subset of the candidates is tried, against each event that might mark the trials.
MOST_CANDIDATES = 10
MOST_TRIAL_MARKERS = 12
# A run may stop in the middle of a trial, and a marker may be lost.
FITTING_SHARE = 0.9
SAME_MOMENT_SECONDS = 0.01

Runs = Sequence[Sequence[Event]]
"""The events of each run, in time order."""


def find_cues(runs: Runs, candidates: set[str]) -> set[str]:
    """The ``candidates`` that come as classes do: one in each trial, and in every run.

    If the events do not show at least two such, all the candidates are returned.
    """
    counts = Counter(event.name for event in chain(*runs))
    frequent = [name for name, _ in counts.most_common()]
    names = [name for name in frequent if name in candidates]
    if len(names) <= MOST_CANDIDATES:
        markers = [name for name in frequent[:MOST_TRIAL_MARKERS] if _is_regular(runs, name)]
        fits = [_one_in_each_trial(runs, marker, names) for marker in markers]
        if cues := _earliest(runs, sorted(chain(*fits), key=lambda fit: (-fit[0], len(fit[1])))):
            return cues
    for ruled_out in (_simultaneous, _not_in_every_run):
        if len(rest := candidates - ruled_out(runs, candidates)) > 1:
            candidates = rest
    return candidates


def _is_regular(runs: Runs, name: str) -> bool:
    """Whether an event keeps the pace of trials, unlike one that comes in some trials only."""
    steps = np.hstack([np.diff([e.onset for e in run if e.name == name]) for run in runs])
    return len(steps) > 3 and np.quantile(steps, 0.85) < 1.8 * np.quantile(steps, 0.15)


def _one_in_each_trial(runs: Runs, marker: str, names: list[str]) -> list[tuple[float, set[str]]]:
    """The sets of names of which one comes after each ``marker``, each with its share of trials."""
    names = [name for name in names if name != marker]
    trials = []
    for run in runs:
        starts = [event.onset - SAME_MOMENT_SECONDS for event in run if event.name == marker]
        counts = np.zeros((len(starts) + 1, len(names)), dtype=int)
        for column, name in enumerate(names):
            onsets = [event.onset for event in run if event.name == name]
            np.add.at(counts[:, column], np.searchsorted(starts, onsets), 1)
        # The marker may open or close a trial, so only a stretch between two is surely one.
        trials.append(counts[1:-1])
    kinds, weights = np.unique(np.vstack(trials), axis=0, return_counts=True)
    subsets = np.arange(2 ** len(names))[:, None] >> np.arange(len(names)) & 1
    subsets = subsets[subsets.sum(1) > 1]
    totals = kinds @ subsets.T
    # A stretch with several events counts against a set once for each.
    shares = weights @ (totals == 1) / (weights @ totals.clip(min=1)).clip(min=1)
    return [
        (float(share), {name for name, is_in in zip(names, subset, strict=True) if is_in})
        for share, subset in zip(shares, subsets, strict=True)
        if share >= FITTING_SHARE
    ]


def _earliest(runs: Runs, fits: list[tuple[float, set[str]]]) -> set[str]:
    """The best of the sets or, of several that share no name, the one that comes first.

    A response also comes once in each trial, but after the cue.
    """
    rivals: list[set[str]] = []
    for _, names in fits:
        if not any(names & other for other in rivals):
            rivals.append(names)
    return next((names for event in chain(*runs) for names in rivals if event.name in names), set())


def _simultaneous(runs: Runs, names: set[str]) -> set[str]:
    """The names that never come without one certain other, as two classes cannot."""
    moments: dict[str, set[tuple[int, float]]] = {name: set() for name in names}
    for number, run in enumerate(runs):
        for event in (event for event in run if event.name in names):
            moments[event.name].add((number, event.onset // SAME_MOMENT_SECONDS))
    return {a for a in names for b in names if a != b and moments[a] == moments[b]}


def _not_in_every_run(runs: Runs, names: set[str]) -> set[str]:
    """The names that come once at most in a run in which two others come again and again."""
    found: set[str] = set()
    for run in runs:
        counts = Counter(event.name for event in run if event.name in names)
        if sum(count > 4 for count in counts.values()) > 1:
            found |= {name for name in names if counts[name] < 2}
    return found
