"""Which files are recordings, and which module reads each."""

import re
from pathlib import Path

from spdnet_lightning.core.errors import InputError, listing

READERS = {
    **dict.fromkeys((".edf", ".bdf", ".gdf", ".vhdr", ".set", ".fif", ".fif.gz"), "mne_files"),
    ".xdf": "xdf",
    ".dat": "bci2000",
    **dict.fromkeys((".npz", ".npy", ".mat"), "arrays"),
    **dict.fromkeys((".csv", ".tsv", ".txt"), "tables"),
}

_SIDE_FIF = re.compile(r"[-_](eve|ave|cov|ica|trans|fwd|inv|proj|annot|split-0*([2-9]|[1-9]\d).*)$")
_SIDE_TABLE = re.compile(
    r"(^|[-_. ])(events|markers|labels|channels|electrodes|scans|sessions|intervalmarker)$"
    r"|^(y|y_.*|participants|readme.*|licen[cs]e.*|sha\d+sums|predictions|results)$"
)
_LFS_POINTER = b"version https://git-lfs"
# How a file starts that was saved in place of the data, what it is, and the remedy.
_PLACEHOLDERS = {
    _LFS_POINTER: "a Git LFS pointer, not the data. Run 'git lfs pull' in its repository",
    b"/annex/objects/": "a git-annex pointer, not the data. Fetch it with 'datalad get'",
    b"<!doctype html": "a web page, not the data. Download the raw file instead",
}


def suffix_of(path: Path) -> str:
    """The suffix in lower case, counting ``.fif.gz`` as one."""
    return ".fif.gz" if path.name.lower().endswith(".fif.gz") else path.suffix.lower()


def stem_of(path: Path) -> str:
    """The name without :func:`suffix_of`."""
    return path.name[: len(path.name) - len(suffix_of(path))]


def places_of(events_file: str, recording: Path) -> tuple[Path, Path]:
    """Where the ``events_file`` option may point: beside the recording, or else as it stands."""
    name = Path(events_file.replace("{stem}", stem_of(recording))).expanduser()
    return recording.parent / name, name


def is_eeg_format(path: Path) -> bool:
    """Whether the format is made for recordings, unlike a table or an array."""
    return READERS.get(suffix_of(path)) in ("mne_files", "xdf", "bci2000")


def is_recording(path: Path) -> bool:
    """Whether a file found in a folder is a recording, and not a side file or a later part."""
    suffix, stem = suffix_of(path), stem_of(path)
    if suffix not in READERS or path.name.startswith((".", "~$")) or not path.is_file():
        return False
    if suffix.startswith(".fif"):
        return not _is_later_part(path) and not _SIDE_FIF.search(stem.lower())
    if suffix == ".dat":  # Many programs use this suffix.
        return _start_of(path).startswith((b"bci2000v=", b"headerlen=", _LFS_POINTER))
    return is_eeg_format(path) or not _SIDE_TABLE.search(stem.lower())


def check_format(path: Path) -> None:
    """Refuse a file that no reader takes, and say what to give instead."""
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


def check_is_data(path: Path) -> None:
    """Refuse a placeholder that a clone or a download left where the data should be."""
    content = _start_of(path)
    for start, description in _PLACEHOLDERS.items():
        if content.startswith(start):
            raise InputError(f"{path} is {description}.")


def _start_of(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(64).lstrip().lower()


def _is_later_part(fif: Path) -> bool:
    """Whether ``NAME-1.fif`` continues ``NAME.fif``, which MNE then reads as one recording.

    It could also be another run. The part before a true continuation names it near its end.
    """
    if not (match := re.fullmatch(r"(.+)-([1-9]\d*)", stem_of(fif))):
        return False
    number = int(match[2]) - 1
    previous = fif.with_name(match[1] + f"-{number}" * bool(number) + fif.name[match.end() :])
    if not previous.is_file():
        return False
    size = previous.stat().st_size
    with previous.open("rb") as stream:
        stream.seek(max(size - 2**20, 0))
        # Neuromag systems split near 2 GB, and may give only the next part's number.
        return f"-{match[2]}.fif".encode() in stream.read() or size > 2**30
