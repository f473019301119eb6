"""Telling rest from a task, which a classifier's confidence cannot do."""

import math
from collections import deque
from collections.abc import Sequence
from itertools import pairwise, takewhile
from statistics import NormalDist

import numpy as np
from scipy.signal import get_window

from spdnet_lightning.data.trials import TrialInfo
from spdnet_lightning.models.decoder.info import DecoderInfo
from spdnet_lightning.models.decoder.rest import RestDetector, TaskScore
from spdnet_lightning.online.config import OnlineConfig
from spdnet_lightning.online.decision import Decision
from spdnet_lightning.online.pacing import DeferredWork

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
FEWEST_OF_A_TASK = 3
LEAST_VARIANCE = 1e-12
# A spread that is measured on T seconds is widened by this over T, as Student's t is wider.
DOUBT_SECONDS = 4.0


def is_rest(label: str) -> bool:
    """Whether a class or an event is called rest."""
    return label.casefold() == REST


def tasks_of(classes: Sequence[str]) -> list[str]:
    """The classes that are not rest."""
    return [name for name in classes if not is_rest(name)]


def untrained_detector(info: DecoderInfo) -> RestDetector:
    """A detector with no weights yet. Of a full cap it reads C3, Cz, C4 and a few others."""
    names = info.layout.channels
    motor = [name for name in names if name.casefold() in ("c3", "cz", "c4")]
    others = [name for name in names if name not in motor]
    step = max(math.ceil(len(others) / (MOST_CHANNELS - len(motor))), 1)
    channels = (*motor, *others[::step])
    score = TaskScore(weights=(0.0,) * (2 * len(channels) * (len(EDGES) - 1)))
    scores = (score,) * len(tasks_of(info.classes))
    return RestDetector(channels=channels, edges=EDGES, seconds=WINDOW_SECONDS, scores=scores)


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
    """Scores each task in standard deviations above rest, while the level of rest may drift.

    The level stays between the running mean of all scores and a little under it, as it must if
    the user rests at least half of the time. A detector that was learned from other people takes
    the running mean and deviation themselves, as if all were rest.
    """

    def __init__(self, detector: RestDetector, memory: float) -> None:
        self._memory, self._seen = memory, 0.0
        self._mean: np.ndarray | None = None
        self.use(detector)

    def use(self, detector: RestDetector) -> None:
        """Score by this detector from now on."""
        self.detector, scores = detector, detector.scores
        self._weights = np.array([score.weights for score in scores])
        self._is_personal = all(score.level is not None for score in scores)
        numbers = [(score.level or 0.0, score.spread**2, score.gap) for score in scores]
        self._levels, self._variances, self._gaps = np.array(numbers).T

    def __call__(self, features: np.ndarray, seconds: float) -> np.ndarray:
        """``(tasks,)``, for the features of a window that brings ``seconds`` of new signal."""
        seconds, prior = min(seconds, self.detector.seconds), LEVEL_PRIOR_SECONDS
        self._seen = min(self._seen, self._memory) + seconds
        mean = features if self._mean is None else self._mean
        self._mean = mean + seconds / self._seen * (features - mean)
        scores, levels = self._weights @ features, self._weights @ self._mean
        if self._is_personal:
            # The running mean is noisy at first, and says less than the stored level.
            levels += max(1 - self._seen / prior, 0) * (self._levels - levels)
            levels = np.minimum(np.maximum(self._levels, levels - self._gaps / 3), levels)
        else:
            share = seconds / (self._seen + prior)
            self._variances += share * ((scores - levels) ** 2 - self._variances)
        return (scores - levels) / np.sqrt(self._variances)


class RestLearner:
    """Learns a detector by ridge regression toward the weights of ``start``, in flat memory.

    Stretches of rest and task are dealt out to folds, so that the level and spread at rest are
    measured on windows that the weights did not learn from.
    """

    def __init__(self, start: RestDetector, classes: Sequence[str]) -> None:
        self._start, self._tasks = start, tasks_of(classes)
        self._history: deque[tuple[float, float, np.ndarray]] = deque()
        self._stretches: deque[tuple[float, float, int]] = deque()
        self._last_end = math.inf
        size = len(start.scores[0].weights) + 1
        # For each task and then rest, in each fold: the sum of seconds × [1, x][1, x]ᵀ.
        self._moments = np.zeros((len(self._tasks) + 1, N_FOLDS, size, size))
        self._n_stretches = [0] * len(self._moments)

    def observe(self, time: float, seconds: float, features: np.ndarray) -> None:
        """Keep the features of the window that ends at ``time`` until its label is known."""
        middle = time - self._start.seconds / 2 - REACTION_SECONDS
        if self._history and middle < self._history[-1][0] - self._start.seconds:
            self.finish_recording()
        self._history.append((middle, min(seconds, self._start.seconds), features))
        while middle - self._history[0][0] > HISTORY_SECONDS:
            self._history.popleft()

    def add_trial(self, label: str, onset: float, end: float) -> None:
        """Label a trial, and the time since the one before it as rest."""
        before = (max(self._last_end, onset - LONGEST_REST_SECONDS), onset, -1)
        during = (onset, end, -1 if is_rest(label) else self._tasks.index(label))
        self._last_end = end
        for start, stop, kind in (before, during):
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
        first, last, kind = self._stretches.popleft()
        recent = takewhile(lambda one: one[0] >= first, reversed(self._history))
        if inside := [one for one in recent if one[0] < last]:
            _, seconds, features = zip(*inside, strict=True)
            rows = np.column_stack([np.ones(len(inside)), np.array(features)])
            fold = self._n_stretches[kind] % N_FOLDS
            self._moments[kind, fold] += rows.T * seconds @ rows
            self._n_stretches[kind] += 1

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
        *n_tasks, n_rests = self._n_stretches
        if n_rests < N_FOLDS:
            return None
        if min(n_tasks) >= FEWEST_OF_A_TASK:
            return _fit(self._start, self._moments, is_personal=True)
        rest, weights = self._moments[-1].sum(0), _weights_of(self._start)
        levels = weights @ rest[0] / rest[0, 0]
        variances = np.vecdot(weights @ rest, weights) / rest[0, 0] - levels**2
        gaps = np.array([score.gap for score in self._start.scores])
        return _with_scores(self._start, weights, levels, variances, gaps, rest[0, 0])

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


