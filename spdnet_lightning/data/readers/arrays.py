"""NumPy and MATLAB arrays. Nothing is unpickled."""

import itertools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from spdnet_lightning.core.errors import InputError, listing, warn
from spdnet_lightning.core.text import decode
from spdnet_lightning.data.readers.formats import suffix_of
from spdnet_lightning.data.readers.markers import column_events, event_name
from spdnet_lightning.data.readers.options import ReadConfig
from spdnet_lightning.data.readers.picking import (
    fault_by_name,
    find_marker,
    given_names,
    pick,
    without_bookkeeping,
)
from spdnet_lightning.data.readers.side_files import find_events_file
from spdnet_lightning.data.recording import Event, Recording

AXES = ("trials", "channels", "samples")
FEWEST_SAMPLES = 33
_LABELS = re.compile(
    r"(y|labels?|class(es)?|targets?|markers?|trig(gers?)?)(_?(train|test))?|arr_1"
)
_RATE = re.compile(r"sfreq|fs|srate|fsample|sampl(e|ing)_?(rate|freq(uency)?)")
_CHANNELS = re.compile(r"(ch|chan|channel)_?(names|labels)|channels|chans|clab|electrodes")
_START = re.compile(r"tmin|epoch_start")
_TIMES = re.compile(r"times?|t")
_EVENTS = re.compile(r"events")
_POSITIONS = re.compile(r"pos")
_SUBJECTS = re.compile(r"subjects?(_?ids?)?|groups")

Variables = dict[str, np.ndarray | None]
"""Arrays by name; None stands for one that holds pickled objects."""


def read(path: Path, options: ReadConfig, channels: Sequence[str] | None) -> Recording:
    """Read epochs, or one continuous recording, with whatever the file says about them."""
    variables, origin = _load(path), str(path)
    array = _take_signals(variables, options.variable, path)
    labels = _labels(variables, path, options, is_epoched=array.ndim == 3)
    # The Berlin toolbox lists each label's sample, counted from 1.
    positions = _named(variables, _POSITIONS, path, needed=False)
    cues = []
    if array.ndim == 2 and positions is not None and positions.shape == (len(labels),):
        cues, labels = list(zip(labels, (positions - 1).tolist(), strict=True)), []
    stored = None if options.channel_names else _named(variables, _CHANNELS, path)
    # A variable "channels" may also be their count, or even the signal.
    own = _texts(stored) if stored is not None and stored.dtype.kind in "US" else []
    rate = options.sfreq or _named(variables, _RATE, path)
    if rate is None or not np.ravel(rate)[0] > 0:
        raise InputError(f"{path} gives no sampling rate. Set --data.source.sfreq, in Hz.")
    sfreq = float(np.ravel(rate)[0])
    n_names = len(options.channel_names or own)
    axes = options.axes or _infer_axes(array.shape, len(labels), n_names, path)
    array = _arranged(array, axes, path)
    if (own and len(own) != array.shape[-2]) or (labels and len(labels) != _n_labelled(array)):
        raise InputError(
            f"{path} has {len(labels)} labels and {len(own)} channel names, which do not fit "
            f"{listing(AXES[-array.ndim :])} of {array.shape}. Check --data.source.axes."
        )
    numbers = [str(row + 1) for row in range(array.shape[-2])]
    names = given_names(options.channel_names, own or numbers, origin)
    faults = {name: fault for name in names if (fault := fault_by_name(name))}
    rows, left_out = pick(names, faults, channels, origin)
    signals = np.ascontiguousarray(array[..., rows, :], dtype=float)
    picked = tuple(names[row] for row in rows)
    if signals.ndim == 2:
        if channels is None:
            signals, kept, others = without_bookkeeping(signals, picked)
            picked, left_out = tuple(kept), left_out | others
        events, lasting = column_events(np.array(labels, dtype=object), sfreq)
        if not labels and (listed := _mne_events(variables, path)) is not None:
            cues = [(str(code), sample) for sample, _, code in listed.tolist()]
        events += tuple(Event(name, sample / sfreq) for name, sample in cues if name)
        return Recording(
            signals, picked, sfreq, events, origin, left_out=left_out, has_row_labels=lasting
        )
    subjects = _named(variables, _SUBJECTS, path, needed=False)
    if subjects is not None and len(np.unique(subjects)) > 1:
        warn(f"{path} holds several subjects but counts as one. Save a file for each subject.")
    start = options.epoch_start or _epoch_start(variables, signals.shape[-1], sfreq, path)
    length = signals.shape[-1] / sfreq
    events = tuple(Event(name, i * length) for i, name in enumerate(labels or [""] * len(signals)))
    return Recording(signals, picked, sfreq, events, origin, start, left_out=left_out)


