"""The names of events and classes: when two mean the same, and what a name says."""

import difflib
import re
import unicodedata
from collections.abc import Sequence

# GDF's codes for left, right, foot, tongue, and a cue whose class is withheld.
GDF_CUES = ("769", "770", "771", "772", "783")
# A mistyped label differs from the one that was meant by a letter or so.
ALIKE_SHARE = 0.75
_OTHER_SIDE = {"left": "right", "l": "r", "lh": "rh"}
_OTHER_SIDE |= {right: left for left, right in _OTHER_SIDE.items()}
# The numbers are GDF's and OpenViBE's codes for the same things as the words.
_HOUSEKEEPING = re.compile(
    r"^(bad|edge|boundary|new segment|sync|response|ping$|marker received)"
    r"|\b(stop(ped)?|end(s|ed)?|finish(ed)?|fixation|cross|beep|feedback|ready|prepare|blank|iti"
    r"|pause|break|instructions?)\b"
    r"|^(?=.*\b(start(ed)?|begins?)\b).*\b(trial|run|block|session|experiment|recording|baseline)\b"
    r"|^(-1|none|trial|start(ed)?|begin|27[67]|768|78[1356]|800|1010|1023|107[2-9]|108[01]"
    r"|32766|327(69|7\d|8\d)|3328[23])$"
)


def same_event(asked: str, found: str) -> bool:
    """Whether a user's event name means this marker; ``S 1`` means ``Stimulus/S  1`` too."""
    asked, found = (
        "".join(unicodedata.normalize("NFKC", name).casefold().split()) for name in (asked, found)
    )
    return asked in (found, re.sub("^(stimulus|comment)/", "", found))


def words(name: str) -> list[str]:
    """The words of a class name in lower case: ``LeftHand`` and ``left_hand`` have the same."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=left|LEFT)|(?<=right|RIGHT)", " ", name)
    return re.findall(r"[^\W_]+", parted.casefold())


def are_left_and_right(classes: Sequence[str]) -> bool:
    """Whether there are two classes, whose names differ only in the side.

    Examples:
        >>> are_left_and_right(["left_hand", "right_hand"]), are_left_and_right(["left", "rest"])
        (True, False)
    """
    if len(classes) != 2:
        return False
    first, second = map(words, classes)
    return first != second and [_OTHER_SIDE.get(word, word) for word in first] == second


def spaced(name: str) -> str:
    """A name in lower case with spaces between its words: ``end of trial`` for ``EndOf_Trial``."""
    return re.sub(r"_|(?<=[a-z])(?=[A-Z\d])", " ", name).casefold()


def is_housekeeping(name: str) -> bool:
    """Whether an event's name tells of the experiment's course, such as a beep, and of no class."""
    return bool(_HOUSEKEEPING.search(spaced(name).removeprefix("comment/")))


def is_mistyped(odd: str, usual: str, is_rare: bool) -> bool:
    """Whether ``odd`` looks like a slip for ``usual``. Only a rare name may differ in a letter."""
    if re.findall(r"-?\d+", odd) != re.findall(r"-?\d+", usual):
        return False  # T1 and T2 are different codes, however alike.
    odd, usual = (re.sub(r"[\W_]", "", name.casefold()) for name in (odd, usual))
    if odd == usual:
        return bool(odd)
    if not is_rare or len(usual) < 4 or abs(len(odd) - len(usual)) > 1:
        return False
    alike = difflib.SequenceMatcher(None, odd, usual).ratio()
    return alike >= max(ALIKE_SHARE, 1 - 1.5 / len(usual))
