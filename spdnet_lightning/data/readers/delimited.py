"""Delimited text, however a program or a spreadsheet saved it."""

import csv
import io
import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from spdnet_lightning.core.errors import InputError, warn
from spdnet_lightning.core.limits import check_memory
from spdnet_lightning.core.text import decode

if TYPE_CHECKING:
    import pandas as pd

SAMPLE_LINES = 400
MEMORY_PER_BYTE = 6
_MISSING = ("", "nan", "NaN", "NAN", "n/a", "N/A", "NA", "na", "null", "NULL", "#N/A", "-")
_NUMBER = re.compile(r"[-+]?(\d[\d.,' ]*|[.,]\d+)(e[-+]?\d+)?|[-+]?inf", re.IGNORECASE)
_NUMBER_OR_TIME = re.compile(rf"{_NUMBER.pattern}|\d[-\d/. T]*:\d[-+\d:.,Z]*", re.IGNORECASE)
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([,' ]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([.' ]\d{3})+(,\d*)?"),
}
_UNIT = re.compile(r"[(\[].*[)\]]|[munµμ]?v|m?s|sec|hz|g|-|", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NAME\?|[A-Z/0]+!)")
_FILLER = ' \t,;|"'
_COMMENT = ("#", "%", "```")


class Table:
    """A text file's layout, found from its first lines; :meth:`read` then parses some columns.

    Attributes:
        preamble: The title and comment lines above the header.
        names: The header's cells, or None without a header.
        numeric: The columns that mostly hold numbers or, ``with_times``, times such as 12:30:01.
        width: The number of columns.

    With ``transposed``, the file's rows are taken as the columns.
    """

    def __init__(
        self,
        path: Path,
        decimal: str | None = None,
        with_times: bool = False,
        transposed: bool = False,
    ) -> None:
        self._row_word = "column" if transposed else "line"
        self._value = _NUMBER_OR_TIME if with_times else _NUMBER
        self.path = path
        size = path.stat().st_size
        check_memory(MEMORY_PER_BYTE * size, f"Reading {path}", "Split it, or save it as EDF.")
        text = decode(path.read_bytes(), path).rstrip("\0\x1a")
        if "\0" in text:
            raise InputError(f"{path} is damaged, or is a workbook and no text. Save it as CSV.")
        lines = text.replace("\xa0", " ").replace("\u202f", " ").replace("−", "-").split("\n")
        if transposed:
            lines, text = self._transposed(lines), "\n"
        filled = [number for number, line in enumerate(lines) if line.strip(_FILLER)]
        head = [lines[number] for number in filled[:SAMPLE_LINES]]
        self.separator = _find_separator(head)
        rows = [self._split(line) for line in head]
        self.numeric = _numeric_columns(rows, self._value)
        first = next((i for i, row in enumerate(rows) if self._is_data(row)), None)
        if first is None:
            raise InputError(f"{path} holds no rows of numbers. Is it the right file?")
        while first and self._is_damaged_data(rows[:first]):
            first -= 1
        self.names, top, first = self._find_header(rows, first)
        self.preamble = "\n".join(head[:top])
        self._sample = [row for row in rows[first:] if not _is_comment(row[0])]
        self.width = len(self.names) if self.names else len(_trimmed(rows[first], self._sample))
        repeated = head[top] if self.names else None
        self._line_numbers = [
            number
            for number in filled[first:]
            if lines[number] != repeated and not _is_comment(lines[number])
        ]
        self._lines = [lines[number] for number in self._line_numbers]
        self._drop_footer()
        self._check_widths(ends_with_newline=text.endswith("\n"))
        self._decimal = {"point": ".", "comma": ",", None: None}[decimal]

    def __len__(self) -> int:
        return len(self._lines)

    @property
    def is_wide(self) -> bool:
        """Whether it has too many columns for its rows to be samples."""
        return self.width > max(len(self), 300) or self.width > max(2 * len(self), 64)

    def place(self, row: int) -> str:
        """The file and line of a row, for a message."""
        return f"{self.path}, {self._row_word} {self._line_numbers[row] + 1}"

    def first_cells(self, column: int) -> list[str]:
        """A column's cells in the first few hundred rows."""
        return [row[column] for row in self._sample if column < len(row)]

    def read(
        self, numbers: Sequence[int], texts: Sequence[int]
    ) -> tuple[np.ndarray, dict[int, np.ndarray]]:
        """Some columns as floats ``(columns, rows)`` and some as text. Gaps are NaN or ''."""
        import pandas as pd  # Slow to import, and most formats do without it.

        decimal = self._decimal or self._find_decimal(numbers)
        header = (self.separator or " ").join(map(str, range(self.width)))
        frame = pd.read_csv(
            io.BytesIO("\n".join([header, *self._lines]).encode()),
            sep=self.separator or r"\s+",
            decimal=decimal if decimal != self.separator else ".",
            usecols=sorted({*numbers, *texts}),
            index_col=False,
            dtype={str(column): object for column in texts},
            na_values=_MISSING,
            keep_default_na=False,
            skipinitialspace=True,
            low_memory=False,
        )
        values = np.empty((len(numbers), len(frame)))
        for row, column in enumerate(numbers):
            values[row] = self._as_numbers(frame[str(column)], decimal)
        return values, {c: frame[str(c)].fillna("").str.strip().to_numpy(object) for c in texts}

    def _transposed(self, lines: list[str]) -> list[str]:
        """The lines of the table with rows and columns swapped. Title lines are dropped."""
        lines = [line for line in lines if line.strip(_FILLER) and not _is_comment(line)]
        self.separator = _find_separator(lines)
        rows = [self._split(line) for line in lines]
        sizes = [sum(map(bool, row)) for row in rows]
        half = max(sizes, default=0) / 2
        rows = rows[next((i for i, size in enumerate(sizes) if size > half), 0) :]
        n_cells = len(rows) * max(map(len, rows), default=0)
        check_memory(MEMORY_PER_BYTE * n_cells, f"Reading {self.path}", "Check `axes`.")
        swapped = io.StringIO()
        csv.writer(swapped, delimiter=";").writerows(itertools.zip_longest(*rows, fillvalue=""))
        return swapped.getvalue().split("\r\n")

    def _split(self, line: str) -> list[str]:
        line = line if self.separator else " ".join(line.split())
        cells = next(csv.reader([line], delimiter=self.separator or " ", skipinitialspace=True))
        return [cell.strip() for cell in cells]

    def _is_data(self, row: list[str]) -> bool:
        cells = [row[column] for column in self.numeric if column < len(row)]
        filled = [cell for cell in cells if cell]
        if set(filled) == {"-"}:
            return False  # A row of units, none of them known.
        is_numeric = all(cell in _MISSING or self._value.fullmatch(cell) for cell in filled)
        return (
            is_numeric and 2 * len(filled) >= max(len(self.numeric), 1) and not _is_comment(row[0])
        )

    def _is_damaged_data(self, rows: list[list[str]]) -> bool:
        """Whether the last of ``rows`` is data with a damaged cell, and so no header."""
        cells = [cell for c, cell in enumerate(rows[-1]) if c in self.numeric and cell]
        numbers = [cell for cell in cells if _NUMBER.fullmatch(cell)]
        if len(cells) < len(self.numeric) or 2 * len(numbers) < len(cells):
            return False
        if len(rows) == 1 and _are_times(numbers):
            return False
        has_header = len(rows) > 1 and sum(map(bool, rows[-2])) >= sum(map(bool, rows[-1]))
        return has_header or (len(numbers) > 1 and not "".join(numbers).isdecimal())

    def _find_header(self, rows: list[list[str]], first: int) -> tuple[list[str] | None, int, int]:
        """The header's cells, its position, and the position of the first row of data."""
        width = len(_trimmed(rows[first], rows[first:]))
        units: list[str] = []
        for top in reversed(range(first)):
            cells = [rows[top][0].lstrip("#% "), *rows[top][1:]]
            cells = cells if self.separator or cells[0] else cells[1:]
            filled = [cell for cell in cells if cell]
            if top and all(_UNIT.fullmatch(cell) for cell in cells):
                units = cells
            elif len(filled) >= max(width - 1, min(width, 2)) and not _is_metadata(
                rows[top], width
            ):
                for column, unit in enumerate(units[: len(cells)]):
                    cells[column] += f" ({unit.strip('()[]')})" * bool(unit.strip("-"))
                has_row_names = len(cells) == width - 1 and rows[first][0] == "1"
                return [""] * has_row_names + _trimmed(cells, rows[first:]), top, first
        # pandas and NumPy users often leave the columns numbered.
        counted = [cell for cell in rows[first] if cell.isdecimal()]
        is_count = counted == [str(number) for number in range(len(counted))]
        is_count = is_count and len(counted) >= max(len(self.numeric) - 1, 2)
        if is_count or _are_times([cell for cell in rows[first] if _NUMBER.fullmatch(cell)]):
            return rows[first], first, first + 1
        return None, first, first

    def _drop_footer(self) -> None:
        while len(self) > 1 and len(self.numeric) > 1:
            cells = [cell for cell in self._split(self._lines[-1]) if cell]
            if len(cells) != 1 or self._value.fullmatch(cells[0]) or 0 not in self.numeric:
                return
            warn(f"{self.place(len(self) - 1)} is no row of the table, and was left out.")
            del self._lines[-1]

    def _check_widths(self, ends_with_newline: bool) -> None:
        for row, line in enumerate(self._lines):
            may_be_long = not self.separator or line.count(self.separator) >= self.width
            if may_be_long and any(self._split(line.rstrip(_FILLER[:-1]))[self.width :]):
                raise InputError(
                    f"{self.place(row)} has more than the table's {self.width} columns. Mend the "
                    "line or the header, and put quotes round cells that hold the separator."
                )
        last_two = [len(self._split(line)) for line in self._lines[-2:]]
        if not ends_with_newline and last_two and last_two[-1] < last_two[0]:
            warn(f"{self.place(len(self) - 1)} is cut short, and was left out.")
            del self._lines[-1]

    def _find_decimal(self, columns: Sequence[int]) -> str:
        by_column = [self.first_cells(column) for column in columns]
        marked = [c for cells in by_column for c in cells if re.search(r"[.,]", c)]
        marked = [cell for cell in marked if _NUMBER.fullmatch(cell)]
        for cell in marked:
            mark = re.findall(r"[.,]", cell)[-1]
            if not _GROUPED["." if mark == "," else ","].fullmatch(cell):
                return mark
        if not any("," in cell for cell in marked):
            has_commas = not marked and self.separator in (";", "\t")
            return "," if has_commas and re.search(r"\d,\d", "".join(self._lines)) else "."
        # Every comma so far has three digits after it. If it marks thousands, smaller numbers in
        # the column have none; if it is the decimal mark, all have one.
        for cells in by_column:
            if any(c.lstrip("-").isdecimal() for c in cells) and any("," in c for c in cells):
                raise InputError(
                    f"In {self.path}, '{marked[0]}' could have a decimal comma or mark thousands. "
                    "Set `decimal` to comma or point."
                )
        return ","

    def _as_numbers(self, column: "pd.Series", decimal: str) -> np.ndarray:
        if column.dtype.kind in "fiu":
            return column.to_numpy(float)
        values = np.full(len(column), np.nan)
        for row, cell in enumerate(column.fillna("").astype(str).str.strip()):
            plain = cell
            if _GROUPED[decimal].fullmatch(cell):
                plain = re.sub(rf"[^-+\d{decimal}]", "", cell)
            try:
                values[row] = np.nan if cell in _MISSING else float(plain.replace(decimal, "."))
            except ValueError:
                name = f"'{self.names[int(column.name)]}'" if self.names else int(column.name) + 1
                raise InputError(
                    f"{self.place(row)}: '{cell[:40]}' in column {name} is no number. "
                    "Mend the line, or remove it."
                ) from None
        return values


