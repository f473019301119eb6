"""The error and the warning through which the package speaks to its user."""

import difflib
import importlib
import warnings
from collections.abc import Iterable, Sequence
from types import ModuleType


class InputError(ValueError):
    """Data or settings cannot be used. The message gives the cause and the remedy."""


class DataWarning(UserWarning):
    """The work goes on, but the user should know something about their data."""


def warn(message: str) -> None:
    """Issue a :class:`DataWarning`."""
    warnings.warn(message, DataWarning, stacklevel=3)


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join items for a one-line message."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest if texts else "none"


def suggest(given: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else all of them."""
    names = list(known)
    close = difflib.get_close_matches(given, names, n=1, cutoff=0.75)
    return f"Did you mean '{close[0]}'?" if close else f"Choose from: {listing(names, most=50)}."


def check_choice(given: str, choices: Sequence[str], what: str) -> None:
    """Refuse a word that is none of ``choices``."""
    if given not in choices:
        raise InputError(f"Unknown {what} '{given}'. {suggest(str(given), choices)}")


def first_line(error: BaseException) -> str:
    """The start of another library's message, to quote in one of ours."""
    lines = str(error).strip().splitlines()
    return lines[0][:200] if lines else type(error).__name__


def require(module: str, extra: str | None, purpose: str) -> ModuleType:
    """Import a library on first use, or say how to get it; ``extra`` is None if it is required."""
    try:
        return importlib.import_module(module)
    except (ImportError, OSError, RuntimeError) as error:
        target = f"'.[{extra}]'" if extra else "."
        raise InputError(
            f"{purpose} needs {module}, which did not import ({first_line(error)}). "
            f"Install it from the checkout with: pip install {target}"
        ) from error
