"""From a run of decisions to single commands."""

import math
from collections.abc import Sequence
from statistics import NormalDist

from spdnet_lightning.models.decoder.rest import BandPowerDetector, RestDetector
from spdnet_lightning.online.config import OnlineConfig
from spdnet_lightning.online.cues import is_rest, tasks_of
from spdnet_lightning.online.decision import Decision

FALSE_ACTIVATIONS = 4.0
DWELL_SECONDS = 0.5
# A bout of imagery ends when the score has fallen by this share of the threshold.
HYSTERESIS = 0.5
# How often a minute a detector's score rises through its mean at rest, for each unit of its pace,
# and by how many deviations a dwell as long as its window lowers the threshold. Both were measured
# on the training runs of the brain switch benchmark.
CROSSINGS_A_PACE = 8.0
DEVIATIONS_A_WINDOW = 1.5
# Under this, rest would be taken for one long bout, and give fewer commands instead of more.
LOWEST_THRESHOLD = 0.5
BAND_POWER_CROSSINGS_A_MINUTE = 20.0
NORMAL = NormalDist()


def threshold_for(false_activations: float, dwell: float, detector: RestDetector) -> float:
    """The score, in deviations above rest, that gives so many commands a minute at rest.

    By Rice's formula, a Gaussian process that crosses its mean upwards at the rate ν crosses z at
    the rate ν exp(−z² / 2).
    """
    squared = 2 * math.log(CROSSINGS_A_PACE * detector.pace / false_activations)
    return max(squared, LOWEST_THRESHOLD**2) ** 0.5 - DEVIATIONS_A_WINDOW * dwell / detector.seconds


def band_power_threshold(false_activations: float, dwell: float) -> float:
    """The same for the detectors of release 1.1, by the rate ν exp(−z² (1 + (πνd)²) / 2)."""
    rate = BAND_POWER_CROSSINGS_A_MINUTE
    sharpness = 1 + (math.pi * rate / 60 * dwell) ** 2
    return math.sqrt(2 * max(math.log(rate / false_activations), 0) / sharpness)


class Trigger:
    """Gives a command once a class has been meant for ``dwell`` s, then none for ``refractory`` s.

    With a ``RestDetector``, a bout of imagery gives one command, and another only if its class
    changes. Without one the end of a bout is not known well, so a class that is held repeats.

    Attributes:
        options: Gives ``false_activations``, ``dwell`` and ``refractory``.
        detector: The detector that gives the decisions their intent, or None.
    """

    def __init__(
        self,
        classes: Sequence[str],
        options: OnlineConfig,
        detector: RestDetector | BandPowerDetector | None,
    ) -> None:
        self.options, self.detector = options, detector
        self._tasks = {name: classes.index(name) for name in tasks_of(classes)}
        self._candidate: str | None = None
        self._held: str | None = None
        self._meant_for, self._since_command = 0.0, math.inf

    @property
    def threshold(self) -> float:
        """The score that a command needs, in deviations above rest."""
        rate = self.options.false_activations or FALSE_ACTIVATIONS
        if isinstance(self.detector, RestDetector):
            return threshold_for(rate, self._dwell, self.detector)
        return band_power_threshold(rate, self._dwell)

    def intended(self, decision: Decision) -> str | None:
        """The class toward whose command a decision counts; None at rest, or if it abstains."""
        if decision.label is None or (is_rest(decision.label) and not self._follows_bouts):
            return None
        if decision.intent is None:
            is_waiting = self.options.false_activations or self._follows_bouts
            return None if is_waiting else decision.label
        if decision.intent < NORMAL.cdf(self.threshold):
            return None
        # The detector has ruled out rest, whatever the classifier makes of it.
        return max(self._tasks, key=lambda name: decision.probabilities[self._tasks[name]])

    def __call__(self, decision: Decision, seconds: float) -> tuple[str | None, str | None]:
        """The command and the class that is held, for a decision ``seconds`` after the last."""
        candidate = self.intended(decision)
        self._meant_for = self._meant_for + seconds if candidate == self._candidate else 0.0
        self._candidate = candidate
        self._since_command += seconds
        has_dwelt = candidate is not None and self._meant_for > self._dwell - 1e-9
        if self._has_let_go(decision) or (has_dwelt and candidate != self._held):
            self._held = None
        command = None
        is_repeat = self._follows_bouts and self._held is not None
        if has_dwelt and not is_repeat and self._since_command > self.options.refractory - 1e-9:
            command = self._held = candidate
            self._meant_for = self._since_command = 0.0
        return command, self._held if decision.label else None

    @property
    def _follows_bouts(self) -> bool:
        return isinstance(self.detector, RestDetector)

    @property
    def _dwell(self) -> float:
        if self.options.dwell is not None:
            return self.options.dwell
        # A brain switch has no class to choose, so waiting would only delay it.
        return 0.0 if self._follows_bouts and len(self._tasks) == 1 else DWELL_SECONDS

    def _has_let_go(self, decision: Decision) -> bool:
        """Whether the bout is over. A blink or a gap within it does not end it."""
        if decision.label is None or decision.intent is None:
            return not self._follows_bouts and self._candidate is None
        threshold = self.threshold
        drop = HYSTERESIS * max(threshold, LOWEST_THRESHOLD)
        return decision.intent < NORMAL.cdf(threshold - drop)
