"""Recordings saved as NumPy or MATLAB arrays."""

import re
from pathlib import Path

import numpy as np

from spdnet_lightning.core.errors import InputError, listing, warn
from spdnet_lightning.data.readers import array_roles as roles
from spdnet_lightning.data.readers.markers import with_sample_labels
from spdnet_lightning.data.readers.options import Request
from spdnet_lightning.data.readers.picking import ChannelList, choose_marker, find_marker
from spdnet_lightning.data.readers.variables import (
    Variables,
    array_of,
    as_classes,
    as_texts,
    field_of,
    is_label_name,
    load_variables,
    read_labels,
)
from spdnet_lightning.data.recording import Event, Recording

_RATE = re.compile(r"sfreq|fs|srate|fsample|sampl(e|ing)_?(rate|freq(uency)?)")
_CHANNELS = re.compile(r"(ch|chan|channel)_?(names|labels)|channels|chans|clab|electrodes")
_START = re.compile(r"tmin|epoch_start")
_TIMES = re.compile(r"times?|t")
_EVENTS = re.compile(r"events")
_POSITIONS = re.compile(r"pos")
_SUBJECTS = re.compile(r"subjects?(_?ids?)?|groups")


def read(request: Request) -> Recording:
    """Read epochs, or one continuous recording, with whatever the file says about them."""
    path, options = request.path, request.options
    everything = load_variables(path)
    signal = roles.choose_signals(everything, options.variable, path)
    array = roles.signal_arrays(everything)[signal]
    variables = _describing(signal, everything)
    labels = _labels(signal, everything, request)
    # The Berlin toolbox lists each label's sample, counted from 1.
    positions = _named(variables, _POSITIONS, path, needed=False)
    cues = []
    if array.ndim == 2 and positions is not None and positions.shape == (len(labels),):
        cues, labels = list(zip(labels, (positions - 1).tolist(), strict=True)), []
    stored = None if options.channel_names else _named(variables, _CHANNELS, path)
    # A variable "channels" may also be their count, or even the signal.
    own = as_texts(stored) if stored is not None and stored.dtype.kind in "US" else []
    sfreq = options.sfreq or _stored_rate(variables, path)
    n_names = len(options.channel_names or own)
    shape, n_labels = array.shape, len(labels)
    if not labels and (sibling := _labelled_sibling(signal, everything, path)):
        shape, n_labels = sibling
    axes = options.axis_order or roles.infer_axes(shape, n_labels, n_names, path)
    array = roles.arrange(array, axes, path)
    if (own and len(own) != array.shape[-2]) or (labels and len(labels) != _n_labelled(array)):
        raise InputError(
            f"{path} has {len(labels)} labels and {len(own)} channel names, which do not fit "
            f"{listing(roles.AXES[-array.ndim :])} of {array.shape}. Check `axes`."
        )
    numbers = [str(row + 1) for row in range(array.shape[-2])]
    channels = ChannelList(own or numbers, request.origin, request.channels, options.channel_names)
    if array.ndim == 2:
        channels.exclude_by_values(array)
        if not labels and not cues and request.needs_events:
            labels = _marker_channel(array, channels, options.marker)
    signals = np.ascontiguousarray(array[..., channels.pick(), :], dtype=float)
    if signals.ndim == 2:
        if not labels and (listed := _mne_events(variables, path)) is not None:
            cues = [(str(code), sample) for sample, _, code in listed.tolist()]
        events = [Event(name, sample / sfreq) for name, sample in cues if name]
        recording = channels.recording(signals, sfreq, events)
        return with_sample_labels(recording, np.array(labels, dtype=object))
    subjects = _named(variables, _SUBJECTS, path, needed=False)
    if subjects is not None and len(np.unique(subjects)) > 1:
        warn(f"{path} holds several subjects but counts as one. Save a file for each subject.")
    start = options.epoch_start or _epoch_start(variables, signals.shape[-1], sfreq, path)
    length = signals.shape[-1] / sfreq
    events = [Event(name, i * length) for i, name in enumerate(labels or [""] * len(signals))]
    return channels.recording(signals, sfreq, events, epoch_start=start)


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


def _mne_events(variables: Variables, path: Path) -> np.ndarray | None:
    """MNE's array ``(events, 3)`` of sample, previous code and code, if the file has one."""
    events = _named(variables, _EVENTS, path, needed=False)
    is_mne = events is not None and events.shape[1:] == (3,) and events.dtype.kind in "iu"
    return events if is_mne else None


def _n_labelled(array: np.ndarray) -> int:
    """Epochs have a label for each trial, a continuous recording one for each sample."""
    return len(array) if array.ndim == 3 else array.shape[-1]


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


def _labels(signal: str, variables: Variables, request: Request) -> list[str]:
    """A label for each trial, sample or listed position; none if the signal has none."""
    path, options = request.path, request.options
    is_epoched = roles.signal_arrays(variables)[signal].ndim == 3
    if not is_epoched and not request.needs_events:
        return []
    if is_epoched and options.events_file and request.side_file:
        return read_labels(request.side_file)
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
    if found:
        return as_classes(array_of(variables, found[0], path))
    if others := list(filter(is_label_name, names)):
        warn(
            f"'{signal}' in {path} is read without labels, since by its name it does not go with "
            f"{listing(others)}. If it has labels, name them in `marker`."
        )
        return []
    if is_epoched and (events := _mne_events(_describing(signal, variables), path)) is not None:
        return as_texts(events[:, 2])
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
    arrays = roles.signal_arrays(variables)
    for name in roles.siblings_of(signal, variables):
        found, shape = roles.label_variables(name, variables), arrays[name].shape
        if len(found) == 1 and np.not_equal(shape, arrays[signal].shape).sum() <= 1:
            n_labels = len(as_classes(array_of(variables, found[0], path)))
            if n_labels in shape:
                return shape, n_labels
    return None
