"""Telling rest from a task, which a classifier's confidence cannot do."""

import math
from collections import deque
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.signal import get_window

from spdnet_lightning.data.trials import TrialInfo
from spdnet_lightning.models.decoder.rest import RestDetector

REST = "rest"
EDGES = (8.0, 13.0, 20.0, 32.0)
WINDOW_SECONDS = 2.0
MOST_CHANNELS = 8
# A window counts as rest or task if its middle, less the time to react, is well inside one.
REACTION_SECONDS = 0.5
MARGIN_SECONDS = 0.75
# Further from the next cue, the user may be doing anything.
LONGEST_REST_SECONDS = 10.0
HISTORY_SECONDS = 120.0
STRETCH_SECONDS = 4.0
# How many seconds of signal the starting weights, and the stored level and spread, count as.
WEIGHT_PRIOR_SECONDS = 15.0
LEVEL_PRIOR_SECONDS = 10.0
N_FOLDS = 5
LEAST_VARIANCE = 1e-12


def is_rest(label: str) -> bool:
    """Whether a class or an event is called rest."""
    return label.casefold() == REST


def untrained_detector(layout: TrialInfo) -> RestDetector:
    """A detector with no weights yet. Of a full cap it reads C3, Cz, C4 and a few others."""
    names = layout.channels
    motor = [name for name in names if name.casefold() in ("c3", "cz", "c4")]
    others = [name for name in names if name not in motor]
    step = max(math.ceil(len(others) / (MOST_CHANNELS - len(motor))), 1)
    channels = (*motor, *others[::step])
    return RestDetector(
        channels=channels,
        edges=EDGES,
        seconds=WINDOW_SECONDS,
        weights=(0.0,) * (2 * len(channels) * (len(EDGES) - 1)),
        level=None,
        spread=1.0,
        gap=0.0,
    )


class BandPowers:
    """Maps the end of a filtered window ``(rows, samples)`` to a detector's features."""

    def __init__(self, detector: RestDetector, layout: TrialInfo) -> None:
        self.n_samples = round(detector.seconds * layout.sfreq)
        # A filter bank's bands are added up again.
        picked = np.equal.outer(detector.channels, np.resize(layout.channels, layout.n_rows)) * 1.0
        # What all channels share is mostly the reference, and says little.
        self._mixing = np.vstack([picked, picked - picked.mean(0)])
        self._taper = get_window(("tukey", 0.5), self.n_samples) / self.n_samples
        hertz = np.fft.rfftfreq(self.n_samples, 1 / layout.sfreq)[:, None]
        self._bands = ((hertz >= detector.edges[:-1]) & (hertz < detector.edges[1:])) * 1.0

    def __call__(self, window: np.ndarray) -> np.ndarray:
        spectra = np.fft.rfft(self._mixing @ window[:, -self.n_samples :] * self._taper)
        powers = (np.abs(spectra) ** 2 @ self._bands).ravel()
        return np.log(powers + 1e-9 * powers.max() + 1e-30)


class Intent:
    """Scores features in standard deviations above rest, while the level of rest may drift.

    The level stays between the running mean of all scores and half a ``gap`` under it, which
    holds if the user rests at least half of the time. A detector that was learned from other
    people takes the running mean and deviation themselves, as if all were rest.
    """

    def __init__(self, detector: RestDetector, memory: float) -> None:
        self._memory, self._seen = memory, 0.0
        self._mean: np.ndarray | None = None
        self._variance = detector.spread**2
        self.use(detector)

    def use(self, detector: RestDetector) -> None:
        """Score by this detector from now on."""
        self.detector, self._weights = detector, np.array(detector.weights)

    def __call__(self, features: np.ndarray, seconds: float) -> float:
        detector, prior = self.detector, LEVEL_PRIOR_SECONDS
        seconds = min(seconds, detector.seconds)
        self._seen = min(self._seen + seconds, self._memory + seconds)
        mean = features if self._mean is None else self._mean
        self._mean = mean + seconds / self._seen * (features - mean)
        score, centre = float(self._weights @ features), float(self._weights @ self._mean)
        if detector.level is None:
            share = seconds / (self._seen + prior)
            self._variance += share * ((score - centre) ** 2 - self._variance)
            return (score - centre) / self._variance**0.5
        # The running mean is noisy at first, and says less than the stored level.
        centre += max(1 - self._seen / prior, 0) * (detector.level - centre)
        level = min(max(detector.level, centre - detector.gap / 2), centre)
        return (score - level) / detector.spread


