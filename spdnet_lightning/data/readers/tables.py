"""Recordings saved as text, with a row for each sample or for each channel."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from spdnet_lightning.core.errors import InputError, warn
from spdnet_lightning.core.limits import MAX_MATRIX_SIZE
from spdnet_lightning.data.readers import clock, headsets
from spdnet_lightning.data.readers.delimited import Table
from spdnet_lightning.data.readers.event_tables import lists_events
from spdnet_lightning.data.readers.gaps import Counter, place_rows, read_counter
from spdnet_lightning.data.readers.markers import column_events, event_name
from spdnet_lightning.data.readers.options import ReadConfig
from spdnet_lightning.data.readers.picking import (
    MARKERS,
    MAYBE_LABELS,
    NOT_EEG,
    ROW_KEYS,
    distinct,
    fault_by_name,
    find_marker,
    given_names,
    is_electrode,
    note_choice,
    pick,
    without_bookkeeping,
)
from spdnet_lightning.data.readers.side_files import find_event_times
from spdnet_lightning.data.readers.units import microvolts_per
from spdnet_lightning.data.recording import Event, Recording

_TIME = re.compile(
    r"(t|sec(ond)?s?|ms|millis|micros|elapsed|(lsl|unix|date|elapsed)?[ _]?time[ _]?(stamp)?s?)"
    r"([ _(\[:].*)?",
    re.IGNORECASE,
)
_TRIAL = re.compile(r"(trial|epoch|block)[ _]?(id|number|index)?", re.IGNORECASE)
_SUBJECT = re.compile(r"(subject|participant)[ _]?(id)?", re.IGNORECASE)
_BOOKKEEPING = re.compile(r"(session|run)[ _]?(id)?|id|date|event (date|duration)", re.IGNORECASE)
FEW_LABELS = 8
SHORTEST_REPEAT = 8
_JOINT = "\0"  # Between markers that share a sample; no cell can hold it.
_WITH_UNIT = re.compile(r"(.+?)[\s_]*[(\[_]([^\W_]+)[)\]]?")


class _Columns(NamedTuple):
    """Each column's name and its unit in µV, and the reasons against those that are not EEG."""

    names: list[str]
    sizes: list[float]
    faults: dict[str, str]

    def matching(self, pattern: re.Pattern[str]) -> list[int]:
        return [column for column, name in enumerate(self.names) if pattern.fullmatch(name)]


