"""Signals that stay in their file until a stretch of them is needed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from types import EllipsisType

import numpy as np

from spdnet_lightning.core.errors import InputError, first_line

PROBES = 16
PROBE_SAMPLES = 1024


class UnreadableSamplesError(InputError):
    """A file opened, but some of its samples could not be read afterwards."""


@dataclass(frozen=True)
class LazySignals:
    """Stands in for a ``(channels, samples)`` array that is only sliced in time.

    Attributes:
        read: Returns a new array of the samples from its first argument up to its second.
        shape: Channels and samples.
        factor: What is read is multiplied by this.
    """

    read: Callable[[int, int], np.ndarray]
    shape: tuple[int, int]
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
            raise UnreadableSamplesError(
                f"The recording is damaged or cut short ({first_line(error)}). "
                "Copy or export it again."
            ) from error
        signals *= self.factor
        return signals

    def load(self) -> np.ndarray:
        """All the samples."""
        return self[..., :]

    def scaled(self, factor: float) -> "LazySignals":
        """The same signals times ``factor``."""
        return replace(self, factor=self.factor * factor)

    def probe(self) -> np.ndarray:
        """Evenly spaced stretches ``(stretches, channels, samples)``, or all of a short signal."""
        if self.shape[1] <= PROBES * PROBE_SAMPLES:
            return self.load()
        starts = np.linspace(0, self.shape[1] - PROBE_SAMPLES, PROBES).astype(int)
        return np.stack([self[..., first : first + PROBE_SAMPLES] for first in starts])
