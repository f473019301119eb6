"""Which trials of a recording share signal."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from spdnet_lightning.data.epoching import Cut
from spdnet_lightning.data.recording import Recording
from spdnet_lightning.data.trials import TrialInfo

FEWEST_SHARED_SAMPLES = 4
SAME_SIGNAL_CORRELATION = 0.8


def reach(layout: TrialInfo) -> float:
    """The distance in seconds between two onsets, under which their trials share signal.

    Windows that only touch share an end sample, give or take the rounding of their edges.
    """
    return (layout.n_samples - 1.75) / layout.sfreq


def joined_blocks(cuts: Sequence[Cut], layout: TrialInfo) -> list[int]:
    """Each cut's block, once neighbours of one class that overlap have been put in the same."""
    ordered = sorted(cuts, key=lambda cut: cut.onset)
    links = [
        (one.block, other.block)
        for one, other in pairwise(ordered)
        if one.label == other.label and other.onset - one.onset < reach(layout)
    ]
    blocks = [cut.block for cut in cuts]
    if not links:
        return blocks
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(links)), np.transpose(links)), shape=(max(blocks) + 1,) * 2)
    return connected_components(graph, directed=False)[1][blocks].tolist()


def has_true_onsets(recording: Recording) -> bool:
    """False for epochs that would overlap by their onsets, but hold different signals there.

    Epochs made from an array often have made-up onsets: MNE puts them one sample apart.
    """
    if not recording.is_epoched:
        return True
    onsets = np.array([event.onset for event in recording.events])
    order, length = np.argsort(onsets, kind="stable"), recording.signals.shape[-1]
    shifts = np.rint(np.diff(onsets[order]) * recording.sfreq).astype(int)
    likeness = [
        _likeness(recording.signals[one, :, shift:], recording.signals[other, :, : length - shift])
        for one, other, shift in zip(order, order[1:], shifts, strict=False)
        if length - shift >= FEWEST_SHARED_SAMPLES
    ]
    return not likeness or bool(np.median(likeness) > SAME_SIGNAL_CORRELATION)


def _likeness(one: np.ndarray, other: np.ndarray) -> float:
    """Correlation of the changes of two ``(channels, samples)``, which baselines do not alter."""
    one, other = (np.nan_to_num(np.diff(signals), posinf=0, neginf=0) for signals in (one, other))
    size = np.linalg.norm(one) * np.linalg.norm(other)
    return float(np.vdot(one, other) / size) if size else 0.0
