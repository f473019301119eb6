"""Judging GradCAM++ maps against those of models that are trained on shuffled labels.

A raw map shows the network's design as much as its training: a channel with ten rows gets more of
the map than one with two, whatever the labels. So a class's map is reduced to its *excess* over
the maps of the other classes, which is zero on average if the labels mean nothing. The excess is
then divided by its spread under shuffled labels.

Training a network for each of hundreds of shuffles would take minutes. A *quick refit* stands in:
a last layer with a strong penalty, on the logarithm of each channel's own part of the matrices.
Its weights for a class are the class's mean minus the mean of all trials, which is one matrix
product for all shuffles. ``benchmarks/shuffled_maps.py`` checks it against full training.
"""

from dataclasses import dataclass, replace

import numpy as np
from torch import Tensor

from spdnet_lightning.data.trials import UNLABELLED, Trials
from spdnet_lightning.evaluation.permutation import exchangeable, shuffled_targets
from spdnet_lightning.explain.rows import Rows

N_SHUFFLES = 499
SIGNIFICANT = 0.05
# A channel is marked only if the network's own map is at least this far above the shuffled ones.
LEAST_MARKED_Z = 1.0
# GradCAM++ spreads some of each weight over all rows, so the classes' maps differ mostly in their
# overall size. With q rows after BiMap, only about 2 / (q + 2) of that difference is real.
KEPT_OF_THE_SIZE = 0.25
_TINY = 1e-300


@dataclass(frozen=True)
class JudgedMaps:
    """Each class's GradCAM++ map, in standard deviations above the maps of shuffled labels.

    Attributes:
        classes: The decoder's classes.
        channels: The channels of the maps.
        groups: The delays or bands.
        cell_z: ``(classes, channels, groups)``; NaN where the matrices have no such row.
        z: ``(classes, channels)``, for all rows of a channel together.
        refit_z: The same for the quick refit, which depends on the trials and not on the network.
        p: ``(classes, channels)``: the share of shuffles in which any channel of any class
            stands out as much in the quick refit. NaN if the trials have too few labels.
        is_scaled: False if there are too few trials to shuffle. The values then have no unit.
    """

    classes: tuple[str, ...]
    channels: tuple[str, ...]
    groups: tuple[str, ...]
    cell_z: np.ndarray
    z: np.ndarray
    refit_z: np.ndarray
    p: np.ndarray
    is_scaled: bool = True

    @property
    def marked(self) -> np.ndarray:
        """``(classes, channels)``: where both the network and the labels point."""
        return (self.p <= SIGNIFICANT) & (self.z >= LEAST_MARKED_Z)

    @property
    def shares(self) -> np.ndarray:
        """Each cell's share of its class's map ``(classes, channels, groups)``, from 0 to 1."""
        cells, channels = np.nan_to_num(self.cell_z).clip(min=0), self.z.clip(min=0)
        within_channel = cells / cells.sum(2, keepdims=True).clip(min=_TINY)
        of_channel = channels / channels.sum(1, keepdims=True).clip(min=_TINY)
        return within_channel * of_channel[..., None]

    def without_marks(self) -> "JudgedMaps":
        """The same maps, for a model whose maps must not be presented as findings."""
        return replace(self, p=np.full_like(self.p, np.nan))


def excess(maps: np.ndarray, rows: Rows) -> np.ndarray:
    """What each class's map ``(classes, channels, groups)`` has more than the classes' mean."""
    differences, common = maps - maps.mean(0), maps.mean(0)
    for groups in _kinds_of_matrix(rows):
        shape = common[:, groups] / max(common[:, groups].sum(), _TINY)
        sizes = differences[..., groups].sum((1, 2), keepdims=True)
        differences[..., groups] -= (1 - KEPT_OF_THE_SIZE) * sizes * shape
    return differences


def judge_maps(
    learned: np.ndarray,
    rows: Rows,
    matrices: Tensor,
    trials: Trials,
    classes: tuple[str, ...],
    predicted: np.ndarray,
    twins: np.ndarray,
) -> JudgedMaps:
    """Scale a network's maps by those of quick refits, and test the refit on the true labels.

    Args:
        learned: The :func:`excess` of the network's maps, less that of any pretrained start.
        rows: What the rows of the maps and of the matrices are.
        matrices: ``(trials, n, n)`` before any whitening, as ``rows.pack`` gives them.
        trials: The same trials. If they have too few labels, nothing is tested.
        classes: The decoder's classes.
        predicted: The class number that the network gives each trial. These stand in for
            missing labels, which is enough to scale the maps.
        twins: For each row, the row that the mirror prior pairs it with, or itself.
    """
    has_row = rows.by_channel(np.isin(np.arange(len(rows.names)), rows.used))
    # Shrinkage fills a flat channel with the others' power, which would pass for its own.
    is_flat = [all(name in flat for flat in trials.flat) for name in rows.channels]
    learned = np.where(np.array(is_flat)[:, None], 0, learned)
    names = classes, rows.channels, rows.groups
    untested = np.full(learned.shape[:2], np.nan)
    kept = np.isin(trials.labels, classes)
    if not (is_labelled := _can_be_shuffled(trials[kept])):
        trials, kept = replace(trials, labels=np.array(classes)[predicted]), np.ones_like(kept)
    if not _can_be_shuffled(trials := trials[kept]):
        cells = np.where(has_row, learned / max(np.abs(learned).max(), _TINY), np.nan)
        return JudgedMaps(*names, cells, np.nanmean(cells, 2), untested, untested, False)

    # The first labelling is the true one, and the others are shuffled.
    numbers = np.array([classes.index(name) for name in trials.classes])
    targets = numbers[shuffled_targets(trials, (), seed=0, count=N_SHUFFLES)]
    membership = (targets[:, None] == np.arange(len(classes))[:, None]).astype(float)
    logs = _channel_logarithms(matrices.numpy()[kept], rows, exchangeable(trials).groups)
    powers = np.zeros((len(trials), *has_row.shape))
    powers[:, has_row] = np.hstack([np.einsum("nii->ni", block) for block in logs])
    refits = np.tensordot(membership, powers, 1)
    cell_spread = _root_mean_square(refits[:, numbers])
    spread = _root_mean_square(refits[:, numbers].sum(3))
    scaled = _in_size_of(refits[0], learned, rows)
    scaled *= _not_a_mirror_image(refits[0], cell_spread, rows.by_channel(twins))
    return JudgedMaps(
        *names,
        np.where(has_row, scaled / cell_spread, np.nan),
        scaled.sum(2) / spread,
        refits[0].sum(2) / spread,
        _p_values(membership, logs) if is_labelled else untested,
    )