def _epoch_start(variables: Variables, n_samples: int, sfreq: float, path: Path) -> float:
    if (stored := _named(variables, _START, path)) is not None:
        return float(stored.ravel()[0])
    times = _named(variables, _TIMES, path, needed=False)
    if times is None or times.size != n_samples or times.dtype.kind not in "fi":
        return 0.0
    first, second = times.ravel()[:2]
    # The step tells seconds from milliseconds; a mere count of samples has no cue in it.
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


def _load(path: Path) -> Variables:
    if suffix_of(path) == ".mat":
        from spdnet_lightning.data.readers.matlab import read_variables

        return {**read_variables(path)}
    with path.open("rb") as stream:
        if not stream.read(6).startswith((b"PK", b"\x93NUMPY")):
            raise ValueError("no NumPy header")
        stream.seek(0)
        if suffix_of(path) == ".npy":
            is_plain = b"'|O'" not in stream.read(256)
            return {path.stem: np.load(path, mmap_mode="r") if is_plain else None}
        with np.load(stream, allow_pickle=False) as archive:
            return {name: _unless_pickled(archive, name) for name in archive.files}


def _unless_pickled(archive: Mapping[str, np.ndarray], name: str) -> np.ndarray | None:
    try:
        return archive[name]
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        return None


def _plain(variables: Variables, name: str, path: Path) -> np.ndarray:
    if (array := variables[name]) is None:
        raise InputError(
            f"'{name}' in {path} holds pickled objects, which could run code and are never "
            "loaded. Save it again as numbers or text, with .astype(float) or .astype(str)."
        )
    return array


def _named(
    variables: Variables, pattern: re.Pattern[str], path: Path, needed: bool = True
) -> np.ndarray | None:
    for name in variables:
        if pattern.fullmatch(name.rpartition(".")[2].casefold()):
            return _plain(variables, name, path) if needed else variables[name]
    return None


def _take_signals(variables: Variables, asked: str | None, path: Path) -> np.ndarray:
    """Remove the EEG from the variables, since some programs call it ``y``, and return it."""
    if asked in variables:
        _plain(variables, str(asked), path)
    usable = {
        # Arrays made for convolutional networks have a fourth axis of length one.
        name: array.squeeze() if array.ndim == 4 else array
        for name, array in variables.items()
        if array is not None and array.dtype.kind in "fiu" and not _EVENTS.fullmatch(name)
    }
    usable = {name: array for name, array in usable.items() if array.ndim in (2, 3)}
    epochs = [name for name, array in usable.items() if array.ndim == 3]
    tables = [n for n, array in usable.items() if min(array.shape) > 1 and not _is_one_hot(array)]
    found = [asked] if asked else epochs or tables
    if len(found) == 1 and found[0] in usable:
        del variables[found[0]]
        return usable[found[0]]
    shapes = listing(f"{name} {array.shape}" for name, array in usable.items())
    if usable:
        raise InputError(
            f"Which array of {path} is the EEG? Set --data.source.variable from: {shapes}."
        )
    shapes = listing(f"{name} {_plain(variables, name, path).shape}" for name in variables)
    raise InputError(f"{path} has no array of trials, channels and samples, only: {shapes}.")


