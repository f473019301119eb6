"""The interface that every source of signal has: an LSL stream, a board or a replay."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from spdnet_lightning.core.errors import InputError
from spdnet_lightning.data.recording import Event

SILENCE_SECONDS = 0.5
RECONNECT_SECONDS = 5.0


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

    @abstractmethod
    def read(self, timeout: float) -> Chunk | None:
        """All that has arrived, waiting about ``timeout`` seconds at most; None at the end."""

    @abstractmethod
    def now(self) -> float:
        """The present on the clock of the timestamps, in seconds."""

    def close(self) -> None:  # noqa: B027
        """Let go of the device or connection."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _name_channels(self, count: int, own: Sequence[str], given: Sequence[str] | None) -> None:
        """Take the names that the user has ``given``, or else the source's ``own``, or numbers."""
        if given and len(given) != count:
            raise InputError(
                f"{self.name} has {count} channels, and {len(given)} names were given. "
                "Name them all, in order, with `channel_names`."
            )
        names = given or (own if len(own) == count else [""] * count)
        self.has_names = any(names)
        self.channels = tuple(name or str(row + 1) for row, name in enumerate(names))

    def _no_samples(self, events: tuple[Event, ...] = (), is_lost: bool = False) -> Chunk:
        return Chunk(np.empty((len(self.channels), 0)), np.empty(0), events, is_lost, self.now())
