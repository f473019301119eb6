"""Reading one file of any supported format."""

import importlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from spdnet_lightning.core.errors import InputError, first_line, listing, warn
from spdnet_lightning.data.readers.clock import check_rate
from spdnet_lightning.data.readers.formats import READERS, check_is_data, is_recording, suffix_of
from spdnet_lightning.data.readers.markers import without_repeats
from spdnet_lightning.data.readers.options import ReadConfig
from spdnet_lightning.data.readers.side_files import find_events_file, with_side_events
from spdnet_lightning.data.readers.units import in_microvolts
from spdnet_lightning.data.recording import Recording

__all__ = ["ReadConfig", "is_recording", "read_recording"]


def read_recording(
    path: Path, options: ReadConfig, channels: Sequence[str] | None = None, *, lazy: bool = False
) -> Recording:
    """Read the EEG of one file in µV, with its events or those of its side file.

    Args:
        path: A file in one of the formats of docs/formats.md.
        options: What the file leaves open, such as its sampling rate.
        channels: The channels to read, whatever their type; by default all good EEG.
        lazy: Whether to leave the samples of a continuous file that MNE reads on disk, as
            ``LazySignals``. Other files are read whole.

    Raises:
        InputError: If the file cannot be read, naming the cause.
    """
    _check_format(path)
    reader = importlib.import_module(f"{__name__}.{READERS[suffix_of(path)]}")
    with _blaming(path, f"a {path.suffix} recording"):
        if not path.stat().st_size:
            raise InputError(f"{path} is empty. Copy or export it again.")
        check_is_data(path)
        deferral = {"lazy": lazy} if READERS[suffix_of(path)] == "mne_files" else {}
        recording = reader.read(path, options, channels, **deferral)
    check_rate(recording.sfreq, str(path))
    if not recording.signals.size:
        raise InputError(f"{path} holds no samples. Copy or export it again.")
    if options.sfreq and recording.sfreq != options.sfreq:
        warn(
            f"{path} states its own rate, {recording.sfreq:g} Hz, so `sfreq` is not used.",
            "To change the rate, use `resample`.",
        )
    _note_unused(options, recording, suffix_of(path))
    if not recording.is_epoched:
        with _blaming(find_events_file(path, options) or path, "a file of events"):
            recording = with_side_events(recording, path, options)
            events = without_repeats(recording.events, recording.sfreq)
        recording = replace(recording, events=events)
    return in_microvolts(recording, options.scale)


def _check_format(path: Path) -> None:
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


@contextmanager
def _blaming(path: Path, kind: str) -> Iterator[None]:
    """Turn a parser's failure into an InputError that names the file."""
    try:
        yield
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
            f"Cannot read {path}: it is damaged, cut short or not {kind} "
            f"({first_line(error)}). Copy or export it again."
        ) from error


def _note_unused(options: ReadConfig, recording: Recording, suffix: str) -> None:
    """Warn of options that this kind of file ignores. Other files of the path may need them."""
    reader, is_epoched = READERS[suffix], recording.is_epoched
    applies = {
        "marker": reader != "mne_files" or not is_epoched,
        "events_file": reader == "arrays" or not is_epoched,
        "channel_names": reader != "mne_files",
        "stream": reader == "xdf",
        "variable": reader == "arrays",
        "axes": reader in ("arrays", "tables"),
        "epoch_start": reader == "arrays" and is_epoched,
    }
    if unused := [name for name in applies if getattr(options, name) and not applies[name]]:
        names = listing(f"`{name}`" for name in unused)
        warn(f"Not used for {'epoched' if is_epoched else 'continuous'} {suffix} files: {names}.")
