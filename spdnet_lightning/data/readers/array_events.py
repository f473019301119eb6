"""Events that an array file lists: as a table, or as positions beside a list of labels."""

import re
from pathlib import Path

import numpy as np

from spdnet_lightning.core.errors import InputError, listing, warn
from spdnet_lightning.data.readers.picking import find_marker
from spdnet_lightning.data.readers.variables import (
    Variables,
    array_of,
    as_classes,
    as_texts,
    field_of,
    is_label_name,
    is_one_hot,
)
from spdnet_lightning.data.recording import Event, Recording

MOST_COLUMNS = 5
_TABLE = re.compile(r"(^|[-_ ])(eve(nts?)?|markers?|trig(gers?)?|cues)$")
# MATLAB's toolboxes count these from 1.
_POSITIONS = re.compile(r"(trial_)?pos")
_ONSETS = re.compile(
    r"((event|cue|marker|trial)_?)?(onsets?|positions?|latenc(y|ies))"
    r"|(event|cue|marker)_?(samples|times)"
)
_MNE_COLUMNS = "as MNE does, with the columns sample, 0 and code"


def is_event_table(name: str, array: np.ndarray | None) -> bool:
    """Whether a variable has a row or a column for each event, by its name and shape."""
    if array is None or array.ndim != 2 or array.dtype.kind not in "fiu" or is_one_hot(array):
        return False
    return (
        bool(_TABLE.search(field_of(name)))
        and 1 < _by_row(array).shape[1] <= MOST_COLUMNS
        and array.size > 0
    )


def event_tables(variables: Variables) -> dict[str, np.ndarray]:
    """The tables of events, each with a row for each event."""
    return {n: _by_row(a) for n, a in variables.items() if a is not None and is_event_table(n, a)}


def _by_row(table: np.ndarray) -> np.ndarray:
    return table.T if table.shape[1] > MOST_COLUMNS else table


def onset_lists(variables: Variables) -> dict[str, np.ndarray]:
    """The variables that say when each event happens, by their name and shape."""
    return {
        name: array.ravel()
        for name, array in variables.items()
        if _POSITIONS.fullmatch(field_of(name)) or _ONSETS.fullmatch(field_of(name))
        if array is not None and array.dtype.kind in "fiu" and array.squeeze().ndim == 1
    }


def lists_times(variables: Variables) -> bool:
    """Whether a file says when its events happen."""
    return bool(event_tables(variables) or onset_lists(variables))


def listed_events(
    variables: Variables, marker: str | None, recording: Recording, path: Path
) -> list[Event]:
    """The events of a continuous recording, from a file for which :func:`lists_times` holds."""
    tables = event_tables(variables)
    if marker:
        names = [list(variables)[find_marker(marker, list(variables), "variable", str(path))]]
    else:
        names = sorted(filter(is_label_name, variables), key=lambda name: field_of(name) != "y")
        names = [name for name in names if name not in tables] + list(tables)
    for name in names:
        if name in tables:
            return table_events(tables[name], name, recording, path)
        labels = as_classes(array_of(variables, name, path))
        if events := events_at_onsets(labels, variables, recording, path):
            return events
    raise InputError(
        f"{path} has no list of labels as long as {listing(onset_lists(variables))}. "
        f"If one of its variables is, set `marker` from: {listing(variables, most=30)}."
    )


def events_at_onsets(
    labels: list[str], variables: Variables, recording: Recording, path: Path
) -> list[Event]:
    """An event for each label, if some variable lists as many onsets."""
    for name, values in onset_lists(variables).items():
        if len(values) == len(labels):
            if _POSITIONS.fullmatch(field_of(name)):
                onsets, unit = (values - 1.0) / recording.sfreq, ""
            else:
                onsets, unit = _in_seconds(values, recording)
            if not _lie_inside(onsets, recording):
                raise InputError(
                    f"'{name}' in {path} runs to {values.max():g}, past the end of "
                    f"{recording.origin}. Give onsets in samples or seconds from its start."
                )
            if unit:
                warn(f"'{name}' in {path} is read as the onsets of the events, in {unit}.")
            return [Event(*pair) for pair in zip(labels, onsets.tolist(), strict=True) if pair[0]]
    return []