def _labels(variables: Variables, path: Path, options: ReadConfig, is_epoched: bool) -> list[str]:
    if not is_epoched and find_events_file(path, options):
        return []
    if is_epoched and options.events_file:
        return _labels_from(find_events_file(path, options))
    names = list(variables)
    if options.marker:
        found = [names[find_marker(options.marker, names, "variable", str(path))]]
    else:
        found = [name for name in names if _LABELS.fullmatch(name.rpartition(".")[2].casefold())]
        found = [name for name in found if name.rpartition(".")[2].casefold() == "y"] or found
    if len(found) > 1:
        raise InputError(
            f"{path} has several sets of labels. Set --data.source.marker from: {listing(found)}."
        )
    if found:
        return _classes(_plain(variables, found[0], path))
    if is_epoched and (events := _mne_events(variables, path)) is not None:
        return _texts(events[:, 2])
    beside = [f"{path.stem}_labels{suffix}" for suffix in (".npy", ".csv", ".txt")]
    if re.fullmatch(r"x(_.*)?", path.stem, re.IGNORECASE):
        beside.append(f"y{path.stem[1:]}.npy")
    return _labels_from(next(filter(Path.is_file, map(path.with_name, beside)), None))


def _labels_from(path: Path | None) -> list[str]:
    """The labels in a ``.npy`` file, or in a text file with one on each line."""
    if path is None:
        return []
    if suffix_of(path) == ".npy":
        return _classes(_plain(_load(path), path.stem, path))
    lines = [line.strip(' \t",;') for line in decode(path.read_bytes(), path).split("\n")]
    labels = [event_name(line) for line in lines if line]
    return labels[1:] if labels and _LABELS.fullmatch(labels[0].casefold()) else labels


def _is_one_hot(array: np.ndarray) -> bool:
    """Whether a table has a single 1 along its shorter axis, and otherwise zeros."""
    if array.ndim != 2 or min(array.shape) < 2 or array.dtype.kind not in "fiub":
        return False
    return bool((array.sum(_class_axis(array)) == 1).all() and np.isin(array, (0, 1)).all())


def _class_axis(table: np.ndarray) -> int:
    return int(table.shape[0] >= table.shape[1])


def _classes(labels: np.ndarray) -> list[str]:
    return _texts(labels.argmax(_class_axis(labels)) if _is_one_hot(labels) else labels)


def _texts(array: np.ndarray) -> list[str]:
    values = array.ravel().tolist()
    names = [event_name(decode(value) if isinstance(value, bytes) else value) for value in values]
    return ["" if name == "nan" else name for name in names]


def _infer_axes(shape: tuple[int, ...], n_labels: int, n_names: int, path: Path) -> Sequence[str]:
    """The only order of axes that agrees with the numbers of labels and of channel names."""
    names = AXES[-len(shape) :]
    known = {"trials" if len(shape) == 3 else "samples": n_labels, "channels": n_names}
    orders = [
        order
        for order in itertools.permutations(names)
        if all(shape[order.index(axis)] == size for axis, size in known.items() if size)
    ]
    if not orders:
        raise InputError(
            f"The array in {path} is {shape}, which does not fit its {n_labels} labels and "
            f"{n_names} channel names. Give one label for each trial and one name for each channel."
        )
    if len(orders) == 1:
        return orders[0]
    orders = [order for order in orders if shape[order.index("samples")] >= FEWEST_SAMPLES]
    if len(orders) != 1:
        raise InputError(
            f"The array in {path} is {shape}, which does not show what its axes are. Give their "
            f"order, such as --data.source.axes {','.join((orders or [names])[0])}."
        )
    warn(f"Arrays are read as {listing(orders[0])}. If that is wrong, set --data.source.axes.")
    return orders[0]


def _arranged(array: np.ndarray, axes: Sequence[str], path: Path) -> np.ndarray:
    synonyms = {"epochs": "trials", "time": "samples", "times": "samples"}
    order = [synonyms.get(axis.casefold(), axis.casefold()) for axis in axes]
    names = AXES[-array.ndim :]
    if sorted(order) != sorted(names):
        raise InputError(
            f"The array in {path} is {array.shape}: --data.source.axes must list "
            f"{listing(names)}, in the array's order."
        )
    return array.transpose([order.index(name) for name in names])
