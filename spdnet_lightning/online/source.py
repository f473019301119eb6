"""The interface that every source of signal has: an LSL stream, a board or a replay."""

import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from spdnet_lightning.core.errors import InputError
from spdnet_lightning.data.readers.picking import fault_by_name
from spdnet_lightning.data.readers.units import in_microvolts, typical_swing
from spdnet_lightning.data.recording import Event, Recording
from spdnet_lightning.online.clock import SampleClock, SenderClock

# A device is lost when it has been silent for this long, and for twice as long as it usually is.
SILENCE_SECONDS = 1.0
# Its usual silence is taken to be this long until it has sent a few chunks.
FIRST_SILENCE_SECONDS = 1.25
RECONNECT_SECONDS = 5.0
# How much signal it takes to guess its unit.
UNIT_SECONDS = 0.25


class Chunk(NamedTuple):
    """What has arrived since the last read, which may be nothing.

    Attributes:
        signals: ``(channels, samples)``, in µV.
        timestamps: ``(samples,)``, in seconds on the source's clock.
        events: Markers, with their onsets on that clock.
        is_lost: Whether the source has been silent for too long.
        time: With no samples, when it was read.
    """

    signals: np.ndarray
    timestamps: np.ndarray
    events: tuple[Event, ...] = ()
    is_lost: bool = False
    time: float = np.nan


class SignalSource(ABC):
    """A signal that arrives in chunks. As a context manager, it closes itself.

    Attributes:
        name: What to call it in messages.
        sfreq: The sampling rate in Hz.
        channels: A name for each row of a chunk.
        has_names: False if the source names no channels, so that they are only numbered.
        is_paced: Whether the signal goes on without waiting for its reader.
    """

    name: str
    sfreq: float
    channels: tuple[str, ...]
    has_names: bool = True
    is_paced: bool = True
    _read_ahead: tuple[Chunk, ...] = ()

    @abstractmethod
    def read(self, timeout: float) -> Chunk | None:
        """All that has arrived, waiting about ``timeout`` seconds at most; None at the end."""

    @abstractmethod
    def now(self) -> float:
        """The present on the clock of the timestamps, in seconds."""

    def peek(self, seconds: float) -> np.ndarray | None:
        """About this much of the first signal, which :meth:`chunks` will still give; or None."""
        deadline, parts = time.monotonic() + seconds + RECONNECT_SECONDS, []
        while time.monotonic() < deadline and (chunk := self.read(SILENCE_SECONDS)) is not None:
            self._read_ahead += (chunk,)
            parts.append(chunk.signals)
            if sum(part.shape[1] for part in parts) >= seconds * self.sfreq:
                return np.hstack(parts)
        return None

    def chunks(self, timeout: float) -> Iterator[Chunk]:
        """Read until the signal ends."""
        early, self._read_ahead = self._read_ahead, ()
        yield from early
        while (chunk := self.read(timeout)) is not None:
            yield chunk

    def close(self) -> None:  # noqa: B027
        """Let go of the device or connection."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _no_samples(self, events: tuple[Event, ...] = (), is_lost: bool = False) -> Chunk:
        return Chunk(np.empty((len(self.channels), 0)), np.empty(0), events, is_lost, self.now())


class Device(SignalSource):
    """A headset or amplifier, whose samples come late and in bursts, and sometimes stop.

    A subclass sets ``name`` and ``sfreq`` before it calls ``__init__``, and passes what it reads
    through :meth:`_deliver`.

    Args:
        own_names: What the device calls each channel, or ``""``.
        given_names: The user's names for all of them, which win.
        scale: The factor to µV of all channels or ``(channels, 1)``; None to guess it.
    """

    def __init__(
        self,
        own_names: Sequence[str],
        given_names: Sequence[str] | None,
        scale: np.ndarray | float | None,
    ) -> None:
        if given_names and len(given_names) != len(own_names):
            raise InputError(
                f"{self.name} has {len(own_names)} channels, and {len(given_names)} names were "
                "given. Name them all, in order, with `channel_names`."
            )
        names = given_names or own_names
        self.has_names, self._scale = any(names), scale
        self.channels = tuple(name or str(row + 1) for row, name in enumerate(names))
        self._silences = deque([FIRST_SILENCE_SECONDS], maxlen=20)
        self._held_back: Chunk | None = None
        self._heard = self._tried = self.now()
        self._restart_clocks()

    def _restart_clocks(self) -> None:
        self._senders_clock = SenderClock(self.sfreq)
        self._clock = SampleClock(self.sfreq, self.name)

    def _deliver(
        self,
        signals: np.ndarray,
        stamps: np.ndarray,
        counter: np.ndarray | None,
        events: tuple[Event, ...],
    ) -> Chunk:
        """The chunk for samples that have just arrived: in µV, and evenly timed on our clock."""
        now = self.now()
        if now - self._heard < RECONNECT_SECONDS:
            self._silences.append(now - self._heard)
        self._heard = self._tried = now
        times = self._clock.stamps(self._senders_clock(stamps, now), counter)
        if earlier := self._held_back:
            signals, times = np.hstack([earlier.signals, signals]), np.r_[earlier.timestamps, times]
            self._held_back = None
        if self._scale is None and len(times) < UNIT_SECONDS * self.sfreq:
            self._held_back = Chunk(signals, times)
            return self._no_samples(events)
        if self._scale is None:
            self._scale = self._guessed_scale(signals)
        return Chunk(signals if self._scale is None else signals * self._scale, times, events)

    def _guessed_scale(self, signals: np.ndarray) -> float | None:
        """The factor to µV by the rule for files, or None while the signal is flat."""
        eeg = signals[[not fault_by_name(name) for name in self.channels]]
        if not typical_swing(eeg, self.sfreq):
            return None
        return in_microvolts(Recording(eeg, self.channels, self.sfreq, (), self.name), None).scale

    def _silence(self, events: tuple[Event, ...], is_disconnected: bool = False) -> Chunk:
        """The chunk for a read that brought no samples."""
        patience = max(SILENCE_SECONDS, 2 * max(self._silences))
        return self._no_samples(events, is_disconnected or self.now() - self._heard > patience)

    @property
    def _should_reconnect(self) -> bool:
        """A pulled cable breaks no connection, so a long silence counts as a break too."""
        return self.now() - self._tried > RECONNECT_SECONDS
