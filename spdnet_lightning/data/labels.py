"""The names of events and classes: when two mean the same, and what a name says."""

import difflib
import re
import unicodedata
from collections.abc import Mapping, Sequence

# GDF's codes for left, right, foot, tongue, and a cue whose class is withheld.
GDF_CUES = ("769", "770", "771", "772", "783")
# A mistyped label differs from the one that was meant by a letter or so.
ALIKE_SHARE = 0.75
# A dash before a digit may be a minus sign, and 1_2 is not 12.
_WORD_BREAK = re.compile(r"\s|(?<!\d)_|_(?!\d)|(?<=[^\W_])[-.](?=[^\W\d])")
_OTHER_SIDE = {"left": "right", "l": "r", "lh": "rh"}
_OTHER_SIDE |= {right: left for left, right in _OTHER_SIDE.items()}
# The numbers are GDF's and OpenViBE's codes for the same things as the words.
_HOUSEKEEPING = re.compile(
    r"^(bad|edge|boundary|new segment|sync|response|ping$|marker received)"
    r"|\b(stop(ped)?|end(s|ed)?|finish(ed)?|fixation|cross|beep|feedback|ready|prepare|blank|iti"
    r"|pause|break|art[ei]facts?|remove|instructions?)\b"
    r"|^(?=.*\b(start(ed)?|begins?)\b).*\b(trial|run|block|session|experiment|recording|baseline)\b"
    r"|^(-1|none|trial|start(ed)?|begin|27[67]|768|78[1356]|800|1010|1023|107[2-9]|108[01]"
    r"|32766|327(69|7\d|8\d)|3328[23])$"
)


def same_event(asked: str, found: str) -> bool:
    """Whether a name means this marker. Case and the way of parting words do not matter.

    Examples:
        >>> same_event("left_hand", "LeftHand"), same_event("S 1", "Stimulus/S  1")
        (True, True)
        >>> same_event("1", "-1")
        False
    """
    found = spelling_of(found)
    return spelling_of(asked) in (found, re.sub("^(stimulus|comment)/", "", found))


def spelling_of(name: str) -> str:
    """What all the spellings of a name share: ``lefthand`` for ``Left hand`` and ``left_hand``."""
    return _WORD_BREAK.sub("", unicodedata.normalize("NFKC", name).casefold())


def look_up(name: str, classes: Mapping[str, str]) -> str | None:
    """The class that ``classes`` gives to a name, or else to another spelling of it, or None."""
    if name in classes:
        return classes[name]
    return next((classes[known] for known in classes if same_event(known, name)), None)


def class_named(label: str, classes: Sequence[str], aliases: Mapping[str, str]) -> str | None:
    """The one of a model's ``classes`` that a label means, directly or by an alias, or None.

    Examples:
        >>> class_named("LEFT HAND", ["left", "right"], {"left_hand": "left"})
        'left'
    """
    return look_up(label, {**{name: name for name in classes}, **aliases})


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
