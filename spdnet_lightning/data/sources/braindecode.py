"""A braindecode data set of windows as a source."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from spdnet_lightning.core.errors import InputError
from spdnet_lightning.data.preprocessing import Preprocessing
from spdnet_lightning.data.sources.arrays import Arrays
from spdnet_lightning.data.trials import TrialInfo, Trials


def is_braindecode(data: Any) -> bool:
    """Whether ``data`` is one of braindecode's data sets, without importing that library."""
    return any(cls.__module__.startswith("braindecode.datasets") for cls in type(data).__mro__)


class BraindecodeWindows(Arrays):
    """Epochs that remember their run, and which of them are windows of one trial."""

    runs: Any = Field(exclude=True)
    blocks: Any = Field(exclude=True)

    def load(
        self,
        preprocessing: Preprocessing | None = None,
        subjects: Sequence[str] | None = None,
        like: TrialInfo | None = None,
    ) -> Trials:
        trials = super().load(preprocessing, subjects, like)
        samples = np.round(trials.table["onset"].to_numpy() * self.signals.info["sfreq"])
        rows = np.searchsorted(self.signals.events[:, 0], samples)
        table = trials.table.assign(run=self.runs[rows], block=self.blocks[rows])
        return replace(trials, table=table)


def from_braindecode(dataset: Any) -> Arrays:
    """The windows of a data set, with their classes' names, subjects, sessions and runs."""
    import mne

    parts = [part for part in getattr(dataset, "datasets", [dataset]) if len(part)]
    if not parts or not all(hasattr(part, "crop_inds") for part in parts):
        raise InputError(
            "This braindecode data set holds no windows. Cut it with create_windows_from_events."
        )
    info = (parts[0].windows if hasattr(parts[0], "windows") else parts[0].raw).info
    windows = [part[index][:2] for part in parts for index in range(len(part))]
    if len({np.shape(x) for x, _ in windows}) > 1 or any(np.ndim(y) for _, y in windows):
        raise InputError(
            "Each window of a braindecode data set must have the same shape, and one class. "
            "Cut it with create_windows_from_events and a window_size_samples."
        )
    # The recordings are laid end to end, so that onsets tell which windows overlap.
    places = [np.asarray(part.crop_inds) for part in parts]
    firsts = np.cumsum([0, *(2 * place[:, 2].max() for place in places[:-1])])
    starts = np.concatenate([place[:, 1] + at for place, at in zip(places, firsts, strict=True)])
    if (np.diff(starts) <= 0).any():
        raise InputError("The windows are out of order. Pass them as an array, with Arrays.")
    settings = dict(getattr(parts[0], "window_kwargs", ())).get("create_windows_from_events", {})
    offset = settings.get("trial_start_offset_samples", 0)
    epochs = mne.EpochsArray(
        np.stack([x for x, _ in windows]),
        info,
        np.column_stack([starts, np.zeros_like(starts), np.ones_like(starts)]),
        tmin=0 if isinstance(offset, dict) else offset / info["sfreq"],
        verbose="error",
    )

    def column(key: str) -> np.ndarray:
        described: list[Any] = [
            {} if part.description is None else part.description for part in parts
        ]
        return np.repeat([str(one.get(key, 1)) for one in described], list(map(len, parts)))

    names = _class_names(parts)
    return BraindecodeWindows(
        name="braindecode",
        signals=epochs,
        labels=[names.get(int(y), str(y)) if not isinstance(y, str) else y for _, y in windows],
        subjects=column("subject"),
        sessions=column("session"),
        runs=column("run"),
        blocks=np.cumsum(np.concatenate(places)[:, 0] == 0),
    )


def _class_names(parts: Sequence[Any]) -> dict[int, str]:
    """The event that each class number stands for. Events that share one are joined by ``+``."""
    events: dict[int, set[str]] = {}
    for part in parts:
        for _, settings in getattr(part, "window_kwargs", ()):
            for name, number in (settings.get("mapping") or {}).items():
                events.setdefault(number, set()).add(str(name))
    return {number: "+".join(sorted(names)) for number, names in events.items()}
