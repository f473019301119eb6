"""Keeping pace with a live signal: one block for each decision, and other work in between."""

from collections import deque
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spdnet_lightning.core.errors import InputError

GAP = "gap in the signal"
# One piece of deferred work is done for this much signal.
SECONDS_A_PIECE = 0.1


class Block(NamedTuple):
    """The samples between two decisions.

    Attributes:
        signals: ``(channels, samples)``, in µV at the signal's own rate.
        fault: Why they do not follow on from the last block, or None.
        stop: How many samples the signal has had so far, at the model's rate.
        time: The time of the newest sample, in seconds.
        is_newest: Whether it is the last complete block of its chunk.
    """

    signals: np.ndarray
    fault: str | None
    stop: int
    time: float
    is_newest: bool


class Pacer:
    """Gives every later stage the same blocks, however the signal was cut into chunks.

    Args:
        sfreq: The rate of the signal, in Hz.
        ratio: The model's rate over that of the signal.
        n_samples: The length of a window, at the model's rate.
        step: The samples between two decisions, at the model's rate.
        max_gap: The largest jump of the timestamps that is not a gap, in seconds.
    """

    def __init__(
        self, sfreq: float, ratio: Fraction, n_samples: int, step: int, max_gap: float
    ) -> None:
        self._sfreq, self._step, self._max_gap = sfreq, step, max_gap
        self._up, self._down = ratio.as_integer_ratio()
        # Windows start at multiples of the step, as those that are cut from a file do.
        self._stop = (n_samples - 1) % step + 1
        self._pending: list[np.ndarray] = []
        self._n_received = self._n_passed_on = 0
        self._breaks: deque[tuple[int, str]] = deque()
        self._last_timestamp: float | None = None

    @property
    def next_size(self) -> int:
        """How many samples the next block will have."""
        return self._inputs_for(self._stop) - self._n_passed_on

    def blocks(self, chunk: np.ndarray, timestamps: ArrayLike | None = None) -> Iterator[Block]:
        """Take ``(channels, samples)``, and yield the blocks that are now complete."""
        n_before = self._n_received
        times = None if timestamps is None else self._note_gaps(timestamps, chunk.shape[1])
        self._n_received += chunk.shape[1]
        self._pending = [np.concatenate([*self._pending, chunk], axis=1)]
        while (due := self._inputs_for(self._stop)) <= self._n_received:
            fault = None
            while self._breaks and self._breaks[0][0] < due:
                fault = self._breaks.popleft()[1]
            (pending,), size, stop = self._pending, self.next_size, self._stop
            self._pending, self._n_passed_on = [pending[:, size:]], due
            self._stop += self._step
            time = (due - 1) / self._sfreq if times is None else times[due - 1 - n_before]
            is_newest = self._inputs_for(self._stop) > self._n_received
            yield Block(pending[:, :size], fault, stop, float(time), is_newest)

    def interrupt(self, reason: str) -> None:
        """Note that samples are missing after those that have been received."""
        if not self._breaks or self._breaks[-1][0] != self._n_received:
            self._breaks.append((self._n_received, reason))
        self._last_timestamp = None

    def _inputs_for(self, stop: int) -> int:
        """How many samples of the signal it takes to have ``stop`` at the model's rate."""
        return (stop - 1) * self._down // self._up + 1

    def _note_gaps(self, timestamps: ArrayLike, n_samples: int) -> np.ndarray:
        times = np.asarray(timestamps, dtype=np.float64)
        if times.shape != (n_samples,):
            raise InputError(f"Give {n_samples} timestamps, one a sample, not {times.shape}.")
        if n_samples:
            last = times[0] if self._last_timestamp is None else self._last_timestamp
            steps = times - np.concatenate([[last], times[:-1]])
            is_regular = np.abs(steps) <= self._max_gap + 1 / self._sfreq
            gaps = self._n_received + np.flatnonzero(~is_regular)
            self._breaks.extend((place, GAP) for place in gaps.tolist())
            self._last_timestamp = times[-1]
        return times


class DeferredWork:
    """Learning, in small pieces that are done between decisions, so that none of them is late."""

    def __init__(self) -> None:
        self._waiting: deque[Callable[[], object]] = deque()
        self._n_allowed = 0

    def add(self, piece: Callable[[], object]) -> None:
        """Queue a piece of work that takes about a millisecond or less."""
        self._waiting.append(piece)

    def allow(self, seconds: float) -> None:
        """Say that a decision has been made, on ``seconds`` of new signal."""
        # A long queue gets extra turns, or a model with many matrices would fall behind for good.
        self._n_allowed = max(round(seconds / SECONDS_A_PIECE), 1) + len(self._waiting) // 4

    def do(self, everything: bool = False) -> None:
        """Do the pieces that the last decision allowed, unless they have been done."""
        while self._waiting and (everything or self._n_allowed > 0):
            self._n_allowed -= 1
            self._waiting.popleft()()
        self._n_allowed = 0
