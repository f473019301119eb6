"""Left and right, in the names of classes and of electrodes."""

import re
from collections.abc import Sequence

from spdnet_lightning.data.channels import bare_name

_OTHER_SIDE = {"left": "right", "l": "r", "lh": "rh"}
_OTHER_SIDE |= {right: left for left, right in _OTHER_SIDE.items()}
_ROWS = "fp|afp|af|aff|f|ff[ct]|f[ct]|fcc|ftt|c|t|ccp|ttp|cp|tp|cpp|tpp|p|ppo|po|poo|o|oi|i"
_SITE = re.compile(rf"({_ROWS})(z|10|[1-9])(h?)")
# A cap that has lost an electrode or two is still symmetric enough.
SHARE_OF_SYMMETRIC_CHANNELS = 0.8


def words(name: str) -> list[str]:
    """The words of a class name in lower case: ``LeftHand`` and ``left_hand`` have the same."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=left|LEFT)|(?<=right|RIGHT)", " ", name)
    return re.findall(r"[^\W_]+", spaced.casefold())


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


def mirror_channels(channels: Sequence[str]) -> dict[str, str] | None:
    """Each channel's twin on the other side of the head, or None if the montage is not symmetric.

    A channel on the midline, or one whose twin is missing, stands for itself.

    Examples:
        >>> mirror_channels(["C3", "Cz", "C4"])
        {'C3': 'C4', 'Cz': 'Cz', 'C4': 'C3'}
    """
    by_site = {bare_name(name).casefold(): name for name in channels}
    opposite = {name: _opposite(site) for site, name in by_site.items()}
    twins = {name: by_site[site] for name, site in opposite.items() if site in by_site}
    has_pair = any(name != twin for name, twin in twins.items())
    if not has_pair or len(twins) < SHARE_OF_SYMMETRIC_CHANNELS * len(channels):
        return None
    return {name: twins.get(name, name) for name in channels}


def _opposite(site: str) -> str | None:
    """The 10-05 site across the midline; both ends are mirrored in a bipolar ``fc3-cp3``."""
    ends = []
    for end in site.split("-"):
        if not (match := _SITE.fullmatch(end)):
            return None
        row, place, half = match.groups()
        if place != "z":
            place = str(int(place) + (1 if int(place) % 2 else -1))
        ends.append(row + place + half)
    return "-".join(ends)
