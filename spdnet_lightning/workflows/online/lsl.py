"""Reading a signal from Lab Streaming Layer, and publishing decisions to it."""

import time
from collections.abc import Iterator, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from spdnet_lightning.core.errors import InputError, first_line, listing, require
from spdnet_lightning.data.readers.units import microvolts_per
from spdnet_lightning.workflows.online.decoder import Decision, OnlineDecoder

LOST = "stream lost"
SILENCE_SECONDS = 0.5
RECONNECT_SECONDS = 5.0
SEARCH_SECONDS = 1.0
CONNECT_SECONDS = 3.0
INLET_BUFFER_SECONDS = 30
OUTLET_BUFFER_SECONDS = 1
PULL_SAMPLES = 1024


def _lsl() -> ModuleType:
    return require("mne_lsl.lsl", "live", "Lab Streaming Layer")


class StreamFacts(NamedTuple):
    """What a stream says of itself. What it leaves unsaid is empty."""

    name: str
    sfreq: float
    n_channels: int
    labels: tuple[str, ...]
    units: tuple[str, ...]


def _unit_size(unit: str) -> float | None:
    """A unit in µV. mne-lsl writes the power of ten of a volt, such as ``-6``."""
    return {"0": 1e6, "-3": 1e3, "-6": 1.0, "-9": 1e-3}.get(unit) or microvolts_per(unit)


def _find(name: str | None, wait: float) -> Any:
    deadline = time.monotonic() + wait
    while True:
        visible = _lsl().resolve_streams(SEARCH_SECONDS)
        found = [s for s in visible if (s.name == name if name else s.stype.casefold() == "eeg")]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"Several streams match: {listing(sorted(s.name for s in found))}. "
                "Choose one with --name, and give each a name of its own."
            )
        if time.monotonic() > deadline:
            wanted = f"stream named '{name}'" if name else "stream of type EEG"
            raise InputError(
                f"Found no {wanted} in {wait:g} s (visible: {listing(s.name for s in visible)}). "
                "Start the amplifier's LSL program, set --name, or try --replay RECORDING."
            )


class Inlet:
    """The stream called ``name``, or the only one of type EEG; found again if it is lost."""

    def __init__(self, name: str | None, wait: float) -> None:
        found = _find(name, wait)
        if found.sfreq <= 0 or isinstance(found.dtype, str):
            raise InputError(
                f"Stream '{found.name}' holds markers or has no regular rate. "
                "Choose the EEG stream with --name."
            )
        self._source_id = found.source_id
        try:
            self._inlet, self.facts = _connect(found)
        except (RuntimeError, TimeoutError) as error:
            raise InputError(
                f"Stream '{found.name}' is visible but does not answer ({first_line(error)}). "
                "Check the firewall of the computer that sends it."
            ) from error

    def channels(self, given: Sequence[str] | None) -> Sequence[str]:
        """The channel names: those ``given``, or else the stream's own."""
        names = given or self.facts.labels
        if len(names) != self.facts.n_channels:
            raise InputError(
                f"Stream '{self.facts.name}' has {self.facts.n_channels} channels and "
                f"{len(names)} names. Name them all, in order, with --data.source.channel_names."
            )
        return names

    def scale(self, rows: Sequence[int]) -> float:
        """The factor to µV that the stream declares for the channels in ``rows``, or else 1."""
        units = [unit for row, unit in enumerate(self.facts.units) if row in rows]
        sizes = {size for unit in units if (size := _unit_size(unit))}
        if len(sizes) > 1:
            raise InputError(
                f"Stream '{self.facts.name}' mixes units ({listing(sorted(set(units)))}). "
                "Send one unit, or overrule them with --data.source.scale."
            )
        return sizes.pop() if sizes else 1.0

    def decisions(self, online: OnlineDecoder) -> Iterator[Decision]:
        """The newest decision each time that one is asked for; abstentions while all is silent."""
        clock = _lsl().local_clock
        heard = tried = clock()
        while True:
            if chunk := self._pull(min(online.interval, SILENCE_SECONDS)):
                heard = tried = clock()
                yield from online.push(*chunk, latest_only=True)
            elif self._inlet is None or clock() - heard > SILENCE_SECONDS:
                yield online.interrupt(LOST, clock())
                # A pulled cable breaks no connection, so a long silence counts as a break too.
                if self._inlet is None or clock() - tried > RECONNECT_SECONDS:
                    self._reconnect()
                    tried = clock()

    def _pull(self, timeout: float) -> tuple[np.ndarray, np.ndarray] | None:
        """All that has arrived, as ``(channels, samples)`` and timestamps on this clock."""
        if self._inlet is None:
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
        return np.concatenate(parts).T, np.concatenate(times)

    def _reconnect(self) -> None:
        visible = _lsl().resolve_streams(SILENCE_SECONDS)
        # Some programs draw a new source ID at each start, so the name alone must do.
        named = [stream for stream in visible if stream.name == self.facts.name]
        found = [stream for stream in named if stream.source_id == self._source_id] or named
        if len(found) != 1:
            return
        try:
            self._inlet, facts = _connect(found[0])
        except (RuntimeError, TimeoutError):
            return
        if facts != self.facts:
            raise InputError(
                f"Stream '{facts.name}' came back with other channels, units or rate. "
                "Start the command again."
            )


def _connect(found: Any) -> tuple[Any, StreamFacts]:
    inlet = _lsl().StreamInlet(
        found, max_buffered=INLET_BUFFER_SECONDS, recover=False, processing_flags=["clocksync"]
    )
    # The first estimate of the clock's offset is slow, and would otherwise delay the first pull.
    inlet.time_correction(CONNECT_SECONDS)
    inlet.open_stream(CONNECT_SECONDS)
    info = inlet.get_sinfo(CONNECT_SECONDS)
    labels, units = (
        tuple(text or "" for text in texts or ())
        for texts in (info.get_channel_names(), info.get_channel_units())
    )
    return inlet, StreamFacts(info.name, info.sfreq, info.n_channels, labels, units)


class Outlet:
    """Publishes each class's probability, and then the chosen class's number or -1.

    Decisions keep their times if ``stamped``; otherwise they get the time of sending.
    """

    def __init__(self, name: str, classes: Sequence[str], interval: float, stamped: bool) -> None:
        lsl = _lsl()
        info = lsl.StreamInfo(
            name, "Probabilities", len(classes) + 1, 1 / interval, "float64", name
        )
        info.set_channel_names([*(f"p_{label}" for label in classes), "decision"])
        self._outlet = lsl.StreamOutlet(info, max_buffered=OUTLET_BUFFER_SECONDS)
        self._classes, self._stamped = classes, stamped

    def __call__(self, decision: Decision) -> None:
        chosen = -1 if decision.label is None else self._classes.index(decision.label)
        sample = np.append(decision.probabilities, chosen)
        self._outlet.push_sample(sample, decision.time if self._stamped else 0.0)
