"""The error and the warning through which the package speaks to its user."""

import difflib
import importlib
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType
from typing import Self

ARGUMENT = re.compile(r"`([a-z][a-z0-9_.]*)(?:=([^`\n]+))?`")
"""How a message names an argument, and perhaps a value for it: in backticks."""
spelling: ContextVar[Callable[[str], str]] = ContextVar("spelling", default=str)
"""Rewrites such arguments for a report. While a command runs, it turns them into its flags."""


class Advised(Exception):
    """A message whose advice on settings is kept apart from its cause.

    Advice to change a setting of the pipeline or the preprocessing goes in ``remedy``, because it
    cannot be followed once a model is trained. Any other advice may simply follow the cause.
    """

    def __init__(self, cause: object = "", remedy: str = "") -> None:
        super().__init__(f"{cause} {remedy}".rstrip())
        self.cause, self.remedy = str(cause), remedy

    @property
    def settings(self) -> list[str]:
        """The names of the settings that the remedy would change."""
        return [name for name, _ in ARGUMENT.findall(self.remedy)]

    def for_trained_model(self) -> Self:
        """The same cause, with the remedy that is left when the settings cannot be changed."""
        remedy = "The model's settings are fixed: use another recording, or fit a new model."
        return type(self)(self.cause, remedy)


class InputError(Advised, ValueError):
    """Data or settings cannot be used. The message gives the cause and the remedy.

    It is a ``ValueError``. The command line prints it as one line and exits with status 2.

    Examples:
        >>> from spdnet_lightning import InputError, Preprocessing
        >>> try:
        ...     Preprocessing(band=(30, 8))
        ... except InputError as error:
        ...     print(error)
        The pass band [30.0, 8.0] must be [low, high], in Hz.
    """


class DataWarning(Advised, UserWarning):
    """The work goes on, but something was left out, corrected or looks wrong.

    The command line prints each as a line that starts with ``note:``.

    Examples:
        To stop at the first one:

        >>> import warnings
        >>> from spdnet_lightning import DataWarning
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", DataWarning)
    """


def warn(cause: str, remedy: str = "") -> None:
    """Issue a :class:`DataWarning`."""
    warnings.warn(DataWarning(cause, remedy), stacklevel=3)


def warn_unused(names: Iterable[str], reason: str) -> None:
    """Say that settings have no effect; ``reason`` completes the sentence, as in "for mdm".

    Earlier releases accepted these settings, and stored configs hold them, so they are not refused.
    """
    if quoted := [f"`{name}`" for name in names]:
        warn(f"{listing(quoted)} {'does' if len(quoted) == 1 else 'do'} nothing {reason}.")


@contextmanager
def if_interrupted(advice: str) -> Iterator[None]:
    """Attach ``advice``, such as where the work so far lies, to a Ctrl-C within the block."""
    try:
        yield
    except KeyboardInterrupt as interruption:
        interruption.add_note(advice)
        raise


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
