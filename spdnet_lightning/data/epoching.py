"""Where the trials of a recording lie."""

from collections import Counter
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, PositiveFloat, model_validator

from spdnet_lightning.core.config import Config
from spdnet_lightning.core.errors import InputError, listing
from spdnet_lightning.data.labels import look_up
from spdnet_lightning.data.recording import Recording

SHORTEST_SPAN_SECONDS = 0.25


def _as_mapping(events: Any) -> Any:
    if isinstance(events, str):
        events = [name.strip() for name in events.split(",")]
    if isinstance(events, dict) and (unnamed := [key for key in events if events[key] is None]):
        raise InputError(
            f"The event {listing(unnamed)} has no class. Write a list, as in [T1, T2], or pairs "
            "with a space after each colon, as in {T1: left, T2: right}."
        )
    return {name: name for name in events} if isinstance(events, list | tuple) else events


Events = Annotated[dict[str, str] | None, BeforeValidator(_as_mapping)]
"""Class name for each event name, given as a mapping or as a list of the names to keep."""


def _as_window(window: Any) -> Any:
    return (0, window) if isinstance(window, int | float) else window


class Epoching(Config):
    """How trials are cut.

    Attributes:
        events: Class name for each event name, or a list of the event names to use as they are.
        window: Start and end in seconds after each event, both included; or just a length.
        step: Seconds between windows that slide through each event's duration, or through a
            file labelled by its name.
    """

    events: Events = None
    window: Annotated[tuple[float, float] | None, BeforeValidator(_as_window)] = None
    step: PositiveFloat | None = None

    @model_validator(mode="after")
    def _check_window(self) -> Self:
        if self.window and self.window[0] >= self.window[1]:
            raise InputError(f"The window {list(self.window)} must be [start, end], in seconds.")
        return self

    def class_of(self, event: str) -> str | None:
        """The class that an event marks, in whichever spelling, or None."""
        return event if self.events is None else look_up(event, self.events)


class Cut(NamedTuple):
    """One trial: its class, its onset (s), and the epoch or event (block) that it comes from.

    ``fault`` says why the events rule it out, if they do.
    """

    label: str
    onset: float
    block: int
    fault: str | None = None


def plan_cuts(recording: Recording, epoching: Epoching, allow_unlabelled: bool) -> list[Cut]:
    """List a recording's trials in time order, including any that run past its end."""
    classes = {name: epoching.class_of(name) for name in {e.name for e in recording.events}}
    cuts = [
        Cut(label, event.onset, index)
        for index, event in enumerate(recording.events)
        if (label := classes[event.name]) is not None
    ]
    # A label in the path stands for the whole file, unless events inside it were asked for.
    file_class = None
    if recording.label is not None and (epoching.events is None or not cuts):
        file_class = epoching.class_of(recording.label)
    if recording.is_epoched:
        if file_class is not None:
            return [Cut(file_class, event.onset, i) for i, event in enumerate(recording.events)]
        if allow_unlabelled and not cuts:
            # Epochs that already carry class names, or none, are all predicted.
            known = {name: name for name in (epoching.events or {}).values()}
            return [
                Cut(look_up(event.name, known) or "", event.onset, index)
                for index, event in enumerate(recording.events)
            ]
        return cuts
    if epoching.events is None and file_class is None and not allow_unlabelled:
        raise InputError(
            f"{recording.origin} is continuous: name its events with `events`, or put "
            f"{{label}} in the path. Its events are: {count_events(recording)}."
        )
    if epoching.window is None:
        raise InputError(
            f"{recording.origin} is continuous: give the trials' start and end in seconds, "
            "such as `window=[0, 4]`."
        )
    start, stop = epoching.window
    if epoching.events is None or file_class is not None or (allow_unlabelled and not cuts):
        last_sample = (recording.signals.shape[-1] - 1) / recording.sfreq
        first = max(-start, 0)
        onsets = _slide(first, last_sample - stop, epoching.step or stop - start)
        if round((first + stop) * recording.sfreq) == recording.signals.shape[-1]:
            onsets = [first]  # Like an epoch, a file of one trial may lack its closing sample.
        cuts = [Cut(file_class or "", onset, 0) for onset in onsets]
    else:
        # An event that is stored twice must not put one trial on both sides of a split.
        distinct = {(cut.label, round(cut.onset * recording.sfreq)): cut for cut in cuts}
        cuts = [
            each
            for cut in distinct.values()
            for each in _windows_of_event(cut, recording, epoching)
        ]
    return _mark_bad(sorted(cuts, key=lambda cut: cut.onset), recording, epoching)


def _windows_of_event(cut: Cut, recording: Recording, epoching: Epoching) -> list[Cut]:
    """The windows of one event. Under a lasting label, none may reach into the next one."""
    assert epoching.window is not None
    duration, sample = recording.events[cut.block].duration, 1 / recording.sfreq
    room = duration - epoching.window[1]
    if recording.has_row_labels and not epoching.step:
        room = _next_label(recording, cut.block, epoching) - cut.onset - epoching.window[1]
    is_lasting = recording.has_row_labels or (epoching.step and duration >= SHORTEST_SPAN_SECONDS)
    if is_lasting and room < -sample:
        return [cut._replace(fault="outlasting the label")]
    shifts = _slide(0, max(room, 0), epoching.step) if epoching.step else [0.0]
    return [cut._replace(onset=cut.onset + shift) for shift in shifts]


def _next_label(recording: Recording, block: int, epoching: Epoching) -> float:
    """When another label begins. Rows of 0 are unlabelled, unless 0 is one of the classes."""
    for index in range(block + 1, len(recording.events)):
        event = recording.events[index]
        if event.onset > recording.events[block].onset and (
            event.name != "0" or epoching.class_of("0")
        ):
            return event.onset
    return recording.seconds


def _mark_bad(cuts: list[Cut], recording: Recording, epoching: Epoching) -> list[Cut]:
    """Rule out the cuts, given in time order, that touch a bad span or a seam."""
    assert epoching.window is not None
    start, stop = epoching.window
    onsets = np.array([cut.onset for cut in cuts])
    for event in recording.events:
        is_class = epoching.events and epoching.class_of(event.name)
        if event.rules_out_trials and not is_class:
            # A seam's duration is that of the samples that were removed there.
            end = event.onset + (0 if event.is_seam else event.duration)
            first = np.searchsorted(onsets, event.onset - stop, side="right")
            for index in range(first, np.searchsorted(onsets, end - start)):
                cuts[index] = cuts[index]._replace(fault="in a stretch marked bad")
    return cuts


def _slide(first: float, last: float, step: float) -> list[float]:
    count = np.floor((last - first) / step + 1e-9) + 1
    if count > 1e7:
        raise InputError(f"A step of {step:g} s gives {count:.0f} windows. Take a longer step.")
    return (first + step * np.arange(max(count, 0))).tolist()


def count_events(recording: Recording) -> str:
    """The event names with their counts, for a message."""
    counts = Counter(event.name for event in recording.events)
    return listing((f"{name} ({count})" for name, count in sorted(counts.items())), most=20)
