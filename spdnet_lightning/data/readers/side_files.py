"""Events that are kept in a file beside the recording."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spdnet_lightning.core.errors import InputError, listing, warn
from spdnet_lightning.core.text import decode
from spdnet_lightning.data.readers.clock import parse_times
from spdnet_lightning.data.readers.delimited import Table
from spdnet_lightning.data.readers.formats import is_eeg_format, stem_of, suffix_of
from spdnet_lightning.data.readers.markers import event_name
from spdnet_lightning.data.readers.options import ReadConfig
from spdnet_lightning.data.readers.picking import find_marker, is_marker_name
from spdnet_lightning.data.recording import Event, Recording

_TABLES = [
    f"{joint}{word}{suffix}"
    for word in ("events", "markers")
    for joint in "_-."
    for suffix in (".tsv", ".csv", ".txt")
]
_UNIT = r"[ _(\[]*(?P<unit>s|sec|seconds|ms|samples?)?[)\]]?"
_ONSETS = [
    re.compile(title + _UNIT)
    for title in ("(onset|start)[ _]?(time)?", "(lsl_|unix_|date)?time[ _]?(stamp)?s?", "")
]
_DURATION = re.compile("duration" + _UNIT)
_END = re.compile("(end|stop|offset)[ _]?(time)?" + _UNIT)
_NAMES = ("description", "name", "type", "value", "code", "task")
FEWEST_INSIDE = 0.2


def is_bids(path: Path) -> bool:
    """Whether a file is named and placed as a recording of a BIDS data set."""
    if not (is_eeg_format(path) and re.fullmatch(r"sub-.+_eeg", stem_of(path))):
        return False
    roots = path.absolute().parents[2:4]
    return any((root / "dataset_description.json").is_file() for root in roots)


def find_events_file(path: Path, options: ReadConfig) -> Path | None:
    """The file that the options name, or else one that is named after the recording."""
    stem = stem_of(path)
    if options.events_file:
        name = Path(options.events_file.replace("{stem}", stem)).expanduser()
        for candidate in (path.parent / name, name):
            if candidate.is_file():
                return candidate
        raise InputError(
            f"The events file {path.parent / name} does not exist. Check --data.source.events_file."
        )
    if is_bids(path) and not options.marker:
        return None  # mne-bids reads the events, wherever in the tree they lie.
    endings = ["-eve.fif", "_eve.fif"] * is_eeg_format(path) + _TABLES
    stems = dict.fromkeys([stem, re.sub(r"[-_](raw|eeg)$", "", stem)])
    candidates = (path.with_name(start + ending) for start in stems for ending in endings)
    return next((candidate for candidate in candidates if candidate.is_file()), None)


def with_side_events(recording: Recording, path: Path, options: ReadConfig) -> Recording:
    """A continuous recording with the events of its side table, if any, in place of its own."""
    side_file = None if recording.is_epoched else find_events_file(path, options)
    if side_file is None or suffix_of(side_file) == ".fif":
        return recording
    return replace(recording, events=_read(side_file, recording, options), has_row_labels=False)


def _read(path: Path, recording: Recording, options: ReadConfig) -> tuple[Event, ...]:
    """Read a table with a column of onsets, one of names and perhaps one of durations or ends."""
    if path.stat().st_size < 1000 and re.fullmatch(r"[^\d\n]*\s*", decode(path.read_bytes(), path)):
        return ()  # A header alone, as beside a resting run.
    table = Table(path, options.decimal, with_times=True)
    titles = [name.casefold().replace(" type", "_type") for name in table.names or ()]
    found = [_find(pattern, titles, recording.sfreq) for pattern in _ONSETS]
    onset = min(filter(None, found), key=lambda column: column.is_samples, default=None)
    named = [column for column, title in enumerate(titles) if title == "trial_type"]
    named += [column for column, title in enumerate(titles) if is_marker_name(title)]
    named += [titles.index(name) for name in _NAMES if name in titles]
    if options.marker:
        named = [find_marker(options.marker, table.names or (), "column", str(path))]
    if onset is None or not named:
        raise InputError(
            f"{path} needs a header with 'onset' (seconds) or 'sample', and 'label' (or the "
            f"column in --data.source.marker). Its header has: {listing(table.names or ())}. "
            "Name its columns so."
        )
    texts = table.read([], named)[1]
    names = next((column for column in texts if any(column)), texts[0])
    rows = np.flatnonzero(names != "")
    if not len(rows):
        return ()
    onsets = _seconds(table, onset, 1)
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
        onsets = _from_first_sample(onsets, onset is found[1], recording, path)
    elif clock := recording.clock:
        # Rows are counted as saved, without the samples that were lost between them.
        onsets = clock._replace(stamps=np.arange(len(clock.stamps)) / recording.sfreq).onsets(
            onsets
        )
    if _share_inside(onsets, recording) < FEWEST_INSIDE:
        raise InputError(
            f"The onsets in {path} lie at {onsets.min():g} to {onsets.max():g} s, but "
            f"{recording.origin} lasts {recording.seconds:g} s. Count them from its start, and "
            "name the column 'onset_ms' or 'sample' if it does not hold seconds."
        )
    durations = np.nan_to_num(durations[rows]).clip(min=0)
    events = map(Event, map(event_name, names[rows]), onsets.tolist(), durations.tolist())
    return tuple(sorted(events, key=lambda event: event.onset))


class _TimeColumn(NamedTuple):
    """A column's position, and the seconds in its unit if its title gives one."""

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
    texts = table.read([], [column.position])[1][0]
    if ":" in texts[0] and (times := parse_times(texts)) is not None:
        return times
    return table.read([column.position], [])[0][0] * (column.unit or usual_unit)


def _share_inside(onsets: np.ndarray, recording: Recording) -> float:
    return float(np.mean((onsets >= 0) & (onsets <= recording.seconds)))


def _from_first_sample(
    times: np.ndarray, are_stamps: bool, recording: Recording, path: Path
) -> np.ndarray:
    """Times count from the first sample or on the recording's clock: take what fits it better."""
    if (clock := recording.clock) is None:
        return times
    units = [1, clock.unit] if are_stamps or clock.stamps[0] > recording.seconds else [1]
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
