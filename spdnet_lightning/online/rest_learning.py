"""Learning a rest detector from cued trials, by ridge regression in small steps."""

import math
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from spdnet_lightning.models.decoder.rest import RestDetector
from spdnet_lightning.online.cues import is_rest
from spdnet_lightning.online.rest_features import on_channels

# A window that ends this soon after a change still shows the state before it. It shows the new
# state once half of it has passed, and the windows in between are not learned from.
REACTION_SECONDS = 0.25
# Longer than this before a cue, the user may be doing anything.
LONGEST_REST_SECONDS = 10.0
# Windows are kept this far apart until their label is known, and examples twice as far.
SPACING_SECONDS = 0.45
MOST_UNLABELLED = 240
# About half an hour of signal. Older examples are forgotten.
MOST_EXAMPLES = 1500
# How many examples a detector from other people counts as, and a stored spread and pace.
GENERAL_EXAMPLES = 60
SPREAD_EXAMPLES = 60
PACE_EXAMPLES = 10
# The penalty, as a multiple of the mean variance of the features.
RIDGE = 3.0
N_FOLDS = 5
FEWEST_TASKS = 3
TOLERANCE = 0.02
MOST_ITERATIONS = 50
# A spread that is measured on n examples is widened by this over n, as Student's t is wider.
DOUBT_EXAMPLES = 4.0


class _Stretch(NamedTuple):
    """The times between which the windows of one label end."""

    first: float
    last: float
    is_task: bool
    fold: int


