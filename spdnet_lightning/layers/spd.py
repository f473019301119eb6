"""Layers on SPD matrices ``(*stack, trials, n, n)``."""

import geoopt
import torch
from torch import Tensor, nn

from spdnet_lightning.layers.functional import spd
from spdnet_lightning.layers.functional.spectral import expm, logm, rectify, symmetrise


class BiMap(nn.Module):
    """W'ZW, where W ``(*stack, n_in, n_out)`` has orthonormal columns."""

    def __init__(
        self,
        n_in: int,
        n_out: int,
        stack: tuple[int, ...] = (),
        dtype: torch.dtype = torch.float64,
    ) -> None:
        super().__init__()
        left, _, right = torch.linalg.svd(
            torch.rand(*stack, n_in, n_out, dtype=dtype), full_matrices=False
        )
        self.weight = geoopt.ManifoldParameter(left @ right, manifold=geoopt.Stiefel())

    def forward(self, matrices: Tensor) -> Tensor:
        if matrices.ndim == 2:
            return self.weight.mT @ matrices @ self.weight
        # Trials are folded into the rows: two long products beat many tiny ones.
        for _ in range(2):
            product = matrices.flatten(-3, -2) @ self.weight
            matrices = product.unflatten(-2, matrices.shape[-3:-1]).mT
        return matrices.mT


class ReEig(nn.Module):
    """Raise eigenvalues below ``floor`` to it."""

    def __init__(self, floor: float = 1e-4) -> None:
        super().__init__()
        self.floor = floor

    def forward(self, matrices: Tensor) -> Tensor:
        return rectify(matrices, self.floor)


class LogEig(nn.Module):
    """Matrix logarithm as vectors ``(..., n(n+1)/2)``.

    Given a ``floor``, it does ReEig's work too, from the same decomposition.
    """

    def __init__(self, floor: float = 1e-30) -> None:
        super().__init__()
        self.floor = floor

    def forward(self, matrices: Tensor) -> Tensor:
        return spd.vectorise(logm(matrices, self.floor))


class SPDBatchNorm(nn.Module):
    """Move each batch's Riemannian mean to a learned SPD matrix (Brooks et al., 2019)."""

    running_mean: Tensor

    def __init__(
        self,
        size: int,
        momentum: float = 0.1,
        stack: tuple[int, ...] = (),
        dtype: torch.dtype = torch.float64,
    ) -> None:
        super().__init__()
        self.momentum = momentum
        self.log_bias = nn.Parameter(torch.zeros(*stack, size, size, dtype=dtype))
        self.register_buffer("running_mean", torch.eye(size, dtype=dtype).repeat(*stack, 1, 1))

    def forward(self, matrices: Tensor) -> Tensor:
        centre = self.running_mean
        if self.training:
            centre = spd.mean(matrices, max_steps=1)
            self.running_mean.copy_(spd.geodesic(self.running_mean, centre.detach(), self.momentum))
        sqrt = expm(symmetrise(self.log_bias) / 2).unsqueeze(-3)
        return sqrt @ spd.whiten(matrices, centre.unsqueeze(-3)) @ sqrt


class StackedLinear(nn.Module):
    """An affine map of ``(*stack, trials, n_in)``, started as ``nn.Linear`` is."""

    def __init__(self, n_in: int, n_out: int, dtype: torch.dtype = torch.float64) -> None:
        super().__init__()
        start = nn.Linear(n_in, n_out, dtype=dtype)
        self.weight, self.bias = start.weight, start.bias

    def forward(self, features: Tensor) -> Tensor:
        return features @ self.weight.mT + self.bias.unsqueeze(-2)
