"""Which array of a file is the EEG, which holds its labels, and what its axes are."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spdnet_lightning.core.errors import InputError, listing, warn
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


def signal_arrays(variables: Variables) -> dict[str, np.ndarray]:
    """The arrays of numbers with two or three axes."""
    numeric = {
        # Arrays made for convolutional networks have a fourth axis of length one.
        name: array.squeeze() if array.ndim == 4 else array
        for name, array in variables.items()
        if array is not None and array.dtype.kind in "fiu" and name != "events"
    }
    return {name: array for name, array in numeric.items() if array.ndim in (2, 3)}


def _likely_signals(arrays: dict[str, np.ndarray], ndim: int) -> list[str]:
    return [
        name
        for name, array in arrays.items()
        if array.ndim == ndim and (ndim == 3 or (min(array.shape) > 1 and not is_one_hot(array)))
    ]


def siblings_of(signal: str, variables: Variables) -> list[str]:
    """The other arrays that could be EEG of the same kind, as ``x_train`` is to ``x_test``."""
    arrays = signal_arrays(variables)
    return [name for name in _likely_signals(arrays, arrays[signal].ndim) if name != signal]


def choose_signals(variables: Variables, asked: str | None, path: Path) -> str:
    """The name of the EEG: as asked, else the only array of three axes, else the only of two."""
    if asked in variables:
        array_of(variables, str(asked), path)
    arrays = signal_arrays(variables)
    epochs, tables = _likely_signals(arrays, 3), _likely_signals(arrays, 2)
    found = [asked] if asked else epochs or tables
    if len(found) == 1 and found[0] in arrays:
        if not asked and (larger := [n for n in tables if arrays[n].size > arrays[found[0]].size]):
            warn(
                f"In {path}, '{found[0]}' is read as the EEG, not the larger '{larger[0]}'. "
                "Choose with `variable`."
            )
        return found[0]
    if arrays:
        shapes = listing(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(f"Which array of {path} is the EEG? Set `variable` from: {shapes}.")
    shapes = listing(f"{name} {array_of(variables, name, path).shape}" for name in variables)
    raise InputError(f"{path} has no array of trials, channels and samples, only: {shapes}.")


def label_variables(signal: str, variables: Variables) -> list[str]:
    """The variables that, by their names, may label ``signal`` rather than one of its siblings."""
    role, siblings = _Role.of(signal), siblings_of(signal, variables)
    found = [name for name in variables if name != signal and is_label_name(name)]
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
            f"order, such as `axes=[{listing((orders or [names])[0])}]`."
        )
    warn(f"Arrays are read as {listing(orders[0])}. If that is wrong, set `axes`.")
    return orders[0]


def arrange(array: np.ndarray, axes: Sequence[str], path: Path) -> np.ndarray:
    """Transpose to ``(trials, channels, samples)``, or ``(channels, samples)``."""
    names = AXES[-array.ndim :]
    if sorted(axes) != sorted(names):
        raise InputError(
            f"The array in {path} is {array.shape}: `axes` must list {listing(names)}, in the "
            "array's order."
        )
    return array.transpose([axes.index(name) for name in names])
