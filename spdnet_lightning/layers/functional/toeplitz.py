"""Block-Toeplitz matrices, their Verblunsky coefficients, and covariances made from them.

``blocks`` is ``(..., order, rows, rows)`` and holds R_0 … R_(order-1). Block (i, j) of the
matrix is R_(j-i), and R_(-k) is the transpose of R_k.
"""

import functools

import torch
from torch import Tensor
from torch.nn.functional import pad

from spdnet_lightning.layers.functional.covariance import embedded_length, mean_eigenvalue, shrink
from spdnet_lightning.layers.functional.spectral import powm

# A matrix counts as definite if its least eigenvalue is above this share of the mean one.
MARGIN = 1e-8


def average_blocks(matrices: Tensor, order: int) -> Tensor:
    """The mean of each block diagonal of symmetric ``(..., order × rows, order × rows)``."""
    grid = matrices.unflatten(-1, (order, -1)).unflatten(-3, (order, -1))
    return torch.stack([grid.diagonal(k, -4, -2).mean(-1) for k in range(order)], dim=-3)


def block_toeplitz(blocks: Tensor) -> Tensor:
    """The symmetric matrix ``(..., order × rows, order × rows)`` of ``blocks``."""
    order, rows = blocks.shape[-3], blocks.shape[-1]
    strip = torch.cat([blocks[..., 1:, :, :].flip(-3).mT, blocks], dim=-3)
    strip = strip.transpose(-3, -2).flatten(-2)
    starts = range((order - 1) * rows, -1, -rows)
    return torch.cat([strip.narrow(-1, start, order * rows) for start in starts], dim=-2)


def make_definite(matrices: Tensor) -> Tensor:
    """Shrink each indefinite ``(..., n, n)`` until its least eigenvalue has changed sign.

    That eigenvalue measures the error of averaging the blocks. Stopping at zero would put the
    matrix on the boundary, infinitely far from all others.
    """
    level = mean_eigenvalue(matrices)
    if not torch.compiler.is_compiling():
        lowered = matrices - torch.diag_embed(MARGIN * level[..., 0].expand(matrices.shape[:-1]))
        if not torch.linalg.cholesky_ex(lowered).info.any():
            return matrices
    least = torch.linalg.eigvalsh(matrices)[..., :1, None] / level
    shortfall = (MARGIN - least).clamp(min=0)
    return shrink(matrices, (2 * shortfall / (1 - least.clamp(max=MARGIN))).clamp(max=1))


def verblunsky(blocks: Tensor) -> Tensor:
    """R_0 and the coefficients Ω_1 … Ω_(order-1) of a definite matrix, shaped as ``blocks``.

    Ω_l is the partial correlation of two blocks that are l apart; its singular values are below 1.
    Whittle's recursion finds it from a forward and a backward linear predictor, whose weights and
    error covariances lie along the leading axis.
    """
    power, *rest = blocks.unbind(-3)
    errors = torch.stack([power, power])
    weights, known, coefficients = errors[..., :0], power[..., :0, :], [power]
    for block in rest:
        residual = block - weights[0] @ known
        inv_sqrt = powm(errors, -0.5)
        coefficients.append(inv_sqrt[0] @ residual @ inv_sqrt[1])
        residuals = torch.stack([residual, residual.mT])
        gains = residuals @ (inv_sqrt @ inv_sqrt).flip(0)
        first, last = weights - gains @ weights.flip(0)
        weights = torch.stack([torch.cat([first, gains[0]], -1), torch.cat([gains[1], last], -1)])
        errors = errors - gains @ residuals.mT
        known = torch.cat([block, known], dim=-2)
    return torch.stack(coefficients, dim=-3)


class LaggedProducts:
    """Sums of x[t] x[t + delay]' over ``(trials, rows, samples)``, each delay computed once.

    Embedding the signal with zeros round it would give exactly the block-Toeplitz matrix of
    these sums. The true embedding lacks only a few columns at each end, so those are subtracted.
    """

    def __init__(self, signals: Tensor) -> None:
        self._signals = x = signals - signals.mean(-1, keepdim=True)
        self._sum = functools.cache(lambda delay: x[..., : x.shape[-1] - delay] @ x[..., delay:].mT)

    def scatter(self, order: int, lag: int) -> Tensor:
        """XX'/m ``(trials, n, n)`` of the centred embedding X, which has m samples."""
        length = embedded_length(self._signals.shape[-1], order, lag)
        whole = block_toeplitz(torch.stack([self._sum(k * lag) for k in range(order)], dim=1))
        if order == 1:
            return whole / length
        span = (order - 1) * lag
        head = pad(self._signals[..., :span], (span, 0)).unfold(-1, span, lag)
        tail = pad(self._signals[..., length:], (0, span)).unfold(-1, order * lag, lag)
        ends = torch.cat([head.transpose(1, 2), tail.transpose(1, 2)], dim=-1).flatten(1, 2)
        # Each whole row sums to zero, so its ends also give the mean of what lies between them.
        ends = torch.cat([ends, ends.sum(-1, keepdim=True) / length**0.5], dim=-1)
        return torch.baddbmm(whole, ends, ends.mT, beta=1 / length, alpha=-1 / length)
