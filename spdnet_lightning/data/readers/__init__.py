"""Reading one file of any supported format."""

import importlib
from collections.abc import Sequence
from pathlib import Path

from spdnet_lightning.core.errors import InputError, first_line, listing, warn
from spdnet_lightning.data.readers.formats import READERS, is_recording, suffix_of
from spdnet_lightning.data.readers.options import ReadConfig
from spdnet_lightning.data.readers.side_files import with_side_events
from spdnet_lightning.data.readers.units import in_microvolts
from spdnet_lightning.data.recording import Recording

__all__ = ["ReadOptions", "is_recording", "read_recording"]


def read_recording(
    path: Path, options: ReadConfig, channels: Sequence[str] | None = None
) -> Recording:
    """Read the EEG of one file, in µV: only ``channels``, if given, whatever their kind."""
    if suffix_of(path) in (".eeg", ".vmrk", ".fdt"):
        header = path.with_suffix(".set" if suffix_of(path) == ".fdt" else ".vhdr")
        raise InputError(f"{path} is one part of a recording. Give its header, {header.name}.")
    if suffix_of(path) in (".xlsx", ".xls", ".ods"):
        raise InputError(f"{path} is a workbook. Save its sheet as CSV.")
    if suffix_of(path) in (".zip", ".gz", ".7z", ".rar", ".tar"):
        raise InputError(f"{path} is an archive. Unpack it first.")
    if suffix_of(path) not in READERS:
        raise InputError(
            f"{path} is of no known format. Export it as one of: {listing(READERS, most=20)}."
        )
    reader = importlib.import_module(f"{__name__}.{READERS[suffix_of(path)]}")
    try:
        if not path.stat().st_size:
            raise InputError(f"{path} is empty. Copy or export it again.")
        recording = reader.read(path, options, channels)
    except (InputError, MemoryError, Warning):
        raise
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(
            f"Cannot read {path}: it, or a file that it names, is missing or locked "
            f"({first_line(error)})."
        ) from error
    except Exception as error:
        # Parsers meet damaged bytes with exceptions of every type.
        raise InputError(
            f"Cannot read {path}: it is damaged, cut short or not a {path.suffix} recording "
            f"({first_line(error)}). Copy or export it again."
        ) from error
    if not recording.signals.size:
        raise InputError(f"{path} holds no samples. Copy or export it again.")
    if options.sfreq and recording.sfreq != options.sfreq:
        warn(
            f"{path} states its own rate, {recording.sfreq:g} Hz, so --data.source.sfreq is not "
            "used. To change the rate, use --data.resample."
        )
    _note_unused(options, recording, suffix_of(path))
    return in_microvolts(with_side_events(recording, path, options), options.scale)


def _note_unused(options: ReadConfig, recording: Recording, suffix: str) -> None:
    """Name the options that mean nothing for this kind of file; others in the path may use them."""
    reader, is_epoched = READERS[suffix], recording.is_epoched
    applies = {
        "marker": reader != "mne_files" or not is_epoched,
        "events_file": reader == "arrays" or not is_epoched,
        "channel_names": reader != "mne_files",
        "stream": reader == "xdf",
        "variable": reader == "arrays",
        "axes": reader == "arrays",
        "epoch_start": reader == "arrays" and is_epoched,
    }
    if unused := [name for name in applies if getattr(options, name) and not applies[name]]:
        flags = listing(f"--data.source.{name}" for name in unused)
        warn(f"Not used for {'epoched' if is_epoched else 'continuous'} {suffix} files: {flags}.")
