"""XDF files, as LabRecorder saves Lab Streaming Layer sessions."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from spdnet_lightning.core.errors import InputError, listing, warn
from spdnet_lightning.core.limits import check_memory
from spdnet_lightning.data.readers import clock
from spdnet_lightning.data.readers.markers import column_events, event_name
from spdnet_lightning.data.readers.options import ReadConfig
from spdnet_lightning.data.readers.picking import (
    MARKERS,
    NOT_EEG,
    fault_by_name,
    find_marker,
    given_names,
    pick,
)
from spdnet_lightning.data.readers.side_files import find_events_file
from spdnet_lightning.data.readers.units import microvolts_per
from spdnet_lightning.data.recording import Clock, Event, Recording

Stream = dict[str, Any]

# Without a handler, Python prints pyxdf's remarks and tracebacks; ours name the file instead.
logging.getLogger("pyxdf").addHandler(logging.NullHandler())


def read(path: Path, options: ReadConfig, channels: Sequence[str] | None) -> Recording:
    """Read the EEG stream, with the events of the marker streams on its clock."""
    origin = str(path)
    check_memory(4 * path.stat().st_size, f"Reading {path}", "Record shorter files.")
    streams = [s for s in pyxdf.load_xdf(path)[0] if len(s["time_stamps"])]
    eeg = _choose_stream(streams, options.stream, origin)
    if "footer" not in eeg:
        warn(f"{path} is cut short: its EEG stream was never closed.")
    stamps, values = eeg["time_stamps"], eeg["time_series"]
    sfreq = float(_field(eeg["info"], "nominal_srate"))
    clock.compare_rates(sfreq, stamps, origin)
    positions = clock.sample_positions(stamps, sfreq, origin)
    timing = Clock(stamps, positions / sfreq)

    details = _channel_details(eeg)
    own = [_field(detail, "label") or str(row + 1) for row, detail in enumerate(details)]
    names = given_names(options.channel_names, own, origin)
    faults = {}
    for name, detail in zip(names, details, strict=True):
        is_eeg = _field(detail, "type").casefold() in ("", "eeg", "exg")
        if fault := fault_by_name(name) or (None if is_eeg else NOT_EEG):
            faults[name] = fault

    sources: dict[str, list[Event]] = {}
    for stream in filter(_holds_markers, streams):
        found = _stream_events(stream, timing)
        sources.setdefault(_field(stream["info"], "name"), []).extend(found)
    for row, name in enumerate(names):
        if faults.get(name) == MARKERS or name == options.marker:
            faults[name] = MARKERS
            codes = clock.spread(values[:, row], positions, 0)
            sources[name] = list(column_events(codes, sfreq)[0])
    chosen = list(sources)
    if options.marker and not find_events_file(path, options):
        chosen = [chosen[find_marker(options.marker, chosen, "marker stream", origin)]]
    events = sorted((e for name in chosen for e in sources[name]), key=lambda event: event.onset)

    rows, left_out = pick(names, faults, channels, origin)
    sizes = np.array([[microvolts_per(_field(details[row], "unit")) or 1.0] for row in rows])
    signals = clock.spread(np.ascontiguousarray(values.T[rows] * sizes), positions, np.nan)
    picked = tuple(names[row] for row in rows)
    return Recording(signals, picked, sfreq, tuple(events), origin, left_out=left_out, clock=timing)


def _field(node: Any, key: str) -> Any:
    """A child of pyxdf's XML tree, in which every value is a list; '' if it is absent."""
    return ((node or {}).get(key) or [""])[0] or ""


def _holds_markers(stream: Stream) -> bool:
    info = stream["info"]
    is_irregular = not float(_field(info, "nominal_srate"))
    is_single = int(_field(info, "channel_count")) == 1
    return _field(info, "channel_format") == "string" or (is_irregular and is_single)


def _choose_stream(streams: list[Stream], asked: str | None, origin: str) -> Stream:
    regular = [
        stream
        for stream in streams
        if not _holds_markers(stream)
        and float(_field(stream["info"], "nominal_srate"))
        and len(stream["time_stamps"]) > 1
    ]
    key, wanted = ("name", asked) if asked else ("type", "eeg")
    found = [s for s in regular if _field(s["info"], key).casefold() == wanted.casefold()]
    if len(found) == 1:
        return found[0]
    if not regular:
        raise InputError(f"{origin} has no stream of regular samples. Was the headset streaming?")
    kind = f"named '{asked}'" if asked else "of type EEG"
    offered = listing(f"'{_field(stream['info'], 'name')}'" for stream in regular)
    raise InputError(
        f"{origin} has {len(found) or 'no'} streams {kind} with samples. "
        f"Set --data.source.stream from: {offered}."
    )


def _channel_details(stream: Stream) -> list[Any]:
    count = stream["time_series"].shape[1]
    details = (_field(_field(stream["info"], "desc"), "channels") or {}).get("channel", [])
    return details if len(details) == count else [None] * count


def _stream_events(stream: Stream, timing: Clock) -> list[Event]:
    onsets = timing.onsets(stream["time_stamps"])
    names = (event_name(sample[0]) for sample in stream["time_series"])
    return [Event(name, float(onset)) for name, onset in zip(names, onsets, strict=True) if name]
