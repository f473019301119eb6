"""EDF, BDF, GDF, BrainVision, EEGLAB and FIF files, alone or in a BIDS folder."""

import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np

from spdnet_lightning.core.errors import warn
from spdnet_lightning.data.readers.edf_checks import check_records
from spdnet_lightning.data.readers.formats import check_is_data, stem_of, suffix_of
from spdnet_lightning.data.readers.markers import event_name
from spdnet_lightning.data.readers.mne_objects import from_mne
from spdnet_lightning.data.readers.options import ReadConfig
from spdnet_lightning.data.readers.side_files import find_event_times, is_bids, with_events
from spdnet_lightning.data.recording import Event, Recording

_PRELOAD_BYTES = 2**27
_OTHER_PARTS = {".vhdr": (".eeg", ".dat", ".vmrk"), ".set": (".fdt",)}


def read(
    path: Path, options: ReadConfig, channels: Sequence[str] | None, lazy: bool = False
) -> Recording:
    """Read a file through MNE, passing on those of its warnings that tell of lost data."""
    if suffix_of(path) in (".edf", ".bdf"):
        check_records(path)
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
    side_file = find_event_times(path, options)
    marker = None if side_file else options.marker
    recording = from_mne(data, str(path), channels, marker, triggers=not side_file, lazy=lazy)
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
