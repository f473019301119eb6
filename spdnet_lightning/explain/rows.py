"""One labelled matrix from however many a representation yields."""

from dataclasses import dataclass

from torch import Tensor

from spdnet_lightning.layers.functional.spd import block_diagonal
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.representations.cross_frequency import CrossFrequency
from spdnet_lightning.representations.embedded import EmbeddedRepresentation
from spdnet_lightning.representations.filter_bank import BankRepresentation

_COUPLING_ROWS = {
    "pa": ("cos {0}", "sin {0}", "envelope {1}"),
    "dpac": ("dPAC {1}",),
    "dpac_real": ("dPAC {0}-{1}",),
    "cross_band": ("{0}", "{1}"),
}


@dataclass(frozen=True)
class Rows:
    """Row ``g * len(channels) + c`` is channel ``c`` in group ``g``: a delay, or a band.

    ``shared`` says that all of the representation's matrices have these same rows.
    """

    groups: tuple[str, ...]
    channels: tuple[str, ...]
    shared: bool

    @property
    def names(self) -> list[str]:
        """A name for each row."""
        return [f"{channel} {group}" for group in self.groups for channel in self.channels]

    def merge(self, matrices: Features) -> Tensor:
        """``(trials, n, n)``: the sum if the rows are shared, else blocks along the diagonal."""
        if self.shared:
            return sum(matrices[1:], matrices[0])
        return block_diagonal(matrices)


def matrix_rows(decoder: Decoder) -> Rows | None:
    """What the rows of a decoder's matrices are; None if it has none, or they are unknown."""
    representation, layout = decoder.representation, decoder.info.layout
    if representation.output != "matrices":
        return None
    if isinstance(representation, EmbeddedRepresentation):
        step = 1000 * representation.lag / layout.sfreq
        groups = tuple(
            f"{band} {copy * step:.0f} ms".lstrip()
            for copy in range(representation.order)
            for band in layout.bands or ("",)
        )
        return Rows(groups, layout.channels, shared=True)
    if isinstance(representation, CrossFrequency):
        options = representation.options
        groups = tuple(
            row.format(*options.pairs[kind])
            for kind in options.matrices
            for row in _COUPLING_ROWS[kind]
        )
        return Rows(groups, representation.channels, shared=False)
    if isinstance(representation, BankRepresentation):
        return Rows(tuple(representation.bands), representation.channels, shared=False)
    return None
