"""Telling EEG channels from the rest."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from spdnet_lightning.core.errors import InputError, listing, warn
from spdnet_lightning.data.channels import bare_name, find_channels

BAD = "marked bad"
NOT_EEG = "not EEG"
MARKERS = "markers"
ROW_KEYS = "times or numbers the rows"
MAYBE_LABELS = "perhaps labels: see `marker`"
UNICORN_COUNTER_ROW = 15
# BrainFlow names no board, so the number of its rows has to tell where the EEG lies.
BRAINFLOW_EEG = {
    8: range(1, 5),  # Muse
    15: range(1, 5),  # Ganglion
    19: range(0, 8),  # Unicorn
    24: range(1, 9),  # Cyton
    32: range(1, 17),  # Cyton with Daisy, and the synthetic board
    35: range(1, 33),  # FreeEEG32
}
# A channel that is switched off may still hold a value in its first samples.
SETTLING_SAMPLES = 4

_MARKER = re.compile(
    r"(event|marker|trigger|trig|stim|stimulus|label|class|target|cue|condition|annotation)s?"
    r"[ _.]?(\d*|channel|column|id|code|name|type|value|valueint)"
    r"|status|sti ?\d*|(dig )?dtrig|trg|hardware ?marker|elements",
    re.IGNORECASE,
)
_OTHER_SENSOR = re.compile(
    r"(?<![a-z])("
    r"[hvlr]?eog|ecg|ekg|emg|gsr|eda|resp|temp|plet|ppg|spo2|sao2|pulse|photic|erg|acc|gyr|magn"
    r"|aux|misc|analog|digital|batt|counter|interpolate|validation|marker|trigger|time|sampl"
    r"|index|packet|package|impedance|quality|cq(?![a-z])|not used|other"
    r")|^(exg\d|ref(_eeg.*)?|gnd|[am][12]-[am][12])$",
    re.IGNORECASE,
)
EEG_PREFIX = re.compile(r"eeg[\s._]|raw_|exg channel", re.IGNORECASE)
_ELECTRODE = re.compile(r"(fp|[afctpoimn]{1,3})(\d{1,2}h?|z)(-\w+)*\.*", re.IGNORECASE)


def is_electrode(name: str) -> bool:
    """Whether a name has the form of a 10-20 site's."""
    return bool(_ELECTRODE.fullmatch(EEG_PREFIX.sub("", name).strip()))


def is_marker_name(name: str) -> bool:
    """Whether a channel or column is named as one that holds events."""
    return bool(_MARKER.fullmatch(name.strip()))


def fault_by_name(name: str) -> str | None:
    """Why a channel of this name is no scalp EEG, or None."""
    if is_marker_name(name):
        return MARKERS
    return NOT_EEG if _OTHER_SENSOR.search(bare_name(name)) else None


def faults_by_name(names: Sequence[str]) -> dict[str, str]:
    """The channels whose names show that they are no scalp EEG, each with the reason."""
    return {name: fault for name in names if (fault := fault_by_name(name))}


def pick(
    names: Sequence[str], faults: Mapping[str, str], wanted: Sequence[str] | None, origin: str
) -> tuple[list[int], dict[str, str]]:
    """The rows to read, and the channels left out with their reasons.

    ``faults`` gives the reason against each unsuitable channel. ``wanted`` overrules it.
    """
    if wanted is not None:
        rows = sorted(set(find_channels(wanted, names, origin)))
        if bad := [names[row] for row in rows if faults.get(names[row]) == BAD]:
            warn(f"{origin} marks {listing(bad)} as bad; used all the same, as asked for by name.")
        return rows, {}
    rows = [row for row, name in enumerate(names) if name not in faults]
    if not rows:
        found = listing(f"{name} ({reason})" for name, reason in faults.items())
        raise InputError(
            f"{origin} has no good EEG channel, only: {found}.",
            "To use some all the same, name them with `channels`.",
        )
    return rows, dict(faults)


def faults_by_values(signals: np.ndarray, names: Sequence[str]) -> dict[str, str]:
    """The rows of ``(channels, samples)`` that are no EEG although their names do not say so.

    A clock or a column of labels would give the classes away to a model.
    """
    if eeg := _eeg_of_board(signals, names):
        others = {name: NOT_EEG for row, name in enumerate(names) if row not in eeg}
        is_bare_unicorn = len(names) == 17
        return others if is_bare_unicorn else others | {names[-1]: MARKERS}
    found = {}
    for name, values in zip(names, signals, strict=True):
        if _counts_up(values):
            found[name] = "a clock or counter"
        elif _may_be_labels(values, name):
            found[name] = MAYBE_LABELS
    return {} if len(found) == len(names) else found