class RestLearner:
    """Learns a detector by ridge regression toward the weights of ``start``, in flat memory.

    Stretches of rest and task are dealt out to folds, so that the level and spread at rest are
    measured on windows that the weights did not learn from.
    """

    def __init__(self, start: RestDetector) -> None:
        self._start = start
        self._history: deque[tuple[float, float, np.ndarray]] = deque()
        self._stretches: deque[tuple[float, float, bool]] = deque()
        self._last_end = math.inf
        size = len(start.weights) + 1
        # For rest and for task, in each fold: the sum of seconds × [1, x][1, x]ᵀ.
        self._moments = np.zeros((2, N_FOLDS, size, size))
        self._n_stretches = [0, 0]

    def observe(self, time: float, seconds: float, features: np.ndarray) -> None:
        """Keep the features of the window that ends at ``time`` until its label is known."""
        middle = time - self._start.seconds / 2 - REACTION_SECONDS
        if self._history and middle < self._history[-1][0] - self._start.seconds:
            self.finish_recording()
        self._history.append((middle, min(seconds, self._start.seconds), features))
        while middle - self._history[0][0] > HISTORY_SECONDS:
            self._history.popleft()

    def add_trial(self, onset: float, end: float, is_task: bool) -> None:
        """Label a trial, and the time since the one before it as rest."""
        before = (max(self._last_end, onset - LONGEST_REST_SECONDS), onset, False)
        self._last_end = end
        for start, stop, kind in (before, (onset, end, is_task)):
            first, last = start + MARGIN_SECONDS, stop - MARGIN_SECONDS
            if first < last:
                edges = np.linspace(first, last, math.ceil((last - first) / STRETCH_SECONDS) + 1)
                self._stretches.extend((*pair, kind) for pair in pairwise(edges.tolist()))

    def pause(self) -> None:
        """Do not take the time until the next trial for rest."""
        self._last_end = math.inf

    @property
    def has_stretch(self) -> bool:
        """Whether all windows of a labelled stretch have been observed."""
        stretches, history = self._stretches, self._history
        return bool(stretches and history and history[-1][0] >= stretches[0][1])

    def learn_stretch(self) -> None:
        """Learn from the oldest labelled stretch, by the windows that have been observed."""
        if not self._stretches:
            return
        first, last, is_task = self._stretches.popleft()
        if inside := [one for one in self._history if first <= one[0] < last]:
            _, seconds, features = zip(*inside, strict=True)
            rows = np.column_stack([np.ones(len(inside)), np.array(features)])
            fold = self._n_stretches[is_task] % N_FOLDS
            self._moments[int(is_task), fold] += rows.T * seconds @ rows
            self._n_stretches[is_task] += 1

    def finish_recording(self) -> None:
        """Learn from all that is labelled, and be ready for a clock that starts anew."""
        while self._stretches:
            self.learn_stretch()
        self._history.clear()
        self.pause()

    def detector(self) -> RestDetector | None:
        """What has been learned, or None until each fold has some rest.

        With too little of a task, the weights stay and only the level and spread are new.
        """
        n_rests, n_tasks = self._n_stretches
        if n_rests < N_FOLDS:
            return None
        if n_tasks >= N_FOLDS:
            return _fit(self._start, self._moments, is_personal=True)
        moments, weights = self._moments[0].sum(0), np.array([0.0, *self._start.weights])
        level = moments[0] @ weights / moments[0, 0]
        variance = weights @ moments @ weights / moments[0, 0] - level**2
        measured = {"level": float(level), "spread": float(abs(variance) ** 0.5)}
        return self._start.model_copy(update=measured) if variance > LEAST_VARIANCE else None

    @staticmethod
    def pooled(learners: Sequence["RestLearner"]) -> RestDetector | None:
        """One detector for anyone, from a learner for each person; folds hold out people."""
        usable = [one._moments.sum(1) for one in learners if min(one._n_stretches)]
        if len(usable) < 2:
            return None
        centred = []
        for moments in usable:
            total = moments.sum(0)
            shift = np.eye(len(total))
            shift[1:, 0] = -total[1:, 0] / total[0, 0]
            centred.append(shift @ moments @ shift.T)
        return _fit(learners[0]._start, np.stack(centred, axis=1), is_personal=False)


def _fit(start: RestDetector, moments: np.ndarray, is_personal: bool) -> RestDetector | None:
    """Regress on ``moments`` ``(rest and task, folds, 1 + features, 1 + features)``."""
    total = moments.sum(1, keepdims=True)
    training = np.concatenate([total - moments, total], axis=1)
    penalty = WEIGHT_PRIOR_SECONDS * np.diag([0.0] + [1.0] * len(start.weights))
    targets = training[1, :, 0] + penalty @ [0.0, *start.weights]
    solved = np.linalg.solve(training.sum(0) + penalty, targets[..., None])[..., 0]
    held_out, weights = solved[:-1], solved[-1]
    projected = (moments @ held_out[..., None])[..., 0]
    seconds = total[:, 0, 0, 0]
    rest, task = projected[..., 0].sum(1) / seconds
    variance = (projected[0] * held_out).sum() / seconds[0] - rest**2
    if not variance > LEAST_VARIANCE:
        return None
    learned = {
        "weights": tuple(weights[1:].tolist()),
        "level": float(rest - weights[0]) if is_personal else None,
        "spread": float(variance**0.5),
        "gap": max(float(task - rest), 0.0),
    }
    return start.model_copy(update=learned)
