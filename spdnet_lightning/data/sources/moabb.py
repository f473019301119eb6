"""MOABB's public data sets."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from spdnet_lightning.core.config import Description, Names, instantiate
from spdnet_lightning.core.errors import InputError, first_line, listing, require, suggest
from spdnet_lightning.data.epoching import Epoching, Events
from spdnet_lightning.data.readers.mne_objects import from_mne
from spdnet_lightning.data.recording import Recording
from spdnet_lightning.data.sources.base import Source, same_name


class Moabb(Source):
    """A MOABB data set, downloaded on first use into ``MNE_DATA`` (default ``~/mne_data``).

    Attributes:
        dataset: Class name in ``moabb.datasets``.
        paradigm: Class name in ``moabb.paradigms``. It gives the events and the window; the
            filter is the pipeline's.
        subjects: The subjects to use; by default all.
        sessions: The sessions to use; by default all.
        events: The events to use in place of the paradigm's, or a class name for each.
        window: Seconds after the start of the data set's trial interval; by default all of it.
        arguments: Passed to the data set's class.
    """

    dataset: str
    paradigm: str = "LeftRightImagery"
    subjects: Names | None = None
    sessions: Names | None = None
    events: Events = None
    window: tuple[float, float] | None = None
    arguments: Description = {}

    @property
    def title(self) -> str:
        return self.name or self.dataset

    @cached_property
    def _dataset(self) -> Any:
        return instantiate(_find("datasets", self.dataset), self.arguments)

    def subject_names(self) -> list[str]:
        return _narrow([str(number) for number in self._dataset.subject_list], self.subjects, self)

    def epoching(self) -> Epoching:
        known = self._dataset.event_id
        paradigm = _find("paradigms", self.paradigm)()
        try:
            events = list(self.events or paradigm.used_events(self._dataset))
        except (KeyError, ValueError):
            events = []
        if not events or not set(events) <= set(known):
            raise InputError(
                f"{self.dataset} lacks the events of {listing(self.events or [self.paradigm])}. "
                f"Set `events` from: {listing(known)}."
            )
        # MOABB has already moved each annotation to the start of the interval.
        first, last = self._dataset.interval
        window = self.window or (paradigm.tmin, paradigm.tmax or last - first)
        return Epoching(events=self.events or {name: name for name in events}, window=window)

    def recordings(self, subject: str, channels: Sequence[str] | None) -> Iterator[Recording]:
        sessions = self._fetch(subject)
        for session in _narrow(list(sessions), self.sessions, self):
            for run, raw in sessions[session].items():
                origin = f"{self.dataset} subject {subject}, session {session}, run {run}"
                recording = from_mne(raw, origin, channels)
                signals = recording.signals * (self._dataset.unit_factor / 1e6)
                yield replace(recording, signals=signals, subject=subject, session=session, run=run)

    def _fetch(self, subject: str) -> Any:
        import mne

        # Otherwise MOABB asks a mirror first, even for files that are already on disk.
        os.environ.setdefault("MOABB_DOWNLOAD_PROVIDER", "upstream")
        number = next(n for n in self._dataset.subject_list if str(n) == subject)
        try:
            with mne.use_log_level("error"):
                return self._dataset.get_data([number])[number]
        except OSError as error:
            folder = mne.get_config("MNE_DATA", "~/mne_data")
            raise InputError(
                f"Subject {subject} of {self.dataset} is not in {folder} and could not be fetched "
                f"({type(error).__name__}: {first_line(error)[:60]}). Go online, or point "
                "MNE_DATA at a folder that holds it."
            ) from error


def _find(package: str, name: str) -> Any:
    module = require(f"moabb.{package}", None, "A MOABB data set")
    classes = {key: value for key, value in vars(module).items() if isinstance(value, type)}
    if name not in classes:
        raise InputError(f"moabb.{package} has no '{name}'. {suggest(name, classes)}")
    return classes[name]


def _narrow(present: list[str], asked: Sequence[str] | None, source: Moabb) -> list[str]:
    if unknown := [a for a in asked or () if not any(same_name(a, name) for name in present)]:
        raise InputError(
            f"{source.dataset} has no subject or session {listing(unknown)}. "
            f"Choose from: {listing(present, most=20)}."
        )
    return [name for name in present if not asked or any(same_name(a, name) for a in asked)]
