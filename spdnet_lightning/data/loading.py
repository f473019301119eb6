"""From the recordings of a data set to its trials."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from spdnet_lightning.core.errors import InputError, listing, warn, warn_unused
from spdnet_lightning.core.progress import Progress, no_progress
from spdnet_lightning.data.channels import MissingChannelError, bare_name, bare_names
from spdnet_lightning.data.cutting import STRETCH_VALUES, Reading, check_fits, cut_recording
from spdnet_lightning.data.epoching import Epoching, count_events, plan_cuts
from spdnet_lightning.data.preprocessing import Preprocessing
from spdnet_lightning.data.recording import LazySignals, Recording
from spdnet_lightning.data.screening import describe_flat
from spdnet_lightning.data.survey import Survey
from spdnet_lightning.data.trials import TrialInfo, Trials

Batch = TypeVar("Batch")
Reader = Callable[[Sequence[str] | None], Iterable[Recording]]
"""Yields recordings one at a time, given the channels needed (None for all)."""


class Batches(Generic[Batch]):
    """Loops over a generator of batches, and keeps the trials that it returns at the end."""

    trials: Trials

    def __init__(self, generator: Generator[Batch, None, Trials]) -> None:
        self._generator = generator

    def __iter__(self) -> Iterator[Batch]:
        self.trials = yield from self._generator


def load_trials(
    read: Reader, preprocessing: Preprocessing, epoching: Epoching, like: TrialInfo | None = None
) -> Trials:
    """Preprocess and cut every recording.

    With ``like``, a trained decoder's layout, the trials take its length and may be unlabelled.
    """
    deque(reading := Batches(load_batches(read, preprocessing, epoching, like, False)), maxlen=0)
    return reading.trials


def load_batches(
    read: Reader,
    preprocessing: Preprocessing,
    epoching: Epoching,
    like: TrialInfo | None,
    in_batches: bool = True,
    progress: Progress = no_progress,
) -> Reading:
    """As :func:`load_trials`, but a batch at a time, so that the samples need not all be held."""

    def cut(recording: Recording, pinned: Preprocessing) -> Reading:
        return cut_recording(recording, pinned, epoching, like, in_batches, progress)

    absent: set[str] = set()
    while True:
        try:
            return (yield from _load(read, cut, preprocessing, epoching, like is None, absent))
        except MissingChannelError as error:
            # Channels that the user did not ask for by name may be missing from some files.
            asked = [*(preprocessing.channels or ()), *(preprocessing.inputs or ()), *absent]
            if not error.missing or set(error.missing) & set(asked):
                raise
            absent.update(error.missing)
            warn(f"Left out {listing(error.missing)}: missing or marked bad in some recordings.")


def _load(
    read: Reader,
    cut: Callable[[Recording, Preprocessing], Reading],
    preprocessing: Preprocessing,
    epoching: Epoching,
    for_training: bool,
    absent: set[str],
) -> Reading:
    parts: list[Trials] = []
    survey = Survey()
    n_bytes, has_continuous = 0, False
    for recording in read(preprocessing.inputs):
        if for_training and not plan_cuts(recording, epoching, allow_unlabelled=False):
            survey.add(recording, has_trials=False)  # It has no say in the channels or the rate.
            continue
        if not parts:
            shared = [name for name in bare_names(recording.channels) if name not in absent]
            if not shared:
                raise InputError("The recordings share no channel. Narrow the path to one headset.")
            named = {bare_name(name).casefold() for name in preprocessing.channels or ()}
            reads_all = preprocessing.inputs is None
            preprocessing = preprocessing.pinned(shared, recording.sfreq)
            if reads_all and named & {bare_name(name).casefold() for name in recording.left_out}:
                # An average reference had all EEG read, but not the other channels asked for.
                return (yield from _load(read, cut, preprocessing, epoching, for_training, absent))
        if not for_training:
            _note_other_events(recording, epoching)
        has_continuous |= not recording.is_epoched
        start = _first_stretch(recording)
        is_whole = start.signals.shape == recording.signals.shape
        parts.append((yield from cut(start if is_whole else recording, preprocessing)))
        survey.add(start, has_trials=True)
        n_bytes += parts[-1].signals.nbytes
        check_fits(n_bytes)
    if for_training:
        survey.check_events(epoching)
    survey.report()
    trials = replace(_concatenate(parts), file_ranks=survey.file_ranks())
    survey.report_typos(trials)
    if epoching.step:
        _check_step(trials, has_continuous, for_training)
    if for_training:
        _note_flat(trials)
    return trials


def _first_stretch(recording: Recording) -> Recording:
    """A recording that is in memory; or one stretch of one that is still in its file."""
    if not isinstance(recording.signals, LazySignals):
        return recording
    n_samples = STRETCH_VALUES // len(recording.channels)
    return replace(recording, signals=recording.signals[..., :n_samples])


def _note_other_events(recording: Recording, epoching: Epoching) -> None:
    names = {event.name for event in recording.events} - {""}
    is_sliding = not recording.is_epoched and recording.label is None
    if is_sliding and epoching.events and names and not any(map(epoching.class_of, names)):
        warn(
            f"{recording.origin} has none of the events {listing(epoching.events)}, so a window "
            f"slides over all of it. For trials, set `events` from: {count_events(recording)}."
        )


def _check_step(trials: Trials, has_continuous: bool, for_training: bool) -> None:
    """Say if ``step`` could have no effect."""
    if not has_continuous:
        warn_unused(["step"], "for epochs, which are already cut into trials")
    elif for_training and trials.table["block"].is_unique:
        warn(
            "No event lasts long enough for a second window, so `step` has no effect. Shorten "
            "`window`, or give the events durations in `events_file`."
        )


def _note_flat(trials: Trials) -> None:
    # A channel that is flat throughout lowers the rank, and is named when that is reported.
    is_reported = trials.preprocessing.reference is None and len(set(trials.flat)) == 1
    if not is_reported and (flat := describe_flat(trials)):
        warn(f"{flat}.", "If it is a dead electrode, leave it out of `channels`.")


def _concatenate(parts: list[Trials]) -> Trials:
    import pandas as pd

    n_dropped = sum(part.n_dropped for part in parts)
    filled = [part for part in parts if len(part)]
    if not filled:
        raise InputError(
            f"No trial is left ({n_dropped} dropped). Check that the window fits inside the "
            "recordings, and look at them with the inspect command."
        )
    shortest = min(filled, key=lambda part: part.layout.n_samples)
    layout = shortest.layout
    for part in filled:
        shift = abs(part.layout.start - layout.start) * layout.sfreq
        if part.layout.n_samples > layout.n_samples + 1 or shift > 1:
            raise InputError(
                f"The epochs of {part.table['file'][0]} and {shortest.table['file'][0]} span "
                "different times. Choose a span that all have with `window`."
            )
    table = pd.concat([part.table for part in filled], keys=range(len(filled)), names=["part", ""])
    for column in ("block", "timeline"):
        table[column] = table.groupby(["part", column], sort=False).ngroup()
    return replace(
        shortest,
        signals=np.concatenate([part.signals[..., : layout.n_samples] for part in filled]),
        labels=np.concatenate([part.labels for part in filled]),
        table=table.reset_index(drop=True),
        n_dropped=n_dropped,
    )
