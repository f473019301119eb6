"""The layouts and sampling rates of OpenBCI, BrainFlow, Muse, Emotiv and Unicorn exports."""

import re
from collections.abc import Sequence

import numpy as np

from spdnet_lightning.core.errors import InputError
from spdnet_lightning.data.channels import bare_name
from spdnet_lightning.data.readers.delimited import Table
from spdnet_lightning.data.readers.picking import (
    BRAINFLOW_EEG,
    EEG_PREFIX,
    UNICORN_COUNTER_ROW,
    is_electrode,
    is_unicorn,
)
from spdnet_lightning.data.recording import UNIX_TIMES

UNICORN_RATE = 250.0
_UNICORN = [
    *(f"EEG {number}" for number in range(1, 9)),
    *(f"{sensor} {axis}" for sensor in ("Accelerometer", "Gyroscope") for axis in "XYZ"),
    *("Battery Level", "Counter", "Validation Indicator"),
]
_RATE = re.compile(
    r"\b(sampl(?:e|ing)[ _]?(?:rate|freq\w*)?|s?freq|srate|fs)\W*(?:hz\W*)?[:=,;\t][\s\"]*"
    r"(?:eeg_)?(?P<rate>\d+(?:[.,]\d+)?)\s*(?P<kilo>khz)?",
    re.IGNORECASE,
)
# The rates in Hz that a board can run at, by the names of all its EEG channels.
_BOARD_RATES = {
    "TP9 AF7 AF8 TP10": (256,),  # Muse
    "CP3 C3 F5 PO3 PO4 F6 C4 CP4": (256,),  # Neurosity Crown
    "AF3 T7 Pz T8 AF4": (128,),  # Emotiv Insight
    "AF3 F7 F3 FC5 T7 P7 O1 O2 P8 T8 FC6 F4 F8 AF4": (128, 256),  # Emotiv EPOC
}
# The same for OpenBCI's and BrainFlow's numbered channels, by how many there are.
_EXG_RATES = {4: (200, 256), 8: (250, 500, 1000), 16: (125, 250, 500, 1000), 32: (512,)}
_COUNTER = re.compile(r"(eeg\.)?counter|sample ?index|pack(et|age)[ _]?(num|id)\w*", re.IGNORECASE)


def column_names(table: Table) -> list[str]:
    """The names of a table's columns: from its header, else a known layout, else 1, 2, ..."""
    # pandas numbers the columns of an array, and puts its index before them.
    index = ["Index"] * (table.names is not None and table.names[0] == "")
    width = table.width - len(index)
    is_numbered = table.names is not None and table.names[len(index) :] == [*map(str, range(width))]
    if is_numbered and width in BRAINFLOW_EEG and _is_unix_time(table, -2, 1):
        return index + _brainflow_names(width)
    if table.names:
        return [name or f"Index {column + 1}" for column, name in enumerate(table.names)]
    if labels := re.search(r"labels:\s*([^,;\n]+)", table.preamble):
        return _padded(labels[1].split(), table.width)
    if "openbci" in table.preamble.casefold() and table.width > 4:
        stated = re.search(r"number of channels\D*(\d+)", table.preamble, re.IGNORECASE)
        count = (
            int(stated[1]) if stated else max(n for n in (4, 8, 16) if n <= max(table.width - 4, 4))
        )
        names = _padded(["Sample Index", *_numbered(min(count, table.width))], table.width)
        return [*names[:-1], "Timestamp"] if _is_unix_time(table, -1, 1e3) else names
    if _is_unix_time(table, -2, 1):
        if table.width not in BRAINFLOW_EEG:
            raise InputError(
                f"{table.path} looks like BrainFlow's, from an unknown board. Name its "
                f"{table.width} columns with `channel_names`, ending in time, marker."
            )
        return _brainflow_names(table.width)
    if table.width in (17, 18, 19) and _counts_up(table, UNICORN_COUNTER_ROW):
        return _UNICORN + ["Other 18"] * (table.width == 19) + ["Trigger"] * (table.width > 17)
    return [str(column + 1) for column in range(table.width)]


def stated_rate(table: Table, names: Sequence[str]) -> float | None:
    """The sampling rate in Hz, if the lines above the header or the make of headset give it."""
    if (match := _RATE.search(table.preamble)) and match[1].casefold() != "sample":
        return float(match["rate"].replace(",", ".")) * (1000 if match["kilo"] else 1) or None
    return UNICORN_RATE if "validation indicator" in map(str.casefold, names) else None


def board_rates(names: Sequence[str]) -> tuple[int, ...]:
    """The rates in Hz of the headset that has these channels; none if it is unknown."""
    if n_exg := sum(name.startswith("EXG Channel") for name in names):
        return _EXG_RATES.get(n_exg, ())
    sites = " ".join(bare_name(name) for name in names if is_electrode(name))
    return _BOARD_RATES.get(sites, ())


def counter_rows(names: Sequence[str], signals: np.ndarray | None = None) -> list[int]:
    """The channels that may hold the board's count of its samples."""
    if signals is not None and is_unicorn(signals):
        return [UNICORN_COUNTER_ROW]
    return [row for row, name in enumerate(names) if _COUNTER.fullmatch(name)]


def electrode_columns(names: Sequence[str]) -> list[str]:
    """The names that are 10-20 sites or have a maker's EEG prefix; all, if too few are."""
    prefixed = [name for name in names if EEG_PREFIX.match(name)]
    sites = [name for name in names if is_electrode(name)]
    if len(sites) > 1 and 2 * len(sites) >= len(prefixed or names):
        return sites
    return prefixed if len(prefixed) > 1 else list(names)


def _brainflow_names(width: int) -> list[str]:
    eeg = BRAINFLOW_EEG[width]
    names = ["Sample Index"] * eeg.start + _numbered(len(eeg))
    return [*_padded(names, width - 2), "Timestamp", "Marker"]


def _numbered(count: int) -> list[str]:
    return [f"EXG Channel {number}" for number in range(count)]


def _padded(names: list[str], width: int) -> list[str]:
    return names[:width] + [f"Other {column + 1}" for column in range(len(names), width)]


def _first_values(table: Table, column: int) -> list[float]:
    try:
        cells = table.first_cells(range(table.width)[column])[:5]
        return [float(cell.replace(",", ".")) for cell in cells]
    except (ValueError, IndexError):
        return []


def _is_unix_time(table: Table, column: int, per_second: float) -> bool:
    values = _first_values(table, column)
    return bool(values) and all(
        UNIX_TIMES[0] < value / per_second < UNIX_TIMES[1] for value in values
    )


def _counts_up(table: Table, column: int) -> bool:
    values = _first_values(table, column)
    return len(values) > 2 and values == [values[0] + step for step in range(len(values))]
