"""The same trials in another band, window or set of channels, as a search needs them.

Channels and windows are cut from trials that are already loaded. Filters need the whole recording,
so the trials are loaded once for each preprocessing, and travel together through every split.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from spdnet_lightning.core.errors import DataWarning, InputError, warn
from spdnet_lightning.data.channels import find_channels
from spdnet_lightning.data.cutting import check_fits
from spdnet_lightning.data.preprocessing import Preprocessing
from spdnet_lightning.data.trials import TrialInfo, Trials

Settings = TypeVar("Settings")


@dataclass(frozen=True, eq=False)
class _WithVariants(Trials):
    """Trials in their first preprocessing. Their ``positions`` find them in each of the others."""

    variants: Sequence[Trials] = ()
    positions: np.ndarray = field(default_factory=lambda: np.empty(0, int))

    def __getitem__(self, index: np.ndarray | slice) -> "Trials":
        return replace(super().__getitem__(index), positions=self.positions[index])  # type: ignore[call-arg]


def load_variants(load: Callable[[Settings], Trials], preprocessings: Sequence[Settings]) -> Trials:
    """Load the trials in each preprocessing, and keep those that are usable in all of them."""
    first = load(preprocessings[0])
    if len(preprocessings) == 1:
        return first
    check_fits(len(preprocessings) * first.signals.nbytes)
    # The first reading has already said what there is to say of these recordings.
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        loaded = [first, *map(load, preprocessings[1:])]
    names = [_identities(trials) for trials in loaded]
    shared = names[0][np.all([names[0].isin(others) for others in names], axis=0)]
    if n_lost := len(first) - len(shared):
        warn(f"{n_lost} trials are damaged in some of the searched preprocessings; dropped.")
    variants = [trials[own.get_indexer(shared)] for trials, own in zip(loaded, names, strict=True)]
    fields: dict[str, Any] = vars(variants[0]) | {"n_dropped": first.n_dropped + n_lost}
    return _WithVariants(**fields, variants=variants, positions=np.arange(len(shared)))


def _identities(trials: Trials) -> pd.MultiIndex:
    columns = ["subject", "session", "file", "onset"]
    table = trials.table[columns]
    return pd.MultiIndex.from_frame(table.assign(repeat=table.groupby(columns).cumcount()))


def preprocessings_of(trials: Trials) -> list[Preprocessing]:
    """The preprocessing of each variant, with its channels and its rate spelled out."""
    variants = trials.variants if isinstance(trials, _WithVariants) else [trials]
    return [one.preprocessing for one in variants]


def variant(trials: Trials, number: int) -> Trials:
    """``trials`` in the preprocessing at this position among those given to ``load_variants``."""
    if not isinstance(trials, _WithVariants):
        if number:
            raise InputError(
                "These trials are already filtered, so their preprocessing cannot be searched. "
                "Give their source instead."
            )
        return trials
    whole = trials.variants[number]
    table = trials.table.assign(flat=whole.table["flat"].to_numpy()[trials.positions])
    return replace(
        whole, signals=whole.signals[trials.positions], labels=trials.labels, table=table
    )


def with_window(trials: Trials, start: float, stop: float) -> Trials:
    """The part of each trial from ``start`` to ``stop`` seconds after the cue."""
    layout = trials.layout
    first = round((start - layout.start) * layout.sfreq)
    n_samples = round((stop - start) * layout.sfreq) + 1
    # Epochs may have been saved without their closing sample, and each end has been rounded.
    if first < 0 or first + n_samples > layout.n_samples + 2:
        end = layout.start + (layout.n_samples - 1) / layout.sfreq
        raise InputError(
            f"The window [{start:g}, {stop:g}] reaches outside the trials, which span "
            f"{layout.start:g} to {end:.3g} s. Give the source a `window` that holds all those "
            "that are searched."
        )
    signals, start = (
        trials.signals[..., first : first + n_samples],
        layout.start + first / layout.sfreq,
    )
    layout = layout.model_copy(update={"start": start, "n_samples": signals.shape[-1]})
    window = start, start + (layout.n_samples - 1) / layout.sfreq
    epoching = trials.epoching.model_copy(update={"window": window})
    return replace(trials, signals=signals, layout=layout, epoching=epoching)


def with_channels(trials: Trials, channels: Sequence[str]) -> Trials:
    """Some channels of the trials. Their preprocessing then reads only those and any reference."""
    layout = trials.layout
    rows = [layout.channels.index(name) for name in channels]
    rows = [start + row for start in range(0, layout.n_rows, len(layout.channels)) for row in rows]
    preprocessing = _for_channels(trials.preprocessing, channels)
    inputs = preprocessing.inputs or ()
    flat = [tuple(name for name in names if name in inputs) for names in trials.flat]
    return replace(
        trials,
        signals=trials.signals[:, rows],
        table=trials.table.assign(flat=pd.Series(flat, dtype=object)),
        layout=layout.model_copy(update={"channels": tuple(channels)}),
        preprocessing=preprocessing,
    )


def _for_channels(preprocessing: Preprocessing, channels: Sequence[str]) -> Preprocessing:
    reference, present = preprocessing.reference, preprocessing.channels or ()
    if isinstance(reference, dict):
        rows = find_channels(list(reference), present, "`channels`")
        pairs = zip(reference.items(), rows, strict=True)
        reference = dict(entry for entry, row in pairs if present[row] in channels)
    return preprocessing.model_copy(update={"channels": tuple(channels), "reference": reference})


def narrowed(trials: Trials, preprocessing: Preprocessing, layout: TrialInfo) -> Trials:
    """The variant, channels and window of ``trials`` that a search chose for a model.

    Trials that do not hold that choice come back as they are.
    """
    for number, found in enumerate(preprocessings_of(trials)):
        has_channels = set(layout.channels) <= set(found.channels or ())
        if has_channels and _for_channels(found, layout.channels) == preprocessing:
            trials = variant(trials, number)
            break
    else:
        return trials
    if trials.layout.channels != layout.channels:
        trials = with_channels(trials, layout.channels)
    first = round((layout.start - trials.layout.start) * layout.sfreq)
    spare = trials.layout.n_samples - layout.n_samples
    if spare > 0 and 0 <= first <= spare:
        stop = layout.start + (layout.n_samples - 1) / layout.sfreq
        trials = replace(with_window(trials, layout.start, stop), layout=layout)
    return trials
