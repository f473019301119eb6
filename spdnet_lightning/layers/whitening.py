"""Moving a set of SPD matrices so that their mean is the identity."""

import torch
from torch import Tensor, nn

from spdnet_lightning.layers.functional import spd
from spdnet_lightning.layers.functional.spectral import powm

# One step from the arithmetic mean already tames outliers; more change no score.
MEAN_STEPS = 1
NO_POWER = 1e-20
# What the mirror prior keeps of a change that both sides of the head share. Model files rely on it.
SYMMETRIC_SHARE = 0.4


def centre_of(matrices: Tensor) -> Tensor:
    """The reference point ``(n, n)`` of ``(trials, n, n)``."""
    if not torch.compiler.is_compiling():
        # Whether LAPACK fails on such a row is down to rounding, and whitening would magnify it.
        powers = matrices.diagonal(dim1=-2, dim2=-1).mean(-2)
        if powers.min() < NO_POWER * powers.max():
            raise torch.linalg.LinAlgError("A row of the matrices holds only rounding noise.")
    return spd.mean(matrices, max_steps=MEAN_STEPS)


class Whitening(nn.Module):
    """Whiten each matrix Z as RZR, where ``root`` R is the inverse square root of a reference.

    Two priors then scale down the parts of the result that seldom tell classes apart, so that an
    L2 penalty on the classifier weighs more heavily on them. Both keep the matrix SPD.

    - Entries that join two channels are scaled by ``cross_channel``, or by ``closeness``
      ``(n, n)`` if that is set.
    - If ``mirror`` ``(n,)`` is set, it gives each row's twin on the other side of the head. See
      :func:`damp_symmetric_part`.
    """

    root: Tensor
    closeness: Tensor | None
    mirror: Tensor | None

    def __init__(self, size: int, n_channels: int = 1, cross_channel: float = 1.0) -> None:
        super().__init__()
        self.n_channels, self.cross_channel = n_channels, cross_channel
        self.register_buffer("root", torch.eye(size, dtype=torch.float64))
        self.register_buffer("closeness", None)
        self.register_buffer("mirror", None)

    def fit(self, matrices: Tensor) -> None:
        """Take the centre of ``(trials, n, n)`` as the reference."""
        self.root = powm(centre_of(matrices), -0.5)

    def forward(self, matrices: Tensor, domains: Tensor | None = None) -> Tensor:
        """Given ``domains``, each trial's reference is the centre of its own domain instead."""
        white = self.root @ matrices @ self.root if domains is None else recentre(matrices, domains)
        if self.cross_channel != 1:
            white = white * self.mask()
        return white if self.mirror is None else damp_symmetric_part(white, self.mirror)

    def mask(self) -> Tensor:
        """The factor ``(n, n)`` on each whitened entry."""
        if self.closeness is not None:
            return self.closeness
        channel = torch.arange(len(self.root), device=self.root.device) % self.n_channels
        return torch.ones_like(self.root).where(channel[:, None] == channel, self.cross_channel)


def damp_symmetric_part(matrices: Tensor, mirror: Tensor) -> Tensor:
    """Partly whiten each ``(..., n, n)`` matrix Z at S, the mean of Z and its mirror image.

    The result is S^-γ Z S^-γ. Near the identity, its logarithm keeps all of the difference between
    the two sides, and the share 1 − 2γ of what they have in common.
    """
    symmetric = (matrices + matrices.index_select(-1, mirror).index_select(-2, mirror)) / 2
    root = powm(symmetric, (SYMMETRIC_SHARE - 1) / 2)
    return root @ matrices @ root


def recentre(matrices: Tensor, domains: Tensor) -> Tensor:
    """Whiten ``(trials, n, n)`` at the centre of each trial's own domain ``(trials,)``."""
    output = torch.empty_like(matrices)
    for domain in domains.unique():
        own = matrices[domains == domain]
        output[domains == domain] = spd.whiten(own, centre_of(own))
    return output
