"""Decisions from a signal that arrives in chunks."""

import math
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from pydantic import Field, NonNegativeFloat, PositiveFloat

from spdnet_lightning.core.config import Config, Names, parse
from spdnet_lightning.core.errors import InputError
from spdnet_lightning.data.channels import find_channels
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.decoder.export import frozen_copy
from spdnet_lightning.workflows.online.decision import Decision
from spdnet_lightning.workflows.online.recentring import RunningCentre
from spdnet_lightning.workflows.online.shortcut import find_shortcut
from spdnet_lightning.workflows.online.source import Chunk
from spdnet_lightning.workflows.online.window import SlidingWindow

GAP = "gap in the signal"
LOST = "stream lost"
UNSURE = "below the threshold"
UNDEFINED = "the model is undefined on this window"


class OnlineConfig(Config):
    """
    Attributes:
        interval: Seconds between decisions, rounded to whole samples of the model.
        smoothing: Time constant of a running mean of the probabilities, in seconds.
        threshold: Abstain unless the best class is at least this probable.
        recentre: Whiten at a running mean of the signal. By default, if the model recentres.
        memory: Time constant of that mean, in seconds.
        max_gap: The largest jump of the timestamps that is taken for jitter, in seconds.
        allow_flat: Channels that may be flat, such as a recorded reference.
    """

    interval: PositiveFloat = 0.1
    smoothing: NonNegativeFloat = 0.0
    threshold: Annotated[float, Field(ge=0, le=1)] = 0.0
    recentre: bool | None = None
    memory: PositiveFloat = 120.0
    max_gap: PositiveFloat = 0.1
    allow_flat: Names = ()


class _Signal(Config):
    sfreq: PositiveFloat
    channels: Names
    scale: PositiveFloat


