"""Recordings saved as NumPy or MATLAB arrays."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from spdnet_lightning.core.errors import InputError, listing, warn
from spdnet_lightning.data.readers import array_roles as roles
from spdnet_lightning.data.readers.array_events import (
    event_tables,
    events_at_onsets,
    onset_lists,
    table_events,
    table_labels,
)
from spdnet_lightning.data.readers.markers import with_sample_labels
from spdnet_lightning.data.readers.options import Request
from spdnet_lightning.data.readers.picking import BAD, ChannelList, choose_marker, find_marker
from spdnet_lightning.data.readers.variables import (
    Variables,
    array_of,
    as_classes,
    as_texts,
    field_of,
    is_array_file,
    is_label_name,
    load_variables,
    read_labels,
)
from spdnet_lightning.data.recording import Event, Recording

_RATE = re.compile(r"sfreq|fs|srate|fsample|sampl(e|ing)_?(rate|freq(uency)?)")
_CHANNELS = re.compile(r"(ch|chan|channel)_?(names|labels)|channels|chans|clab|electrodes")
_START = re.compile(r"tmin|epoch_start")
_TIMES = re.compile(r"times?|t")
_BADS = re.compile(r"bads|bad_?chan(nel)?s")
_SUBJECTS = re.compile(r"subjects?(_?ids?)?|groups")


def read(request: Request) -> Recording:
    """Read epochs, or one continuous recording, with whatever the file says about them."""
    return from_variables(load_variables(request.path), request)


def from_variables(everything: Variables, request: Request) -> Recording:
    """The recording that the arrays of a file make up."""
    path, options = request.path, request.options
    signal = roles.choose_signals(everything, options.variable, path)
    array = roles.signal_array(everything, signal, path)
    variables = _describing(signal, everything)
    # A header that was saved apart from the signal may give the rate and the channels.
    has_header = request.side_file and is_array_file(request.side_file)
    header = load_variables(request.side_file) if request.side_file and has_header else {}
    facts = variables | {name: header[name] for name in header if name not in variables}
    own, sfreq = _channel_names(facts, request), options.sfreq or _stored_rate(facts, path)

    is_epoched = array.ndim == 3 or "trials" in options.axis_order
    labels = _labels(signal, everything, request, is_epoched)
    has_onsets = not is_epoched and len(labels) in map(len, onset_lists(variables).values())
    cue_labels, labels = (labels, []) if has_onsets else ([], labels)
    array = _arranged(array, len(labels), own, request, _labelled_sibling(signal, everything, path))

    numbers = [str(row + 1) for row in range(array.shape[-2])]
    channels = ChannelList(own or numbers, request.origin, request.channels, options.channel_names)
    if (bads := _named(facts, _BADS, path, needed=False)) is not None:
        marked = as_texts(bads) if bads.dtype.kind in "US" else []
        channels.exclude((row for row, name in enumerate(own) if name in marked), BAD)
    channels.exclude_by_values(np.moveaxis(array, -2, 0))
    has_events = labels or cue_labels or not request.needs_events
    tables = {} if has_events else _asked_tables(variables, options.marker)
    if array.ndim == 2 and not has_events and not (tables and options.marker):
        labels = _marker_channel(array, channels, options.marker)
    signals = np.ascontiguousarray(array[..., channels.pick(), :], dtype=float)
    recording = channels.recording(signals, sfreq)
    if recording.is_epoched:
        return _with_trials(recording, labels, variables, request)
    if labels:
        return with_sample_labels(recording, np.array(labels, dtype=object))
    events = events_at_onsets(cue_labels, variables, recording, path)
    for name in list(tables)[:1]:
        events = table_events(tables[name], name, recording, path)
    return replace(recording, events=tuple(events))


def _channel_names(variables: Variables, request: Request) -> list[str]:
    stored = _named(variables, _CHANNELS, request.path, needed=not request.options.channel_names)
    # A variable "channels" may also be their count, or even the signal.
    names = as_texts(stored) if stored is not None and stored.dtype.kind in "US" else []
    return names if len(names) >= len(request.options.channel_names or ()) else []


def _asked_tables(variables: Variables, marker: str | None) -> dict[str, np.ndarray]:
    tables = event_tables(variables)
    return {n: tables[n] for n in tables if not marker or marker.casefold() == n.casefold()}


def _arranged(
    array: np.ndarray,
    n_labels: int,
    names: list[str],
    request: Request,
    sibling: tuple[tuple[int, ...], int] | None,
) -> np.ndarray:
    """The array with its axes in the usual order, which its labels and names must fit."""
    path, options = request.path, request.options
    shape, count = sibling if sibling and not n_labels else (array.shape, n_labels)
    # New names may be for the EEG alone, and then do not show which axis holds the channels.
    n_given = len(options.channel_names or ())
    n_names = len(names) or (n_given if n_given in shape else 0)
    array = roles.arrange(
        array, options.axis_order or roles.infer_axes(shape, count, n_names, path), path
    )
    n_labelled = len(array) if array.ndim == 3 else array.shape[-1]
    if len(names) not in (0, array.shape[-2]) or n_labels not in (0, n_labelled):
        raise InputError(
            f"{path} has {n_labels} labels and {len(names)} channel names, which do not fit "
            f"{listing(roles.AXES[-array.ndim :])} of {array.shape}. Check `axes`."
        )
    return array


def _with_trials(
    recording: Recording, labels: list[str], variables: Variables, request: Request
) -> Recording:
    """Give epochs their labels and the time of their first sample."""
    path, (n_trials, _, n_samples) = request.path, recording.signals.shape
    subjects = _named(variables, _SUBJECTS, path, needed=False)
    if subjects is not None and len(np.unique(subjects)) > 1:
        warn(f"{path} holds several subjects but counts as one. Save a file for each subject.")
    start = request.options.epoch_start or _epoch_start(variables, n_samples, recording.sfreq, path)
    events = (
        Event(name, i * recording.seconds) for i, name in enumerate(labels or [""] * n_trials)
    )
    return replace(recording, events=tuple(events), epoch_start=start)


def _marker_channel(array: np.ndarray, channels: ChannelList, marker: str | None) -> list[str]:
    """A label for each sample, from the channel in ``marker`` or else one named as markers."""
    rows = channels.marker_rows(marker, "variable or channel")
    filled = {channels.names[row]: array[row] for row in rows if array[row].any()}
    return as_texts(filled[chosen]) if (chosen := choose_marker(filled, "channel")) else []


def _stored_rate(variables: Variables, path: Path) -> float:
    stored = _named(variables, _RATE, path)
    if stored is None or stored.dtype.kind not in "fiu" or not (stored.ravel()[:1] > 0).any():
        raise InputError(f"{path} gives no sampling rate. Set `sfreq`, in Hz.")
    return float(stored.ravel()[0])


def _epoch_start(variables: Variables, n_samples: int, sfreq: float, path: Path) -> float:
    if (stored := _named(variables, _START, path)) is not None:
        return float(stored.ravel()[0])
    times = _named(variables, _TIMES, path, needed=False)
    if times is None or times.size != n_samples or times.dtype.kind not in "fi":
        return 0.0
    first, second = times.ravel()[:2]
    # The step tells seconds from milliseconds. A count of samples does not say where the cue is.
    units = [unit for unit in (1, 1e-3) if abs((second - first) * unit * sfreq - 1) < 0.01]
    return float(first * units[0]) if units else 0.0


def _describing(signal: str, variables: Variables) -> Variables:
    """The other variables, starting with those in the same struct as the signal."""
    struct = signal.rpartition(".")[0]
    names = sorted(variables, key=lambda name: name.rpartition(".")[0] != struct)
    return {name: variables[name] for name in names if name != signal}


def _named(
    variables: Variables, pattern: re.Pattern[str], path: Path, needed: bool = True
) -> np.ndarray | None:
    """The first variable whose name matches. A pickled one is refused only if ``needed``."""
    for name in variables:
        if pattern.fullmatch(field_of(name)):
            return array_of(variables, name, path) if needed else variables[name]
    return None


def _labels(signal: str, variables: Variables, request: Request, is_epoched: bool) -> list[str]:
    """A label for each trial, sample or listed position; none if the signal has none."""
    path, options, tables = request.path, request.options, event_tables(variables)
    if is_epoched and options.events_file and request.side_file:
        return read_labels(request.side_file, options.marker)
    if not is_epoched and not request.needs_events:
        return []
    names = [name for name in variables if name != signal]
    if options.marker:
        is_variable = options.marker.strip().casefold() in map(str.casefold, names)
        if not is_epoched and not is_variable:
            return []  # It may name a channel.
        found = [names[find_marker(options.marker, names, "variable", str(path))]]
    else:
        found = roles.label_variables(signal, variables)
    if len(found) > 1:
        raise InputError(f"{path} has several sets of labels. Set `marker` from: {listing(found)}.")
    if found and found[0] not in tables:
        return as_classes(array_of(variables, found[0], path))
    if others := [name for name in names if is_label_name(name) and name not in tables]:
        warn(
            f"'{signal}' in {path} is read without labels, since by its name it does not go with "
            f"{listing(others)}. If it has labels, name them in `marker`."
        )
        return []
    for name, table in _asked_tables(_describing(signal, variables), options.marker).items():
        return table_labels(table, name, path) if is_epoched else []
    beside = [f"{path.stem}_labels{suffix}" for suffix in (".npy", ".csv", ".txt")]
    if re.fullmatch(r"x(_.*)?", path.stem, re.IGNORECASE):
        beside.append(f"y{path.stem[1:]}.npy")
    side_file = next(filter(Path.is_file, map(path.with_name, beside)), None)
    return read_labels(side_file) if side_file else []


def _labelled_sibling(
    signal: str, variables: Variables, path: Path
) -> tuple[tuple[int, ...], int] | None:
    """The shape and the number of labels of a labelled array that is laid out like ``signal``.

    ``x_train`` with ``y_train`` thus shows which axis of ``x_test`` counts the trials.
    """
    own_shape = roles.signal_array(variables, signal, path).shape
    for name, array in roles.siblings_of(signal, variables).items():
        found, shape = roles.label_variables(name, variables), array.shape
        if len(found) == 1 and np.not_equal(shape, own_shape).sum() <= 1:
            n_labels = len(as_classes(array_of(variables, found[0], path)))
            if n_labels in shape:
                return shape, n_labels
    return None
