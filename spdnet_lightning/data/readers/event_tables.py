"""Tables with a row for each event."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spdnet_lightning.core.errors import InputError, listing, warn
from spdnet_lightning.core.text import decode
from spdnet_lightning.data.readers.clock import parse_times
from spdnet_lightning.data.readers.delimited import Table
from spdnet_lightning.data.readers.markers import event_name
from spdnet_lightning.data.readers.options import ReadConfig
from spdnet_lightning.data.readers.picking import find_marker, is_electrode, is_marker_name
from spdnet_lightning.data.recording import Event, Recording, placed_events

_UNIT = r"[ _(\[]*(?P<unit>s|sec|seconds|ms|samples?)?[)\]]?"
_ONSET = re.compile("(onset|start)[ _]?(time)?" + _UNIT)
_STAMP = re.compile("(lsl_|unix_|date)?time[ _]?(stamp)?s?" + _UNIT)
_UNIT_ALONE = re.compile(_UNIT)
_LATENCY = re.compile("latency" + _UNIT)
_EMOTIV_TITLES = {"latency", "type", "marker_value"}
_DURATION = re.compile("duration" + _UNIT)
_END = re.compile("(end|stop|offset)[ _]?(time)?" + _UNIT)
_NAMES = ("description", "name", "type", "value", "code", "task")
FEWEST_INSIDE = 0.2


def is_onset_title(title: str) -> bool:
    """Whether a column of this name says when events happen."""
    patterns = _ONSET, _STAMP, _UNIT_ALONE, _LATENCY
    return any(pattern.fullmatch(title.casefold()) for pattern in patterns)


def lists_events(table: Table) -> bool:
    """Whether a table's header is that of a list of events, and not of a recording."""
    titles = _titles(table)
    has_onsets = any(map(is_onset_title, titles))
    has_names = any(is_marker_name(title) or title in ("trial_type", *_NAMES) for title in titles)
    has_durations = any(map(_DURATION.fullmatch, titles))
    return (
        has_onsets
        and has_names
        and (has_durations or len(titles) < 3)
        and not any(map(is_electrode, titles))
    )


def _titles(table: Table) -> list[str]:
    return [name.casefold().replace(" type", "_type") for name in table.names or ()]


def read_event_table(path: Path, recording: Recording, options: ReadConfig) -> list[Event]:
    """Read a table with a column of onsets, one of names and perhaps one of durations or ends."""
    if path.stat().st_size < 1000 and re.fullmatch(
        r"[^\d\n]*[\s,;]*", decode(path.read_bytes(), path)
    ):
        return []  # A header alone, as beside a resting run.
    table = Table(path, options.decimal, with_times=True)
    titles = _titles(table)
    is_emotiv = set(titles) >= _EMOTIV_TITLES
    # Beside another time, a latency is usually that of the subject's response.
    patterns = [_LATENCY] if is_emotiv else [_ONSET, _STAMP, _UNIT_ALONE]
    found = [_find(pattern, titles, recording.sfreq) for pattern in patterns]
    onset = min(filter(None, found), key=lambda column: column.is_samples, default=None)
    onset = onset or _find(_LATENCY, titles, recording.sfreq)
    named = [column for column, title in enumerate(titles) if title == "trial_type"]
    named += [titles.index("type")] if is_emotiv else []
    named += [column for column, title in enumerate(titles) if is_marker_name(title)]
    named += [titles.index(name) for name in _NAMES if name in titles]
    if options.marker:
        named = [find_marker(options.marker, table.names or (), "column", str(path))]
    if onset is None or not named:
        raise InputError(
            f"{path} needs a header with 'onset' (seconds) or 'sample', and 'label' (or the "
            f"column in `marker`). Its header has: {listing(table.names or ())}. "
            "Name its columns so."
        )
    texts = table.read([], named)[1]
    names = next(filter(any, texts.values()), texts[named[0]])
    rows = np.flatnonzero(names != "")
    if not len(rows):
        return []
    onsets = _seconds(table, onset, 1)
    if (
        titles[onset.position] == "latency"
        and not is_emotiv
        and _share_inside(onsets, recording) < 0.5
    ):
        warn(f"The latencies in {path} are read as sample numbers from 1, as EEGLAB saves them.")
        onset = _TimeColumn(onset.position, 1 / recording.sfreq, is_samples=True)
        onsets = (onsets - 1) / recording.sfreq
    if len(lacking := rows[~np.isfinite(onsets[rows])]):
        row = lacking[0]
        raise InputError(f"{table.place(row)}: the event '{names[row]}' has no onset. Give it one.")
    durations = np.zeros(len(onsets))
    if duration := _find(_DURATION, titles, recording.sfreq):
        durations = _seconds(table, duration, onset.unit or 1)
    elif end := _find(_END, titles, recording.sfreq):
        durations = _seconds(table, end, onset.unit or 1) - onsets
    onsets = onsets[rows]
    if not onset.is_samples:
        are_stamps = bool(_STAMP.fullmatch(titles[onset.position]))
        onsets = onsets if is_emotiv else _from_first_sample(onsets, are_stamps, recording, path)
    elif clock := recording.clock:
        # Rows are counted as saved, without the samples that were lost between them.
        by_row = clock._replace(stamps=np.arange(len(clock.stamps)) / recording.sfreq)
        onsets = by_row.onsets(onsets)
    if _share_inside(onsets, recording) < FEWEST_INSIDE:
        raise InputError(
            f"The onsets in {path} lie at {np.nanmin(onsets):g} to {np.nanmax(onsets):g} s, but "
            f"{recording.origin} lasts {recording.seconds:g} s. Count them from its start, and "
            "name the column 'onset_ms' or 'sample' if it does not hold seconds."
        )
    durations = np.nan_to_num(durations[rows]).clip(min=0)
    events = map(Event, map(event_name, names[rows]), onsets.tolist(), durations.tolist())
    return placed_events(events, str(path))


