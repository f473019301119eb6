"""A source of signal for those without a headset: a simulated person who follows the cues."""

import time
from collections.abc import Sequence

import numpy as np

from spdnet_lightning.data.sources.simulator import SimulatedPerson
from spdnet_lightning.online.source import Chunk, SignalSource

CHUNK_SECONDS = 0.04


class SimulatedSource(SignalSource):
    """Gives the signal of ``person`` in real time, on a clock that starts at its first sample."""

    name, sfreq = "Simulator", 250.0

    def __init__(self, classes: Sequence[str], channels: Sequence[str]) -> None:
        self.channels = tuple(channels)
        self.person = SimulatedPerson(list(dict.fromkeys(classes)), channels, self.sfreq)
        self._started, self._n_sent = time.perf_counter(), 0

    def now(self) -> float:
        return time.perf_counter() - self._started

    def read(self, timeout: float) -> Chunk:
        time.sleep(min(timeout, CHUNK_SECONDS))
        first, self._n_sent = self._n_sent, int(self.now() * self.sfreq)
        times = np.arange(first, self._n_sent) / self.sfreq
        return Chunk(self.person.signals(first, self._n_sent), times)
