"""Block-Toeplitz matrices and their Verblunsky coefficients.

``blocks`` is ``(..., order, rows, rows)`` and holds R_0 … R_(order-1). Block (i, j) of the
matrix is R_(j-i), and R_(-k) is the transpose of R_k.
"""

import torch
from torch import Tensor

from spdnet_lightning.layers.functional.covariance import mean_eigenvalue, shrink
from spdnet_lightning.layers.functional.spectral import powm

# A definite matrix keeps its least eigenvalue above this share of the mean one.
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


class _Predictors:
    """Whittle's recursion: the best guess at the first and the last block from those between.

    Each array has the first block's and the last block's part on its leading axis.
    """

    def __init__(self, power: Tensor) -> None:
        self.errors = torch.stack([power, power])
        self.weights = self.errors[..., :0]
        self.known = power[..., :0, :]

    def expected(self) -> Tensor:
        """The next block, were its coefficient zero."""
        return self.weights[0] @ self.known

    def extend(self, block: Tensor, surprise: Tensor, inverse_roots: Tensor) -> None:
        """Take in the next block, which is ``surprise`` more than expected."""
        surprises = torch.stack([surprise, surprise.mT])
        gains = surprises @ (inverse_roots @ inverse_roots).flip(0)
        first, last = self.weights - gains @ self.weights.flip(0)
        self.weights = torch.stack(
            [torch.cat([first, gains[0]], -1), torch.cat([gains[1], last], -1)]
        )
        self.errors = self.errors - gains @ surprises.mT
        self.known = torch.cat([block, self.known], dim=-2)


def verblunsky(blocks: Tensor) -> Tensor:
    """R_0 and the coefficients Ω_1 … Ω_(order-1) of a definite matrix, shaped as ``blocks``.

    Ω_l is the partial correlation of two blocks that are l apart; its singular values are below 1.
    """
    power, *rest = blocks.unbind(-3)
    predictors, coefficients = _Predictors(power), [power]
    for block in rest:
        surprise = block - predictors.expected()
        inverse_roots = powm(predictors.errors, -0.5)
        coefficients.append(inverse_roots[0] @ surprise @ inverse_roots[1])
        predictors.extend(block, surprise, inverse_roots)
    return torch.stack(coefficients, dim=-3)


def from_verblunsky(coefficients: Tensor) -> Tensor:
    """Invert :func:`verblunsky`."""
    power, *rest = coefficients.unbind(-3)
    predictors, blocks = _Predictors(power), [power]
    for coefficient in rest:
        roots = powm(predictors.errors, 0.5)
        surprise = roots[0] @ coefficient @ roots[1]
        blocks.append(predictors.expected() + surprise)
        predictors.extend(blocks[-1], surprise, torch.linalg.inv(roots))
    return torch.stack(blocks, dim=-3)
