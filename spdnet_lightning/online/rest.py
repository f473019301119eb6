"""Telling rest from a task, which a classifier's confidence cannot do."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from spdnet_lightning.core.errors import InputError, listing, warn
from spdnet_lightning.models.decoder.info import DecoderInfo
from spdnet_lightning.models.decoder.rest import BandPowerDetector, RestDetector
from spdnet_lightning.online.band_power import BandPowerScores
from spdnet_lightning.online.commands import NORMAL
from spdnet_lightning.online.config import OnlineConfig
from spdnet_lightning.online.cues import is_rest, trial_window
from spdnet_lightning.online.decision import Decision
from spdnet_lightning.online.pacing import Block, DeferredWork
from spdnet_lightning.online.rest_features import (
    TangentVectors,
    blank_detector,
    on_channels,
    rows_of,
)
from spdnet_lightning.online.rest_learning import RestLearner

# The odds that a window shows a task, if the one before it did not, and if it did.
ODDS_AFTER_REST, ODDS_AFTER_TASK = 0.1, 2.0
# A spread that is measured in use counts no score above this, since that may be a task. The second
# number is the variance of a standard normal distribution that is cut off in this way.
HIGHEST_AT_REST, KEPT_VARIANCE = 1.5, 0.89
# If tasks fill more than this share of the last half minute or so, the signal has changed for good.
BUSY_SECONDS, BUSIEST = 30.0, 0.6
# The memory of a spread that is measured in use, and how much signal the stored one counts as.
SPREAD_SECONDS, STORED_SPREAD_SECONDS = 60.0, 5.0
LARGEST_SHARE = 0.05


class RestWatcher:
    """Gives each decision its ``intent``, and with ``learn`` keeps the detector up to date.

    Attributes:
        detector: The detector in use, or None.
        learner: Takes the cued trials, if it learns.
        n_samples: How much of the model's own window it needs.
    """

    def __init__(
        self,
        info: DecoderInfo,
        sfreq: float,
        channels: Sequence[str],
        options: OnlineConfig,
        later: DeferredWork,
    ) -> None:
        self.detector, self._later, self._is_fitting = info.rest, later, False
        self._is_task = np.array([not is_rest(name) for name in info.classes])
        self._scores: RestScores | BandPowerScores | None = None
        self._vectors: TangentVectors | None = None
        self.learner, self.n_samples = None, 0
        if isinstance(info.rest, BandPowerDetector):
            self._scores = BandPowerScores(info.rest, info.layout, options.memory)
            self.n_samples = self._scores.n_samples
        if options.learn or isinstance(info.rest, RestDetector):
            start = detector_for(info, channels, options.learn)
            self._vectors = TangentVectors(start, sfreq, channels, options.memory)
            self._scores = RestScores(start) if any(start.weights) else self._scores
            self.learner = RestLearner(start) if options.learn else None

    def extend(self, block: Block) -> None:
        """Take the next block of the signal."""
        if self._vectors:
            self._vectors.extend(block)

    def intent(self, window: np.ndarray, decision: Decision, seconds: float) -> float | None:
        """The share of rest that looks less like a task than the newest window does."""
        vectors, scores = self._vectors, self._scores
        weight = scores.rest_weight if isinstance(scores, RestScores) else 1.0
        vector = vectors.vector(weight * seconds) if vectors else None
        if self.learner and vector is not None:
            self.learner.observe(decision.time, vector)
            if self.learner.has_news and not self._is_fitting:
                self._is_fitting = True
                self._later.add(partial(self._go_on, self.learner.fitting()))
        if isinstance(scores, BandPowerScores):
            task = decision.probabilities[self._is_task].argmax()
            return NORMAL.cdf(scores(window, seconds)[task])
        return None if scores is None or vector is None else NORMAL.cdf(scores(vector, seconds))

    def _go_on(self, fitting: Iterator[None]) -> None:
        """Take one step of the fit. After the last one, use the new detector."""
        for _ in fitting:
            self._later.add(partial(self._go_on, fitting))
            return
        self._is_fitting = False
        if self.learner and (learned := self.learner.detector):
            if not isinstance(self._scores, RestScores):
                self._scores = RestScores(learned)
            self._scores.use(learned)
            self.detector = learned


class RestScores:
    """Scores tangent vectors in standard deviations above rest.

    The vectors are centred on a running mean. That must be the mean of rest, or imagery that is
    held would fade, and the rate of false commands would depend on how busy the user is. So each
    window counts toward the mean only as far as the one before it looked like rest.

    Attributes:
        rest_weight: How much the next window should count, from 0 to 1.
    """

    def __init__(self, detector: RestDetector) -> None:
        self.rest_weight, self._busy, self._seen = 1.0, 0.0, 0.0
        self.use(detector)

    def use(self, detector: RestDetector) -> None:
        """Score by this detector from now on."""
        self._weights = np.array(detector.weights) / detector.spread
        self._gap, self._is_personal, self._variance = detector.gap, detector.is_personal, 1.0

    def __call__(self, vector: np.ndarray, seconds: float) -> float:
        """The score of a window that brings ``seconds`` of new signal."""
        score = float(self._weights @ vector) / self._variance**0.5
        surprise = min(self._gap * (self._gap / 2 - score), 100)
        odds = ODDS_AFTER_TASK if self.rest_weight < 0.5 else ODDS_AFTER_REST
        is_task = odds / (odds + math.exp(surprise))
        share = min(seconds / BUSY_SECONDS, LARGEST_SHARE)
        self._busy += share * (is_task - self._busy)
        self.rest_weight = 1 - is_task if self._busy < BUSIEST else 1.0
        if not self._is_personal:
            ratio = min(score, HIGHEST_AT_REST) ** 2 / KEPT_VARIANCE
            # The stored spread may be far off on other electrodes, so it counts for little.
            self._seen = min(self._seen + seconds, SPREAD_SECONDS)
            share = min(seconds / (self._seen + STORED_SPREAD_SECONDS), LARGEST_SHARE)
            self._variance *= 1 + share * (min(ratio, 10) - 1)
        return score


def detector_for(info: DecoderInfo, channels: Sequence[str], will_learn: bool) -> RestDetector:
    """The model's detector on the electrodes that a signal has, or else one without weights.

    Unless it is the user's own, a detector that will learn takes every electrode of the signal.
    """
    stored = info.rest
    seconds = trial_window(info.epoching, info)[1]
    blank = blank_detector(channels, info.preprocessing.inputs or (), seconds)
    if not isinstance(stored, RestDetector):
        return blank
    if not stored.is_personal:
        # A new user's spread is still to be measured. Starting wide avoids a burst of commands.
        stored = stored.model_copy(update={"spread": 2 * stored.spread})
    if will_learn and not stored.is_personal:
        return on_channels(stored, blank.channels)
    present = [stored.channels[own] for own in rows_of(stored, channels)]
    if not present:
        raise InputError(
            f"The signal has none of the rest detector's electrodes ({listing(stored.channels)}). "
            "Name its channels with `channel_names`."
        )
    if stored.is_personal and (absent := [n for n in stored.channels if n not in present]):
        warn(f"The signal lacks {listing(absent)}, so the rest detector will miss more commands.")
    return on_channels(stored, present)
