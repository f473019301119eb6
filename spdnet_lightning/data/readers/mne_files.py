"""EDF, BDF, GDF, BrainVision, EEGLAB and FIF files, alone or in a BIDS folder."""

import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np

from spdnet_lightning.core.errors import InputError, warn
from spdnet_lightning.data.readers.formats import check_is_data, stem_of, suffix_of
from spdnet_lightning.data.readers.markers import event_name
from spdnet_lightning.data.readers.mne_objects import from_mne
from spdnet_lightning.data.readers.options import Request
from spdnet_lightning.data.readers.side_files import is_bids, with_events
from spdnet_lightning.data.recording import Event, Recording

_PRELOAD_BYTES = 2**27
_EDF_HEADER_BYTES = 256
# In a signal's header, the bytes that come before its number of samples in a record.
_EDF_BYTES_BEFORE_COUNT = 216
_OTHER_PARTS = {".vhdr": (".eeg", ".dat", ".vmrk"), ".set": (".fdt",)}


def read(request: Request) -> Recording:
    """Read a file through MNE, passing on those of its warnings that tell of lost data."""
    path, side_file = request.path, request.side_file
    if suffix_of(path) in (".edf", ".bdf"):
        _check_records(path)
    for part in map(path.with_suffix, _OTHER_PARTS.get(suffix_of(path), ())):
        if part.is_file():
            check_is_data(part)
    with warnings.catch_warnings(record=True) as caught, mne.utils.catch_logging("warning"):
        warnings.simplefilter("always")
        data = _open(path)
    messages = "\n".join(str(warning.message) for warning in caught)
    if "Invalid tag" in messages:
        warn(f"{path} is cut short: it ends in the middle of its data.")
    if omitted := re.search(r"Omitted (\d+) annotation", messages):
        warn(f"{path} has {omitted[1]} event(s) outside its samples, and may be cut short.")
    recording = from_mne(
        data,
        request.origin,
        request.channels,
        request.marker,
        channel_names=request.options.channel_names,
        triggers=request.needs_events,
        lazy=request.lazy,
    )
    if side_file and suffix_of(side_file) == ".fif" and not recording.is_epoched:
        events = [
            Event(str(code), float((sample - data.first_samp) / recording.sfreq))
            for sample, _, code in mne.read_events(side_file, verbose="error")
        ]
        return with_events(recording, events, side_file)
    if suffix_of(path) == ".set" and recording.is_epoched:
        return _named_by_cue(recording, path)
    return recording


def _named_by_cue(recording: Recording, path: Path) -> Recording:
    """MNE names an EEGLAB epoch after all its events, as in ``left/response``; keep the cue."""
    if not any("/" in event.name for event in recording.events):
        return recording
    from pymatreader import read_mat

    content = read_mat(path, variable_names=["EEG", "epoch"])
    epochs = content.get("EEG", content)["epoch"]
    events = []
    for event, names, latencies in zip(
        recording.events, epochs["eventtype"], epochs["eventlatency"], strict=True
    ):
        cue = np.ravel(names)[np.abs(np.ravel(latencies)).argmin()]
        events.append(event._replace(name=event_name(cue)))
    return replace(recording, events=tuple(events))


def _open(path: Path) -> Any:
    suffix = suffix_of(path)
    if suffix.startswith(".fif"):
        # Epochs load faster at one go; only large files are worth reading channel by channel.
        epochs = partial(mne.read_epochs, path, preload=path.stat().st_size < _PRELOAD_BYTES)
        raw = partial(mne.io.read_raw_fif, path)
        return _either(epochs, raw) if stem_of(path).endswith("epo") else _either(raw, epochs)
    name = {".vhdr": "brainvision", ".set": "eeglab"}.get(suffix, suffix[1:])
    raw = partial(_open_bids if is_bids(path) else getattr(mne.io, f"read_raw_{name}"), path)
    if suffix == ".set":
        return _either(raw, partial(mne.read_epochs_eeglab, path))
    return _either(raw, partial(raw, encoding="latin1")) if name in ("edf", "bdf") else raw()


def _open_bids(path: Path, **parameters: str) -> Any:
    import mne_bids

    location = mne_bids.get_bids_path_from_fname(path.absolute(), check=False)
    return mne_bids.read_raw_bids(location, extra_params=parameters)


def _either(likely: Callable[[], Any], other: Callable[[], Any]) -> Any:
    """Open a file in one way or else the other; if both fail, raise the first error."""
    try:
        return likely()
    except Exception as error:
        try:
            return other()
        except Exception:
            raise error from None


class _Records(NamedTuple):
    """The data records of an EDF or BDF file. MNE reports neither a lost end nor a pause.

    Attributes:
        promised: How many the header announces; -1 if the recorder did not know.
        present: How many the file holds.
        seconds: The duration of each.
        size: The bytes in each.
        first_stamp: The byte at which the first one's start time lies, in an EDF+D file.
    """

    promised: int
    present: int
    seconds: float
    size: int
    first_stamp: int | None


def describe_truncation(path: Path) -> str | None:
    """A sentence that names an EDF or BDF file that is shorter than its header says, else None."""
    if path.suffix.lower() not in (".edf", ".bdf"):
        return None
    records = _read_records(path)
    if records.present >= max(records.promised, 1):
        return None
    if records.present < 1:
        return f"{path} is cut short: it ends before its first data."
    return (
        f"{path} is cut short: it holds {records.present * records.seconds:g} s of the "
        f"{records.promised * records.seconds:g} s in its header."
    )


def _check_records(path: Path) -> None:
    """Warn of a file that is cut short. Refuse one that has no data, or pauses."""
    records = _read_records(path)
    if truncation := describe_truncation(path):
        if records.present < 1:
            raise InputError(f"{truncation} Copy it again.")
        warn(f"{truncation} The rest is lost, with its events.")
    if records.first_stamp is not None:
        last_stamp = records.first_stamp + (records.present - 1) * records.size
        span = _read_stamp(path, last_stamp) - _read_stamp(path, records.first_stamp)
        if (paused := span - (records.present - 1) * records.seconds) > 0.01:
            raise InputError(
                f"{path} was paused for {paused:g} s (EDF+D), so its events would miss their "
                "samples. Export each stretch as a file of its own."
            )


def _read_records(path: Path) -> _Records:
    with path.open("rb") as stream:
        header = stream.read(_EDF_HEADER_BYTES)
        n_signals = int(header[252:256].strip(b"\0"))
        signals = stream.read(_EDF_HEADER_BYTES * max(n_signals, 0))
        start = stream.tell()
    promised, seconds = (
        float(header[first : first + 8].strip(b"\0 ").replace(b",", b".")) for first in (236, 244)
    )
    counts = signals[_EDF_BYTES_BEFORE_COUNT * n_signals :]
    width = 3 if header[0] == 0xFF else 2
    sizes = [width * int(counts[8 * i : 8 * i + 8].strip(b"\0")) for i in range(n_signals)]
    first_stamp = None
    if header[193:197] == b"DF+D":
        labels = [signals[16 * i : 16 * i + 16] for i in range(n_signals)]
        notes = next(i for i, label in enumerate(labels) if b"DF Annotations" in label)
        first_stamp = start + sum(sizes[:notes])
    present = (path.stat().st_size - start) // sum(sizes)
    return _Records(int(promised), present, seconds, sum(sizes), first_stamp)


def _read_stamp(path: Path, position: int) -> float:
    """The start time of a data record, which opens its annotations."""
    with path.open("rb") as stream:
        stream.seek(position)
        return float(stream.read(32).partition(b"\x14")[0])