def _can_be_shuffled(trials: Trials) -> bool:
    return len(set(trials.labels) - {UNLABELLED}) > 1 and exchangeable(trials).is_testable


def _kinds_of_matrix(rows: Rows) -> list[list[int]]:
    """The groups, divided by the matrices that hold them. Each kind has a BiMap of its own."""
    kinds: list[list[int]] = []
    for place in rows.places:
        groups = {row // len(rows.channels) for row in place}.difference(*kinds)
        kinds += [sorted(groups)] if groups else []
    return kinds


def _channel_logarithms(matrices: np.ndarray, rows: Rows, sessions: np.ndarray) -> list[np.ndarray]:
    """For each channel, the logarithm ``(trials, k, k)`` of its own rows and columns.

    The matrices are first whitened at their session's mean, and no prior is applied.
    """
    channel_of = rows.used % len(rows.channels)
    indices = [np.flatnonzero(channel_of == number) for number in range(len(rows.channels))]
    logs = [np.empty((len(matrices), len(index), len(index))) for index in indices]
    for session in np.unique(sessions):
        members = sessions == session
        values, vectors = np.linalg.eigh(matrices[members].mean(0))
        root = (vectors / np.sqrt(values.clip(min=1e-10 * values.max()))) @ vectors.T
        half_white = root @ matrices[members]
        for log, index in zip(logs, indices, strict=True):
            values, vectors = np.linalg.eigh(half_white[:, index] @ root[:, index])
            block = (vectors * np.log(values.clip(min=1e-6))[:, None]) @ vectors.swapaxes(1, 2)
            log[members] = block - block.mean(0)
    return logs


def _in_size_of(reference: np.ndarray, maps: np.ndarray, rows: Rows) -> np.ndarray:
    """Give ``maps`` the norm of ``reference`` in each kind of matrix, and keep their shape."""
    scaled = maps.copy()
    for groups in _kinds_of_matrix(rows):
        size = np.linalg.norm(maps[..., groups])
        scaled[..., groups] *= np.linalg.norm(reference[..., groups]) / size if size > 1e-12 else 0
    return scaled


def _not_a_mirror_image(refit: np.ndarray, spread: np.ndarray, twins: np.ndarray) -> np.ndarray:
    """A factor from 0 to 1 for each cell, which is small where only its twin differs by class.

    With the mirror prior, a network weighs each channel against its twin on the other side of the
    head. A rhythm at P3 alone would therefore also show at P4, in the map of the other class.
    """
    size = np.abs(refit)
    of_twin = size.swapaxes(1, 2).reshape(len(size), -1)[:, twins]
    # A cell is kept whole if it is within one standard deviation of its twin, or three from zero.
    kept = np.maximum((size + spread) / of_twin.clip(min=1e-12), size / (3 * spread))
    return np.square(kept.clip(max=1))


def _root_mean_square(refits: np.ndarray) -> np.ndarray:
    """Over labellings and classes. A flat channel gets an infinite spread, and so a z of zero."""
    spread = np.sqrt(np.square(refits).mean((0, 1)))
    return np.where(spread > 1e-9, spread, np.inf)


def _p_values(membership: np.ndarray, logs: list[np.ndarray]) -> np.ndarray:
    """Test each class and channel, corrected for all of them by the shuffles' maximum.

    There are two statistics, from the eigenvalues of the refit's weights. The largest one suits a
    narrow rhythm, and their sum suits a change at all frequencies.
    """
    eigenvalues = [np.linalg.eigvalsh(np.tensordot(membership, block, 1)) for block in logs]
    statistics = np.array([[values[..., -1], values.sum(-1)] for values in eigenvalues])
    spread = statistics.std(2, keepdims=True)
    centred = statistics - statistics.mean(2, keepdims=True)
    # From (channels, statistics, labellings, classes) to (labellings, classes, channels).
    z = (centred / np.where(spread > 1e-9, spread, np.inf)).max(1).transpose(1, 2, 0)
    return (z.max((1, 2))[:, None, None] >= z[0] - 1e-9).mean(0)
