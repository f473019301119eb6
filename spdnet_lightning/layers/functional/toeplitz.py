"""Block-Toeplitz matrices and their Verblunsky coefficients.

``blocks`` is ``(..., order, rows, rows)`` and holds R_0 … R_(order-1). Block (i, j) of the
matrix is R_(j-i), and R_(-k) is the transpose of R_k.
"""

import torch
from torch import Tensor

from spdnet_lightning.layers.functional.covariance import mean_eigenvalue, shrink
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
