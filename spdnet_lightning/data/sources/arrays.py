"""Trials that are already in memory."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import PositiveFloat

from spdnet_lightning.core.config import Description, Names
from spdnet_lightning.core.errors import InputError, warn_unused
from spdnet_lightning.data.readers.mne_objects import from_mne, is_raw
from spdnet_lightning.data.readers.units import in_microvolts
from spdnet_lightning.data.recording import Event, Recording
from spdnet_lightning.data.sources.base import Source
from spdnet_lightning.data.trials import Trials, natural_order


def is_from_moabb(data: Any) -> bool:
    """Whether ``data`` is epochs that a MOABB paradigm cut, with a clock that starts too early.

    MOABB counts time from a data set's marker, which may come seconds before the cue. Its epochs
    start at the cue, as its arrays do.
    """
    columns = list(getattr(getattr(data, "metadata", None), "columns", ()))
    return columns[:3] == ["subject", "session", "run"] and data.tmin > 0


def check_length(n_samples: int, expected: int, sfreq: float) -> None:
    """Refuse an array of unstated rate unless it has the expected samples, give or take one."""
    if abs(n_samples - expected) > 1:
        raise InputError(
            f"The array has {n_samples} samples a trial, where the model expects {expected} at "
            f"{sfreq:g} Hz. Pass its rate as `sfreq`."
        )


class Arrays(Source):
    """An ``mne.Epochs``, or an array ``(trials, channels, samples)`` in µV.

    Attributes:
        signals: The epochs or the array.
        labels: A class for each trial; epochs have their own.
        sfreq: The array's sampling rate in Hz.
        channel_names: The array's channel names, by default 1, 2, ...; or new names for epochs.
        epoch_start: Time of the array's first sample after the cue, in seconds.
        subjects: A subject for each trial, if there are several.
        sessions: A session for each trial, if there are several.
        scale: Factor that brings the values to µV. By default 1, or a power of 1000 where they
            are far too small or too large for EEG, as for files.

    Examples:
        >>> import numpy as np
        >>> from spdnet_lightning import Arrays
        >>> signals = np.random.default_rng(0).normal(0, 10, (6, 2, 256))
        >>> trials = Arrays(signals=signals, labels=["left", "right"] * 3, sfreq=128).load()
        >>> trials.classes, trials.layout.channels
        (('left', 'right'), ('1', '2'))
    """

    signals: Any
    labels: Any = None
    sfreq: float | None = None
    channel_names: Names | None = None
    epoch_start: float = 0.0
    subjects: Any = None
    sessions: Any = None
    scale: PositiveFloat | None = None

    def describe(self) -> Description:
        return self.model_dump(mode="json", exclude={"signals", "labels", "subjects", "sessions"})

    def subject_names(self) -> list[str]:
        return natural_order(self._column(self.subjects, "subjects"))

    def recordings(self, subject: str, channels: Sequence[str] | None) -> Iterator[Recording]:
        for session, rows in self._sessions(subject):
            recording = in_microvolts(self._recording(rows, channels), self.scale)
            yield replace(recording, subject=subject, session=session)

    def as_given(self, trials: Trials) -> Trials:
        """Undo the grouping by subject and session of ``load``, unless it dropped some trials."""
        loaded = [rows for name in self.subject_names() for _, rows in self._sessions(name)]
        if len(loaded) == 1 or len(trials) != sum(map(len, loaded)):
            return trials
        return trials[np.argsort(np.concatenate(loaded))]

    def _sessions(self, subject: str) -> Iterator[tuple[str, np.ndarray]]:
        mine = self._column(self.subjects, "subjects") == subject
        sessions = self._column(self.sessions, "sessions")
        for session in natural_order(sessions[mine]):
            yield session, np.flatnonzero(mine & (sessions == session))

    def _column(self, values: Any, what: str) -> np.ndarray:
        if is_raw(self.signals):
            raise InputError("A Raw is continuous. Cut it into mne.Epochs, or read it with Files.")
        if hasattr(self.signals, "drop_bad"):
            self.signals.drop_bad(verbose="error")
        if not (count := len(self.signals)):
            raise InputError("There are no trials. Pass at least one.")
        column = np.full(count, "1") if values is None else np.asarray(values).astype(str)
        if column.shape != (count,):
            raise InputError(f"There are {count} trials but {column.shape} {what}. Give one each.")
        return column

    def _recording(self, rows: np.ndarray, channels: Sequence[str] | None) -> Recording:
        if hasattr(self.signals, "ch_names"):
            epochs = self.signals[rows]
            recording = from_mne(epochs, "the epochs", channels, channel_names=self.channel_names)
            if self.sfreq and not math.isclose(self.sfreq, recording.sfreq, rel_tol=1e-4):
                warn_unused(
                    ["sfreq"], f"for epochs, which state their rate as {recording.sfreq:g} Hz"
                )
            if is_from_moabb(self.signals):
                recording = replace(recording, epoch_start=self.epoch_start)
        else:
            recording = self._from_array(rows)
        if self.labels is None:
            return recording
        labels = self._column(self.labels, "labels")[rows].tolist()
        events = (e._replace(name=name) for e, name in zip(recording.events, labels, strict=True))
        return replace(recording, events=tuple(events))

    def _from_array(self, rows: np.ndarray) -> Recording:
        try:
            signals = np.asarray(self.signals)
        except ValueError:
            raise InputError("The trials differ in shape. Cut them all to one length.") from None
        if signals.ndim != 3 or not signals.size:
            raise InputError(
                f"Expected an array of (trials, channels, samples), not of shape {signals.shape}."
            )
        if not self.sfreq or self.sfreq < 0:
            raise InputError("A plain array has no sampling rate. Pass `sfreq`, in Hz.")
        names = self.channel_names or tuple(str(row + 1) for row in range(signals.shape[1]))
        if len(names) != signals.shape[1]:
            raise InputError(
                f"The array has {signals.shape[1]} channels, but {len(names)} are expected. "
                "Its axes must be (trials, channels, samples)."
            )
        duration = signals.shape[-1] / self.sfreq
        events = tuple(Event("", trial * duration) for trial in rows.tolist())
        signals = signals[rows].astype(float, copy=False)
        return Recording(signals, names, self.sfreq, events, "the array", self.epoch_start)