class RestLearner:
    """Collects windows, labels them by the cues, and fits a score that tells tasks from rest.

    The new weights are averaged with those of ``start``, each by its number of examples. Trials
    are dealt out to folds, so that the spread at rest is measured on windows that the weights did
    not learn from.

    Attributes:
        detector: What has been learned, or None while there is too little.
    """

    def __init__(self, start: RestDetector) -> None:
        self._start, size = start, len(start.weights)
        self.detector: RestDetector | None = None
        self._unlabelled: deque[tuple[float, np.ndarray]] = deque(maxlen=MOST_UNLABELLED)
        self._stretches: deque[_Stretch] = deque(maxlen=MOST_EXAMPLES)
        self._rest_from = math.inf
        self._examples = np.empty((MOST_EXAMPLES, size), dtype=np.float32)
        self._is_task = np.zeros(MOST_EXAMPLES, dtype=bool)
        # The seconds from each example to the one before it, if both are of one stretch, or 0.
        self._lags = np.zeros(MOST_EXAMPLES)
        self._folds = np.zeros(MOST_EXAMPLES, dtype=int)
        self._n_examples = self._n_trials = self._n_tasks = self._n_rests = 0
        # One row of weights for each fold that is held out, and a last one from all examples.
        self._solutions = np.zeros((N_FOLDS + 1, size), dtype=np.float32)

    def observe(self, time: float, vector: np.ndarray) -> None:
        """Keep the vector of the window that ends at ``time`` until its label is known."""
        since_last = time - self._unlabelled[-1][0] if self._unlabelled else math.inf
        if since_last < -self._start.seconds:
            self.finish_recording()
        if abs(since_last) >= SPACING_SECONDS:
            self._unlabelled.append((time, vector))

    def add_trial(self, label: str, onset: float, end: float) -> None:
        """Label a trial, and the time since the one before it as rest."""
        fold, self._n_trials = self._n_trials % N_FOLDS, self._n_trials + 1
        rest_from = max(self._rest_from, onset - LONGEST_REST_SECONDS)
        settled, until = min(onset + self._start.seconds / 2, end), end + REACTION_SECONDS
        if is_rest(label):
            self._stretches.append(_Stretch(min(rest_from, settled), until, False, fold))
            self._rest_from = until
        else:
            self._stretches.append(_Stretch(rest_from, onset + REACTION_SECONDS, False, fold))
            self._stretches.append(_Stretch(settled, until, True, fold))
            self._rest_from = end + self._start.seconds / 2

    def pause(self) -> None:
        """Do not take the time until the next trial for rest."""
        self._rest_from = math.inf

    @property
    def has_news(self) -> bool:
        """Whether all windows of a labelled stretch have been observed."""
        stretches, windows = self._stretches, self._unlabelled
        return bool(stretches and windows) and windows[-1][0] + SPACING_SECONDS > stretches[0].last

    def collect(self) -> None:
        """Make examples of the windows whose label is now known."""
        while self.has_news:
            self._collect_stretch()

    def finish_recording(self) -> None:
        """Make examples of all that is labelled, and be ready for a clock that starts anew."""
        while self._stretches:
            self._collect_stretch()
        self._unlabelled.clear()
        self.pause()

    def fit(self) -> RestDetector | None:
        """Learn from all examples at once."""
        deque(self.fitting(), maxlen=0)
        return self.detector

    def fitting(self) -> Iterator[None]:
        """Learn from all examples, yielding after each millisecond or so of work.

        With too few tasks, the weights of ``start`` stay and only their spread is measured anew.
        """
        self.collect()
        count, start = min(self._n_examples, MOST_EXAMPLES), self._start
        examples, is_task = self._examples[:count], self._is_task[:count].copy()
        has_tasks = len(set(self._folds[:count][is_task])) > 1 and self._n_tasks >= FEWEST_TASKS
        has_rest = len(set(self._folds[:count][~is_task])) > 1 and self._n_rests >= N_FOLDS
        if not (has_rest and (has_tasks or any(start.weights))):
            return
        yield
        old_share, weights = 1.0, np.array(start.weights, dtype=np.float32)
        scores = examples @ weights
        if has_tasks:
            old_share = start.n_examples / (start.n_examples + count)
            held_out = yield from self._regression(examples, is_task)
            weights = old_share * weights + (1 - old_share) * self._solutions[-1]
            scores = old_share * scores + (1 - old_share) * held_out
        yield
        at_rest = scores[~is_task]
        n_old = SPREAD_EXAMPLES * old_share * start.is_personal
        variance = np.average([start.spread**2, at_rest.var()], weights=[n_old, len(at_rest)])
        if not (spread := variance**0.5 * (1 + DOUBT_EXAMPLES / (n_old + len(at_rest)))) > 0:
            return
        new_gap = (scores[is_task].mean() - at_rest.mean()) / spread if has_tasks else 0.0
        learned = {
            "pace": self._pace(scores / spread, is_task),
            "weights": tuple(weights.tolist()),
            "spread": float(spread),
            "gap": max(float(old_share * start.gap + (1 - old_share) * new_gap), 0.0),
            "n_examples": min(start.n_examples + count * has_tasks, MOST_EXAMPLES),
            "is_personal": True,
        }
        self.detector = start.model_copy(update=learned)

    def _pace(self, scores: np.ndarray, is_task: np.ndarray) -> float:
        """The root mean square of the change of the scores in one second of rest."""
        lags = self._lags[1 : len(scores)]
        is_pair = (lags > 0) & ~is_task[1:]
        squares = np.square(np.diff(scores))[is_pair] / lags[is_pair]
        total = PACE_EXAMPLES * self._start.pace**2 + squares.sum()
        return float(total / (PACE_EXAMPLES + len(squares))) ** 0.5

    def _regression(
        self, examples: np.ndarray, is_task: np.ndarray
    ) -> Generator[None, None, np.ndarray]:
        """Solve (XᵀX / n + λI) w = mean of tasks − mean of rest, and return the held-out scores.

        Conjugate gradients solve all folds together, starting from the last solution. Each step
        only passes over the examples, so no matrix of features by features is ever made.
        """
        folds, solutions = self._folds[: len(examples)], self._solutions
        is_training = folds != np.arange(N_FOLDS + 1)[:, None]
        training, tasks, rests = (
            (mask / mask.sum(1, keepdims=True)).astype(np.float32)
            for mask in (is_training, is_training & is_task, is_training & ~is_task)
        )
        penalty = RIDGE * np.vdot(examples, examples) / examples.size
        yield
        coefficients = tasks - rests - training * (solutions @ examples.T)
        yield
        residual = direction = coefficients @ examples - penalty * solutions
        for _ in range(MOST_ITERATIONS):
            error = np.vecdot(residual, residual)[:, None]
            if error.sum() <= (TOLERANCE * penalty) ** 2 * np.vdot(solutions, solutions):
                break
            yield
            coefficients = training * (direction @ examples.T)
            yield
            product = coefficients @ examples + penalty * direction
            step = error / np.vecdot(direction, product)[:, None].clip(min=1e-30)
            solutions += step * direction
            residual = residual - step * product
            momentum = np.vecdot(residual, residual)[:, None] / error.clip(min=1e-30)
            direction = residual + momentum * direction
        yield
        return (solutions @ examples.T)[folds, np.arange(len(examples))]

    def _collect_stretch(self) -> None:
        first, last, is_task, fold = self._stretches.popleft()
        inside: list[tuple[float, np.ndarray]] = []
        for time, vector in reversed(self._unlabelled):
            if first <= time <= (inside[-1][0] - 2 * SPACING_SECONDS if inside else last):
                inside.append((time, vector))
        for number, (time, vector) in enumerate(inside):
            place = self._n_examples % MOST_EXAMPLES
            self._examples[place], self._is_task[place], self._folds[place] = vector, is_task, fold
            self._lags[place] = inside[number - 1][0] - time if number else 0.0
            self._n_examples += 1
        self._n_tasks += bool(inside) and is_task
        self._n_rests += bool(inside) and not is_task


def for_anyone(detectors: Sequence[RestDetector]) -> RestDetector:
    """The mean of several people's detectors. It measures its spread while it is in use."""
    alike = [on_channels(one, detectors[0].channels) for one in detectors]
    weights = np.mean([one.weights for one in alike], axis=0)
    spread_a_weight = np.mean([one.spread / np.linalg.norm(one.weights) for one in alike])
    pooled = {
        "weights": tuple(weights.tolist()),
        "spread": float(2 * spread_a_weight * np.linalg.norm(weights)),
        "gap": float(np.mean([one.gap for one in alike])),
        "pace": float(np.mean([one.pace for one in alike])),
        "n_examples": GENERAL_EXAMPLES,
        "is_personal": False,
    }
    return alike[0].model_copy(update=pooled)
