"""Moving a set of SPD matrices so that their mean is the identity."""

import torch
from torch import Tensor, nn

from spdnet_lightning.layers.functional import spd
from spdnet_lightning.layers.functional.spectral import powm

# One step from the arithmetic mean already tames outliers; more change no score.
MEAN_STEPS = 1


def centre_of(matrices: Tensor) -> Tensor:
    """The reference point ``(n, n)`` of ``(trials, n, n)``."""
    return spd.mean(matrices, max_steps=MEAN_STEPS)


class Whitening(nn.Module):
    """Z → RZR, where ``root`` R is the inverse square root of a reference matrix.

    Entries that join two different channels are then scaled by ``cross_channel``: they are many,
    and each tells little. The mask is positive semidefinite, so the result is still SPD.
    """

    root: Tensor

    def __init__(self, size: int, n_channels: int = 1, cross_channel: float = 1.0) -> None:
        super().__init__()
        self.n_channels, self.cross_channel = n_channels, cross_channel
        self.register_buffer("root", torch.eye(size, dtype=torch.float64))

    def fit(self, matrices: Tensor) -> None:
        """Take the centre of ``(trials, n, n)`` as the reference."""
        self.root = powm(centre_of(matrices), -0.5)

    def forward(self, matrices: Tensor, domains: Tensor | None = None) -> Tensor:
        """Given ``domains``, each trial's reference is the centre of its own domain instead."""
        white = self.root @ matrices @ self.root if domains is None else recentre(matrices, domains)
        return white if self.cross_channel == 1 else white * self.mask()

    def mask(self) -> Tensor:
        """The factor ``(n, n)`` on each whitened entry."""
        channel = torch.arange(len(self.root), device=self.root.device) % self.n_channels
        return torch.ones_like(self.root).where(channel[:, None] == channel, self.cross_channel)


def recentre(matrices: Tensor, domains: Tensor) -> Tensor:
    """Whiten ``(trials, n, n)`` at the centre of each trial's own domain ``(trials,)``."""
    output = torch.empty_like(matrices)
    for domain in domains.unique():
        own = matrices[domains == domain]
        output[domains == domain] = spd.whiten(own, centre_of(own))
    return output
