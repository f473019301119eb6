"""Splits of trials that keep the windows of one block together, and no signal on both sides."""

import hashlib
import json
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spdnet_lightning.core.errors import InputError, listing, warn
from spdnet_lightning.data.epoching import Epoching, count_events
from spdnet_lightning.data.recording import Recording
from spdnet_lightning.data.trials import UNLABELLED, Trials, natural_order

INNER_FOLDS = 3


class Split(NamedTuple):
    """Positions of the training and the test trials, and how they were chosen."""

    train: np.ndarray
    test: np.ndarray
    description: str = ""


def check_classes(labels: np.ndarray) -> None:
    """Refuse trials that cannot train a classifier."""
    classes = np.unique(labels).tolist()
    if UNLABELLED in classes:
        raise InputError("Training needs a class for every trial. Give labels or events.")
    if len(classes) < 2:
        raise InputError(
            f"The training trials have only one class ({listing(classes)}). "
            "Give at least two, with `events` or {label} in the path."
        )


def hold_out(trials: Trials, share: float, seed: int) -> Split:
    """Hold out whole subjects if there are several, else whole sessions, else stratified trials."""
    check_classes(trials.labels)
    everything = np.arange(len(trials))
    if share == 0:
        return Split(everything, everything[:0], "all trials used for training, none for testing")
    rng = np.random.default_rng(seed)
    for column in ("subject", "session"):
        groups = trials.table[column].to_numpy(str)
        held = _whole_groups(groups, trials.labels, share, rng)
        if held is not None:
            names = listing(natural_order(groups[held]))
            return Split(everything[~held], everything[held], f"held out {column} {names}")
    blocks = _separable_blocks(trials, needed=2, pieces=max(round(1 / share), 2))
    held = _stratified_share(trials.labels, blocks, share, rng)
    unit = "trials" if len(np.unique(blocks)) == len(trials) else "blocks"
    description = f"held out a stratified {share:.0%} of the {unit}"
    return without_overlap(trials, Split(everything[~held], everything[held], description))


