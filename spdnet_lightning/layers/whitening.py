"""Moving a set of SPD matrices so that their mean is the identity."""

from collections.abc import Hashable, Sequence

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

    - If ``closeness`` ``(n, n)`` is set, each entry is scaled by it. See :func:`channel_mask`.
    - If ``mirror`` ``(n,)`` is set, it gives each row's twin on the other side of the head. See
      :func:`damp_symmetric_part`.
    """

    root: Tensor
    closeness: Tensor | None
    mirror: Tensor | None

    def __init__(self, size: int, closeness: Tensor | None = None) -> None:
        super().__init__()
        self.register_buffer("root", torch.eye(size, dtype=torch.float64))
        self.register_buffer("closeness", closeness)
        self.register_buffer("mirror", None)

    def fit(self, matrices: Tensor) -> None:
        """Take the centre of ``(trials, n, n)`` as the reference."""
        self.root = powm(centre_of(matrices), -0.5)

    def forward(self, matrices: Tensor, domains: Tensor | None = None) -> Tensor:
        """Given ``domains``, each trial's reference is the centre of its own domain instead."""
        white = self.root @ matrices @ self.root if domains is None else recentre(matrices, domains)
        if self.closeness is not None:
            white = white * self.closeness
        return white if self.mirror is None else damp_symmetric_part(white, self.mirror)

    def mask(self) -> Tensor:
        """The factor ``(n, n)`` on each whitened entry."""
        return torch.ones_like(self.root) if self.closeness is None else self.closeness


def channel_mask(channels: Sequence[Hashable], factor: float) -> Tensor:
    """For rows of these ``channels``: 1 within a channel, and ``factor`` between two."""
    numbers = {channel: number for number, channel in enumerate(channels)}
    rows = torch.tensor([numbers[channel] for channel in channels])
    return torch.where(rows[:, None] == rows, 1, torch.tensor(factor, dtype=torch.float64))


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
