"""Reading a signal and its markers from Lab Streaming Layer, and publishing decisions to it."""

import threading
import time
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from spdnet_lightning.core.errors import InputError, first_line, listing, require
from spdnet_lightning.data.readers.units import microvolts_per
from spdnet_lightning.data.recording import Event
from spdnet_lightning.online.source import (
    RECONNECT_SECONDS,
    SILENCE_SECONDS,
    Chunk,
    SignalSource,
)

SEARCH_SECONDS = 1.0
CONNECT_SECONDS = 3.0
INLET_BUFFER_SECONDS = 30
PULL_SAMPLES = 1024
# For each type of stream: the argument that names one, and what to do if there is none.
_ADVICE = {
    "EEG": ("`name`", "Start the amplifier's LSL program, set `name`, or try `replay=RECORDING`."),
    "Markers": ("`markers`", "Start the program that shows the cues, or set `markers`."),
}


def library() -> ModuleType:
    """mne-lsl's binding of liblsl, which is imported on first use."""
    return require("mne_lsl.lsl", "live", "Lab Streaming Layer")


class _Description(NamedTuple):
    """What a stream says of itself. What it leaves unsaid is empty."""

    name: str
    sfreq: float
    n_channels: int
    labels: tuple[str, ...]
    units: tuple[str, ...]


class LslSource(SignalSource):
    """An LSL stream, which is looked for again whenever it is lost.

    Args:
        name: The stream's name; by default the only stream of type EEG.
        wait: How many seconds to look for it.
        markers: The name of a stream of cues, or ``""`` for the only one of type Markers.
        channel_names: Names for all its channels, in place of its own.
        scale: The factor to µV, in place of the units that it declares.
    """

    def __init__(
        self,
        name: str | None = None,
        wait: float = 10.0,
        markers: str | None = None,
        channel_names: Sequence[str] | None = None,
        scale: float | None = None,
    ) -> None:
        found = _find(name, "EEG", wait)
        if found.sfreq <= 0 or isinstance(found.dtype, str):
            raise InputError(
                f"Stream '{found.name}' holds markers or has no regular rate. "
                "Choose the EEG stream with `name`."
            )
        self._markers = None if markers is None else MarkerStream(markers, wait)
        self._source_id, self._inlet = found.source_id, _connect(found)
        self._description = described = _describe(self._inlet)
        self.name, self.sfreq = described.name, described.sfreq
        self._name_channels(described.n_channels, described.labels, channel_names)
        self._scale = scale or _scales(described.units)
        self._heard = self._tried = self.now()

    def now(self) -> float:
        return library().local_clock()

    def read(self, timeout: float) -> Chunk:
        pulled = self._pull(min(timeout, SILENCE_SECONDS))
        events = self._markers.pull() if self._markers else ()
        if pulled:
            self._heard = self._tried = self.now()
            return Chunk(pulled[0] * self._scale, pulled[1], events)
        is_lost = self._inlet is None or self.now() - self._heard > SILENCE_SECONDS
        # A pulled cable breaks no connection, so a long silence counts as a break too.
        if self.now() - self._tried > RECONNECT_SECONDS:
            self._inlet = None
        return self._no_samples(events, is_lost)

    def close(self) -> None:
        if self._markers:
            self._markers.close()
        self._inlet = self._markers = None

    def _pull(self, timeout: float) -> tuple[np.ndarray, np.ndarray] | None:
        """All that has arrived, as ``(channels, samples)`` and timestamps on this clock."""
        if self._inlet is None:
            self._reconnect()
            return None
        try:
            sample, stamp = self._inlet.pull_sample(timeout)
            if stamp is None:
                return None
            # mne-lsl hands out views of buffers that it writes to again.
            parts, times = [sample[None].copy()], [np.array([stamp])]
            while len(parts) == 1 or len(parts[-1]) == PULL_SAMPLES:
                samples, stamps = self._inlet.pull_chunk(0.0, PULL_SAMPLES)
                parts.append(samples.copy())
                times.append(stamps.copy())
        except (RuntimeError, TimeoutError):
            self._inlet = None
            return None
        return np.concatenate(parts, dtype=np.float64).T, np.concatenate(times)

    def _reconnect(self) -> None:
        self._inlet, self._tried = _connect_again(self.name, self._source_id), self.now()
        if self._inlet is not None and _describe(self._inlet) != self._description:
            raise InputError(
                f"Stream '{self.name}' came back with other channels, units or rate. "
                "Start the command again."
            )


