"""The arrays in a NumPy or MATLAB file, and lists of labels. Nothing is unpickled."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from spdnet_lightning.core.errors import InputError, listing
from spdnet_lightning.core.text import decode
from spdnet_lightning.data.readers.formats import READERS, check_is_data, suffix_of
from spdnet_lightning.data.readers.markers import event_name
from spdnet_lightning.data.readers.picking import find_marker

SPLITS = r"train(?:ing)?|test(?:ing)?|val(?:id(?:ation)?)?|eval(?:uation)?|calib(?:ration)?"
_LABELS = re.compile(
    rf"(({SPLITS})_?)?(true_?)?(y|(class_?)?labels?|class(es)?|targets?|markers?|trig(gers?)?)"
    rf"(_?({SPLITS}))?(_?\d+)?"
)

Variables = dict[str, np.ndarray | None]
"""Arrays by name; None stands for one that holds pickled objects."""


def is_array_file(path: Path) -> bool:
    """Whether a file is NumPy's or MATLAB's, by its suffix."""
    return READERS.get(suffix_of(path)) == "arrays"


def load_variables(path: Path) -> Variables:
    """Every array of a ``.npy``, ``.npz`` or ``.mat`` file."""
    check_is_data(path)
    if suffix_of(path) == ".mat":
        return _load_matlab(path)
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


def _load_matlab(path: Path) -> Variables:
    """Every array of the file; the field of a struct is named ``struct.field``.

    A cell array that makes no regular array is given as an empty array of objects.
    """
    from pymatreader import read_mat

    content = read_mat(path)
    variables: Variables = dict(_flatten(content))
    cells = [name for name, value in content.items() if _is_cell_of_structs(value)]
    if cells and len(cells) == len(variables):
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
            is_plain = not is_ragged and (array := np.asarray(value)).dtype.kind != "O"
            yield prefix + name, array if is_plain else np.empty(0, dtype=object)


def _with_usual_names(struct: Mapping[str, Any]) -> dict[str, Any]:
    """A toolbox's struct, with its fields named as in the other files that are read.

    To EEGLAB, FieldTrip and BioSig a "label" is a channel's name, and no class.
    """
    fields = dict(struct)
    if isinstance(fields.get("chanlocs"), Mapping):
        fields["channels"] = fields.pop("chanlocs").get("labels")
    if (
        "srate" in fields
        and isinstance(event := fields.get("event"), Mapping)
        and np.ndim(fields.get("data", 0)) == 2
    ):
        fields |= {"pos": event.get("latency"), "y": event.get("type"), "event": {}, "urevent": {}}
    if "SampleRate" in fields and fields.keys() & {"EVENT", "Classlabel"}:  # BioSig
        event = fields.pop("EVENT", {})
        listed = {"pos": event.get("POS"), "y": event.get("TYP")}
        listed |= {"trial_pos": fields.pop("TRIG", None), "channels": fields.pop("Label", None)}
        fields |= {
            name: value for name, value in listed.items() if value is not None and np.size(value)
        }
    if {"data", "attribute", "attributename", "samplingfrequency"} <= fields.keys():
        return _from_gtec(fields)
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


def _from_gtec(fields: dict[str, Any]) -> dict[str, Any]:
    """g.BSanalyze gives trials and channels attributes: a row of 0 and 1 for each name."""
    data = np.asarray(fields["data"])
    names = np.ravel(fields.get("channelname", []))
    if len(names) != data.shape[-1] or not all(names):
        names = np.arange(1, data.shape[-1] + 1).astype(str)
    usual = {"data": data, "fs": fields["samplingfrequency"], "channels": names}
    if "BAD" in (kinds := np.ravel(fields.get("channelattributename", [])).tolist()):
        flags = np.reshape(fields["channelattribute"], (len(kinds), -1))
        usual["bads"] = names[flags[kinds.index("BAD")] > 0]
    if data.ndim == 3:
        kinds = np.ravel(fields["attributename"])
        flags = np.reshape(fields["attribute"], (len(kinds), -1)) > 0
        # ARTIFACT and REMOVE are the first attributes, so such a trial gets no class.
        labels = np.where(flags.any(0), kinds[flags.argmax(0)], "")
        start = 0 - float(np.sum(fields.get("pretrigger", 0))) / usual["fs"]
        usual |= {"attribute": labels, "y": labels, "tmin": start}
    return usual


def array_of(variables: Variables, name: str, path: Path) -> np.ndarray:
    """One variable, which is refused if it holds pickled objects."""
    if (array := variables[name]) is None:
        raise InputError(
            f"'{name}' in {path} holds pickled objects, which could run code and are never "
            "loaded. Save it again as numbers or text, with .astype(float) or .astype(str)."
        )
    return array


def field_of(name: str) -> str:
    """A variable's name in lower case, without the struct that holds it."""
    return name.rpartition(".")[2].casefold()


def is_label_name(name: str) -> bool:
    """Whether a variable is named as labels are, such as ``y_train`` or ``classlabel``."""
    return bool(_LABELS.fullmatch(field_of(name)))


def read_labels(path: Path, marker: str | None = None) -> list[str]:
    """The labels in an array file, or in a text file with one on each line."""
    check_is_data(path)
    if not is_array_file(path):
        lines = [line.strip(' \t",;') for line in decode(path.read_bytes(), path).split("\n")]
        labels = [event_name(line) for line in lines if line]
        has_title = labels and is_label_name(labels[0]) and labels[0] not in labels[1:]
        return labels[1:] if has_title else labels
    variables = load_variables(path)
    found = list(variables) if len(variables) == 1 else list(filter(is_label_name, variables))
    if marker:
        found = [list(variables)[find_marker(marker, list(variables), "variable", str(path))]]
    if len(found) == 1:
        labels_array = array_of(variables, found[0], path)
        if labels_array.squeeze().ndim < 2 or is_one_hot(labels_array):
            return as_classes(labels_array)
    raise InputError(
        f"{path} must hold one list of labels, but holds: {listing(variables)}. "
        "Save the labels alone, or as a table with the columns 'onset' and 'label'."
    )


def is_one_hot(array: np.ndarray) -> bool:
    """Whether a table has a single 1 along its shorter axis, and otherwise zeros."""
    if array.ndim != 2 or min(array.shape) < 2 or array.dtype.kind not in "fiub":
        return False
    return bool((array.sum(_class_axis(array)) == 1).all() and np.isin(array, (0, 1)).all())


def _class_axis(table: np.ndarray) -> int:
    return int(table.shape[0] >= table.shape[1])


def as_classes(labels: np.ndarray) -> list[str]:
    """Plain or one-hot labels as text."""
    return as_texts(labels.argmax(_class_axis(labels)) if is_one_hot(labels) else labels)


def as_texts(array: np.ndarray) -> list[str]:
    """Each value as an event's name, with '' for NaN."""
    values = array.ravel().tolist()
    names = [event_name(decode(value) if isinstance(value, bytes) else value) for value in values]
    return ["" if name == "nan" else name for name in names]
