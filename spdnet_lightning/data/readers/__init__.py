"""Reading one file of any supported format."""

import importlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from spdnet_lightning.core.errors import InputError, first_line, listing, warn
from spdnet_lightning.data.readers.clock import check_rate
from spdnet_lightning.data.readers.formats import (
    READERS,
    check_format,
    check_is_data,
    is_recording,
    suffix_of,
)
from spdnet_lightning.data.readers.markers import without_repeats
from spdnet_lightning.data.readers.options import ReadConfig, Request
from spdnet_lightning.data.readers.side_files import (
    find_events_file,
    is_label_list,
    with_side_events,
)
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
    check_format(path)
    reader = importlib.import_module(f"{__name__}.{READERS[suffix_of(path)]}")
    side_file = find_events_file(path, options)
    with _reporting_failure(path, f"a {path.suffix} recording"):
        if not path.stat().st_size:
            raise InputError(f"{path} is empty. Copy or export it again.")
        check_is_data(path)
        needs_events = side_file is None or is_label_list(side_file, options)
        request = Request(path, options, channels, lazy, side_file, needs_events)
        recording = reader.read(request)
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
        with _reporting_failure(side_file or path, "a file of events"):
            recording = with_side_events(recording, request)
            events = without_repeats(recording.events, recording.sfreq)
        recording = replace(recording, events=events)
    return in_microvolts(recording, options.scale)


@contextmanager
def _reporting_failure(path: Path, kind: str) -> Iterator[None]:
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
