"""XDF files, as LabRecorder saves Lab Streaming Layer sessions."""

import logging
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyxdf

from spdnet_lightning.core.errors import InputError, listing, warn
from spdnet_lightning.core.limits import check_memory
from spdnet_lightning.data.readers import clock, headsets
from spdnet_lightning.data.readers.gaps import place_rows, read_counter
from spdnet_lightning.data.readers.markers import (
    column_events,
    event_name,
    holds_markers,
    marker_column,
)
from spdnet_lightning.data.readers.options import Request
from spdnet_lightning.data.readers.picking import (
    MARKERS,
    NOT_EEG,
    ChannelList,
    distinct,
    fault_by_name,
    find_marker,
)
from spdnet_lightning.data.readers.units import microvolts_per
from spdnet_lightning.data.recording import Clock, Event, Recording, placed_events

Stream = dict[str, Any]

SAME_MARKER_SECONDS = 0.02
LOWEST_SAMPLED_RATE = 20.0
_EEG_TYPES = ("", "eeg", "exg")
_OTHER_TYPE = re.compile(r"audio|video|gaze|eye|mocap|motion|position|nirs|fft", re.IGNORECASE)

# Without a handler, Python prints pyxdf's remarks and tracebacks; ours name the file instead.
logging.getLogger("pyxdf").addHandler(logging.NullHandler())


def read(request: Request) -> Recording:
    """Read the EEG stream, with the events of the marker streams on its clock."""
    path, origin, options = request.path, request.origin, request.options
    check_memory(4 * path.stat().st_size, f"Reading {path}", "Record shorter files.")
    # pyxdf's dejittering would draw one line across drop-outs, and space markers evenly.
    streams = pyxdf.load_xdf(path, dejitter_timestamps=False)[0]
    streams = _rejoined([stream for stream in streams if len(stream["time_stamps"])])
    eeg = _choose_stream(streams, options.stream, origin)
    if "footer" not in eeg:
        warn(f"{path} is cut short: its EEG stream was never closed.")
    values, details = eeg["time_series"].T, _channel_details(eeg)
    labels = [_field(detail, "label") or str(row + 1) for row, detail in enumerate(details)]
    channels = ChannelList(labels, origin, request.channels, options.channel_names)
    names, kinds = channels.names, [_field(detail, "type").casefold() for detail in details]
    channels.exclude((row for row, kind in enumerate(kinds) if kind not in _EEG_TYPES), NOT_EEG)
    channels.exclude_by_values(values)
    if options.marker in names:
        channels.reasons[names.index(options.marker)] = MARKERS

    stamps = clock.usable_stamps(eeg["time_stamps"], origin)
    if stamps is None:
        raise InputError(f"The time stamps of {path} do not advance. Record it again.")
    counters = (read_counter(values[row]) for row in headsets.counter_rows(names, values))
    counter = next(filter(None, counters), None)
    stated = options.sfreq or _stated_rate(eeg)
    counts = counter.counts if counter else None
    sfreq = clock.choose_rate(stated, stamps, origin, counts, headsets.board_rates(names))
    grid = place_rows(stamps, counter, sfreq, origin)

    sources: list[tuple[str, Sequence[Event]]] = [
        (_info(stream, "name"), _stream_events(stream, grid.clock))
        for stream in filter(_holds_markers, streams)
    ]
    for row in channels.rows_with(MARKERS):
        sources.append((names[row], column_events(grid.spread(values[row], 0), sfreq)[0]))
    if request.marker:
        offered = list(dict.fromkeys(name for name, _ in sources))
        chosen = offered[find_marker(request.marker, offered, "marker stream", origin)]
        sources = [source for source in sources if source[0] == chosen]
    events = (*grid.boundaries(sfreq), *_merge(sources, grid.clock, origin))

    rows = channels.pick()
    sizes = np.array([[microvolts_per(_field(details[row], "unit")) or 1.0] for row in rows])
    signals = grid.spread(np.ascontiguousarray(values[rows] * sizes), np.nan)
    return channels.recording(signals, sfreq, events, clock=grid.clock)


def _field(node: Any, key: str) -> Any:
    """A child of pyxdf's XML tree, in which every value is a list; '' if it is absent."""
    return ((node or {}).get(key) or [""])[0] or ""


def _info(stream: Stream, key: str) -> Any:
    return _field(stream["info"], key)


def _rejoined(streams: list[Stream]) -> list[Stream]:
    """Join the parts of a signal whose sender was restarted, each of which is a stream."""
    joined: list[Stream] = []
    for stream in streams:
        earlier = next((other for other in joined if _continues(stream, other)), None)
        if earlier is None:
            joined.append(stream)
            continue
        for key in ("time_stamps", "time_series"):
            earlier[key] = np.concatenate([earlier[key], stream[key]])
    return joined


