"""Trials: what every source yields."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from spdnet_lightning.core.config import Config, Names
from spdnet_lightning.core.errors import InputError
from spdnet_lightning.data.epoching import Epoching
from spdnet_lightning.data.preprocessing import Preprocessing

if TYPE_CHECKING:
    import pandas as pd

UNLABELLED = ""


def natural_order(names: Iterable[str]) -> list[str]:
    """The distinct names, sorted so that ``2`` comes before ``10``."""
    return sorted(
        set(map(str, names)),
        key=lambda name: (re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name),
    )


class TrialInfo(Config):
    """What the axes of a trial mean.

    Attributes:
        channels: The channel names, in order.
        sfreq: The sampling rate in Hz.
        n_samples: The samples in each trial.
        start: The time of the first sample after the cue, in seconds.
        bands: The names of a filter bank's bands. Row ``b * len(channels) + c`` is then channel
            ``c`` in band ``b``.
    """

    channels: Names
    sfreq: float
    n_samples: int
    start: float = 0.0
    bands: Names = ()

    @property
    def n_rows(self) -> int:
        """Rows of one trial."""
        return len(self.channels) * max(len(self.bands), 1)

    @property
    def overlap_seconds(self) -> float:
        """Two trials share signal if their onsets lie closer than this."""
        # Windows that only touch share an end sample, give or take the rounding of their edges.
        return (self.n_samples - 1.75) / self.sfreq

    def moved_to(self, window: tuple[float, float] | None) -> "TrialInfo":
        """A trained decoder's layout at the start of ``window``, which must be as long."""
        if window is None:
            return self
        start, stop = window
        # Epochs may have been saved without their closing sample.
        if round((stop - start) * self.sfreq) + 1 - self.n_samples not in (0, 1):
            length = (self.n_samples - 1) / self.sfreq
            raise InputError(
                f"The model takes windows of {length:g} s, and [{start:g}, {stop:g}] lasts "
                f"{stop - start:g} s. Set `window=[{start:g}, {start + length:g}]`, "
                "or train with the other length."
            )
        return self.model_copy(update={"start": start})


@dataclass(frozen=True, eq=False)
class Trials:
    """Preprocessed trials, file after file.

    Attributes:
        signals: ``(trials, rows, samples)``, float64, in µV.
        labels: Class name of each trial, empty where unknown.
        table: A row for each trial: subject, session, run, onset (s), file, block, timeline
            and flat.
            Windows cut from one stretch of recording share a block, and no split separates them.
            Trials share a timeline if their onsets tell whether they overlap.
        layout: Channel names, rate and timing.
        preprocessing: What was done to the signals, with channels and rate filled in.
        epoching: How the trials were cut.
        n_dropped: Trials left out as damaged or incomplete.
        file_ranks: For each file, a number that sorts the files by when they were recorded. It is
            empty if they already lie in that order, and None if the order is not known.

    Examples:
        >>> from spdnet_lightning import Simulator
        >>> trials = Simulator(trials=10).load()
        >>> trials[trials.labels == "left_hand"].signals.shape
        (5, 3, 385)
    """

    signals: np.ndarray
    labels: np.ndarray
    table: "pd.DataFrame"
    layout: TrialInfo
    preprocessing: Preprocessing
    epoching: Epoching
    n_dropped: int = 0
    file_ranks: dict[str, int] | None = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.signals)

    def __getitem__(self, index: np.ndarray | slice) -> "Trials":
        table = self.table.iloc[index].reset_index(drop=True)
        return replace(self, signals=self.signals[index], labels=self.labels[index], table=table)

    @property
    def classes(self) -> tuple[str, ...]:
        """The class names present, sorted as scikit-learn sorts them."""
        return tuple(sorted(set(self.labels.tolist()) - {UNLABELLED}))

    @property
    def flat(self) -> list[tuple[str, ...]]:
        """For each trial, the channels that were recorded flat in it."""
        return self.table["flat"].tolist() if "flat" in self.table else [()] * len(self)

    @property
    def have_cues(self) -> bool:
        """Whether each trial follows a cue of its own, unlike a sliding window."""
        return bool(self.table["block"].is_unique and not self.epoching.step)

    @property
    def domains(self) -> np.ndarray:
        """A number for each trial, shared by the trials of one subject's session."""
        numbers: dict[tuple[str, str], int] = {}
        pairs = zip(self.table["subject"].tolist(), self.table["session"].tolist(), strict=True)
        return np.array([numbers.setdefault(pair, len(numbers)) for pair in pairs], dtype=np.int64)

    def time_order(self) -> np.ndarray | None:
        """The positions that sort the trials by when they were recorded, or None if unknown."""
        if self.file_ranks is None:
            return None
        ranks = [self.file_ranks.get(file, 0) for file in self.table["file"].tolist()]
        return np.argsort(ranks, kind="stable")

    def first_of_each_class(self, count: int) -> "Trials":
        """Up to ``count`` trials of each class, in their order."""
        rows = [np.flatnonzero(self.labels == name)[:count] for name in self.classes]
        return self[np.sort(np.concatenate(rows))]

    def targets(self, classes: Sequence[str]) -> np.ndarray:
        """Each label's position in ``classes``, or -1."""
        numbers = {name: number for number, name in enumerate(classes)}
        return np.array([numbers.get(name, -1) for name in self.labels.tolist()], dtype=np.int64)
