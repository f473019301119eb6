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

# The odds of a task before a window has been seen.
TASK_ODDS = 0.1
# A spread that is measured in use counts no score above this, since that may be a task. The second
# number is the variance of a standard normal distribution that is cut off in this way.
HIGHEST_AT_REST, KEPT_VARIANCE = 1.5, 0.89
# The most weight that one window has in a spread that is measured while in use.
LARGEST_SHARE = 0.01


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
        vector = vectors.vector(seconds) if vectors else None
        if self.learner and vector is not None:
            self.learner.observe(decision.time, vector)
            if self.learner.has_news and not self._is_fitting:
                self._is_fitting = True
                self._later.add(partial(self._go_on, self.learner.fitting()))
        if isinstance(scores, BandPowerScores):
            task = decision.probabilities[self._is_task].argmax()
            return NORMAL.cdf(scores(window, seconds)[task])
        if scores is None or vectors is None or vector is None:
            return None
        if vectors.is_new:
            scores.level = 0.0
        return NORMAL.cdf(scores(vector, vectors.share))

    def _go_on(self, fitting: Iterator[None]) -> None:
        """Take one step of the fit. After the last one, use the new detector."""
        for _ in fitting:
            self._later.add(partial(self._go_on, fitting))
            return
        self._is_fitting = False
        if self.learner and (learned := self.learner.detector):
            before, self._scores = self._scores, RestScores(learned)
            self._scores.level = self.learner.level
            if isinstance(before, RestScores) and before.is_personal:
                self._scores.level = before.level
            self.detector = learned


class RestScores:
    """Scores tangent vectors in standard deviations above rest.

    The vectors are centred on the running mean of all windows, tasks included. The more the user
    imagines, the further rest lies below zero. ``level`` follows that, so that the rate of false
    commands does not depend on how busy the user is.
    """

    def __init__(self, detector: RestDetector) -> None:
        self._weights = np.array(detector.weights) / detector.spread
        self._gap, self.is_personal = detector.gap, detector.is_personal
        self.level, self._variance = 0.0, 1.0

    def __call__(self, vector: np.ndarray, share: float) -> float:
        """The score of a window that has this ``share`` in the running mean."""
        score, spread = float(self._weights @ vector), self._variance**0.5
        deviations = (score - self.level) / spread
        surprise = self._gap * (self._gap / 2 - deviations)
        is_task = TASK_ODDS / (TASK_ODDS + math.exp(min(surprise, 100)))
        # A task pulls the running mean away from rest, and rest pulls it back.
        self.level -= share * (self.level + is_task * deviations * spread)
        # The user is taken to rest at least half of the time, so a lasting change fades away.
        self.level = min(max(self.level, -self._gap * spread / 2), 0.0)
        if not self.is_personal:
            ratio = min(deviations, HIGHEST_AT_REST) ** 2 / KEPT_VARIANCE
            self._variance *= 1 + min(share, LARGEST_SHARE) * (min(ratio, 10) - 1)
        return deviations


def detector_for(info: DecoderInfo, channels: Sequence[str], will_learn: bool) -> RestDetector:
    """The model's detector on the electrodes that a signal has, or else one without weights.

    Unless it is the user's own, a detector that will learn takes every electrode of the signal.
    """
    stored = info.rest
    seconds = trial_window(info.epoching, info)[1]
    blank = blank_detector(channels, info.preprocessing.inputs or (), seconds)
    if not isinstance(stored, RestDetector):
        return blank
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
