"""Recordings saved as text, with a row for each sample, channel or trial."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from spdnet_lightning.core.errors import InputError, warn
from spdnet_lightning.core.limits import MAX_MATRIX_SIZE
from spdnet_lightning.data.epoching import SHORTEST_SPAN_SECONDS
from spdnet_lightning.data.readers import clock, headsets
from spdnet_lightning.data.readers.delimited import Table
from spdnet_lightning.data.readers.event_tables import lists_events
from spdnet_lightning.data.readers.gaps import SampleCounter, place_rows, read_counter
from spdnet_lightning.data.readers.markers import SEPARATOR, event_name, with_sample_labels
from spdnet_lightning.data.readers.options import ReadConfig, Request
from spdnet_lightning.data.readers.picking import (
    MARKERS,
    MAYBE_LABELS,
    NOT_EEG,
    ROW_INDEX,
    ChannelList,
    choose_marker,
    is_electrode,
)
from spdnet_lightning.data.readers.trial_rows import has_trial_rows, read_trial_rows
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
_WITH_UNIT = re.compile(r"(.+?)[\s_]*[(\[_]([^\W_]+)[)\]]?")


def read(request: Request) -> Recording:
    """Read a CSV or TSV file, or a headset's export."""
    path, origin, options = request.path, request.origin, request.options
    table, axes = _open(path, options), options.axis_order
    if axes[:1] == ("trials",) or (not axes and has_trial_rows(table, options.marker)):
        return read_trial_rows(table, request)
    _check_shape(table, axes)
    columns, units = _describe_columns(table, request)
    markers = columns.marker_rows(request.marker, "column") if request.needs_events else []
    time, trial, subject = (_matching(columns, name)[:1] for name in (_TIME, _TRIAL, _SUBJECT))
    counters, picked = headsets.counter_rows(columns.names)[:1], columns.pick()
    dates = [column for column in time if column not in table.numeric]
    time = [column for column in time if column in table.numeric]
    numbers, texts = table.read([*picked, *time], [*markers, *trial, *subject, *counters, *dates])
    if subject and len(set(texts[subject[0]]) - {""}) > 1:
        warn(f"{path} holds several subjects but counts as one. Save a file for each subject.")
    signals = numbers[: len(picked)]
    signals *= units[picked, None]
    if request.channels is None:
        columns.exclude_by_values(signals, picked)
        if (eeg := columns.pick()) != picked:
            signals = signals[np.isin(picked, eeg)]

    times = clock.parse_times(texts[dates[0]]) if dates else numbers[-1] if time else None
    labels = _choose_labels({columns.names[c]: texts[c] for c in markers}, signals.shape[1])
    groups = pd.factorize(texts[trial[0]])[0] if trial else np.zeros(len(labels), dtype=int)
    if "Event Date" in columns.names:  # OpenViBE joins the codes of one sample by colons.
        labels = np.array([label.replace(":", SEPARATOR) for label in labels], dtype=object)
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
    counter = _as_counter(texts[counters[0]][kept], groups) if counters else None
    sfreq = clock.choose_rate(
        options.sfreq or headsets.stated_rate(table, columns.names),
        seconds,
        origin,
        counter.counts if counter else None,
        headsets.board_rates(columns.names),
    )
    recording = columns.recording(signals, sfreq)
    if seconds is None and counter is None:
        return with_sample_labels(recording, labels, groups)
    if seconds is not None and (epochs := _as_epochs(recording, labels, seconds)):
        return replace(epochs, epoch_start=options.epoch_start or epochs.epoch_start)
    grid = place_rows(seconds, counter, sfreq, origin)
    recording = replace(
        recording,
        signals=grid.spread(signals, np.nan),
        events=grid.boundaries(sfreq),
        clock=grid.clock._replace(unit=unit or 1.0),
    )
    # Many small losses must not break a label into pieces that pass for brief markers.
    grid = grid._replace(is_gap=np.diff(grid.positions, append=0) > SHORTEST_SPAN_SECONDS * sfreq)
    # A label that goes on across a seam becomes two events.
    groups = grid.spread(groups, -1)
    groups += len(groups) * np.searchsorted(grid.seams, np.arange(len(groups)), side="right")
    return with_sample_labels(recording, grid.spread(labels, ""), groups)


def _open(path: Path, options: ReadConfig) -> Table:
    """The table, transposed if its rows are channels. A list of events is refused."""
    table = Table(path, options.decimal, transposed=options.axis_order == ("channels", "samples"))
    if lists_events(table):
        raise InputError(
            f"{path} lists events, and is no recording. Give the recording, and if its events are "
            f"not found, set `events_file='{path.name}'`."
        )
    return table


