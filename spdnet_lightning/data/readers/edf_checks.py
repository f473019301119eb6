"""Faults of EDF and BDF files that MNE does not report: a lost end, and pauses."""

from pathlib import Path
from typing import NamedTuple

from spdnet_lightning.core.errors import InputError, warn

_BLOCK = 256
_BEFORE_SAMPLE_COUNTS = 216


class _Records(NamedTuple):
    """The data records of a file.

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
    """A sentence that names an EDF or BDF file that is shorter than its header says, else None.

    Files of other formats give None.
    """
    if path.suffix.lower() not in (".edf", ".bdf"):
        return None
    records = _read_header(path)
    if records.present >= max(records.promised, 1):
        return None
    if records.present < 1:
        return f"{path} is cut short: it ends before its first data."
    return (
        f"{path} is cut short: it holds {records.present * records.seconds:g} s of the "
        f"{records.promised * records.seconds:g} s in its header."
    )


def check_records(path: Path) -> None:
    """Warn of a file that is cut short. Refuse one that has no data, or pauses."""
    records = _read_header(path)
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


def _read_header(path: Path) -> _Records:
    with path.open("rb") as stream:
        header = stream.read(_BLOCK)
        n_signals = int(header[252:256].strip(b"\0"))
        signals = stream.read(_BLOCK * max(n_signals, 0))
        start = stream.tell()
    promised, seconds = (
        float(header[first : first + 8].strip(b"\0 ").replace(b",", b".")) for first in (236, 244)
    )
    counts = signals[_BEFORE_SAMPLE_COUNTS * n_signals :]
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
