"""What the online decoder puts out."""

from typing import NamedTuple

import numpy as np


class TrialResult(NamedTuple):
    """A cued trial, as it was predicted before anything was learned from it.

    Attributes:
        onset: The time of its cue, in seconds.
        label: The class that was cued.
        predicted: The most probable class, or None if the trial could not be decoded.
        probabilities: ``(classes,)``; all equal if it could not.
        reason: Why it could not, or None.
    """

    onset: float
    label: str
    predicted: str | None
    probabilities: np.ndarray
    reason: str | None


class _Fields(NamedTuple):
    time: float
    probabilities: np.ndarray
    label: str | None
    reason: str | None


class Decision(_Fields):
    """What the decoder makes of one window. It unpacks as its first four attributes.

    Attributes:
        time: The timestamp of the newest sample; without those, seconds since the first.
        probabilities: ``(classes,)``; all equal if the signal has a fault.
        label: The most probable class, or None if the decoder abstains.
        reason: Why it abstains, or None.
        intent: How unlike rest the signal is, from 0 to 1; None without a rest detector.
        command: The class to act on now, or None.
        held: The class of the last command, for as long as the user keeps it up, or None.
        trial: The result of the cued trial that ends here, or None.
    """

    intent: float | None = None
    command: str | None = None
    held: str | None = None
    trial: TrialResult | None = None