class _TimeColumn(NamedTuple):
    """A column's position, and its unit in seconds if its title gives one."""

    position: int
    unit: float | None
    is_samples: bool


def _find(pattern: re.Pattern[str], titles: list[str], sfreq: float) -> _TimeColumn | None:
    for position, title in enumerate(titles):
        if title and (match := pattern.fullmatch(title)):
            unit = match["unit"] or ""
            is_samples = unit.startswith("sample")
            size = 1 / sfreq if is_samples else {"": None, "ms": 1e-3}.get(unit, 1.0)
            return _TimeColumn(position, size, is_samples)
    return None


def _seconds(table: Table, column: _TimeColumn, usual_unit: float) -> np.ndarray:
    texts = table.read([], [column.position])[1][column.position]
    if ":" in texts[0] and (times := parse_times(texts)) is not None:
        return times
    return table.read([column.position], [])[0][0] * (column.unit or usual_unit)


def _share_inside(onsets: np.ndarray, recording: Recording) -> float:
    return float(np.mean((onsets >= 0) & (onsets <= recording.seconds)))


def _from_first_sample(
    times: np.ndarray, are_stamps: bool, recording: Recording, path: Path
) -> np.ndarray:
    """Seconds from the first sample, for times that may instead be on the recording's clock.

    The reading that puts more events inside the recording wins; in a tie, the column's title.
    """
    if (clock := recording.clock) is None:
        return times
    units = [1, clock.unit] if are_stamps or clock.stamps[0] > recording.seconds else [1]
    units += [1e-3] if clock.start_time else []  # Unix time is often written in milliseconds.
    on_clock = max(
        (clock.onsets(times * unit) for unit in units), key=lambda t: _share_inside(t, recording)
    )
    gain = _share_inside(on_clock, recording) - _share_inside(times, recording)
    is_on_clock = gain > 0.5 or (are_stamps and gain > -0.5)
    if abs(gain) <= 0.5 and abs(clock.stamps[0]) > 0.01:
        taken = "on that clock" if is_on_clock else "from the first sample"
        warn(
            f"The clock of {recording.origin} starts at {clock.stamps[0]:g} s, and the times in "
            f"{path} are counted {taken}. If that is wrong, name their column "
            f"'{'onset' if is_on_clock else 'time'}'."
        )
    return on_clock if is_on_clock else times
