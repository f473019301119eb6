"""One labelled matrix from however many a representation yields."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from spdnet_lightning.layers.stored import Features
from spdnet_lightning.models.decoder.features import FeatureExtractor
from spdnet_lightning.representations.base import Row


@dataclass(frozen=True)
class Rows:
    """Row ``g * len(channels) + c`` is channel ``c`` in group ``g``: a delay, or a band.

    ``places`` says, for each of the representation's matrices, where its rows lie among these.
    Unless ``are_channels``, nothing is known of the rows, and ``channels`` only numbers them.
    """

    groups: tuple[str, ...]
    channels: tuple[str, ...]
    places: tuple[Sequence[int], ...]
    are_channels: bool = True

    @property
    def names(self) -> list[str]:
        """A name for each row."""
        return [f"{channel} {group}" for group in self.groups for channel in self.channels]

    @property
    def used(self) -> np.ndarray:
        """The rows that some matrix has. On a full cap, most channels have no delays."""
        return np.unique(np.concatenate(self.places))

    def pack(self, matrices: Features) -> Tensor:
        """One matrix of the ``used`` rows for each trial; matrices that share rows add up."""
        used = self.used
        packed = matrices[0].new_zeros(len(matrices[0]), len(used), len(used))
        for one, place in zip(matrices, self.places, strict=True):
            rows = torch.from_numpy(used.searchsorted(place))
            packed[:, rows[:, None], rows] += one.detach()
        return packed

    def unpack(self, packed: np.ndarray, fill: float = 0.0) -> np.ndarray:
        """A matrix of the ``used`` rows as one of all rows, ``(n, n)``."""
        whole = np.full((len(self.names),) * 2, fill)
        whole[np.ix_(self.used, self.used)] = packed
        return whole

    def mean(self, maps: Features) -> np.ndarray:
        """The mean ``(n, n)`` over trials of maps on the representation's matrices."""
        return self.unpack(self.pack(tuple(one.mean(0, keepdim=True) for one in maps))[0].numpy())

    def by_channel(self, values: np.ndarray) -> np.ndarray:
        """A value for each row ``(n,)``, laid out as ``(channels, groups)``."""
        return values.reshape(len(self.groups), len(self.channels)).T

    def shares(self, grad_cam: np.ndarray) -> np.ndarray:
        """Each row's share of a GradCAM++ map ``(n, n)``, as ``(channels, groups)``."""
        diagonal = grad_cam.diagonal().clip(min=0)
        return self.by_channel(diagonal / max(diagonal.sum(), 1e-300))


def matrix_rows(extractor: FeatureExtractor) -> Rows | None:
    """The rows of a decoder's matrices, or None if its features are no matrices."""
    if named := extractor.rows:
        return lay_out(named, extractor.channels)
    are_square = all(len(shape) == 2 and shape[0] == shape[1] for shape in extractor.shapes)
    if extractor.representation.output == "matrices" and are_square:
        return numbered_rows([shape[0] for shape in extractor.shapes])
    return None


def numbered_rows(sizes: Sequence[int]) -> Rows:
    """Rows that stand for no channel, for matrices of these sizes."""
    matrices = [
        [Row(f"row {row}", band=f"matrix {number}") for row in range(1, size + 1)]
        for number, size in enumerate(sizes, 1)
    ]
    return replace(lay_out(matrices, ()), are_channels=False)


def lay_out(matrices: Sequence[Sequence[Row]], montage: Sequence[str]) -> Rows:
    """The rows of several matrices on one grid, with the channels in the order of ``montage``."""
    used = dict.fromkeys(row.channel for rows in matrices for row in rows)
    channels = tuple(dict.fromkeys([*(name for name in montage if name in used), *used]))
    groups = list(dict.fromkeys(_group(row) for rows in matrices for row in rows))
    places = tuple(
        [groups.index(_group(row)) * len(channels) + channels.index(row.channel) for row in rows]
        for rows in matrices
    )
    names = [_group_name(group, ".0f") for group in groups]
    if len(set(names)) < len(names):
        names = [_group_name(group, ".4g") for group in groups]
    return Rows(tuple(names), channels, places)


def _group(row: Row) -> Row:
    return row._replace(channel="")


def _group_name(row: Row, digits: str) -> str:
    delay = "" if row.delay is None else f"{1000 * row.delay:{digits}} ms"
    return f"{row.band} {delay}".strip() or "all"
