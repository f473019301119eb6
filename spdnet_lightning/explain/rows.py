"""One labelled matrix from however many a representation yields."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from spdnet_lightning.layers.stored import Features
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.representations.cross_frequency import CrossFrequency
from spdnet_lightning.representations.embedded import EmbeddedRepresentation
from spdnet_lightning.representations.filter_bank import BankRepresentation

_DECIMAL_DELAY = re.compile(r"\d+\.\d+(?= ms)")
_COUPLING_ROWS = {
    "pa": ("cos {0}", "sin {0}", "envelope {1}"),
    "dpac": ("dPAC {1}",),
    "dpac_real": ("dPAC {0}-{1}",),
    "cross_band": ("{0}", "{1}"),
}


@dataclass(frozen=True)
class Rows:
    """Row ``g * len(channels) + c`` is channel ``c`` in group ``g``: a delay, or a band.

    ``places`` says, for each of the representation's matrices, where its rows lie among these.
    """

    groups: tuple[str, ...]
    channels: tuple[str, ...]
    places: tuple[Sequence[int], ...]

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


def matrix_rows(decoder: Decoder) -> Rows | None:
    """What the rows of a decoder's matrices are; None if it has none, or they are unknown."""
    representation, layout = decoder.representation, decoder.info.layout
    if representation.output != "matrices":
        return None
    sizes = [shape[-1] for shape in decoder.shapes]
    if labels := getattr(representation, "row_labels", None):
        return _labelled(labels(), layout.channels)
    if isinstance(representation, EmbeddedRepresentation):
        step = 1000 * representation.lag / layout.sfreq
        groups = tuple(
            f"{band} {copy * step:.0f} ms".lstrip()
            for copy in range(representation.order)
            for band in layout.bands or ("",)
        )
        return Rows(groups, layout.channels, tuple(range(size) for size in sizes))
    if isinstance(representation, CrossFrequency):
        options = representation.options
        groups = tuple(
            row.format(*options.pairs[kind])
            for kind in options.matrices
            for row in _COUPLING_ROWS[kind]
        )
    elif isinstance(representation, BankRepresentation):
        groups = tuple(representation.bands)
    else:
        return None
    ends = np.cumsum(sizes).tolist()
    in_turn = tuple(range(end - size, end) for end, size in zip(ends, sizes, strict=True))
    return Rows(groups, representation.channels, in_turn)


def _labelled(labels: list[list[tuple[str, str]]], all_channels: Sequence[str]) -> Rows:
    """Rows from the (channel, group) of each row of each matrix."""
    used = dict.fromkeys(channel for matrix in labels for channel, _ in matrix)
    channels = tuple(dict.fromkeys([*(name for name in all_channels if name in used), *used]))
    groups = tuple(dict.fromkeys(group for matrix in labels for _, group in matrix))
    places = tuple(
        [groups.index(group) * len(channels) + channels.index(channel) for channel, group in matrix]
        for matrix in labels
    )
    rounded = tuple(_DECIMAL_DELAY.sub(lambda ms: f"{float(ms[0]):.0f}", one) for one in groups)
    return Rows(rounded if len(set(rounded)) == len(groups) else groups, channels, places)
