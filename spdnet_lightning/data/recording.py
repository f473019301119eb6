"""One recording as read, before any preprocessing."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from types import EllipsisType
from typing import NamedTuple

import numpy as np

from spdnet_lightning.core.errors import InputError, first_line, warn

CLOCK_JUMP_SECONDS = 1.0
UNIX_TIMES = (1e9, 4e9)
PROBES = 16
PROBE_SAMPLES = 1024
# MNE puts "Comment/" before the annotations that it exported to BrainVision.
_BAD_SPAN = re.compile(r"(comment/)?bad", re.IGNORECASE)
_SEAM = re.compile(r"(comment/)?(edge )?boundary$|new segment(/|$)", re.IGNORECASE)


class Event(NamedTuple):
    """A marker. Times are seconds from the recording's first sample."""

    name: str
    onset: float
    duration: float = 0.0

    @property
    def is_bad_span(self) -> bool:
        """Whether it marks samples as unusable: as in MNE, its name starts with "bad"."""
        return bool(_BAD_SPAN.match(self.name))

    @property
    def is_seam(self) -> bool:
        """Whether the signal breaks off here: EEGLAB's boundary or BrainVision's New Segment."""
        return bool(_SEAM.match(self.name))

    @property
    def rules_out_trials(self) -> bool:
        """Whether the trials that touch it must be dropped."""
        return self.is_bad_span or self.is_seam


class Clock(NamedTuple):
    """The time stamps that samples were saved with, by which markers find their samples.

    Attributes:
        stamps: ``(stamped samples,)``, in seconds from whenever the clock began.
        offsets: The same samples' seconds from the first one, at the sampling rate.
        unit: The unit of the stamps in the file, in seconds.
    """

    stamps: np.ndarray
    offsets: np.ndarray
    unit: float = 1.0

    @property
    def start_time(self) -> float | None:
        """The first stamp, if it is a date. Other clocks start anew with each file or day."""
        return float(self.stamps[0]) if UNIX_TIMES[0] < self.stamps[0] < UNIX_TIMES[1] else None

    def onsets(self, times: np.ndarray) -> np.ndarray:
        """Convert times on this clock to seconds from the first sample.

        It interpolates between stamps, since no amplifier keeps its rate exactly. A time gives NaN
        if the clock jumped over it, or was set back without ``times`` showing where.
        """
        rows, groups = _split_where_set_back(self.stamps), [np.arange(len(times))]
        if len(rows) > 1:
            groups = _split_where_set_back(times)
        onsets = np.full(len(times), np.nan)
        n_matched = len(rows) if len(groups) == len(rows) else 1
        for stretch, group in zip(rows[:n_matched], groups, strict=False):
            stamps, offsets = np.maximum.accumulate(self.stamps[stretch]), self.offsets[stretch]
            outside = times[group] - times[group].clip(stamps[0], stamps[-1])
            is_jump = np.diff(stamps) - np.diff(offsets) > CLOCK_JUMP_SECONDS
            is_unknown = np.r_[stretch[0] > 0, is_jump, stretch[-1] < len(self.stamps) - 1]
            # The tolerance keeps a marker that shares its stamp with a sample beside the jump.
            early, late = (np.searchsorted(stamps, times[group] + shift) for shift in (-1e-3, 1e-3))
            found = np.interp(times[group], stamps, offsets) + outside
            onsets[group] = np.where(is_unknown[early] & is_unknown[late], np.nan, found)
        return onsets


def _split_where_set_back(times: np.ndarray) -> list[np.ndarray]:
    restarts = np.flatnonzero(np.diff(times) < -CLOCK_JUMP_SECONDS) + 1
    return np.split(np.arange(len(times)), restarts)


def placed_events(events: Iterable[Event], where: str) -> list[Event]:
    """Leave out, with a warning, the events to which :meth:`Clock.onsets` gave no sample."""
    events = list(events)
    placed = [event for event in events if np.isfinite(event.onset)]
    if n_lost := len(events) - len(placed):
        warn(f"Left out {n_lost} event(s) of {where}: a jump of the clock hides their samples.")
    return placed


@dataclass(frozen=True)
class LazySignals:
    """Stands in for a ``(channels, samples)`` array, and reads from the file when sliced.

    Attributes:
        read: Returns a new array of the samples from its first argument up to its second.
        shape: Channels and samples.
        origin: The file's name in messages.
        factor: What is read is multiplied by this.
    """

    read: Callable[[int, int], np.ndarray]
    shape: tuple[int, int]
    origin: str
    factor: float = 1.0
    ndim = 2

    @property
    def size(self) -> int:
        """The number of values."""
        return self.shape[0] * self.shape[1]

    def __getitem__(self, index: tuple[EllipsisType, slice]) -> np.ndarray:
        first, stop, _ = index[1].indices(self.shape[1])
        try:
            signals = self.read(first, stop)
        except MemoryError:
            raise
        except Exception as error:  # Parsers meet damaged bytes with exceptions of every type.
            raise InputError(
                f"Cannot read {self.origin}: it is damaged or cut short ({first_line(error)}). "
                "Copy or export it again."
            ) from error
        return np.multiply(signals, self.factor, out=signals)

    def probe(self) -> np.ndarray:
        """Evenly spaced stretches ``(stretches, channels, samples)``, or all of a short signal."""
        if self.shape[1] <= PROBES * PROBE_SAMPLES:
            return self[..., :]
        starts = np.linspace(0, self.shape[1] - PROBE_SAMPLES, PROBES).astype(int)
        return np.stack([self[..., first : first + PROBE_SAMPLES] for first in starts])


@dataclass(frozen=True, eq=False)
class Recording:
    """EEG channels of one file or run.

    Attributes:
        signals: Continuous ``(channels, samples)`` or epoched ``(epochs, channels, samples)``,
            float64, in µV. Missing samples are NaN.
        channels: Channel names as the file spells them.
        sfreq: Sampling rate in Hz.
        events: The markers; for epochs, exactly one each, with an empty name if unlabelled.
        origin: The file's path, or another name for messages.
        epoch_start: For epochs, the time of their first sample after the cue, in seconds.
        label: The class of the whole recording, if its file name gives one.
        left_out: Channels that were not read, each with the reason.
        has_row_labels: Whether every sample is labelled, so that no trial may outlast its event.
        scale: The factor by which the file's values were corrected.
        clock: The file's own time stamps, if it has any.
        events_file: The side file that the events came from, if any.
        start_time: When the first sample was recorded, as Unix time, if the file says so.
        is_in_order: False if its trials were rearranged, so that their onsets mean nothing.
        may_lack_trials: Whether its data set is known to have runs for other tasks.
    """

    signals: np.ndarray
    channels: tuple[str, ...]
    sfreq: float
    events: tuple[Event, ...]
    origin: str
    epoch_start: float = 0.0
    subject: str = "1"
    session: str = "1"
    run: str = "1"
    label: str | None = None
    left_out: dict[str, str] = field(default_factory=dict)
    has_row_labels: bool = False
    scale: float = 1.0
    clock: Clock | None = None
    events_file: str | None = None
    start_time: float | None = None
    is_in_order: bool = True
    may_lack_trials: bool = False

    @property
    def seconds(self) -> float:
        """The length of the recording, or of each epoch."""
        return self.signals.shape[-1] / self.sfreq

    @property
    def is_epoched(self) -> bool:
        """Whether the file was already cut into trials."""
        return self.signals.ndim == 3