def read(path: Path, options: ReadConfig, channels: Sequence[str] | None) -> Recording:
    """Read a CSV or TSV file, or a headset's export."""
    table, origin = _open(path, options), str(path)
    columns = _describe_columns(table, options.channel_names)
    markers = [c for c, name in enumerate(columns.names) if columns.faults.get(name) == MARKERS]
    if find_event_times(path, options):
        markers = []
    elif options.marker:
        markers = [find_marker(options.marker, columns.names, "column", origin)]
        columns.faults[columns.names[markers[0]]] = MARKERS
    time, trial, subject = (columns.matching(name)[:1] for name in (_TIME, _TRIAL, _SUBJECT))
    unnamed_index = [0] if table.names and not table.names[0] else []
    for name in (columns.names[column] for column in (*time, *trial, *unnamed_index)):
        if columns.faults.get(name) not in (None, MARKERS):
            columns.faults[name] = ROW_KEYS
    picked, left_out = pick(columns.names, columns.faults, channels, origin)
    dates = [column for column in time if column not in table.numeric]
    time = [column for column in time if column in table.numeric]
    counters = headsets.counter_rows(columns.names)[:1]
    numbers, texts = table.read([*picked, *time], [*markers, *trial, *subject, *counters, *dates])
    counted = texts[len(markers) + len(trial) + len(subject)] if counters else None
    if subject and len(set(texts[len(markers) + len(trial)]) - {""}) > 1:
        warn(f"{path} holds several subjects but counts as one. Save a file for each subject.")
    signals = numbers[: len(picked)]
    signals *= np.array([[columns.sizes[column]] for column in picked])
    names = [columns.names[column] for column in picked]
    if channels is None:
        signals, names, others = without_bookkeeping(signals, names)
        left_out |= others

    times = clock.parse_times(texts[-1]) if dates else numbers[-1] if time else None
    labels = _choose_markers(texts[: len(markers)], [columns.names[c] for c in markers], origin)
    groups = pd.factorize(texts[len(markers)])[0] if trial else np.zeros(len(labels), dtype=int)
    if "Event Date" in columns.names:  # OpenViBE joins the codes of one sample by colons.
        labels = np.array([label.replace(":", _JOINT) for label in labels], dtype=object)
    kept = _fold_marker_rows(signals, labels)
    if times is not None and (repeated := _repeated_rows(signals, times, labels)).any():
        warn(f"{path} repeats {repeated.sum()} of its rows, which are read once.")
        kept &= ~repeated
    if not kept.all():
        signals, labels, groups = signals[:, kept], labels[kept], groups[kept]
        times = None if times is None else times[kept]
    times = None if times is None else clock.usable_stamps(times, origin)
    unit = clock.unit_of(times, columns.names[time[0]]) if time and times is not None else 1.0
    seconds = None if times is None or unit is None else times * unit
    counter = None if counted is None else _as_counter(counted[kept], groups)
    sfreq = clock.choose_rate(
        options.sfreq or headsets.stated_rate(table, columns.names),
        seconds,
        origin,
        counter.counts if counter else None,
        headsets.board_rates(columns.names),
    )
    recording = Recording(signals, tuple(names), sfreq, (), origin, left_out=left_out)
    if seconds is None and counter is None:
        return _with_events(recording, labels, groups)
    if seconds is not None and (epochs := _as_epochs(recording, labels, seconds)):
        return epochs
    grid = place_rows(seconds, counter, sfreq, origin)
    recording = replace(
        recording,
        signals=grid.spread(signals, np.nan),
        events=grid.boundaries(sfreq),
        clock=grid.clock._replace(unit=unit or 1.0),
    )
    # A label that goes on across a seam becomes two events.
    groups = grid.spread(groups, -1)
    groups += len(groups) * np.searchsorted(grid.seams, np.arange(len(groups)), side="right")
    return _with_events(recording, grid.spread(labels, ""), groups)


def _open(path: Path, options: ReadConfig) -> Table:
    """The table with a row for each sample, if it is a recording at all."""
    axes = options.axis_order
    if axes and sorted(axes) != ["channels", "samples"]:
        raise InputError(
            f"{path} is a table, so `axes` must list samples and channels, rows first."
        )
    table = Table(path, options.decimal, transposed=axes == ("channels", "samples"))
    if lists_events(table):
        raise InputError(
            f"{path} lists events, and is no recording. Give the recording instead, and if its "
            "events are not found, name this file in `events_file`."
        )
    is_wide = table.width > max(len(table), 300) or table.width > max(2 * len(table), 64)
    if is_wide and not axes:
        raise InputError(
            f"{path} has {table.width} columns and {len(table)} rows, but a table needs a row for "
            "each sample. If each row is a channel, set `axes=[channels, samples]`."
        )
    if table.width > MAX_MATRIX_SIZE:
        raise InputError(f"{path} would have {table.width} channels. Check `axes`.")
    return table


def _as_counter(cells: np.ndarray, trials: np.ndarray) -> Counter | None:
    """The board's sample counter, unless the rows are separate trials."""
    numbers = pd.to_numeric(pd.Series(cells, dtype=str).str.replace(",", "."), errors="coerce")
    return None if trials.any() else read_counter(numbers.to_numpy(float))


def _with_events(recording: Recording, labels: np.ndarray, groups: np.ndarray) -> Recording:
    events, lasting = column_events(labels, recording.sfreq, groups)
    events = tuple(e._replace(name=name) for e in events for name in e.name.split(_JOINT))
    events = tuple(sorted((*recording.events, *events), key=lambda event: event.onset))
    return replace(recording, events=events, has_row_labels=lasting)


def _as_epochs(recording: Recording, labels: np.ndarray, seconds: np.ndarray) -> Recording | None:
    """The trials of a table whose time column starts again with each, or None for another table."""
    length = int((seconds[1:] == seconds[0]).argmax()) + 1
    if length < 2 or len(seconds) % length:
        return None
    seconds, labels = seconds.reshape(-1, length), labels.reshape(-1, length)
    if (seconds != seconds[0]).any() or (labels != labels[:, :1]).any():
        return None
    epochs = recording.signals.reshape(len(recording.channels), -1, length).swapaxes(0, 1)
    return replace(
        recording,
        signals=np.ascontiguousarray(epochs),
        events=tuple(Event(n, i * length / recording.sfreq) for i, n in enumerate(labels[:, 0])),
        epoch_start=float(seconds[0, 0]),
    )


