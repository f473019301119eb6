"""MOABB's public data sets."""

import errno
import os
import traceback
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from spdnet_lightning.core.config import Description, Names, instantiate
from spdnet_lightning.core.errors import InputError, first_line, listing, require, suggest, warn
from spdnet_lightning.data.epoching import Epoching, Events
from spdnet_lightning.data.readers.mne_files import describe_truncation
from spdnet_lightning.data.readers.mne_objects import from_mne
from spdnet_lightning.data.recording import Event, Recording
from spdnet_lightning.data.sources.base import Source, select

_PROVIDER = "MOABB_DOWNLOAD_PROVIDER"
# By name, since they come from Python, requests, urllib, httpx and several versions of MOABB.
_DOWNLOAD_ERRORS = {
    *("ConnectionError", "TimeoutError", "gaierror", "SSLError", "URLError", "HTTPError"),
    *("RequestException", "DatasetDownloadError", "NemarDownloadError"),
}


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
                cues = self._cues(raw, list(epoching.events or ()))
                yield replace(
                    recording,
                    signals=recording.signals * (self._dataset.unit_factor / 1e6),
                    events=(*cues, *bad_spans),
                    may_lack_trials=len(epoching.events or ()) < len(self._dataset.event_id),
                    is_in_order=not _is_sorted_by_class(raw, cues),
                    start_time=None,  # MOABB lists the runs in order, and not all dates are true.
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
        folder = _cache_folder()
        try:
            with mne.use_log_level("error"):
                return _get_data(self._dataset, number, folder)
        except (MemoryError, Warning):
            raise
        except Exception as error:  # Each data set has its own downloader and its own parser.
            what = f"Subject {subject} of {self.dataset}"
            raise InputError(_describe_failure(error, what, folder)) from error


def _cache_folder() -> Path:
    import mne

    if not (chosen := mne.get_config("MNE_DATA")):
        return Path("~/mne_data").expanduser()  # MOABB creates this one itself.
    if not Path(chosen).expanduser().is_dir():
        raise InputError(
            f"MNE_DATA names the folder {chosen}, which does not exist. Create it, or point "
            "MNE_DATA at the folder that holds your downloads."
        )
    return Path(chosen).expanduser()


def _get_data(dataset: Any, subject: Any, folder: Path) -> Any:
    """A subject's runs, without downloading files that the cache already holds.

    By default MOABB asks its mirror first, even for files that it once fetched from their original
    host. So if the cache may hold such files, that host is tried first, and the default second.
    """
    import mne
    from moabb.datasets import download

    mirror = getattr(dataset, "nemar_id", None)
    if mirror and not mne.get_config(_PROVIDER):
        is_mirrored = any(download.nemar_store(dataset.code, mirror).glob("*/*"))
        if not is_mirrored and any(path.is_file() for path in folder.rglob("*")):
            os.environ[_PROVIDER] = "upstream"
            try:
                return dataset.get_data([subject])[subject]
            except Exception as error:
                if not _is_download_failure(error):
                    raise
            finally:
                del os.environ[_PROVIDER]
    return dataset.get_data([subject])[subject]


def _is_download_failure(error: BaseException | None) -> bool:
    if error is None:
        return False
    kinds = {kind.__name__ for kind in type(error).__mro__}
    return bool(kinds & _DOWNLOAD_ERRORS) or _is_download_failure(error.__cause__)


def _describe_failure(error: Exception, what: str, folder: Path) -> str:
    detail = f"{type(error).__name__}: {first_line(error)[:60]}"
    if _is_download_failure(error):
        return (
            f"{what} is not in {folder} and could not be fetched ({detail}). Go online, or point "
            "MNE_DATA at a folder that holds it."
        )
    if getattr(error, "errno", None) in (errno.ENOSPC, errno.EACCES, errno.EPERM, errno.EROFS):
        return (
            f"{what} cannot be kept in {folder} ({detail}). Make room or allow access there, or "
            "point MNE_DATA at another folder."
        )
    if file := _file_being_read(error, folder):
        return (
            f"{what} cannot be read, because {file} is damaged or cut short ({detail}). "
            "Delete that file, and MOABB fetches it again."
        )
    return (
        f"{what} cannot be loaded by MOABB ({detail}). If a download was cut short, delete that "
        f"subject's files under {folder}."
    )


def _file_being_read(error: Exception, folder: Path) -> Path | None:
    """The file of the cache that the failing code held last, since parsers seldom name it."""
    for frame, _ in reversed(list(traceback.walk_tb(error.__traceback__))):
        for value in frame.f_locals.values():
            is_cached = isinstance(value, str | Path) and str(value).startswith(str(folder))
            if is_cached and Path(value).is_file():
                return Path(value)
    return None


def _is_sorted_by_class(raw: Any, cues: list[Event]) -> bool:
    """Whether MOABB built this run from arrays of trials, one class after the other."""
    stretches = [name for name, _ in groupby(cue.name for cue in cues)]
    return not any(raw.filenames) and 1 < len(set(stretches)) == len(stretches) < len(cues) / 4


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
