"""The settings of a practice session."""

import re
from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import Field, model_validator

from spdnet_lightning.core.config import Config, Names
from spdnet_lightning.core.errors import InputError

LONGEST_NAME = 32
# Above this the threshold lies so near to rest that the page could not say what to expect.
MOST_FALSE_ACTIVATIONS = 4
# MNE and BIDS give these event names a meaning of their own.
_RESERVED = re.compile(r"bad|edge|boundary$|n/a$|nan$", re.IGNORECASE)
# BIDS tables cannot escape a name that a spreadsheet would run as a formula.
_FORMULA = re.compile(r"(?![-+]?\d+(\.\d+)?$)[=+\-@]")

Seconds = Annotated[float, Field(gt=0, le=60)]


class PracticeConfig(Config):
    """How trials are cued, and where they are stored.

    Attributes:
        out: The BIDS data set that gains a session.
        subject: The person's name, in letters and digits. Their latest model and their history
            are found by it.
        fresh: Do not start from the person's latest model.
        classes: What to imagine, such as ``right,rest``. By default, the classes of the model.
        channels: The channels for a decoder that starts with no model. By default C3, Cz and C4
            if the signal has them, and otherwise all its EEG channels.
        trials: The number of trials in a block, rounded up to as many of each class.
        cross: How many seconds the fixation cross shows before each cue.
        imagery: How many seconds a cue shows. By default, up to the end of the model's window.
        rest: The mean number of seconds of rest after a cue. Each varies by up to a quarter.
        targets: The number of targets in a round of free use.
        false_activations: How many commands a minute are accepted at rest. The page can change it.
    """

    out: str = "practice"
    subject: str = "01"
    fresh: bool = False
    classes: Names | None = None
    channels: Names | None = None
    trials: Annotated[int, Field(ge=1, le=1000)] = 20
    cross: Seconds = 2.0
    imagery: Annotated[float, Field(ge=1, le=60)] | None = None
    rest: Seconds = 2.0
    targets: Annotated[int, Field(ge=1, le=100)] = 8
    false_activations: Annotated[float, Field(gt=0, le=MOST_FALSE_ACTIVATIONS)] = 0.25

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        if not re.fullmatch(r"[a-zA-Z0-9]{1,32}", self.subject):
            raise InputError(
                f"BIDS cannot name a subject '{self.subject}'. Give `subject` letters and digits."
            )
        if self.classes is not None:
            check_classes(self.classes)
        return self


def check_classes(classes: Sequence[str]) -> None:
    """Refuse classes that a recording's events could not hold as they are."""
    check_names(classes, "class")
    if len(classes) < 2:
        raise InputError("Name two or more classes, as in `classes=left_hand,feet`.")
    if reserved := [name for name in classes if _RESERVED.match(name)]:
        raise InputError(f"MNE would not take '{reserved[0]}' for a class. Choose another name.")


def check_names(names: Sequence[str], what: str) -> None:
    """Refuse names of channels or classes that are empty, repeated or unfit for a table."""
    folded = [name.casefold() for name in names]
    for name in names:
        if not (0 < len(name) <= LONGEST_NAME and name.isprintable() and '"' not in name):
            raise InputError(
                f"Give each {what} a name of 1 to {LONGEST_NAME} printable characters without "
                f"double quotes, not {name[: 2 * LONGEST_NAME]!r}."
            )
        if _FORMULA.match(name):
            raise InputError(
                f"A spreadsheet would take the {what} name '{name}' for a formula. Begin it with "
                "a letter or a digit."
            )
        if folded.count(name.casefold()) > 1:
            raise InputError(f"The {what} name '{name}' occurs twice. Give each its own.")