def table_events(table: np.ndarray, name: str, recording: Recording, path: Path) -> list[Event]:
    """The events of a table without a header. Any order of columns but MNE's gets a note."""
    fitting = [
        column
        for column in _time_columns(table)
        if _lie_inside(_in_seconds(table[:, column], recording)[0], recording)
    ]
    if not fitting:
        raise InputError(
            f"No column of '{name}' in {path} rises through the {recording.signals.shape[-1]} "
            f"samples of the recording, so its events cannot be placed. Save them {_MNE_COLUMNS}."
        )
    # A count of the trials rises too, but not as far. Of a start and an end, the start is earlier.
    latest = table[:, fitting].max()
    time = min((c for c in fitting if table[:, c].max() > latest / 2), key=lambda c: table[0, c])
    onsets, unit = _in_seconds(table[:, time], recording)
    code = _code_column(table, name, path)
    if (table.shape[1], time, code, unit) != (3, 0, 2, "samples"):
        warn(
            f"In '{name}' of {path}, column {time + 1} is read as the onset in {unit}, and column "
            f"{code + 1} as the class. If that is wrong, save the events {_MNE_COLUMNS}."
        )
    return list(map(Event, as_texts(table[:, code]), onsets.tolist()))


def table_labels(table: np.ndarray, name: str, path: Path) -> list[str]:
    """The class of each epoch, from a table with a row for each."""
    code = _code_column(table, name, path)
    if (table.shape[1], code) != (3, 2):
        warn(f"In '{name}' of {path}, column {code + 1} is read as the class.")
    return as_texts(table[:, code])


def _time_columns(table: np.ndarray) -> list[int]:
    """The columns in which nearly every value is new, and most are larger than the one before."""
    if len(table) == 1:
        return [0]
    steps = np.diff(table.astype(float), axis=0)
    return [
        column
        for column in range(table.shape[1])
        if len(np.unique(table[:, column])) > len(table) / 2 and np.mean(steps[:, column] > 0) > 0.6
    ]


def _code_column(table: np.ndarray, name: str, path: Path) -> int:
    """The one column whose values vary and come again, as classes do."""
    counts = [len(np.unique(column)) for column in table.T]
    others = [column for column in range(len(counts)) if column not in _time_columns(table)]
    varying = [
        column for column in others if counts[column] > 1 and not (table[:, column] % 1).any()
    ]
    is_like_mne = len(counts) == 3 and 0 not in varying
    # MNE's middle column holds the trigger's value before the event, which is mostly 0.
    if is_like_mne and (not table[:, 1].any() or (2 in varying and _has_previous_codes(table))):
        return 2
    if len(varying) == 1 or len(others) == 1:
        return (varying or others)[0]
    if is_like_mne and 2 in (varying or others):
        warn(f"In '{name}' of {path}, column 3 is read as the class, as in MNE, and not column 2.")
        return 2
    raise InputError(
        f"It is not clear which column of '{name}' in {path} is the class. "
        f"Save the events {_MNE_COLUMNS}."
    )


def _has_previous_codes(table: np.ndarray) -> bool:
    return bool(((table[1:, 1] == 0) | (table[1:, 1] == table[:-1, 2])).all())


def _in_seconds(values: np.ndarray, recording: Recording) -> tuple[np.ndarray, str]:
    """Onsets in seconds, and their unit in the file: samples, if they are too large for seconds."""
    if np.nanmax(values) <= recording.seconds:
        return values.astype(float), "seconds"
    return values / recording.sfreq, "samples"


def _lie_inside(onsets: np.ndarray, recording: Recording) -> bool:
    is_inside = (onsets >= 0) & (onsets <= recording.seconds)
    return bool(np.isfinite(onsets).all() and is_inside.mean() > 0.5)
