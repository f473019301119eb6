"""CSV files in which users' text stays text, also in a spreadsheet."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spdnet_lightning.core.errors import InputError, first_line
from spdnet_lightning.core.files import write_atomically

TEXT_COLUMNS = (
    *("dataset", "pipeline", "subject", "session", "run", "file"),
    *("label", "predicted", "error", "grid", "band_pairs", "notes", "cautions", "person"),
    *("chosen", "chosen_channels", "search", "model", "gradcam"),
)
# Older pandas changes the last digit unless asked not to, and from 3.1 asking is deprecated.
_IS_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT_FLOATS: dict[str, Any] = {"float_precision": "round_trip"} if _IS_OLD_PANDAS else {}
_FORMULA = re.compile(r"(?![-+]?\d+(\.\d+)?$)['=+\-@\t\r]")


def _escape(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def to_csv(table: pd.DataFrame, digits: int | None = None) -> str:
    """CSV text; a cell that a spreadsheet would run as a formula gains a leading apostrophe.

    Numbers are exact, unless they are rounded to some significant ``digits``.
    """
    rounded = (lambda value: str(float(f"{value:.{digits}g}"))) if digits else None
    safe = table.copy()
    for name in table.columns:
        if not pd.api.types.is_numeric_dtype(table[name]):
            safe[name] = table[name].map(_escape)
    return safe.rename(columns=_escape).to_csv(
        index=False, lineterminator="\n", float_format=rounded
    )


def write_table(table: pd.DataFrame, path: str | Path, keep_going: bool = False) -> None:
    """Write :func:`to_csv`'s text, all or nothing."""
    write_atomically(path, to_csv(table), keep_going)


def read_table(path: str | Path) -> pd.DataFrame:
    """Invert :func:`write_table`. Names such as ``007`` and ``NA`` stay as they are."""
    try:
        table = pd.read_csv(
            path,
            dtype=dict.fromkeys(TEXT_COLUMNS, str),
            keep_default_na=False,
            na_values=[""],
            **_EXACT_FLOATS,
        )
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path} is missing or damaged ({first_line(error)}). Repeat the command that wrote it."
        ) from error
    for name in table.columns.intersection(TEXT_COLUMNS):
        table[name] = table[name].fillna("").str.removeprefix("'")
    return table


def prediction_table(
    trials: pd.DataFrame, labels: np.ndarray, classes: Sequence[str], probabilities: np.ndarray
) -> pd.DataFrame:
    """A row for each of ``trials``: where it lies, its label, and what was predicted."""
    table = trials[["subject", "session", "run", "onset"]].assign(
        label=labels, predicted=np.array(classes)[probabilities.argmax(1)]
    )
    columns = {f"p_{name}": probabilities[:, index] for index, name in enumerate(classes)}
    return table.assign(**columns, file=trials["file"])