class MarkerStream:
    """A stream of cues. A thread looks for it when it is lost, so the signal does not wait."""

    def __init__(self, name: str, wait: float) -> None:
        found = _find(name, "Markers", wait)
        if found.sfreq > 0 and found.stype.casefold() == "eeg":
            raise InputError(f"Stream '{found.name}' holds EEG. Set `markers` to a stream of cues.")
        self._name, self._source_id, self._inlet = found.name, found.source_id, _connect(found)
        self._is_closed = False

    def close(self) -> None:
        """Stop listening and looking."""
        self._inlet, self._is_closed = None, True

    def pull(self, clock: Callable[[], float] | None = None) -> tuple[Event, ...]:
        """The markers that have arrived, with their onsets on ``clock``, or else on LSL's."""
        if self._inlet is None:
            return ()
        try:
            samples, stamps = self._inlet.pull_chunk(0.0, PULL_SAMPLES)
        except (RuntimeError, TimeoutError):
            self._inlet = None
            threading.Thread(target=self._look_for_it, daemon=True).start()
            return ()
        if clock and len(stamps):
            stamps = stamps + (clock() - library().local_clock())
        values = (sample[0] for sample in samples)
        names = (value if isinstance(value, str) else f"{value:.12g}" for value in values)
        return tuple(Event(name, float(stamp)) for name, stamp in zip(names, stamps, strict=True))

    def _look_for_it(self) -> None:
        while self._inlet is None and not self._is_closed:
            self._inlet = _connect_again(self._name, self._source_id)


def _find(name: str | None, stype: str, wait: float) -> Any:
    """The stream called ``name``, or else the only one of its type."""
    deadline, (argument, remedy) = time.monotonic() + wait, _ADVICE[stype]
    while True:
        visible = library().resolve_streams(SEARCH_SECONDS)
        found = [
            s for s in visible if (s.name == name if name else s.stype.lower() == stype.lower())
        ]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"Several streams match: {listing(sorted(s.name for s in found))}. "
                f"Choose one with {argument}, and give each a name of its own."
            )
        if time.monotonic() > deadline:
            wanted = f"stream named '{name}'" if name else f"stream of type {stype}"
            raise InputError(
                f"Found no {wanted} in {wait:g} s (visible: {listing(s.name for s in visible)}). "
                f"{remedy}"
            )


def _connect(found: Any) -> Any:
    inlet = library().StreamInlet(
        found, max_buffered=INLET_BUFFER_SECONDS, recover=False, processing_flags=["clocksync"]
    )
    try:
        # The first estimate of the clock's offset is slow, and would delay the first pull.
        inlet.time_correction(CONNECT_SECONDS)
        inlet.open_stream(CONNECT_SECONDS)
        # liblsl keeps the answer, so describing the stream later cannot time out.
        inlet.get_sinfo(CONNECT_SECONDS)
    except (RuntimeError, TimeoutError) as error:
        raise InputError(
            f"Stream '{found.name}' is visible but does not answer ({first_line(error)}). "
            "Check the firewall of the computer that sends it."
        ) from error
    return inlet


def _connect_again(name: str, source_id: str) -> Any:
    """An inlet for a stream that was lost, or None if it is not back yet."""
    # Some programs draw a new source ID at each start, so the name alone must do.
    named = [stream for stream in library().resolve_streams(SILENCE_SECONDS) if stream.name == name]
    found = [stream for stream in named if stream.source_id == source_id] or named
    try:
        return _connect(found[0]) if len(found) == 1 else None
    except InputError:
        return None


def _describe(inlet: Any) -> _Description:
    info = inlet.get_sinfo(CONNECT_SECONDS)
    labels, units = (
        tuple(text or "" for text in texts or ())
        for texts in (info.get_channel_names(), info.get_channel_units())
    )
    return _Description(info.name, info.sfreq, info.n_channels, labels, units)


def _scales(units: Sequence[str]) -> np.ndarray | float:
    """The factor to µV of all channels, or ``(channels, 1)`` if their units differ."""
    # mne-lsl writes the power of ten of a volt.
    powers = {"0": 1e6, "-3": 1e3, "-6": 1.0, "-9": 1e-3}
    sizes = [powers.get(unit) or microvolts_per(unit) for unit in units]
    known = {size for size in sizes if size}
    if len(known) > 1:
        return np.array([[size or 1.0] for size in sizes])
    return known.pop() if known else 1.0
