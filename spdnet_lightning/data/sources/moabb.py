"""MOABB's public data sets."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from spdnet_lightning.core.config import Description, Names, instantiate
from spdnet_lightning.core.errors import InputError, first_line, listing, require, suggest, warn
from spdnet_lightning.data.epoching import Epoching, Events
from spdnet_lightning.data.readers.mne_files import describe_truncation
from spdnet_lightning.data.readers.mne_objects import from_mne
from spdnet_lightning.data.recording import Event, Recording
from spdnet_lightning.data.sources.base import Source, select

_PROVIDER = "MOABB_DOWNLOAD_PROVIDER"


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

    The trials are those that the paradigm's own ``get_data`` cuts.

    Examples:
        Nothing is downloaded before ``load``:

        >>> from spdnet_lightning import Moabb
        >>> Moabb(dataset="BNCI2014_004", subjects=[1, 2]).epoching().window
        (0.0, 4.5)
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
        present = [str(number) for number in self._dataset.subject_list]
        return select(present, self.subjects, "subject", self.dataset)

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
        # The events lie at the start of the interval: see _cues.
        first, last = self._dataset.interval
        window = self.window or (paradigm.tmin, paradigm.tmax or last - first)
        return Epoching(events=self.events or {name: name for name in events}, window=window)

    def recordings(self, subject: str, channels: Sequence[str] | None) -> Iterator[Recording]:
        sessions, epoching = self._fetch(subject), self.epoching()
        for session in select(list(sessions), self.sessions, "session", self.dataset):
            for run, raw in sessions[session].items():
                _note_truncation(raw)
                origin = f"{self.dataset} subject {subject}, session {session}, run {run}"
                recording = from_mne(raw, origin, channels, triggers=False, proj=False)
                bad_spans = [event for event in recording.events if event.is_bad_span]
                yield replace(
                    recording,
                    signals=recording.signals * (self._dataset.unit_factor / 1e6),
                    events=(*self._cues(raw, list(epoching.events or ())), *bad_spans),
                    subject=subject,
                    session=session,
                    run=run,
                )

    def _cues(self, raw: Any, names: list[str]) -> list[Event]:
        """The trials that MOABB's paradigms cut, each moved to the start of its interval."""
        from moabb.datasets.preprocessing import RawToEventsP300

        codes = {name: self._dataset.event_id[name] for name in names}
        name_of = {code: name for name in names for code in np.ravel(codes[name]).tolist()}
        first, last = self._dataset.interval
        # Unlike its base class, this one also takes a list of codes for a name.
        events = RawToEventsP300(codes, (first, last), ignore_relabelling=True).transform(raw)
        events = events[np.unique(events[:, 0], return_index=True)[1]]
        sfreq = raw.info["sfreq"]
        shift = round(first * sfreq) - raw.first_samp
        return [
            Event(name_of[code], float((sample + shift) / sfreq), float(last - first))
            for sample, _, code in events.tolist()
        ]

    def _fetch(self, subject: str) -> Any:
        import mne

        number = next(n for n in self._dataset.subject_list if str(n) == subject)
        folder = mne.get_config("MNE_DATA", "~/mne_data")
        try:
            with mne.use_log_level("error"), _provider_for(self._dataset):
                return self._dataset.get_data([number])[number]
        except OSError as error:
            raise InputError(
                f"Subject {subject} of {self.dataset} is not in {folder} and could not be fetched "
                f"({type(error).__name__}: {first_line(error)[:60]}). Go online, or point "
                "MNE_DATA at a folder that holds it."
            ) from error
        except (ValueError, RuntimeError, IndexError, EOFError, BadZipFile) as error:
            raise InputError(
                f"MOABB cannot load subject {subject} of {self.dataset} ({first_line(error)}). "
                f"If a download was cut short, delete that subject's files under {folder}."
            ) from error


@contextmanager
def _provider_for(dataset: Any) -> Iterator[None]:
    """Keep MOABB from asking its mirror for files that it already has from their first home.

    A provider that the user chose stands, and so does the default if the mirror was used before.
    """
    import mne
    from moabb.datasets import download

    mirror = getattr(dataset, "nemar_id", None)
    if not mirror or mne.get_config(_PROVIDER) or _holds_files(download, dataset.code, mirror):
        yield
        return
    os.environ[_PROVIDER] = "upstream"
    try:
        yield
    finally:
        os.environ.pop(_PROVIDER, None)


def _holds_files(download: Any, code: str, mirror: str) -> bool:
    return hasattr(download, "nemar_store") and any(download.nemar_store(code, mirror).glob("*/*"))


def _note_truncation(raw: Any) -> None:
    for file in filter(None, raw.filenames):
        if Path(file).is_file() and (truncation := describe_truncation(Path(file))):
            warn(f"{truncation} Its last trials are lost: delete it, and MOABB fetches it again.")


def _find(package: str, name: str) -> Any:
    module = require(f"moabb.{package}", None, "A MOABB data set")
    classes = {key: value for key, value in vars(module).items() if isinstance(value, type)}
    if name not in classes:
        raise InputError(f"moabb.{package} has no '{name}'. {suggest(name, classes)}")
    return classes[name]