def _describe_columns(table: Table, given: Sequence[str] | None) -> _Columns:
    names_all = given is not None and len(given) == table.width
    names, sizes = [], []
    for title in given if given and names_all else headsets.column_names(table):
        match = _WITH_UNIT.fullmatch(title)
        size = microvolts_per(match[2]) if match else None
        names.append(match[1] if match and size else title)
        sizes.append(size or 1.0)
    names = distinct(names)
    faults = {}
    for column, name in enumerate(names):
        is_other = any(
            pattern.fullmatch(name) for pattern in (_TIME, _TRIAL, _SUBJECT, _BOOKKEEPING)
        )
        if fault := fault_by_name(name) or (NOT_EEG if is_other else None):
            faults[name] = fault
        elif column not in table.numeric and not _is_damaged_signal(table, column, name):
            faults[name] = "no numbers"
    eeg = headsets.electrode_columns([name for name in names if name not in faults])
    for column, name in enumerate(names):
        if name not in eeg and faults.get(name) in (None, "no numbers"):
            has_few_values = 0 < len(set(_first_cells(table, column)) - {""}) <= FEW_LABELS
            faults[name] = MAYBE_LABELS if has_few_values else faults.get(name, NOT_EEG)
    faults = {name: faults[name] for name in names if name in faults}
    if given and not names_all:
        renamed = dict(zip(eeg, given_names(given, eeg, str(table.path)), strict=True))
        names = [renamed.get(name, name) for name in names]
    return _Columns(names, sizes, faults)


def _first_cells(table: Table, column: int) -> list[str]:
    return [row[column] for row in table.sample if column < len(row)]


def _is_damaged_signal(table: Table, column: int, name: str) -> bool:
    """Whether a column starts with NaN, or is named as an electrode and has some digits."""
    cells = _first_cells(table, column)
    has_digits = is_electrode(name) and any(re.search(r"\d", cell) for cell in cells)
    return has_digits or any(cell.lower() == "nan" for cell in cells)


def _choose_markers(texts: np.ndarray, names: list[str], origin: str) -> np.ndarray:
    """The first marker column that is not empty, with ``2.0`` and ``2`` spelled alike."""
    filled = {}
    for name, values in zip(names, texts, strict=True):
        codes, spellings = pd.factorize(values)
        tidy = np.array([event_name(spelling) for spelling in spellings], dtype=object)
        if set(tidy) - {"", "0"}:
            filled[name] = tidy[codes]
    # Emotiv writes the kind of marker ahead of its value.
    order = [name for name in filled if name != "MarkerType"] or list(filled)
    order.sort(key=lambda name: "type" in name.casefold())
    note_choice(order, "column")
    return filled[order[0]] if order else np.full(texts.shape[1], "", dtype=object)


def _fold_marker_rows(signals: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Move a marker that has a row to itself onto the next sample; return the mask of samples."""
    empty = np.isnan(signals).all(0)
    unmarked = labels == ""
    own_row = empty & ~unmarked & (labels != "0")
    if not unmarked.any():
        return np.ones(len(labels), dtype=bool)
    for row in np.flatnonzero(own_row[:-1]):
        labels[row + 1] = _JOINT.join(filter(None, labels[row : row + 2]))
    return ~own_row


def _repeated_rows(signals: np.ndarray, times: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Mask of the stretches that were saved again, as when a script reads a buffer too often."""
    if not (np.diff(times) < 0).any():
        return np.zeros(len(times), dtype=bool)
    rows = pd.DataFrame(signals.T).assign(time=times, label=labels)
    numbers = pd.factorize(pd.util.hash_pandas_object(rows, index=False))[0]
    is_repeat = np.r_[False, numbers[1:] <= np.maximum.accumulate(numbers)[:-1]]
    # Single rows may agree by chance; a repeat follows its original row by row.
    stretch = np.cumsum(np.r_[True, (np.diff(numbers) != 1) | np.diff(is_repeat)])
    return is_repeat & (np.bincount(stretch)[stretch] >= SHORTEST_REPEAT)