class OnlineDecoder:
    """Decodes a sliding window, as long as a training trial, at a fixed interval.

    Args:
        decoder: A decoder, which is left unchanged, or the path of a model file.
        sfreq: The signal's rate in Hz; by default the model's.
        channels: The names of a chunk's rows; by default ``decoder.info.preprocessing.inputs``.
        scale: The factor that brings the signal to µV.
        options: ``interval``, ``smoothing``, ``threshold``, ``recentre``, ``memory``, ``max_gap``
            and ``allow_flat``; see :class:`OnlineOptions`.
    """

    def __init__(
        self,
        decoder: Decoder | str | Path,
        sfreq: float | None = None,
        channels: Sequence[str] | None = None,
        scale: float = 1.0,
        **options: Any,
    ) -> None:
        self.options = parse(OnlineConfig, options)
        decoder = frozen_copy(decoder if isinstance(decoder, Decoder) else Decoder.load(decoder))
        self._decoder, self.classes, info = decoder, decoder.classes, decoder.info
        self.info = info
        inputs = info.preprocessing.inputs
        assert inputs is not None
        given = {
            "sfreq": info.layout.sfreq if sfreq is None else sfreq,
            "channels": inputs if channels is None else channels,
            "scale": scale,
        }
        signal = parse(_Signal, given)
        self.sfreq, self.channels, self._scale = signal.sfreq, signal.channels, signal.scale
        self._rows = np.array(find_channels(inputs, self.channels, "The signal"))
        self._window = SlidingWindow(info, self.sfreq, self.options.allow_flat)
        self._centre = _running_centre(decoder, self.options)
        self._predict = find_shortcut(decoder) or self._through_layers

        # Windows start at multiples of the step, as those that are cut from a file do.
        self._step = max(round(self.options.interval * info.layout.sfreq), 1)
        self._stop = (info.layout.n_samples - 1) % self._step + 1
        self.interval = self._step / info.layout.sfreq
        self._pending = np.empty((len(inputs), 0))
        self._breaks: deque[tuple[int, str]] = deque()
        self._last_timestamp: float | None = None
        self._smoothed: np.ndarray | None = None
        self._n_steps = 0

    def push(
        self, chunk: ArrayLike, timestamps: ArrayLike | None = None, *, latest_only: bool = False
    ) -> list[Decision]:
        """Take the next ``(channels, samples)``, and return the decisions that have come due.

        ``timestamps`` ``(samples,)``, in seconds, reveal gaps. With ``latest_only`` all of the
        chunk is filtered but only its last window is decoded, so a late caller catches up.
        """
        chunk = np.asarray(chunk, dtype=np.float64)
        if chunk.ndim != 2 or len(chunk) != len(self.channels):
            raise InputError(
                f"A chunk must be ({len(self.channels)} channels, samples), not {chunk.shape}. "
                "Transpose it, or name its rows with channels=[...]."
            )
        window = self._window
        n_before = window.n_inputs + self._pending.shape[1]
        n_received = n_before + chunk.shape[1]
        times = None if timestamps is None else self._checked(timestamps, chunk.shape[1], n_before)
        pending = np.concatenate([self._pending, chunk[self._rows] * self._scale], axis=1)
        decisions = []
        # The signal is worked on from one decision to the next, so its chunking cannot matter.
        while (due := self._inputs_for(self._stop)) <= n_received:
            fault = None
            while self._breaks and self._breaks[0][0] < due:
                fault = self._breaks.popleft()[1]
            size = due - window.n_inputs
            window.extend(pending[:, :size], fault)
            pending = pending[:, size:]
            self._n_steps += 1
            if not latest_only or self._inputs_for(self._stop + self._step) > n_received:
                time = (due - 1) / self.sfreq if times is None else times[due - 1 - n_before]
                decisions.append(self._decide(float(time)))
            self._stop += self._step
        self._pending = pending
        return decisions

    def feed(self, chunk: Chunk, *, latest_only: bool = False) -> list[Decision]:
        """Take what a source has read: :meth:`push` its signal, or abstain if it is lost."""
        if chunk.is_lost:
            return [self.interrupt(LOST, chunk.time)]
        return self.push(chunk.signals, chunk.timestamps, latest_only=latest_only)

    def interrupt(self, reason: str = GAP, time: float = math.nan) -> Decision:
        """Say that samples are missing here. Returns the abstention to act on meanwhile."""
        position = self._window.n_inputs + self._pending.shape[1]
        if not self._breaks or self._breaks[-1][0] != position:
            self._breaks.append((position, reason))
        self._last_timestamp = None
        return self._abstain(time, reason)

    def _inputs_for(self, stop: int) -> int:
        return (stop - 1) * self._window.down // self._window.up + 1

    def _checked(self, timestamps: ArrayLike, n_samples: int, n_before: int) -> np.ndarray:
        """The timestamps as an array, with each jump in them noted as a break."""
        times = np.asarray(timestamps, dtype=np.float64)
        if times.shape != (n_samples,):
            raise InputError(f"Give {n_samples} timestamps, one a sample, not {times.shape}.")
        if n_samples:
            last = times[0] if self._last_timestamp is None else self._last_timestamp
            steps = times - np.concatenate([[last], times[:-1]])
            regular = np.abs(steps) <= self.options.max_gap + 1 / self.sfreq
            if not regular.all():
                self._breaks.extend((n_before + int(at), GAP) for at in np.flatnonzero(~regular))
            self._last_timestamp = times[-1]
        return times

    def _decide(self, time: float) -> Decision:
        seconds, self._n_steps = self._n_steps * self.interval, 0
        window = self._window.read(self._stop)
        if isinstance(window, str):
            return self._abstain(time, window)
        probabilities = self._probabilities(window, seconds)
        if probabilities is None:
            return self._abstain(time, UNDEFINED)
        if self.options.smoothing:
            if self._smoothed is not None:
                kept = math.exp(-seconds / self.options.smoothing)
                probabilities = kept * self._smoothed + (1 - kept) * probabilities
            self._smoothed = probabilities.copy()
        best = probabilities.argmax()
        if probabilities[best] < self.options.threshold:
            return Decision(time, probabilities, None, UNSURE)
        return Decision(time, probabilities, self.classes[best], None)

    def _probabilities(self, window: np.ndarray, seconds: float) -> np.ndarray | None:
        try:
            probabilities = self._predict(window)
        except (torch.linalg.LinAlgError, np.linalg.LinAlgError):
            return None
        if math.isnan(probabilities[0]):
            return None
        if self._centre:
            self._centre.update(window, seconds)
        return probabilities

    @torch.inference_mode()
    def _through_layers(self, window: np.ndarray) -> np.ndarray:
        return self._decoder(torch.tensor(window[None])).softmax(-1).numpy()[0]

    def _abstain(self, time: float, reason: str) -> Decision:
        self._smoothed = None
        return Decision(time, np.full(len(self.classes), 1 / len(self.classes)), None, reason)


def _running_centre(decoder: Decoder, options: OnlineConfig) -> RunningCentre | None:
    if not (decoder.info.recentre if options.recentre is None else options.recentre):
        return None
    if not decoder.info.whiten:
        raise InputError(
            f"This {decoder.info.pipeline} model does not whiten its matrices, so it has no "
            "reference to recentre. Leave recentring out, or fit with --pipeline.whiten true."
        )
    return RunningCentre(decoder, options.memory)