def _check_shape(table: Table, axes: tuple[str, ...]) -> None:
    if axes and sorted(axes) != ["channels", "samples"]:
        raise InputError(
            f"{table.path} is a table, so `axes` must say what its rows and columns are: "
            "[samples, channels], [channels, samples] or [trials, samples]."
        )
    if table.is_wide and not axes:
        raise InputError(
            f"{table.path} has {table.width} columns and {len(table)} rows, too few for a row for "
            "each sample. If each row is a channel, set `axes=[channels, samples]`. If each is a "
            "trial, set `axes=[trials, samples]`."
        )
    if table.width > MAX_MATRIX_SIZE:
        raise InputError(f"{table.path} would have {table.width} channels. Check `axes`.")


def _as_counter(cells: np.ndarray, trials: np.ndarray) -> SampleCounter | None:
    """The board's sample counter, unless the rows are separate trials."""
    numbers = pd.to_numeric(pd.Series(cells, dtype=str).str.replace(",", "."), errors="coerce")
    return None if trials.any() else read_counter(numbers.to_numpy(float))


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


def _matching(columns: ChannelList, *patterns: re.Pattern[str]) -> list[int]:
    return [c for c, name in enumerate(columns.names) if any(p.fullmatch(name) for p in patterns)]


def _describe_columns(table: Table, request: Request) -> tuple[ChannelList, np.ndarray]:
    """The columns as channels, and the unit of each in µV."""
    given = request.options.channel_names
    names_all = given is not None and len(given) == table.width
    names, units = [], []
    for column, title in enumerate(given if given and names_all else headsets.column_names(table)):
        name, unit = _name_and_unit(title)
        names.append(name)
        # A column that is renamed keeps the unit in its header.
        units.append(unit or _name_and_unit(table.names[column] if table.names else "")[1] or 1.0)
    columns = ChannelList(names, request.origin, request.channels, None if names_all else given)
    unnamed_index = [0] if table.names and not table.names[0] and not names_all else []
    for column in (*_matching(columns, _TIME)[:1], *_matching(columns, _TRIAL)[:1], *unnamed_index):
        if columns.reasons.get(column) != MARKERS:
            columns.reasons[column] = ROW_INDEX
    columns.exclude(_matching(columns, _TIME, _TRIAL, _SUBJECT, _BOOKKEEPING), NOT_EEG)
    rest = {column: columns.names[column] for column in columns.rows_with(None)}
    numeric = [n for c, n in rest.items() if c in table.numeric or _is_damaged_signal(table, c, n)]
    eeg = headsets.electrode_columns(numeric)
    for column, name in rest.items():
        if name not in eeg:
            has_few_values = 0 < len(set(table.first_cells(column)) - {""}) <= FEW_LABELS
            reason = NOT_EEG if name in numeric else "no numbers"
            columns.reasons[column] = MAYBE_LABELS if has_few_values else reason
    rows = columns.rows_with(None)
    if request.channels and columns.new_eeg_names and len(columns.new_eeg_names) < len(rows):
        # The new names are for the EEG alone, and only the values show which columns that is.
        columns.exclude_by_values(table.read(rows, [])[0], rows)
    return columns, np.array(units)


def _name_and_unit(title: str) -> tuple[str, float | None]:
    match = _WITH_UNIT.fullmatch(title)
    return (match[1], unit) if match and (unit := microvolts_per(match[2])) else (title, None)


def _is_damaged_signal(table: Table, column: int, name: str) -> bool:
    """Whether a column starts with NaN, or is named as an electrode and has some digits."""
    cells = table.first_cells(column)
    has_digits = is_electrode(name) and any(re.search(r"\d", cell) for cell in cells)
    return has_digits or any(cell.lower() == "nan" for cell in cells)


def _choose_labels(columns: dict[str, np.ndarray], n_rows: int) -> np.ndarray:
    """The first marker column that is not empty, with ``2.0`` and ``2`` spelled alike."""
    filled = {}
    for name, values in columns.items():
        codes, spellings = pd.factorize(values)
        tidy = np.array([event_name(spelling) for spelling in spellings], dtype=object)
        if set(tidy) - {"", "0"}:
            filled[name] = tidy[codes]
    chosen = choose_marker(filled, "column")
    return filled[chosen] if chosen else np.full(n_rows, "", dtype=object)


def _fold_marker_rows(signals: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Move a marker that has a row to itself onto the next sample; return the mask of samples."""
    empty = np.isnan(signals).all(0)
    unmarked = labels == ""
    own_row = empty & ~unmarked & (labels != "0")
    if not unmarked.any():
        return np.ones(len(labels), dtype=bool)
    for row in np.flatnonzero(own_row[:-1]):
        labels[row + 1] = SEPARATOR.join(filter(None, labels[row : row + 2]))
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
