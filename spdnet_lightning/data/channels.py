"""Channel names: matching across spellings, their places on the scalp, and their mirror images."""

import functools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from spdnet_lightning.core.errors import InputError, listing

_DECORATION = re.compile(r"^eeg[\s._:-]+|^raw_|[\s_-]+(ref|le|ar|avg|car)$|[.\s]+$", re.IGNORECASE)
# The 10-10 system renamed four of the 10-20 sites.
_RENAMED = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_ROWS = "fp|afp|af|aff|f|ff[ct]|f[ct]|fcc|ftt|c|t|ccp|ttp|cp|tp|cpp|tpp|p|ppo|po|poo|o|oi|i"
_SITE = re.compile(rf"({_ROWS})(z|10|[1-9])(h?)")
# A cap that has lost an electrode or two is still symmetric enough.
SHARE_OF_SYMMETRIC_CHANNELS = 0.8


class MissingChannelError(InputError):
    """A recording lacks channels that are needed."""

    def __init__(self, message: str, missing: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.missing = tuple(missing)


def bare_name(name: str) -> str:
    """Strip what amplifiers add: ``EEG C3-REF`` and ``C3..`` are both ``C3``."""
    return _DECORATION.sub("", name.strip()) or name


def bare_names(names: Sequence[str]) -> tuple[str, ...]:
    """The bare names, or the full ones where stripping would make two alike."""
    keys = [site_name(name) for name in names]
    return tuple(
        bare_name(name) if keys.count(key) == 1 else name
        for name, key in zip(names, keys, strict=True)
    )


def site_name(name: str) -> str:
    """One spelling for each electrode: ``EEG T3-REF`` and ``T7`` are both ``t7``."""
    key = bare_name(name).casefold()
    return _RENAMED.get(key, key)


def find_channels(wanted: Sequence[str], available: Sequence[str], origin: str) -> list[int]:
    """The position in ``available`` of each wanted name, whatever its case and decoration."""
    keys = [site_name(name) for name in available]
    matches = {
        name: [i for i, other in enumerate(available) if other == name]
        or [i for i, other in enumerate(available) if bare_name(other) == name]
        or [i for i, key in enumerate(keys) if key == site_name(name)]
        for name in wanted
    }
    if missing := [name for name, found in matches.items() if not found]:
        raise MissingChannelError(
            f"{origin} has no channel {listing(missing)}. "
            f"Its channels are: {listing(bare_names(available), most=64)}.",
            missing,
        )
    for name, found in matches.items():
        if len(found) > 1:
            raise InputError(
                f"In {origin}, channel '{name}' could be {listing(available[i] for i in found)}. "
                "Give the full name."
            )
    return [matches[name][0] for name in wanted]


def standard_montage() -> Any:
    """MNE's 10-05 positions, which it renamed in 1.13."""
    import mne

    is_renamed = "colin27_1005" in mne.channels.get_builtin_montages()
    with mne.use_log_level("error"):
        return mne.channels.make_standard_montage("colin27_1005" if is_renamed else "standard_1005")


@functools.cache
def _standard_positions() -> dict[str, np.ndarray]:
    places = standard_montage().get_positions()["ch_pos"]
    return {name.casefold(): xyz for name, xyz in places.items()}


def position(name: str) -> np.ndarray | None:
    """A 10-05 electrode's place in metres (x right, y front, z up), or None if unknown."""
    return _standard_positions().get(site_name(name))


def nearest_neighbours(name: str, available: Sequence[str], count: int = 4) -> tuple[str, ...]:
    """The ``count`` electrodes of ``available`` that lie closest to ``name``."""
    centre = position(name)
    others = {
        o: p
        for o in available
        if site_name(o) != site_name(name) and (p := position(o)) is not None
    }
    if centre is None or not others:
        raise InputError(
            f"A Laplacian needs 10-05 positions for '{name}' and its neighbours.",
            f"Name the neighbours instead: `reference={{'{name}': [...]}}`.",
        )
    return tuple(sorted(others, key=lambda o: float(np.linalg.norm(others[o] - centre)))[:count])


def mirror_channels(channels: Sequence[str]) -> dict[str, str] | None:
    """Each channel's twin on the other side of the head, or None if the montage is not symmetric.

    A channel on the midline, or one whose twin is missing, stands for itself.

    Examples:
        >>> mirror_channels(["C3", "Cz", "C4"])
        {'C3': 'C4', 'Cz': 'Cz', 'C4': 'C3'}
    """
    by_site = {bare_name(name).casefold(): name for name in channels}
    opposite = {name: _opposite_site(site) for site, name in by_site.items()}
    twins = {name: by_site[site] for name, site in opposite.items() if site in by_site}
    has_pair = any(name != twin for name, twin in twins.items())
    if not has_pair or len(twins) < SHARE_OF_SYMMETRIC_CHANNELS * len(channels):
        return None
    return {name: twins.get(name, name) for name in channels}


def _opposite_site(site: str) -> str | None:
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
