"""Following cued trials through a run of decisions."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spdnet_lightning.core.errors import InputError
from spdnet_lightning.data.epoching import Epoching
from spdnet_lightning.data.labels import class_named
from spdnet_lightning.data.recording import Event
from spdnet_lightning.models.decoder.info import DecoderInfo

REST = "rest"
TOO_LATE = "the cue came too late"
MOST_WAITING = 10_000
# How long after a trial's end a window still stands for it.
LATEST_SECONDS = 0.25


class Span(NamedTuple):
    """A cued class, or rest, from its ``onset`` to its ``end`` in seconds."""

    label: str
    onset: float
    end: float


def is_rest(label: str) -> bool:
    """Whether a class or an event is called rest."""
    return label.casefold() == REST


def tasks_of(classes: Sequence[str]) -> list[str]:
    """The classes that are not rest."""
    return [name for name in classes if not is_rest(name)]


def known_class(label: str, info: DecoderInfo) -> str | None:
    """The model's class that ``label`` spells, or rest, or None."""
    return class_named(label, info.classes, info.aliases) or (REST if is_rest(label) else None)


def trial_window(epoching: Epoching, info: DecoderInfo) -> tuple[float, float]:
    """The start and end of a trial, in seconds after its cue."""
    layout = info.layout
    return epoching.window or (layout.start, layout.start + (layout.n_samples - 1) / layout.sfreq)


def cued_spans(events: Iterable[Event], epoching: Epoching, info: DecoderInfo) -> list[Span]:
    """The cues among the events, in order. Each lasts until its window or its event has ended."""
    stop = trial_window(epoching, info)[1]
    spans = {
        Span(label, event.onset, event.onset + max(event.duration, stop))
        for event in events
        if (label := known_class(epoching.class_of(event.name) or event.name, info))
    }
    return sorted(spans, key=lambda span: (span.onset, span.label))


@dataclass
class Trial:
    """A cued stretch of signal, and the sum of the vectors of the windows that lie in it.

    Attributes:
        label: Its class, or rest.
        onset: The time of its cue.
        first: When the first window that lies in it ends.
        end: When it ends.
    """

    label: str
    onset: float
    first: float
    end: float
    total: np.ndarray | float = 0.0
    n_windows: int = 0
    reason: str = TOO_LATE


class Cues:
    """The trials that have been cued and have not ended, for decisions ``interval`` s apart."""

    def __init__(self, interval: float) -> None:
        self._slack, self._latest = interval / 2, max(interval, LATEST_SECONDS)
        self.waiting: list[Trial] = []

    def add(self, trial: Trial) -> None:
        """Wait for a trial; one that is cued twice counts once."""
        if len(self.waiting) >= MOST_WAITING:
            raise InputError(
                f"{MOST_WAITING} cues lie in the future. Give their times on the signal's clock."
            )
        if all((one.label, one.onset) != (trial.label, trial.onset) for one in self.waiting):
            self.waiting.append(trial)
            self.waiting.sort(key=lambda one: one.first)

    def needs(self, time: float) -> bool:
        """Whether the window that ends at ``time`` belongs to a trial, or comes after one."""
        return bool(self.waiting) and time >= self.waiting[0].first - self._slack

    def take(self, time: float, window: np.ndarray | str) -> Trial | None:
        """Count a window's vector, or note its fault. Returns the trial that ends here, if any."""
        for trial in self.waiting:
            if time < trial.first - self._slack:
                break
            if isinstance(window, str):
                trial.reason = window
            elif time <= trial.end + self._latest:
                trial.total, trial.n_windows = trial.total + window, trial.n_windows + 1
        if self.waiting and time >= self.waiting[0].end - self._slack:
            return self.waiting.pop(0)
        return None
