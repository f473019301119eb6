"""The default pipeline with learned temporal filters in place of its eight delays.

The filters start as those delays, and every prior of the default is kept, so a difference in score
comes from learning them. ``studies/networks.yaml`` uses it; run that from the repository's root.
"""

import torch
from torch import Tensor, nn

from spdnet_lightning.layers import Covariance
from spdnet_lightning.layers.whitening import Whitening, channel_mask
from spdnet_lightning.models.spdnet import SPDNet, SPDNetConfig
from spdnet_lightning.representations.embedded import EmbeddedRepresentation

N_FILTERS, N_TAPS = 8, 31
# Adam moves each weight by about the learning rate, which would be far too much for a tap.
STEP = 0.1


class WeightedSignals(EmbeddedRepresentation):
    """The signals as the default weights and scales them, at half their rate."""

    output = "signals"

    def forward(self, signals: Tensor) -> tuple[Tensor]:
        return (self.embed(signals)[..., ::2],)


class FilteredSPDNet(nn.Module):
    """For C3, Cz and C4 at 125 Hz, where two samples are the default's lag."""

    def __init__(self, n_classes: int) -> None:
        super().__init__()
        size = 3 * N_FILTERS
        self.register_buffer("delays", torch.eye(N_TAPS)[8 : 8 + 2 * N_FILTERS : 2, None].clone())
        self.changes = nn.Parameter(torch.zeros_like(self.delays))
        self.covariance = Covariance(shrinkage=0.01)
        self.whitening = Whitening(size, channel_mask(N_FILTERS * ["C3", "Cz", "C4"], 0.6))
        self.whitening.mirror = torch.arange(size).view(-1, 3).flip(1).flatten()
        self.network = SPDNet(SPDNetConfig(width=0.75), [(size, size)], n_classes)
        for weights in self.network.head.parameters():
            nn.init.zeros_(weights)
        self.register_buffer("has_reference", torch.tensor(False))

    def forward(self, signals: Tensor) -> Tensor:
        filters = self.delays + STEP * self.changes
        filtered = nn.functional.conv1d(signals.flatten(0, 1)[:, None], filters)
        rows = filtered.unflatten(0, signals.shape[:2]).transpose(1, 2).flatten(1, 2)
        matrices = self.covariance(rows).double()
        # The filters change the matrices' mean, so the whitening follows each training batch.
        if self.training or not self.has_reference:
            self.whitening.fit(matrices)
            self.has_reference.fill_(True)
        logits = self.network(self.whitening(matrices))
        self.whitening.root = self.whitening.root.detach()
        return logits