class RestWatcher:
    """Gives each decision its ``intent``, and with ``learn`` keeps the detector up to date."""

    def __init__(self, info: DecoderInfo, options: OnlineConfig, later: DeferredWork) -> None:
        start = info.rest or untrained_detector(info)
        self._memory, self._later, self._is_queued = options.memory, later, False
        self._is_task = np.array([not is_rest(name) for name in info.classes])
        self._powers = BandPowers(start, info.layout) if info.rest or options.learn else None
        self.n_samples = self._powers.n_samples if self._powers else 0
        self._intent = Intent(info.rest, options.memory) if info.rest else None
        self.learner = RestLearner(start, info.classes) if options.learn else None

    @property
    def detector(self) -> RestDetector | None:
        """The detector in use."""
        return self._intent.detector if self._intent else None

    def intent(self, window: np.ndarray, decision: Decision, seconds: float) -> float | None:
        """How much more like its most probable task than like rest a window is."""
        if self._powers is None:
            return None
        features = self._powers(window)
        if self.learner:
            self.learner.observe(decision.time, seconds, features)
            if self.learner.has_stretch and not self._is_queued:
                self._is_queued = True
                self._later.add(self.learner.learn_stretch)
                self._later.add(self._renew)
        if self._intent is None:
            return None
        task = decision.probabilities[self._is_task].argmax()
        return NormalDist().cdf(self._intent(features, seconds)[task])

    def _renew(self) -> None:
        self._is_queued = False
        if self.learner and (detector := self.learner.detector()):
            self._intent = self._intent or Intent(detector, self._memory)
            self._intent.use(detector)


def _weights_of(detector: RestDetector) -> np.ndarray:
    """``(tasks, 1 + features)``, with a zero for the intercept."""
    return np.array([(0.0, *score.weights) for score in detector.scores])


def _fit(start: RestDetector, moments: np.ndarray, is_personal: bool) -> RestDetector | None:
    """Regress each task against rest. ``moments`` is ``(tasks and then rest, folds, n, n)``."""
    total = moments.sum(1, keepdims=True)
    training = np.concatenate([total - moments, total], axis=1)
    penalty = WEIGHT_PRIOR_SECONDS * np.diag(np.arange(total.shape[-1]) > 0)
    targets = training[:-1, :, 0] + (_weights_of(start) @ penalty)[:, None]
    solved = np.linalg.solve(training[:-1] + (training[-1] + penalty), targets[..., None])[..., 0]
    held_out, weights, seconds = solved[:, :-1], solved[:, -1], total[:, 0, 0, 0]
    at_rest = (moments[-1] @ held_out[..., None])[..., 0]
    means = at_rest[..., 0].sum(1) / seconds[-1]
    variances = (at_rest * held_out).sum((1, 2)) / seconds[-1] - means**2
    gaps = (moments[:-1, :, 0] * held_out).sum((1, 2)) / seconds[:-1] - means
    levels = means - weights[:, 0] if is_personal else None
    return _with_scores(start, weights, levels, variances, gaps, seconds[-1])


def _with_scores(
    start: RestDetector,
    weights: np.ndarray,
    levels: np.ndarray | None,
    variances: np.ndarray,
    gaps: np.ndarray,
    rest_seconds: float,
) -> RestDetector | None:
    if not variances.min() > LEAST_VARIANCE:
        return None
    scores = tuple(
        TaskScore(
            weights=weights[task, 1:].tolist(),
            level=None if levels is None else levels[task],
            spread=variances[task] ** 0.5 * (1 + DOUBT_SECONDS / rest_seconds),
            gap=max(gaps[task], 0.0),
        )
        for task in range(len(weights))
    )
    return start.model_copy(update={"scores": scores})
