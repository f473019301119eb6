"""Telling EEG channels from the rest."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from spdnet_lightning.core.errors import InputError, listing, warn
from spdnet_lightning.data.channels import MissingChannelError, bare_name, find_channels
from spdnet_lightning.data.recording import UNIX_TIMES, Event, Recording

# The reasons for which a channel is left out, as the user reads them.
BAD = "marked bad"
NOT_EEG = "not EEG"
MARKERS = "markers"
ROW_INDEX = "the time or number of each row"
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


class ChannelList:
    """The channels of a file, and which of them to read. Every reader goes through one.

    Args:
        names: The names in the file.
        origin: The file's name in messages.
        wanted: The channels to read, whatever speaks against them; by default all good EEG.
        new_names: The ``channel_names`` option: a name for every channel, or for the EEG alone.

    Attributes:
        reasons: For each row that is not good EEG, why not. Its name is the first evidence.
    """

    def __init__(
        self,
        names: Sequence[str],
        origin: str,
        wanted: Sequence[str] | None = None,
        new_names: Sequence[str] | None = None,
    ) -> None:
        if new_names and list(new_names) != list(names) and set(new_names) == set(names):
            warn(
                f"`channel_names` swaps the names of some channels of {origin}. If the file's own "
                "names are right, leave it out: channels are found by name, in any order."
            )
        if new_names and len(new_names) == len(names):
            names, new_names = new_names, None
        self.names, self.origin, self.wanted = distinct(names), origin, wanted
        self.new_eeg_names = new_names
        self.reasons = {
            row: reason for row, name in enumerate(self.names) if (reason := fault_by_name(name))
        }

    def rows_with(self, *reasons: str | None) -> list[int]:
        """The rows that are left out for one of ``reasons``. None stands for good EEG."""
        return [row for row in range(len(self.names)) if self.reasons.get(row) in reasons]

    def exclude(self, rows: Iterable[int], reason: str) -> None:
        """Leave out ``rows``. One that is already left out keeps its first reason."""
        self.reasons = dict.fromkeys(rows, reason) | self.reasons

    def exclude_by_values(self, signals: np.ndarray, rows: Sequence[int] | None = None) -> None:
        """Leave out the ``rows``, by default any, whose ``signals`` do not behave like EEG.

        ``signals`` is ``(rows, samples)`` or ``(rows, epochs, samples)``. A clock or a column of
        labels would give the classes away to a model.
        """
        rows = range(len(signals)) if rows is None else rows
        for index, reason in _reasons_by_values(signals, [self.names[row] for row in rows]).items():
            self.exclude([rows[index]], reason)

    def marker_rows(self, marker: str | None, what: str) -> list[int]:
        """The row that the ``marker`` option names or, without it, all that may hold events."""
        if not marker:
            return self.rows_with(MARKERS)
        row = find_marker(marker, self.names, what, self.origin)
        self.reasons[row] = MARKERS
        return [row]

    def pick(self) -> list[int]:
        """The rows to read."""
        if self.wanted is not None:
            names = self._final_names()
            try:
                return sorted(set(find_channels(self.wanted, names, self.origin)))
            except MissingChannelError as error:
                if any(map(is_electrode, names)) or not any(map(is_electrode, error.missing)):
                    raise
                advice = "Say which electrode each one is, in that order, with `channel_names`."
                raise MissingChannelError(f"{error} {advice}", error.missing) from None
        if not (rows := self.rows_with(None)):
            found = listing(f"{name} ({self.reasons[row]})" for row, name in enumerate(self.names))
            raise InputError(
                f"{self.origin} has no good EEG channel, only: {found}.",
                "To use some all the same, name them with `channels`.",
            )
        return rows

    def recording(
        self, signals: Any, sfreq: float, events: Iterable[Event] = (), **fields: Any
    ) -> Recording:
        """The recording whose ``signals`` hold the rows that :meth:`pick` gave."""
        names, rows = self._final_names(), self.pick()
        if bad := [names[row] for row in rows if self.reasons.get(row) == BAD]:
            warn(f"{self.origin} marks {listing(bad)} as bad; used all the same, as asked for.")
        if self.wanted is None:
            fields["left_out"] = {names[row]: self.reasons[row] for row in sorted(self.reasons)}
        picked = tuple(names[row] for row in rows)
        return Recording(signals, picked, sfreq, tuple(events), self.origin, **fields)

    def _final_names(self) -> list[str]:
        if not self.new_eeg_names:
            return self.names
        eeg = self.rows_with(None, BAD)
        if len(self.new_eeg_names) != len(eeg):
            raise InputError(
                f"{self.origin} has {len(eeg)} channels, but `channel_names` has "
                f"{len(self.new_eeg_names)}. Give a name for each of: "
                f"{listing((self.names[row] for row in eeg), most=32)}."
            )
        renamed = dict(zip(eeg, self.new_eeg_names, strict=True))
        return distinct([renamed.get(row, name) for row, name in enumerate(self.names)])


def _reasons_by_values(signals: np.ndarray, names: Sequence[str]) -> dict[int, str]:
    if eeg := _eeg_of_board(signals, names):
        others = {row: NOT_EEG for row in range(len(names)) if row not in eeg}
        is_bare_unicorn = len(names) == 17
        return others if is_bare_unicorn else others | {len(names) - 1: MARKERS}
    found = {}
    for row, values in enumerate(signals):
        values = values.ravel()  # Epochs are laid end to end.
        if _counts_up(values):
            found[row] = "a clock or counter"
        elif _is_pulse(values, names[row]):
            found[row] = "a pulse"
        elif _may_be_labels(values, names[row]):
            found[row] = MAYBE_LABELS
    return {} if len(found) == len(names) else found


def _eeg_of_board(signals: np.ndarray, names: Sequence[str]) -> range | None:
    """The rows that hold EEG, if the values are laid out as a Unicorn's or BrainFlow's are."""
    if is_unicorn(signals):
        return range(8)
    is_unnamed = all(name.isdecimal() for name in names)
    if is_unnamed and len(signals) in BRAINFLOW_EEG:
        is_unix_time = ((signals[-2] > UNIX_TIMES[0]) & (signals[-2] < UNIX_TIMES[1])).all()
        return BRAINFLOW_EEG[len(signals)] if is_unix_time else None
    return None


def is_unicorn(signals: np.ndarray) -> bool:
    """Whether rows are a Unicorn's: 8 EEG, 6 motion, battery, counter, validity, and up to two."""
    if len(signals) not in (17, 18, 19):
        return False
    return _counts_up(signals[UNICORN_COUNTER_ROW].ravel()) and bool(
        np.isin(signals[16], (0, 1)).all()
    )