def _continues(stream: Stream, earlier: Stream) -> bool:
    keys = ("name", "type", "source_id", "channel_count", "nominal_srate", "channel_format")
    return (
        all(_info(stream, key) == _info(earlier, key) for key in keys)
        and not _holds_markers(stream)
        and stream["time_stamps"][0] > earlier["time_stamps"][-1]
    )


def _stated_rate(stream: Stream) -> float:
    return float(_info(stream, "nominal_srate"))


def _mean_rate(stream: Stream) -> float:
    """The samples a second that a stream really delivered, whatever rate it states."""
    span = np.ptp(stream["time_stamps"])
    return float((len(stream["time_stamps"]) - 1) / span) if span > 0 else 0.0


def _holds_markers(stream: Stream) -> bool:
    count, rate = int(_info(stream, "channel_count")), float(_info(stream, "nominal_srate"))
    kind, is_text = _info(stream, "type"), _info(stream, "channel_format") == "string"
    if kind.casefold() == "eeg" and count == 1 and not is_text:
        # The OpenBCI GUI gives its markers the type EEG, and sends zeros between them.
        return bool(np.mean(stream["time_series"] == 0) > 0.9)
    return holds_markers(kind, _info(stream, "name"), count, rate, is_text)


def _choose_stream(streams: list[Stream], asked: str | None, origin: str) -> Stream:
    sampled = [s for s in streams if not _holds_markers(s) and len(s["time_stamps"]) > 1]
    if not sampled:
        raise InputError(f"{origin} has no stream of regular samples. Was the headset streaming?")
    named = dict(zip(distinct([_info(s, "name") for s in sampled]), sampled, strict=True))
    if asked:
        found = [name for name in named if name.casefold() == asked.casefold()]
    else:
        found = [name for name in named if _info(named[name], "type").casefold() == "eeg"]
        # A stream that states a rate is preferred to one that does not.
        found = [name for name in found if _stated_rate(named[name])] or found
        if not found and len(likely := [name for name in named if _may_be_eeg(named[name])]) == 1:
            warn(
                f"{origin} has no stream of type EEG, so '{likely[0]}' is read as the EEG. "
                "Choose with `stream`."
            )
            found = likely
    if len(found) == 1:
        return named[found[0]]
    kind = f"named '{asked}'" if asked else "of type EEG"
    offered = listing(f"'{name}'" for name in named)
    raise InputError(
        f"{origin} has {len(found) or 'no'} streams {kind} with samples. "
        f"Set `stream` from: {offered}."
    )


def _may_be_eeg(stream: Stream) -> bool:
    kind = _info(stream, "type")
    rate = _stated_rate(stream) or _mean_rate(stream)
    return rate >= clock.COMMON_RATES[0] and not (fault_by_name(kind) or _OTHER_TYPE.search(kind))


def _channel_details(stream: Stream) -> list[Any]:
    count = int(_info(stream, "channel_count"))
    details = (_field(_info(stream, "desc"), "channels") or {}).get("channel", [])
    return details if len(details) == count else [None] * count


def _stream_events(stream: Stream, timing: Clock) -> list[Event]:
    """An event for each marker or, in a stream that is sampled like a signal, for each change."""
    labels = [_field(detail, "label") for detail in _channel_details(stream)]
    column = marker_column(labels)
    names = np.array([event_name(sample[column]) for sample in stream["time_series"]], dtype=object)
    onsets = timing.onsets(stream["time_stamps"])
    rate, stated = _mean_rate(stream), _stated_rate(stream)
    keeps_its_rate = stated >= 5 and abs(rate / stated - 1) < 0.2
    repeats = names[1:] == names[:-1]
    if (keeps_its_rate or rate >= LOWEST_SAMPLED_RATE) and repeats.mean() > 0.5:
        return [
            event._replace(onset=float(onsets[round(event.onset * rate)]))
            for event in column_events(names, rate)[0]
        ]
    return [Event(name, float(onset)) for name, onset in zip(names, onsets, strict=True) if name]


def _merge(sources: list[tuple[str, Sequence[Event]]], timing: Clock, origin: str) -> list[Event]:
    """The events of all sources. A marker that two of them carry counts once."""
    merged: list[Event] = []
    for name, events in sources:
        placed = placed_events(events, f"'{name}' in {origin}")
        if placed and not any(0 <= event.onset <= timing.offsets[-1] for event in placed):
            warn(f"No marker of '{name}' lies within the EEG of {origin}. Is it on another clock?")
        known = {(e.name, round(e.onset / SAME_MARKER_SECONDS)) for e in merged}
        merged += [
            event
            for event in placed
            if not any(
                (event.name, round(event.onset / SAME_MARKER_SECONDS + shift)) in known
                for shift in (-0.5, 0.5)
            )
        ]
    return merged
