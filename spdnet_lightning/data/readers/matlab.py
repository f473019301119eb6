"""MATLAB files as flat variables, with the toolboxes' names changed to the usual ones."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pymatreader import read_mat

from spdnet_lightning.core.errors import InputError


def read_variables(path: Path) -> dict[str, np.ndarray]:
    """Every array of the file; the field of a struct is named ``struct.field``."""
    content = read_mat(path)
    variables = dict(_flatten(content))
    if not variables and (cells := [n for n, v in content.items() if _is_cell_of_structs(v)]):
        raise InputError(
            f"'{cells[0]}' in {path} is a cell array of structs. Save each run as a file of its "
            "own or, for a BNCI data set, use the MOABB source."
        )
    return variables


def _is_cell_of_structs(value: Any) -> bool:
    return isinstance(value, list) and any(isinstance(item, Mapping) for item in value)


def _flatten(struct: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for name, value in _with_usual_names(struct).items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}.")
        elif not name.startswith("__"):
            is_ragged = isinstance(value, list) and len({np.shape(item) for item in value}) > 1
            if not is_ragged and (array := np.asarray(value)).dtype.kind != "O":
                yield prefix + name, array


def _with_usual_names(struct: Mapping[str, Any]) -> dict[str, Any]:
    """To EEGLAB and FieldTrip a "label" is a channel's name, and no class."""
    fields = dict(struct)
    if isinstance(fields.get("chanlocs"), Mapping):
        fields["channels"] = fields.pop("chanlocs").get("labels")
    if {"trial", "time", "label"} <= fields.keys():
        fields["channels"] = fields.pop("label")
        times = fields.pop("time")
        fields["times"] = times[0] if np.ndim(times[0]) else times
        fields.pop("sampleinfo", None)
        fields.pop("cfg", None)
        if np.ndim(fields.get("trialinfo", 0)) == 1:
            fields["labels"] = fields.pop("trialinfo")
    if {"X", "y", "trial", "fs"} <= fields.keys():  # One run of a BNCI data set.
        fields["pos"] = fields.pop("trial")
    return fields
