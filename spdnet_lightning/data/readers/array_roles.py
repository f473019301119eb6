"""Which array of a file is the EEG, which holds its labels, and what its axes are."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spdnet_lightning.core.errors import InputError, listing, warn
from spdnet_lightning.data.readers.array_events import event_tables, is_event_table
from spdnet_lightning.data.readers.variables import (
    SPLITS,
    Variables,
    array_of,
    field_of,
    is_label_name,
    is_one_hot,
)

AXES = ("trials", "channels", "samples")
FEWEST_SAMPLES = 33
_PICTURE = re.compile(r"image(?!r)|img|pic|photo|icon|logo", re.IGNORECASE)
_FROM_PYTHON = (
    "For another layout, load the trials in Python and pass "
    "Arrays(signals=X, labels=y, sfreq=rate) as the source."
)


class _Role(NamedTuple):
    """What sets an array's name apart from its siblings': ``s1.x_test2`` gives s1, tes and 2."""

    struct: str
    split: str
    number: str

    @classmethod
    def of(cls, name: str) -> "_Role":
        split = re.search(SPLITS, name.casefold())
        number = "".join(re.findall(r"\d+$", name))
        return cls(name.rpartition(".")[0], split[0][:3] if split else "", number)


def signal_array(variables: Variables, name: str, path: Path) -> np.ndarray:
    """A variable without the axis of length one that convolutional networks want."""
    array = array_of(variables, name, path)
    return np.atleast_2d(array.squeeze() if array.ndim == 4 else array)


def _why_unusable(array: np.ndarray) -> str | None:
    """Why an array cannot be read as a signal, even if the user asks for it."""
    if array.dtype.kind == "O":
        return "a cell array whose items differ in size or kind"
    if array.dtype.kind not in "fiu":
        return "not made of real numbers"
    if array.size < 2:
        return "a single number" if array.size else "empty"
    return f"an array of {array.ndim} axes" if array.squeeze().ndim > 3 or array.ndim > 4 else None


def _why_unlikely(name: str, array: np.ndarray | None) -> str | None:
    """Why an array is not taken for the EEG, unless the user asks for it."""
    if array is None:
        return "pickled objects"
    if reason := _why_unusable(array):
        return reason
    if array.ndim < 3 and array.squeeze().ndim < 2:
        return "a single row"
    if is_one_hot(array) or is_event_table(name, array):
        return "labels or events"
    is_coloured = array.ndim == 3 and array.shape[-1] in (3, 4) and array.min() >= 0
    is_named_so = bool(_PICTURE.search(field_of(name)))
    if is_coloured and (array.dtype == np.uint8 or array.max() <= 1 or is_named_so):
        return "a picture"
    if array.dtype == np.uint8 and (is_named_so or array.max() <= 1):
        return "a picture or a mask"
    return "too short" if max(array.shape) < FEWEST_SAMPLES else None


def _likely_signals(variables: Variables) -> dict[str, np.ndarray]:
    return {
        name: array.squeeze() if array.ndim == 4 else array
        for name, array in variables.items()
        if array is not None and not _why_unlikely(name, array)
    }


def siblings_of(signal: str, variables: Variables) -> dict[str, np.ndarray]:
    """The other arrays that could be EEG of the same kind, as ``x_train`` is to ``x_test``."""
    arrays = _likely_signals(variables)
    own = arrays.pop(signal, None)
    return {name: a for name, a in arrays.items() if own is not None and a.ndim == own.ndim}


def choose_signals(variables: Variables, asked: str | None, path: Path) -> str:
    """The name of the EEG: as asked, else the only likely array of three axes, else of two."""
    likely = _likely_signals(variables)
    offered = listing(f"{name} {array.shape}" for name, array in likely.items())
    advice = f"Set `variable` from: {offered}." if likely else _FROM_PYTHON
    if asked:
        found = (
            [asked]
            if asked in variables
            else [n for n in variables if field_of(n) == asked.casefold()]
        )
        if len(found) != 1:
            raise InputError(f"{path} has no variable '{asked}'. {advice}")
        if reason := _why_unusable(array_of(variables, found[0], path)):
            raise InputError(f"'{asked}' in {path} is {reason}, and no signal. {advice}")
        return found[0]
    found = [name for name in likely if likely[name].ndim == 3] or list(likely)
    if len(found) > 1:
        raise InputError(f"Several arrays of {path} could be the EEG. {advice}")
    if not found:
        arrays = {name: array_of(variables, name, path) for name in variables}
        largest = sorted(arrays, key=lambda name: -arrays[name].size)[:2]
        reasons = "".join(f" '{n}' is {_why_unlikely(n, arrays[n])}." for n in largest)
        raise InputError(
            f"{path} has no array of channels and samples.{reasons} If one is the EEG all the "
            "same, name it in `variable`. If this file only describes another, give that one, and "
            f"name this in `events_file`. {_FROM_PYTHON}"
        )
    for name, array in variables.items():
        if array is not None and array.ndim > 1 and array.size > likely[found[0]].size:
            reason = _why_unlikely(name, array) or "not cut into trials"
            warn(
                f"In {path}, '{found[0]}' is read as the EEG, not the larger '{name}', which is "
                f"{reason}. Choose with `variable`."
            )
    return found[0]


def label_variables(signal: str, variables: Variables) -> list[str]:
    """The variables that, by their names, may label ``signal`` rather than one of its siblings."""
    role, siblings = _Role.of(signal), siblings_of(signal, variables)
    others = variables.keys() - {signal} - event_tables(variables).keys()
    found = [name for name in variables if name in others and is_label_name(name)]
    if signal == "arr_0" and "arr_1" in variables and "arr_1" not in siblings:
        found.append("arr_1")  # np.savez(path, X, y)
    taken = {_Role.of(name) for name in siblings}
    splits = {role.split, ""} if role.split else {_Role.of(name).split for name in found}
    if role.split not in ("", "tra") and any(other.split in ("", "tra") for other in taken):
        splits = {role.split}  # A plain y belongs to the training trials.
    own = [name for name in found if _Role.of(name) == role]
    free = [
        name for name in found if _Role.of(name) not in taken and _Role.of(name).split in splits
    ]
    found = own or free
    return [name for name in found if field_of(name) == "y"] or found


def infer_axes(shape: tuple[int, ...], n_labels: int, n_names: int, path: Path) -> Sequence[str]:
    """The only order of axes that agrees with the numbers of labels and of channel names."""
    names = AXES[-len(shape) :]
    if len(shape) == 2 and n_labels == min(shape) < max(shape) != n_names:
        # One label for each sample would mean more channels than samples.
        order = ("trials", "samples") if n_labels == shape[0] else ("samples", "trials")
        warn(f"{path} is read as {n_labels} trials of one channel. If that is wrong, set `axes`.")
        return order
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
            " If other variables hold them, name the labels in `marker` and the channels in "
            "`channel_names`."
        )
    if len(orders) == 1:
        return orders[0]
    orders = [order for order in orders if shape[order.index("samples")] >= FEWEST_SAMPLES]
    if len(orders) != 1:
        raise InputError(
            f"The array in {path} is {shape}, which does not show what its axes are. Give their "
            f"order, such as `axes=[{listing((orders or [names])[0])}]`."
        )
    warn(f"Arrays are read as {listing(orders[0])}. If that is wrong, set `axes`.")
    return orders[0]


def arrange(array: np.ndarray, axes: Sequence[str], path: Path) -> np.ndarray:
    """Transpose to ``(trials, channels, samples)``, or ``(channels, samples)``."""
    if array.ndim == 2 and "trials" in axes and "channels" not in axes:
        array, axes = array[None], ("channels", *axes)
    names = AXES[-array.ndim :]
    if sorted(axes) != sorted(names):
        raise InputError(
            f"The array in {path} is {array.shape}: `axes` must list {listing(names)}, in the "
            "array's order."
        )
    return array.transpose([axes.index(name) for name in names])