def _are_times(cells: list[str]) -> bool:
    """Whether cells rise evenly, as the titles of a table with a column for each sample may."""
    try:
        steps = np.diff([float(cell.replace(",", ".")) for cell in cells])
    except ValueError:
        return False
    return len(steps) > 30 and bool(0 < steps.max() < 2.1 * steps.min())


def _is_comment(line: str) -> bool:
    return line.lstrip(' "').startswith(_COMMENT) and not _SPREADSHEET_ERROR.match(line)


def _is_metadata(row: list[str], width: int) -> bool:
    """Whether a line holds settings or a remark, although it has cells enough for a header."""
    filled = [cell for cell in row if cell]
    is_remark = row[0].startswith(_COMMENT) and len(filled) < width
    return is_remark or 2 * sum(bool(re.search(r"=|: *\d|:$", c)) for c in filled) >= len(filled)


def _find_separator(lines: list[str]) -> str | None:
    """The separator that most of the last lines hold, or None for runs of spaces."""
    bare = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in lines if not _is_comment(line)]
    bare = bare[len(bare) // 2 :]
    for separator in ";|\t,":
        if 2 * sum(separator in line for line in bare) > len(bare):
            is_padding = "," in bare[-1] and "\t" not in re.sub(r"\s*,\s*", "", bare[-1].strip())
            if separator == "\t" and is_padding:
                continue
            has_spaced_decimals = re.fullmatch(r"\S+( +-?\d+,\d+)+( +\w+)?", bare[-1])
            is_decimal = separator == "," and has_spaced_decimals and ", " not in bare[-1]
            return None if is_decimal else separator
    return None


def _numeric_columns(rows: list[list[str]], value: re.Pattern[str]) -> list[int]:
    late = rows[len(rows) // 2 :]
    return [
        column
        for column in range(max(map(len, late), default=0))
        if 2 * sum(column < len(r) and bool(value.fullmatch(r[column])) for r in late) > len(late)
    ]


def _trimmed(cells: list[str], rows: list[list[str]]) -> list[str]:
    """Drop the trailing columns that are empty here and in all ``rows``."""
    width = len(cells)
    while width and not cells[width - 1] and not any(any(row[width - 1 : width]) for row in rows):
        width -= 1
    return cells[:width]
