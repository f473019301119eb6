"""Finding lost samples and jumps of the clock, and putting samples on a regular grid.

A sample counter is believed before time stamps. Gaps are found on the stamps as they were saved;
only then are the stamps smoothed, to place markers.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from spdnet_lightning.core.errors import listing, warn
from spdnet_lightning.data.readers.clock import (
    LARGEST_HIDDEN_LOSS,
    RATE_TOLERANCE,
    SHORTEST_PAUSE_SECONDS,
    check_rate,
    fitted_rate,
    irregular_steps,
    is_steady,
)
from spdnet_lightning.data.recording import CLOCK_JUMP_SECONDS, Clock, Event

MOST_SAMPLES_HELD = 4
# Samples lost for each one that arrived, beyond which the signal is of no use.
HEAVY_LOSS = 0.05
MOST_GROWTH = 20
LONGEST_COUNTER_CYCLE = 256
SMOOTHING_SECONDS = 2.0


class SampleCounter(NamedTuple):
    """What a board's sample counter says.

    Attributes:
        strides: ``(rows - 1,)``, the samples from each row to the next: 1 where none was lost.
        cycle: The samples after which it starts again, or 0 if it does not.
    """

    strides: np.ndarray
    cycle: int

    @property
    def counts(self) -> np.ndarray:
        """The number of each row's sample, from 0."""
        return np.r_[0, np.cumsum(self.strides)]


class Grid(NamedTuple):
    """Where the rows of a file lie among evenly spaced samples.

    Attributes:
        positions: ``(rows,)``, each row's sample.
        is_gap: ``(rows,)``, whether the samples lost after a row are too many to fill in.
        seams: The samples that do not follow on from the one before, as the clock jumps there.
        clock: The smoothed time stamps; without any, the seconds from the first sample.
    """

    positions: np.ndarray
    is_gap: np.ndarray
    seams: np.ndarray
    clock: Clock

    def boundaries(self, sfreq: float) -> tuple[Event, ...]:
        """An event at each seam, which keeps trials from crossing it."""
        return tuple(Event("boundary", seam / sfreq) for seam in self.seams.tolist())

    def spread(self, values: np.ndarray, filler: float | str) -> np.ndarray:
        """Put ``(..., rows)`` on the grid.

        A value is held over a few lost samples, and gaps get ``filler``.
        """
        if self.positions[-1] + 1 == len(self.positions):
            return values
        strides = np.diff(self.positions, append=self.positions[-1] + 1)
        spread = np.repeat(values, strides, axis=-1)
        in_gap = np.repeat(self.is_gap, strides)
        in_gap[self.positions] = False
        spread[..., in_gap] = filler
        return spread