def split_validation(
    trials: Trials, share: float, stratify: bool, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Positions of the trials to train on, in random order, and of those to validate on."""
    labels, blocks = trials.labels, trials.table["block"].to_numpy()
    order = np.random.RandomState(seed).permutation(len(labels))
    if not share:
        return order, order[:0]
    if stratify or len(np.unique(blocks)) < len(labels):
        held = _stratified_share(labels, blocks, share, np.random.default_rng(seed))[order]
    else:
        held = np.arange(len(labels)) < math.ceil(share * len(labels))
    return order[~held], order[held]


def _stratified_share(
    labels: np.ndarray, blocks: np.ndarray, share: float, rng: np.random.Generator
) -> np.ndarray:
    """Mask of about ``share`` of each class's blocks: at least one, but never all."""
    held = np.zeros(len(labels), dtype=bool)
    for label in np.unique(labels):
        own = rng.permutation(np.unique(blocks[labels == label]))
        held |= np.isin(blocks, own[: min(max(round(share * len(own)), 1), len(own) - 1)])
    return held


def stratified_folds(trials: Trials, n_folds: int, seed: int) -> list[Split]:
    """Shuffled stratified folds; for separate trials, the same as scikit-learn's and MOABB's."""
    from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold

    check_classes(trials.labels)
    blocks = _separable_blocks(trials, needed=n_folds, pieces=n_folds)
    if len(np.unique(blocks)) == len(trials):
        folds = StratifiedKFold(n_folds, shuffle=True, random_state=seed).split(
            blocks, trials.labels
        )
    else:
        folds = StratifiedGroupKFold(n_folds, shuffle=True, random_state=seed).split(
            blocks, trials.labels, blocks
        )
    return [without_overlap(trials, Split(train, test)) for train, test in folds]


def inner_folds(trials: Trials, seed: int) -> list[Split]:
    """Folds of the training trials, for choosing settings without the test trials."""
    blocks = trials.table.groupby(trials.labels)["block"].nunique()
    return stratified_folds(trials, 2 if blocks.min() == 2 else INNER_FOLDS, seed)


def grouped_folds(trials: Trials, seed: int, most: int = 5) -> list[Split]:
    """Up to ``most`` folds of whole subjects, else of whole sessions, else of trials or blocks."""
    from sklearn.model_selection import StratifiedGroupKFold

    labels, classes = trials.labels, set(trials.classes)
    for column in ("subject", "session"):
        groups = trials.table[column].to_numpy(str)
        for count in range(min(len(set(groups)), most), 1, -1):
            splitter = StratifiedGroupKFold(count, shuffle=True, random_state=seed)
            folds = [Split(*sides) for sides in splitter.split(labels, labels, groups)]
            if all(set(labels[fold.test]) == classes for fold in folds):
                return [without_overlap(trials, fold) for fold in folds]
    # A class of one block is cut into pieces, as it was for the test trials.
    blocks = trials.table.groupby(labels)["block"].agg(["nunique", "size"])
    fewest = blocks["nunique"].where(blocks["nunique"] > 1, blocks["size"]).min()
    if fewest < 2:
        raise InputError("a class has only one training trial")
    return stratified_folds(trials, min(int(fewest), most), seed)


def unit_kept_whole(trials: Trials, split: Split) -> str:
    """The largest unit that never lies on both sides: subjects, sessions, blocks or trials."""
    for column in ("subject", "session"):
        groups = trials.table[column].to_numpy(str)
        if not np.isin(groups[split.test], groups[split.train]).any():
            return f"{column}s"
    return "trials" if trials.table["block"].is_unique else "blocks"


def _whole_groups(
    groups: np.ndarray, labels: np.ndarray, share: float, rng: np.random.Generator
) -> np.ndarray | None:
    """Mask of whole groups that leaves every class on both sides, if one can be found."""
    names, classes = natural_order(groups), set(labels)
    for count in range(min(max(round(share * len(names)), 1), len(names) - 1), len(names)):
        for _ in range(20):
            held = np.isin(groups, rng.permutation(names)[:count])
            if set(labels[held]) == classes == set(labels[~held]):
                return held
    return None


def _separable_blocks(trials: Trials, needed: int, pieces: int) -> np.ndarray:
    """Block numbers, with a class that has only one block cut into consecutive pieces."""
    blocks = trials.table["block"].to_numpy().copy()
    for label in trials.classes:
        rows = np.flatnonzero(trials.labels == label)
        count = len(np.unique(blocks[rows]))
        if count == 1 and len(rows) >= needed:
            warn(
                f"Class '{label}' is one block of recording, so its test windows come from the "
                "block that it trains on, and the score may reflect the recording, not the class. "
                "Record each class more than once."
            )
            blocks[rows] = blocks.max() + 1 + np.arange(len(rows)) * pieces // len(rows)
        elif count < needed:
            unit = "trial" if count == len(rows) else "block"
            remedy = f"use {count} folds or fewer" if count > 1 else "leave the class out"
            raise InputError(
                f"Class '{label}' has {count} {unit}{'s' * (count > 1)}, and this split needs "
                f"{needed}. Record more, or {remedy}."
            )
    return blocks


def without_overlap(trials: Trials, split: Split) -> Split:
    """Leave out the training trials that share signal with a test trial."""
    timelines, onsets, blocks = (
        trials.table[column].to_numpy() for column in ("timeline", "onset", "block")
    )
    length = trials.layout.overlap_seconds
    clear = np.ones(len(split.train), dtype=bool)
    for timeline in np.intersect1d(timelines[split.train], timelines[split.test]):
        tested = np.sort(onsets[split.test][timelines[split.test] == timeline])
        own = timelines[split.train] == timeline
        starts = onsets[split.train][own]
        clear[own] = tested.searchsorted(starts - length) == tested.searchsorted(starts + length)
    train, dropped = split.train[clear], split.train[~clear]
    if lost := sorted(set(trials.labels[dropped]) - set(trials.labels[train])):
        raise InputError(
            f"Every training trial of {listing(lost)} overlaps a test trial. "
            "Take a shorter `window`, or record more sessions."
        )
    # A block that is split in time has had its own warning.
    if not np.isin(blocks[dropped], blocks[split.test]).all():
        warn(
            "Neighbouring trials overlap, so those that share signal with a test trial are left "
            "out of training. A shorter `window` would keep them."
        )
    return split._replace(train=train)


def split_in_time(
    recordings: Sequence[Recording], epoching: Epoching, n_stretches: int
) -> tuple[list[Recording], list[Recording]]:
    """The recordings to train on, and the later ones to replay.

    The last run with cues is replayed. If no other has any, that run is cut in two between
    trials, and the last of ``n_stretches`` equal shares of its cues is replayed.
    """
    if any(one.is_epoched for one in recordings) or not (epoching.events and epoching.window):
        raise InputError(
            "The pseudo_online protocol needs continuous recordings, with `events` and a `window`. "
            "For trials that are already cut, use `protocol=ordered`."
        )
    if not all(one.is_in_order for one in recordings):
        raise InputError(
            "These trials are sorted by class, and the order in which they were recorded is not "
            "known, so they cannot be replayed. Use `protocol=within_session`."
        )
    cues = [
        sorted(event.onset for event in one.events if epoching.class_of(event.name))
        for one in recordings
    ]
    cued = [index for index, onsets in enumerate(cues) if onsets]
    if len(cued) > 1:
        return list(recordings[: cued[-1]]), [recordings[cued[-1]]]
    if not cued or len(cues[cued[0]]) < n_stretches:
        raise InputError(
            f"{recordings[-1].origin} has too few cues to train on and to replay. "
            f"Set `events` from: {count_events(recordings[-1])}."
        )
    onsets, (start, stop) = cues[cued[0]], epoching.window
    first = len(onsets) - len(onsets) // n_stretches
    earliest, latest = onsets[first - 1] + stop, onsets[first] + min(start, 0)
    before, after = _cut_in_two(recordings[cued[0]], min((earliest + latest) / 2, latest))
    warn(f"A session of one run is cut in two, and its last 1/{n_stretches} is replayed (`folds`).")
    return [*recordings[: cued[0]], before], [after]


def _cut_in_two(recording: Recording, seconds: float) -> tuple[Recording, Recording]:
    """The parts of a recording before and after a time. They share no sample."""
    sample = int(seconds * recording.sfreq)
    seconds = sample / recording.sfreq
    early = tuple(event for event in recording.events if event.onset < seconds)
    late = tuple(
        event._replace(onset=event.onset - seconds)
        for event in recording.events
        if event.onset + event.duration * event.is_bad_span >= seconds
    )
    return (
        replace(recording, signals=recording.signals[:, :sample], events=early),
        replace(recording, signals=recording.signals[:, sample:], events=late, clock=None),
    )


def fingerprint(trials: Trials, split: Split) -> str:
    """A hash of which trials there are and how they are split. It is part of format version 1.

    Paths and signals stay out, so that it survives a move and another computer's rounding.
    """
    # The offset keeps an onset such as 1/16 s off a tie, which its last bit would decide.
    milliseconds = np.round(1000 * trials.table["onset"].to_numpy() + 0.01).astype(np.int64)
    names = [trials.table[key].to_numpy(str) for key in ("subject", "session", "run")]
    columns = [*names, milliseconds, trials.labels, split.train, split.test]
    content = json.dumps([column.tolist() for column in columns])
    return hashlib.sha256(content.encode()).hexdigest()[:32]
