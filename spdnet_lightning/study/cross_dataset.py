"""Trials of several data sets, brought to the same channels, rate, window and classes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from spdnet_lightning.core.errors import InputError, listing, warn
from spdnet_lightning.data.channels import MissingChannelError, find_channels
from spdnet_lightning.data.preprocessing import Preprocessing
from spdnet_lightning.data.trials import TrialInfo, Trials
from spdnet_lightning.data.variants import load_variants
from spdnet_lightning.models.pipeline import PipelineConfig
from spdnet_lightning.pipelines.data_config import DataConfig


def matched_trials(
    training: Sequence[DataConfig], tested: DataConfig, pipeline: PipelineConfig
) -> Trials:
    """The trials of all the data sets. Only the subjects of ``tested`` keep their plain names.

    As in MOABB's ``match_all``, each data set's first subject gives its channels and rate, and the
    shared channels and the lowest rate are kept. So are the shared classes and span of time.
    """
    datasets = {one.source.title: one for one in (*training, tested)}
    searched = {
        title: pipeline.preprocessings(data.preprocessing_for(pipeline))
        for title, data in datasets.items()
    }
    variants = [
        dict(zip(searched, row, strict=True)) for row in zip(*searched.values(), strict=True)
    ]
    return load_variants(partial(_matched, datasets), variants)


def _matched(datasets: dict[str, DataConfig], wanted: dict[str, Preprocessing]) -> Trials:
    layouts = {
        title: one.source.load(wanted[title], one.source.subject_names()[:1]).layout
        for title, one in datasets.items()
    }
    if len({layout.bands for layout in layouts.values()}) > 1:
        raise InputError("The data sets have different filter banks. Give all the same `bands`.")
    shared = {
        "channels": _shared_channels(layouts),
        "resample": min(layout.sfreq for layout in layouts.values()),
    }
    parts = {
        title: one.source.load(wanted[title].model_copy(update=shared))
        for title, one in datasets.items()
    }
    classes = _shared_classes(parts)
    kept = [part[np.isin(part.labels, classes)] for part in parts.values()]
    trials = _joined(list(parts), _cropped(kept))
    layout = trials.layout
    warn(
        f"The data sets are matched on {listing(layout.channels)} at {layout.sfreq:g} Hz, from "
        f"{layout.start:g} to {_end(layout):.3g} s, with the classes {listing(classes)}."
    )
    return trials


def _shared_channels(layouts: dict[str, TrialInfo]) -> tuple[str, ...]:
    channels = next(iter(layouts.values())).channels
    for title, layout in layouts.items():
        try:
            find_channels(channels, layout.channels, title)
        except MissingChannelError as error:
            channels = tuple(name for name in channels if name not in error.missing)
    if not channels:
        each = "; ".join(f"{title} has {listing(one.channels)}" for title, one in layouts.items())
        raise InputError(f"The data sets share no channel: {each}. Set `channel_names`.")
    return channels


def _shared_classes(parts: dict[str, Trials]) -> list[str]:
    classes = sorted(set.intersection(*(set(part.classes) for part in parts.values())))
    if len(classes) < 2:
        each = "; ".join(f"{title} has {listing(one.classes)}" for title, one in parts.items())
        raise InputError(
            f"The data sets share fewer than two classes: {each}. Give them the same names in "
            "each source's 'events', as in {T1: left_hand, T2: right_hand}."
        )
    return classes


def _end(layout: TrialInfo) -> float:
    return layout.start + (layout.n_samples - 1) / layout.sfreq


def _cropped(parts: list[Trials]) -> list[Trials]:
    """The trials of each data set, cut to the time after the cue that all of them cover."""
    start = max(part.layout.start for part in parts)
    skipped = [round((start - part.layout.start) * part.layout.sfreq) for part in parts]
    length = min(part.layout.n_samples - n for part, n in zip(parts, skipped, strict=True))
    if length < 2:
        raise InputError("The data sets' windows do not overlap. Give all the same `window`.")
    layout = parts[0].layout.model_copy(update={"start": start, "n_samples": length})
    return [
        replace(part, signals=part.signals[..., n : n + length], layout=layout)
        for part, n in zip(parts, skipped, strict=True)
    ]


def _joined(titles: list[str], parts: list[Trials]) -> Trials:
    """One set of trials, in which no subject, block or timeline spans two data sets."""
    table = pd.concat([part.table for part in parts], keys=titles, names=["dataset", ""])
    for column in ("block", "timeline"):
        table[column] = table.groupby(["dataset", column], sort=False).ngroup()
    table = table.reset_index("dataset").reset_index(drop=True)
    dataset = table.pop("dataset")
    table["subject"] = table["subject"].where(
        dataset == titles[-1], dataset + "/" + table["subject"]
    )
    return replace(
        parts[0],
        signals=np.concatenate([part.signals for part in parts]),
        labels=np.concatenate([part.labels for part in parts]),
        table=table,
    )
