"""Printing: plain text, notes, progress and scores."""

import codecs
import functools
import logging
import math
import re
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

from spdnet_lightning.cli.advice import as_flags
from spdnet_lightning.core.errors import DataWarning
from spdnet_lightning.core.progress import Progress

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_STAND_INS = str.maketrans({"µ": "u", "×": "x", "±": "+-", "²": "2"})
_SCORE_NAMES = {"auc": "AUC", "accuracy": "Accuracy", "balanced_accuracy": "Balanced"}


def printable(text: str) -> str:
    """Text without the control characters by which a file could steer the terminal."""
    return _CONTROL.sub("?", text)


def print_in_any_encoding() -> None:
    """Have the standard streams write a stand-in for each character that their encoding lacks."""

    def stand_in(error: UnicodeError) -> tuple[str, int]:
        assert isinstance(error, UnicodeEncodeError)
        text = error.object[error.start : error.end].translate(_STAND_INS)
        return text.encode("ascii", "backslashreplace").decode(), error.end

    codecs.register_error("stand_in", stand_in)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="stand_in")


def say(label: str, text: str) -> None:
    """Print one line of a summary."""
    print(printable(f"{label:<10}{text}"))


def say_error(text: str | Exception) -> None:
    """Print an error, with its advice as flags."""
    print(printable(f"error: {as_flags(text)}"), file=sys.stderr)


def say_scores(scores: Mapping[str, Any], prefix: str = "") -> None:
    """Print each score with its interval and chance level."""
    for key, label in _SCORE_NAMES.items():
        value, low, high, chance = (
            scores.get(f"{prefix}{key}{end}") for end in ("", "_low", "_high", "_chance")
        )
        if value is not None and not math.isnan(value):
            say(label, f"{value:.3f}  (95% interval {low:.2f} to {high:.2f}; chance {chance:.2f})")


@contextmanager
def showing_notes() -> Iterator[None]:
    """Print each of the package's warnings once, and none from other libraries."""
    seen = set()

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if issubclass(category, DataWarning) and str(message) not in seen:
            seen.add(str(message))
            print(printable(f"note: {as_flags(message)}"), file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", DataWarning)
        warnings.showwarning = show
        logging.disable(logging.WARNING)
        try:
            yield
        finally:
            logging.disable(logging.NOTSET)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar with the time left in a terminal; elsewhere a line for each quarter of a stage."""
    stages: dict[str, Any] = {}
    quarters: set[tuple[str, int]] = set()

    # A job that is too short to report anything is spared the import of the display.
    @functools.cache
    def display() -> Any:
        from rich import progress as bars
        from rich.console import Console

        console, title = Console(stderr=True), bars.TextColumn("{task.description}", markup=False)
        columns = bars.BarColumn(), bars.TaskProgressColumn(), bars.TimeRemainingColumn()
        bar = bars.Progress(title, *columns, console=console, transient=True)
        return stack.enter_context(bar) if console.is_terminal else None

    def update(stage: str, done: int, total: int) -> None:
        quarter = 4 * done // max(total, 1)
        if bar := display():
            if stage not in stages:
                for finished in stages.values():
                    bar.update(finished, visible=False)
                stages[stage] = bar.add_task(printable(stage))
            bar.update(stages[stage], completed=done, total=total or None)
        elif total and quarter and (stage, quarter) not in quarters:
            quarters.add((stage, quarter))
            print(f"{printable(stage)} {done}/{total}", file=sys.stderr, flush=True)

    with ExitStack() as stack:
        yield update
