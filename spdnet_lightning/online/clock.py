"""Turning the timestamps that devices send into even ones on this computer's clock."""

import math
import time

import numpy as np

from spdnet_lightning.core.errors import warn
from spdnet_lightning.data.readers.gaps import LONGEST_COUNTER_CYCLE, read_counter

# A timestamp further than this from the present is on another clock.
SAME_CLOCK_SECONDS = 60.0
SAME_WALL_CLOCK_SECONDS = 2.0
# How much signal it takes to tell the unit of another clock.
UNIT_SECONDS = 0.5
# A smaller delay is drift or jitter, and is followed at once.
ON_TIME_SECONDS = 0.015
# Samples that are late by d seconds get this long, plus 2d, to catch up.
CATCH_UP_SECONDS = 0.3
LONGEST_STALL_SECONDS = 2.5
# A smaller correction is spread over the samples, by no more than this share of their spacing.
SMALLEST_JUMP_SECONDS = 0.05
LARGEST_STRETCH = 0.25
RATE_SECONDS = 8.0
RATE_TOLERANCE = 0.15


def moment_of(stamp: float, now: float) -> float:
    """When a marker was sent: by its stamp on our clock or in Unix time, or else ``now``."""
    unix = now - time.time()
    readings = (stamp, stamp + unix, stamp / 1000 + unix)
    return next((one for one in readings if abs(one - now) < SAME_CLOCK_SECONDS), now)


class SenderClock:
    """Converts a sender's timestamps, whatever their zero and their unit, to our clock.

    Another clock's unit is the power of 1000 that fits the sampling rate. Until enough samples
    have come to tell it, and for good if the stamps do not advance, the times of arrival are used.
    """

    def __init__(self, sfreq: float) -> None:
        self._sfreq, self._n_samples = sfreq, 0
        self._first: tuple[float, float] | None = None
        self._unit_and_zero: tuple[float, float] | None = None

    def __call__(self, stamps: np.ndarray, now: float) -> np.ndarray:
        """The times of ``(samples,)`` stamps that have just arrived."""
        if self._unit_and_zero is None:
            self._unit_and_zero = self._identify(stamps[-1], len(stamps), now)
        if self._unit_and_zero is None or not np.isfinite(stamps).all():
            return np.full(len(stamps), now)
        return stamps * self._unit_and_zero[0] + self._unit_and_zero[1]

    def _identify(self, newest: float, n_new: int, now: float) -> tuple[float, float] | None:
        if self._first is None:
            self._first = newest, now
            return (1.0, 0.0) if abs(newest - now) < SAME_CLOCK_SECONDS else None
        self._n_samples += n_new
        (first, first_arrival), seconds = self._first, self._n_samples / self._sfreq
        if min(seconds, 2 * (now - first_arrival)) < UNIT_SECONDS or not newest > first:
            return None
        unit = 1000.0 ** round(math.log(seconds / (newest - first), 1000))
        zero = min(now - newest * unit, first_arrival - first * unit)
        # If it is this computer's Unix time, the zero is known exactly.
        unix = now - time.time()
        return unit, unix if abs(zero - unix) < SAME_WALL_CLOCK_SECONDS else zero


class SampleClock:
    """Evenly spaced timestamps for samples that are stamped late, in bursts or with jitter.

    It counts samples, and follows the stamps that are least late. Samples that were only held up
    catch up again. If they stay late, others were lost before them, and the clock jumps. A
    device's packet counter shows a loss at once.

    Args:
        sfreq: The rate that the device states, in Hz.
        name: What to call the device if it does not keep that rate.
    """

    def __init__(self, sfreq: float, name: str = "The signal") -> None:
        self._period, self._name = 1 / sfreq, name
        self._last = self._newest = math.nan
        self._to_correct = self._counted = self._passed = 0.0
        # The range of the delays since the last correction, and how much signal that was.
        self._least, self._most, self._watched = math.inf, 0.0, 0.0
        self._counter_values = np.empty(0)

    def stamps(self, given: np.ndarray, counter: np.ndarray | None = None) -> np.ndarray:
        """The times of the next samples, from their stamps and packet counter, ``(samples,)``."""
        elapsed = self._period * self._strides(len(given), counter).cumsum()
        if math.isnan(self._last):
            self._last = (given - elapsed).min()
        correction = self._correction(given - elapsed - self._last - self._to_correct, elapsed[-1])
        if correction > SMALLEST_JUMP_SECONDS or correction < -LONGEST_STALL_SECONDS:
            self._last += correction
        else:
            self._to_correct += correction
        self._check_rate(elapsed[-1], given[-1])
        reach = LARGEST_STRETCH * self._period * len(given)
        shift = min(max(self._to_correct, -reach), reach)
        self._to_correct -= shift
        stamps = self._last + elapsed + shift * np.arange(1, len(given) + 1) / len(given)
        self._last = stamps[-1]
        return stamps

    def _correction(self, delays: np.ndarray, seconds: float) -> float:
        """How far the count is behind the stamps, or 0 while the samples may yet catch up."""
        least = delays.min()
        # A new delay is watched from its start.
        if self._least <= SMALLEST_JUMP_SECONDS < least or least > LONGEST_STALL_SECONDS:
            self._least, self._most, self._watched = math.inf, 0.0, 0.0
        self._least, self._most = min(self._least, least), max(self._most, delays.max())
        self._watched += seconds
        patience = CATCH_UP_SECONDS + 2 * min(self._most, LONGEST_STALL_SECONDS)
        if ON_TIME_SECONDS < self._least <= LONGEST_STALL_SECONDS and self._watched < patience:
            return 0.0
        correction, self._least, self._most, self._watched = self._least, math.inf, 0.0, 0.0
        return correction

    def _strides(self, n_samples: int, counter: np.ndarray | None) -> np.ndarray:
        """For each sample, 1 more than the number that were lost just before it."""
        if counter is not None:
            earlier = self._counter_values[-2 * LONGEST_COUNTER_CYCLE :]
            self._counter_values = np.concatenate([earlier, counter])
            if read := read_counter(self._counter_values):
                return np.r_[1, read.strides][-n_samples:]
        return np.ones(n_samples)

    def _check_rate(self, seconds: float, newest: float) -> None:
        """Say once if the first seconds bring too few or too many samples, outages aside."""
        step, self._newest = newest - self._newest, newest
        if self._passed > RATE_SECONDS or not abs(step) < seconds + LONGEST_STALL_SECONDS:
            return
        self._counted, self._passed = self._counted + seconds, self._passed + step
        if self._passed > RATE_SECONDS and abs(self._counted / self._passed - 1) > RATE_TOLERANCE:
            warn(
                f"{self._name} states {1 / self._period:g} Hz, but delivers about "
                f"{self._counted / self._passed / self._period:.0f} samples a second. Check the "
                "connection, and that its program or `board` is set for the right device."
            )