def _eeg_of_board(signals: np.ndarray, names: Sequence[str]) -> range | None:
    """The rows that hold EEG, if the values are laid out as a Unicorn's or BrainFlow's are."""
    if is_unicorn(signals):
        return range(8)
    is_unnamed = all(name.isdecimal() for name in names)
    if is_unnamed and len(signals) in BRAINFLOW_EEG:
        is_unix_time = ((signals[-2] > 1e9) & (signals[-2] < 4e9)).all()
        return BRAINFLOW_EEG[len(signals)] if is_unix_time else None
    return None


def is_unicorn(signals: np.ndarray) -> bool:
    """Whether rows are a Unicorn's: 8 EEG, 6 motion, battery, counter, validity, and up to two."""
    if len(signals) not in (17, 18, 19):
        return False
    return _counts_up(signals[UNICORN_COUNTER_ROW]) and bool(np.isin(signals[16], (0, 1)).all())


def _counts_up(values: np.ndarray) -> bool:
    """Whether a channel nearly always rises or, like stamps that bursts share, never falls."""
    rises, falls = values[1:] > values[:-1], values[1:] < values[:-1]
    return len(values) > 50 and bool(rises.mean() > 0.98 or (rises.sum() > 50 and not falls.any()))


def _may_be_labels(values: np.ndarray, name: str) -> bool:
    """Whether a channel seldom changes, and is not just an electrode that is off or railed."""
    values = values[SETTLING_SAMPLES:]
    changes = values[1:] != values[:-1]
    if len(changes) < 50 or not 0 < changes.mean() < 0.05 or np.isnan(values).all():
        return False
    # In the moments that an electrode works, it changes at every sample. A marker changes twice.
    n_sustained = (changes[2:] & changes[1:-1] & changes[:-2]).sum()
    is_named_eeg = is_electrode(name) or bool(EEG_PREFIX.match(name))
    is_code = (np.abs(values) < 1000).all() and not (values % 1).any()
    return n_sustained < changes.sum() / 2 and (is_code or not is_named_eeg)


def without_bookkeeping(
    signals: np.ndarray, names: Sequence[str]
) -> tuple[np.ndarray, list[str], dict[str, str]]:
    """Remove the rows that :func:`faults_by_values` finds.

    Returns the rest of ``(channels, samples)``, their names, and the reasons against the others.
    """
    found = faults_by_values(signals, names)
    rows = [row for row, name in enumerate(names) if name not in found]
    return signals[rows] if found else signals, [names[row] for row in rows], found


def find_marker(name: str, names: Sequence[str], what: str, origin: str) -> int:
    """The position of the column, channel, stream or variable that the ``marker`` option names."""
    folded = [other.strip().casefold() for other in names]
    if name.strip().casefold() not in folded:
        raise InputError(
            f"{origin} has no {what} '{name}'. Set `marker` from: {listing(names, most=40)}."
        )
    return folded.index(name.strip().casefold())


def note_choice(candidates: Sequence[str], what: str) -> None:
    """Say that the events come from the first candidate, if there are others."""
    if len(candidates) > 1:
        warn(
            f"Events are taken from the {what} '{candidates[0]}', not {listing(candidates[1:])}. "
            "Choose with `marker`."
        )


def given_names(names: Sequence[str] | None, own: Sequence[str], origin: str) -> list[str]:
    """The ``channel_names`` option if it is set, else the file's own names; all distinct."""
    if names is not None and len(names) != len(own):
        raise InputError(
            f"{origin} has {len(own)} channels, but `channel_names` has {len(names)}. "
            "Give one name each."
        )
    return distinct(names or own)


def distinct(names: Sequence[str]) -> list[str]:
    """Number the names that occur twice, as MNE does: ``C3-0`` and ``C3-1``."""
    totals, seen = Counter(names), Counter[str]()
    numbered = []
    for name in names:
        numbered.append(f"{name}-{seen[name]}" if totals[name] > 1 else name)
        seen[name] += 1
    return numbered
