"""Reading a signal and its markers from Lab Streaming Layer."""

import threading
import time
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from spdnet_lightning.core.errors import InputError, first_line, listing, require
from spdnet_lightning.data.readers.headsets import counter_rows
from spdnet_lightning.data.readers.markers import event_name, holds_markers, marker_column
from spdnet_lightning.data.readers.units import microvolts_per
from spdnet_lightning.data.recording import Event
from spdnet_lightning.online.clock import moment_of
from spdnet_lightning.online.source import Chunk, Device

SEARCH_SECONDS = 1.0
LONGEST_WAIT_SECONDS = 0.5
# In a marker stream that is sampled like a signal, a value that repeats this soon is being held.
HELD_SECONDS = 0.25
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
    labels: tuple[str, ...]
    units: tuple[str, ...]


class LslSource(Device):
    """An LSL stream, which is looked for again whenever it is lost.

    Args:
        name: The stream's name; by default the only stream of type EEG.
        wait: How many seconds to look for it.
        markers: The name of a stream of cues, or ``""`` for the only one of type Markers.
        channel_names: Names for all its channels, in place of its own.
        scale: The factor to µV, in place of the units that it declares. If it declares none,
            the factor is guessed from the size of the signal.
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
        self._found, self._inlet = found, _connect(found)
        self._description = described = _describe(self._inlet)
        self.name, self.sfreq = described.name, described.sfreq
        super().__init__(described.labels, channel_names, scale or _scales(described.units))
        self._counter_row = next(iter(counter_rows(self.channels)), None)

    def now(self) -> float:
        return library().local_clock()

    def read(self, timeout: float) -> Chunk:
        pulled = self._pull(min(timeout, LONGEST_WAIT_SECONDS))
        events = self._markers.pull(self.now) if self._markers else ()
        if pulled:
            counter = None if self._counter_row is None else pulled[0][self._counter_row]
            return self._deliver(*pulled, counter, events)
        if self._should_reconnect:
            self._inlet = None
        return self._silence(events, is_disconnected=self._inlet is None)

    def close(self) -> None:
        if self._markers:
            self._markers.close()
        self._inlet = self._markers = None

    def _pull(self, timeout: float) -> tuple[np.ndarray, np.ndarray] | None:
        """All that has arrived, as ``(channels, samples)`` and the sender's timestamps."""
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
        self._inlet, self._tried = _connect_again(self._found), self.now()
        self._restart_clocks()
        if self._inlet is not None and _describe(self._inlet) != self._description:
            raise InputError(
                f"Stream '{self.name}' came back with other channels, units or rate. "
                "Start the command again."
            )


class MarkerStream:
    """A stream of cues. A thread looks for it when it is lost, so the signal does not wait."""

    def __init__(self, name: str, wait: float) -> None:
        found = _find(name, "Markers", wait)
        if found.n_channels > 1 and found.stype.casefold() == "eeg":
            raise InputError(f"Stream '{found.name}' holds EEG. Set `markers` to a stream of cues.")
        self._found, self._inlet, self._is_closed = found, _connect(found), False
        self._column = marker_column(_describe(self._inlet).labels)
        self._last = ("", -np.inf)

    def close(self) -> None:
        """Stop listening and looking."""
        self._inlet, self._is_closed = None, True

    def pull(self, clock: Callable[[], float]) -> tuple[Event, ...]:
        """The markers that have arrived, with their onsets on ``clock``."""
        events, now = [], library().local_clock()
        shift = clock() - now
        while marker := self._next_marker():
            (name, stamp), (last_name, last_stamp), self._last = marker, self._last, marker
            is_held = self._found.sfreq and name == last_name and stamp - last_stamp < HELD_SECONDS
            if name and not is_held:
                events.append(Event(name, moment_of(stamp, now) + shift))
        return tuple(events)

    def _next_marker(self) -> tuple[str, float] | None:
        if self._inlet is None:
            return None
        try:
            sample, stamp = self._inlet.pull_sample(0.0)
        except UnicodeDecodeError as error:
            # Windows programs send their own encoding. mne-lsl then drops the marker's timestamp.
            return event_name(error.object.decode("cp1252", "replace")), library().local_clock()
        except (RuntimeError, TimeoutError):
            self._inlet = None
            threading.Thread(target=self._look_for_it, daemon=True).start()
            return None
        return None if stamp is None else (event_name(sample[self._column]), stamp)

    def _look_for_it(self) -> None:
        while self._inlet is None and not self._is_closed:
            self._inlet = _connect_again(self._found)


def _best_matches(visible: Sequence[Any], name: str | None, stype: str) -> list[Any]:
    """The streams of this name, if one is given, narrowed down to those most like ``stype``."""
    named = [stream for stream in visible if not name or stream.name == name]
    of_type = [stream for stream in named if stream.stype.casefold() == stype.casefold()]
    if stype == "EEG":
        # The OpenBCI GUI gives every stream the type EEG, even its one channel of markers.
        likely = [stream for stream in of_type if stream.n_channels > 1] or of_type
    else:
        likely = of_type or [stream for stream in named if _may_hold_cues(stream)]
    return likely or (named if name else [])


def _may_hold_cues(stream: Any) -> bool:
    if stream.stype.casefold() in ("eeg", "commands"):
        return stream.stype.casefold() == "eeg" and stream.n_channels == 1
    is_text = isinstance(stream.dtype, str)
    return holds_markers(stream.stype, stream.name, stream.n_channels, stream.sfreq, is_text)


def _find(name: str | None, stype: str, wait: float) -> Any:
    """The stream called ``name``, or else the only one of its type."""
    deadline, (argument, remedy) = time.monotonic() + wait, _ADVICE[stype]
    while True:
        visible = library().resolve_streams(SEARCH_SECONDS)
        found = _best_matches(visible, name, stype)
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


def _connect_again(lost: Any) -> Any:
    """An inlet for a stream that was lost, or None if it is not back yet."""
    # muselsl gives all its streams one name and one source ID, so the type must match too. Other
    # programs draw a new source ID at each start.
    visible = library().resolve_streams(LONGEST_WAIT_SECONDS)
    alike = [stream for stream in visible if (stream.name, stream.stype) == (lost.name, lost.stype)]
    found = [stream for stream in alike if stream.source_id == lost.source_id] or alike
    try:
        return _connect(found[0]) if len(found) == 1 else None
    except InputError:
        return None


def _describe(inlet: Any) -> _Description:
    info = inlet.get_sinfo(CONNECT_SECONDS)

    def texts(read: Callable[[], Sequence[str | None] | None]) -> tuple[str, ...]:
        try:
            found = tuple(text or "" for text in read() or ())
        except UnicodeDecodeError:  # Such as µV in a Windows encoding.
            found = ()
        return found if len(found) == info.n_channels else ("",) * info.n_channels

    labels, units = texts(info.get_channel_names), texts(info.get_channel_units)
    return _Description(info.name, info.sfreq, labels, units)


def _scales(units: Sequence[str]) -> np.ndarray | float | None:
    """The factor to µV of all channels, ``(channels, 1)`` if they differ, or None if unknown."""
    # mne-lsl writes the power of ten of a volt.
    powers = {"0": 1e6, "-3": 1e3, "-6": 1.0, "-9": 1e-3}
    sizes = [powers.get(unit) or microvolts_per(unit) for unit in units]
    known = {size for size in sizes if size}
    if len(known) > 1:
        return np.array([[size or 1.0] for size in sizes])
    return known.pop() if known else None
