"""Playing a recording as if it were live."""

import math
import time
from collections import deque
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np

from spdnet_lightning.core.config import merge, parse
from spdnet_lightning.core.errors import InputError
from spdnet_lightning.data.channels import MissingChannelError, find_channels
from spdnet_lightning.data.epoching import Epoching
from spdnet_lightning.data.recording import Recording
from spdnet_lightning.data.sources.files import Files
from spdnet_lightning.models.decoder.features import DecoderInfo
from spdnet_lightning.online.source import Chunk, SignalSource

CHUNK_SECONDS = 0.02


class ReplaySource(SignalSource):
    """A continuous recording and its events, on a clock that starts at its first sample.

    Args:
        recording: What to play.
        speed: Times real time, from the first read. At infinity each read gives one second.
        epoching: Which of its events are trials, for scoring.
    """

    def __init__(
        self, recording: Recording, speed: float = 1.0, epoching: Epoching | None = None
    ) -> None:
        check_continuous(recording)
        self.recording, self.epoching = recording, epoching or Epoching()
        self.name, self.sfreq, self.channels = recording.origin, recording.sfreq, recording.channels
        self.has_names = not all(name.isdecimal() for name in self.channels)
        self.is_paced, self._speed = math.isfinite(speed), speed
        self._events = deque(sorted(recording.events, key=lambda event: event.onset))
        self._started: float | None = None
        self._n_sent = 0

    def now(self) -> float:
        if self._started is None or not self.is_paced:
            return self._n_sent / self.sfreq
        return (time.monotonic() - self._started) * self._speed

    def peek(self, seconds: float) -> np.ndarray:
        return self.recording.signals[:, : round(seconds * self.sfreq)]

    def read(self, timeout: float) -> Chunk | None:
        first, length = self._n_sent, self.recording.signals.shape[1]
        if first == length:
            return None
        if self._started is None:
            self._started = time.monotonic()
        if self.is_paced:
            time.sleep(min(CHUNK_SECONDS / self._speed, CHUNK_SECONDS, timeout))
        due = int(self.now() * self.sfreq) if self.is_paced else first + math.ceil(self.sfreq)
        self._n_sent = stop = min(due, length)
        events = []
        while self._events and self._events[0].onset < stop / self.sfreq:
            events.append(self._events.popleft())
        times = np.arange(first, stop) / self.sfreq
        return Chunk(self.recording.signals[:, first:stop], times, tuple(events))


def check_continuous(recording: Recording) -> None:
    """Refuse a recording that is cut into trials, as the time between them is gone."""
    if recording.is_epoched:
        raise InputError(
            f"{recording.origin} is already cut into trials, and online decoding needs a "
            "continuous recording. Give one, or use the predict command."
        )


def files_for(path: Any, options: Mapping[str, Any], info: DecoderInfo | None) -> Files:
    """The recordings at ``path``, with a model's events and window unless ``options`` differ."""
    remembered = info.epoching.describe() if info else {}
    return parse(Files, merge(Files, remembered, {**options, "path": path}), "data.source")


def with_all_electrodes(
    files: Files, subject: str, info: DecoderInfo | None
) -> Iterator[Recording]:
    """A subject's recordings with all their EEG, and any other channel that the model needs."""
    needed = (info.preprocessing.inputs or ()) if info and not info.any_montage else ()
    for number, recording in enumerate(files.recordings(subject, None)):
        try:
            find_channels(needed, recording.channels, recording.origin)
            yield recording
        except MissingChannelError as error:
            wanted = (*recording.channels, *error.missing)
            yield next(islice(files.recordings(subject, wanted), number, None))


def open_replay(
    path: str, speed: float, options: Mapping[str, Any], info: DecoderInfo | None = None
) -> ReplaySource:
    """Read one recording, with a model's events and window if its ``info`` is given."""
    files = files_for(path, options, info)
    if len(files.matches) > 1:
        raise InputError(f"{path} matches {len(files.matches)} recordings. Replay one at a time.")
    recording = next(with_all_electrodes(files, files.matches[0].subject, info))
    return ReplaySource(recording, speed, files.epoching())