def read_counter(values: np.ndarray) -> SampleCounter | None:
    """Interpret ``(rows,)`` as a sample counter; None unless it mostly rises by 1, or by 2."""
    if len(values) < 3 or not (np.abs(values) < 2**53).all() or (values % 1).any():
        return None
    steps: np.ndarray = np.diff(values.astype(np.int64))
    step = int(np.median(steps))  # OpenBCI's Daisy counts two packets a sample.
    if step not in (1, 2) or np.mean(steps == step) < 0.6:
        return None
    span = int(np.ptp(values)) + step
    is_cyclic = span <= LONGEST_COUNTER_CYCLE and (steps < 0).any()
    strides = (steps % span if is_cyclic else steps) // step
    # A single wrong count is no loss. Nor is the row of zeros with which OpenBCI starts a file.
    across = steps[:-1] + steps[1:]
    is_stray = ((across % span if is_cyclic else across) == 2 * step) & (strides[1:] != 1)
    strides[np.r_[True, is_stray] | np.r_[is_stray, False]] = 1
    if is_cyclic and strides.sum() > 2 * len(strides):
        return None  # Its stray values would be taken for more lost samples than there are rows.
    return SampleCounter(strides.clip(min=1), span // step if is_cyclic else 0)


def place_rows(
    seconds: np.ndarray | None, counter: SampleCounter | None, sfreq: float, origin: str
) -> Grid:
    """Leave room for lost samples, and warn of them. Needs time stamps, a counter, or both."""
    check_rate(sfreq, origin)
    if seconds is None:
        assert counter is not None
        lost, is_seam = counter.strides - 1.0, np.zeros(len(counter.strides), dtype=bool)
    else:
        seconds, paused, is_seam = _find_pauses(seconds, counter)
        lost = np.rint(paused * sfreq)
        if counter is not None:
            lost, is_unexplained = _check_against_counter(lost, counter, sfreq)
            is_seam |= is_unexplained
    # Gaps far longer than the recording would fill the memory, so the longest become seams.
    order = np.argsort(lost)
    is_seam[order[np.cumsum(lost[order]) > MOST_GROWTH * len(lost)]] = True
    lost[is_seam] = 0
    is_gap = lost > MOST_SAMPLES_HELD
    if seconds is not None and counter is None:
        hidden, is_heavy = _hidden_losses(seconds, lost, is_seam, sfreq)
        lost, is_gap = lost + hidden, is_gap | is_heavy
    positions = _positions(lost)
    if lost.any():
        starts = positions[:-1][lost > 0]
        times = _list_times(starts[np.diff(starts, prepend=-np.inf) > sfreq], sfreq)
        warn(f"{origin} lacks {lost.sum() / sfreq:.3g} s of samples, after {times} s.")
    if is_seam.any():
        times = _list_times(positions[1:][is_seam], sfreq)
        warn(f"The clock of {origin} jumps at {times} s. Trials across a jump are dropped.")
    offsets = positions / sfreq
    delay = 0 if seconds is None else _smoothed(seconds - offsets, is_seam, sfreq, "nearest")
    clock = Clock(offsets + delay, offsets)
    return Grid(positions, np.r_[is_gap, False], positions[1:][is_seam], clock)


def _positions(lost: np.ndarray) -> np.ndarray:
    return np.r_[0, np.cumsum(lost.astype(np.int64) + 1)]


def _hidden_losses(
    seconds: np.ndarray, lost: np.ndarray, is_seam: np.ndarray, sfreq: float
) -> tuple[np.ndarray, np.ndarray]:
    """Find losses that are each smaller than the jitter, by how far the samples fall behind.

    Returns the samples lost in each step besides those in ``lost``, and a mask of the steps round
    which so many were lost that no trial should use them.
    """
    from scipy.ndimage import label, sum_labels, uniform_filter1d

    behind = _smoothed(seconds * sfreq - _positions(lost), is_seam, sfreq, "reflect")
    growth, size = np.where(is_seam, 0, np.diff(behind)), int(SMOOTHING_SECONDS * sfreq)
    if not 1 < 2 * size < len(growth):
        return np.zeros_like(lost), np.zeros_like(is_seam)
    inner = slice(size // 2, -size // 2)  # The running median is not reliable at the ends.
    # If even the best stretches do not keep the rate, then either samples are lost throughout, or
    # the clocks differ. Evenly spaced stamps, or too large a difference, speak against a loss.
    best, middle = np.quantile(uniform_filter1d(growth[inner], 4 * size), (0.1, 0.5))
    usual = middle if middle < 0 else max(best, 0)
    if is_steady(seconds) or not RATE_TOLERANCE < usual / max(1 + usual, 1) < LARGEST_HIDDEN_LOSS:
        growth, usual = growth - usual, 0
    growth[: inner.start] = growth[inner.stop :] = 0
    # Late samples catch up, so only the delay that stays to the end counts.
    growth = np.diff(np.minimum.accumulate(np.r_[0, np.cumsum(growth)][::-1])[::-1]) * ~is_seam
    episodes, count = label(uniform_filter1d(growth, 4 * size) > RATE_TOLERANCE / 2)
    totals = sum_labels(growth, episodes, np.arange(count + 1))
    growth *= (episodes > 0) & (totals[episodes] > SHORTEST_PAUSE_SECONDS * sfreq)
    if growth.sum() > MOST_GROWTH * len(growth):
        return np.zeros_like(lost), np.zeros_like(is_seam)
    hidden = np.diff(np.rint(np.cumsum(growth)), prepend=0)
    return hidden, (hidden > 0) & (uniform_filter1d(growth, size) > HEAVY_LOSS + 3 * usual)


def _list_times(samples: np.ndarray, sfreq: float) -> str:
    return listing((f"{sample / sfreq:.1f}" for sample in samples), most=6)


def _find_pauses(
    seconds: np.ndarray, counter: SampleCounter | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Tell pauses from stalls, after which the delayed samples arrive in a rush and catch up.

    Returns the stamps without stalls and, for each step, the seconds that were lost in it and
    whether the clock was set back.
    """
    rate = fitted_rate(seconds, counter.counts if counter else None) or 1.0
    on_time = np.arange(len(seconds)) / rate
    delay = seconds - on_time
    irregular = np.flatnonzero(irregular_steps(seconds))
    for row in irregular[:-1][np.diff(irregular) == 1] + 1:
        if abs(delay[row + 1] - delay[row - 1]) < SHORTEST_PAUSE_SECONDS / 2:
            delay[row] = delay[row - 1]  # A single wrong stamp.
    steps = np.diff(delay)
    # The rows in which a stall of this length would have built up or cleared.
    reach = ((2 * np.abs(steps) + 1) * rate).clip(1, len(delay)).astype(int)

    is_set_back = np.zeros(len(steps), dtype=bool)
    start = 0
    for step in irregular[steps[irregular] < 0]:
        earlier = delay[max(step - reach[step], start) : step + 1].min()
        if delay[step + 1] < earlier - SHORTEST_PAUSE_SECONDS:
            is_set_back[step], start = True, step + 1
    ends = np.r_[np.flatnonzero(is_set_back) + 1, len(delay)]

    paused = np.zeros(len(steps))
    for step in irregular[steps[irregular] > 0]:
        end = min(step + 1 + reach[step], ends[np.searchsorted(ends, step, side="right")])
        later = delay[step + 1 : end]
        lasting = later.min() - delay[step]
        if lasting > min(steps[step] / 2, SHORTEST_PAUSE_SECONDS):
            paused[step] = lasting
        if later[0] - later.min() > SHORTEST_PAUSE_SECONDS:
            caught_up = np.argmax(later < later.min() + SHORTEST_PAUSE_SECONDS / 2)
            later[:caught_up] = later[caught_up]
    return delay + on_time, paused, is_set_back


def _check_against_counter(
    by_stamps: np.ndarray, counter: SampleCounter, sfreq: float
) -> tuple[np.ndarray, np.ndarray]:
    """The samples lost in each step, and a mask of the pauses that the counter does not show."""
    lost = counter.strides - 1.0
    if counter.cycle:
        # A counter cannot show whole cycles, so the stamps add those.
        cycles = np.rint((by_stamps - lost) / counter.cycle).clip(min=0)
        lost += (lost > 0) * cycles * counter.cycle
    return lost, by_stamps - lost > CLOCK_JUMP_SECONDS * sfreq


def _smoothed(delay: np.ndarray, is_seam: np.ndarray, sfreq: float, mode: str) -> np.ndarray:
    """Remove jitter by a running median, which unlike a line follows drift and small gaps."""
    from scipy.ndimage import median_filter

    for first, last in pairwise([0, *(np.flatnonzero(is_seam) + 1), len(delay)]):
        size = int(min(SMOOTHING_SECONDS * sfreq, last - first - 1)) | 1
        delay[first:last] = median_filter(delay[first:last], size, mode=mode)
    return delay
