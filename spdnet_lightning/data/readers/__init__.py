"""Reading one file of any supported format."""

import importlib
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from spdnet_lightning.core.errors import InputError, first_line, warn, warn_unused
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
    with _reporting_failure(side_file or path, "a file of events"):
        needs_events = side_file is None or is_label_list(side_file, options)
    request = Request(path, options, channels, lazy, side_file, needs_events)
    with _reporting_failure(path, f"a {path.suffix} recording"):
        if not path.stat().st_size:
            raise InputError(f"{path} is empty. Copy or export it again.")
        check_is_data(path)
        recording = reader.read(request)
    check_rate(recording.sfreq, str(path))
    if not recording.signals.size:
        raise InputError(f"{path} holds no samples. Copy or export it again.")
    _note_unused(request, recording)
    with _reporting_failure(side_file or path, "a file of events"):
        recording = with_side_events(recording, request)
        if not recording.is_epoched:
            events = without_repeats(recording.events, recording.sfreq)
            recording = replace(recording, events=events)
    if recording.clock:
        recording = replace(recording, start_time=recording.clock.start_time)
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


def _note_unused(request: Request, recording: Recording) -> None:
    """Name the options that had no effect on this file. Other files of the path may need them."""
    path, options, side_file = request.path, request.options, request.side_file
    if options.sfreq and not math.isclose(recording.sfreq, options.sfreq, rel_tol=1e-4):
        warn(
            f"{path} states its own rate, {recording.sfreq:g} Hz, so `sfreq` is not used.",
            "To change the rate, use `resample`.",
        )
    reader, side_suffix = READERS[suffix_of(path)], suffix_of(side_file) if side_file else None
    applies = {
        "marker": side_suffix != ".fif" and not (reader == "mne_files" and recording.is_epoched),
        "stream": reader == "xdf",
        "variable": reader == "arrays",
        "axes": reader in ("arrays", "tables"),
        "decimal": reader == "tables" or side_suffix is not None,
        "epoch_start": recording.is_epoched and recording.epoch_start == options.epoch_start,
    }
    warn_unused(
        (name for name in applies if getattr(options, name) and not applies[name]),
        f"for {'epoched' if recording.is_epoched else 'continuous'} {suffix_of(path)} files",
    )