def _counts_up(values: np.ndarray) -> bool:
    """Whether a channel nearly always rises or, like stamps that bursts share, never falls."""
    rises, falls = values[1:] > values[:-1], values[1:] < values[:-1]
    return len(values) > 50 and bool(rises.mean() > 0.98 or (rises.sum() > 50 and not falls.any()))


def _is_pulse(values: np.ndarray, name: str) -> bool:
    """Whether a channel keeps jumping between two noisy levels, as a recorded trigger does."""
    values = values[:: max(len(values) // 100_000, 1)].astype(float)
    if _is_named_eeg(name) or len(values) < 50 or not np.isfinite(values).all():
        return False
    low, high = np.quantile(values, (0.005, 0.995))
    distances = np.minimum(np.abs(values - low), np.abs(values - high))
    jumps = np.diff(values > (low + high) / 2)
    # Without noise it is a column of labels.
    is_noisy = np.mean(values[1:] != values[:-1]) > 0.5
    is_level = np.mean(distances < 0.05 * (high - low)) > 0.99
    return bool(is_noisy and is_level and 10 <= jumps.sum() < 0.05 * len(values))


def _is_named_eeg(name: str) -> bool:
    return is_electrode(name) or bool(EEG_PREFIX.match(name))


def _may_be_labels(values: np.ndarray, name: str) -> bool:
    """Whether a channel seldom changes, and is not just an electrode that is off or railed."""
    values = values[SETTLING_SAMPLES:]
    changes = values[1:] != values[:-1]
    if len(changes) < 50 or not 0 < changes.mean() < 0.05 or np.isnan(values).all():
        return False
    # In the moments that an electrode works, it changes at every sample. A marker changes twice.
    n_sustained = (changes[2:] & changes[1:-1] & changes[:-2]).sum()
    is_code = (np.abs(values) < 1000).all() and not (values % 1).any()
    return n_sustained < changes.sum() / 2 and (is_code or not _is_named_eeg(name))


def find_marker(name: str, names: Sequence[str], what: str, origin: str) -> int:
    """The position of the column, channel, stream or variable that the ``marker`` option names."""
    folded = [other.strip().casefold() for other in names]
    if name.strip().casefold() not in folded:
        raise InputError(
            f"{origin} has no {what} '{name}'. Set `marker` from: {listing(names, most=40)}."
        )
    return folded.index(name.strip().casefold())


def choose_marker(candidates: Iterable[str], what: str) -> str | None:
    """Which of several columns, channels or states gives the events, with a note if in doubt."""
    # Emotiv saves the kind of each marker in a column "MarkerType", ahead of its value.
    names = sorted(candidates, key=lambda name: "type" in name.casefold())
    if others := [name for name in names[1:] if name != "MarkerType"]:
        warn(
            f"Events are taken from the {what} '{names[0]}', not {listing(others)}. "
            "Choose with `marker`."
        )
    return names[0] if names else None


def distinct(names: Sequence[str]) -> list[str]:
    """Number the names that occur twice, as MNE does: ``C3-0`` and ``C3-1``."""
    totals, seen = Counter(names), Counter[str]()
    numbered = []
    for name in names:
        numbered.append(f"{name}-{seen[name]}" if totals[name] > 1 else name)
        seen[name] += 1
    return numbered
