"""Events from a value for each sample: a trigger channel, a marker column or row labels."""

import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from spdnet_lightning.core.errors import listing, warn
from spdnet_lightning.data.epoching import SHORTEST_SPAN_SECONDS
from spdnet_lightning.data.readers.picking import is_marker_name
from spdnet_lightning.data.recording import Event, Recording

SHORTEST_BLOCK_SECONDS = 1.0
SEPARATOR = "\0"  # Joins markers that share a sample. No cell of a table can hold this character.
_WHOLE_NUMBER = re.compile(r"-?\d+[.,]0*|-?\d\.\d+e\+\d+")
# muse-lsl writes each marker as a Python list.
_LISTED = re.compile(r"^\[(-?\d+(\.0*)?)\]$")
# BrainVision's RDA connector puts a running number before each marker, as in "mk17=S  1".
_COUNTED = re.compile(r"^mk\d+=")
_MARKER_TYPE = re.compile(r"marker|event|trigger|stim", re.IGNORECASE)


def event_name(value: object) -> str:
    """A marker as text. ``2.0`` becomes ``2``, since programs differ in that; ``010`` stays."""
    text = _LISTED.sub(r"\1", _COUNTED.sub("", str(value)).strip())
    if _WHOLE_NUMBER.fullmatch(text) and (number := float(text.replace(",", "."))).is_integer():
        return str(int(number))
    return text


def holds_markers(kind: str, name: str, n_channels: int, sfreq: float, is_text: bool) -> bool:
    """Whether an LSL stream, live or in an XDF file, holds markers by its own description."""
    if is_text or kind.casefold() == "eeg":
        return is_text
    is_single = n_channels == 1
    return bool(_MARKER_TYPE.search(kind + name * is_single)) or (is_single and not sfreq)


def marker_column(labels: Sequence[str]) -> int:
    """Which channel of an LSL marker stream holds the marker. Emotiv's has a time on each side."""
    return next((column for column, label in enumerate(labels) if is_marker_name(label)), 0)


def runs(values: np.ndarray, sfreq: float, groups: np.ndarray | None = None) -> list[Event]:
    """An event for each stretch of equal ``values`` (and ``groups``), both ``(samples,)``."""
    changes = values[1:] != values[:-1]
    if groups is not None:
        changes |= groups[1:] != groups[:-1]
    edges = [0, *(np.flatnonzero(changes) + 1).tolist(), len(values)]
    return [
        Event(event_name(values[first]), first / sfreq, (last - first) / sfreq)
        for first, last in itertools.pairwise(edges)
        if last > first
    ]


def column_events(
    values: np.ndarray, sfreq: float, groups: np.ndarray | None = None
) -> tuple[tuple[Event, ...], bool]:
    """The events of a column, and whether it labels every row rather than marking moments.

    Between brief markers ``0`` means no event. Among lasting labels it is a class.
    """
    events = [event for event in runs(values, sfreq, groups) if event.name not in ("", "nan")]
    marked = [event for event in events if event.name != "0"]
    lasting = bool(marked) and np.median([e.duration for e in marked]) >= SHORTEST_SPAN_SECONDS
    return tuple(events if lasting else marked), bool(lasting)


def with_sample_labels(
    recording: Recording, labels: np.ndarray, groups: np.ndarray | None = None
) -> Recording:
    """Add the events of a marker or label for each sample, as :func:`column_events` finds them."""
    events, lasting = column_events(labels, recording.sfreq, groups)
    events = tuple(e._replace(name=name) for e in events for name in e.name.split(SEPARATOR))
    return replace(recording, events=(*recording.events, *events), has_row_labels=lasting)


def trigger_events(codes: np.ndarray, sfreq: float, where: str) -> list[Event]:
    """The events of a trigger channel by the rule of ``mne.find_events``: wherever it steps up.

    So a button that adds 16 to a held code, as in 1, 17, 1, does not start trial 1 again. Unlike
    in MNE, a negative code keeps its sign. ``where`` names the channel in a warning.
    """
    stretches = runs(codes, sfreq)
    sizes = [abs(int(stretch.name)) for stretch in stretches]
    events, passed_over = [], []
    for index, stretch in enumerate(stretches):
        if index and sizes[index] > sizes[index - 1]:
            events.append(stretch)
        elif index and sizes[index] and stretch.duration * sfreq > 2.5:
            is_return = index > 1 and sizes[index] == sizes[index - 2]
            passed_over += [stretch] * (not is_return)
    if any(event.name == stretches[0].name for event in events):
        passed_over.insert(0, stretches[0])
    is_lasting = bool(events) and np.median([e.duration for e in events]) >= SHORTEST_BLOCK_SECONDS
    if is_lasting and np.trim_zeros(codes).all() and len(events) > 2:
        warn(
            f"As in mne.find_events, only a step up in {where} is an event. If that channel labels "
            "every sample, name it in `marker`."
        )
    elif passed_over:
        missed = listing((f"{event.name} at {event.onset:g} s" for event in passed_over), most=3)
        warn(
            f"As in mne.find_events, only a step up in {where} is an event, which leaves out "
            f"{missed}. If those are trials, list the events in `events_file`."
        )
    return events


def without_repeats(events: Iterable[Event], sfreq: float) -> tuple[Event, ...]:
    """Events in time order. Of those with one name on one sample, only the longest is kept."""
    kept: dict[tuple[str, int], Event] = {}
    for event in sorted(events, key=lambda event: event.onset):
        key = event.name, round(event.onset * sfreq)
        if key not in kept or event.duration > kept[key].duration:
            kept[key] = event
    return tuple(sorted(kept.values(), key=lambda event: event.onset))
