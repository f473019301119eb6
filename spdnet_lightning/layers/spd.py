"""Layers on SPD matrices ``(*stack, trials, n, n)``."""

import geoopt
import torch
from torch import Tensor, nn

from spdnet_lightning.layers.functional import spd
from spdnet_lightning.layers.functional.network import bimap, logeig
from spdnet_lightning.layers.functional.spectral import expm, rectify, symmetrise


class BiMap(nn.Module):
    """Reduce each SPD matrix X to WᵀXW (Huang and Van Gool, 2017).

    W is learned. It starts with random orthonormal columns, and keeps them orthonormal only under
    a geoopt optimiser such as ``RiemannianAdam``. Input ``(..., n_in, n_in)``, output
    ``(..., n_out, n_out)``.

    Args:
        n_in: Rows of an input matrix.
        n_out: Rows of an output matrix, at most ``n_in``.
        stack: Leading axes of W, to hold several independent layers. The input is then
            ``(*stack, trials, n_in, n_in)``.
        dtype: Of W, and so of the input.

    Examples:
        >>> matrices = torch.eye(6, dtype=torch.float64).repeat(10, 1, 1)
        >>> BiMap(6, 3)(matrices).shape
        torch.Size([10, 3, 3])
    """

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
        return bimap(matrices, self.weight)


class ReEig(nn.Module):
    """Raise the small eigenvalues of each SPD matrix: U max(Λ, ε) Uᵀ (Huang and Van Gool, 2017).

    This is SPDNet's counterpart of the ReLU. Input and output are ``(..., n, n)``. The gradient
    stays finite where eigenvalues are equal.

    Args:
        floor: The threshold ε, in the unit of the matrices.

    Examples:
        >>> ReEig(floor=0.5)(torch.diag(torch.tensor([0.1, 2.0]))).diagonal().tolist()
        [0.5, 2.0]
    """

    def __init__(self, floor: float = 1e-4) -> None:
        super().__init__()
        self.floor = floor

    def forward(self, matrices: Tensor) -> Tensor:
        if not (torch.compiler.is_compiling() or torch.jit.is_tracing()):
            # Usually no eigenvalue is that small, which Cholesky shows much more cheaply.
            identity = torch.eye(matrices.shape[-1], dtype=matrices.dtype, device=matrices.device)
            if not torch.linalg.cholesky_ex(matrices.detach() - self.floor * identity).info.any():
                return symmetrise(matrices)
        return rectify(matrices, self.floor)


class LogEig(nn.Module):
    """Map each SPD matrix to a vector by its logarithm U log(Λ) Uᵀ (Huang and Van Gool, 2017).

    Input ``(..., n, n)``, output ``(..., n(n+1)/2)``: the upper triangle row by row, with the
    entries off the diagonal times √2, so that the vector keeps the Frobenius norm.

    Args:
        floor: Eigenvalues are first raised to this. With ReEig's threshold, one decomposition
            does the work of both layers.

    Examples:
        >>> LogEig()(torch.diag(torch.tensor([1.0, 2.0]))).round(decimals=2)
        tensor([0.0000, 0.0000, 0.6900])
    """

    def __init__(self, floor: float = 1e-30) -> None:
        super().__init__()
        self.floor = floor

    def forward(self, matrices: Tensor) -> Tensor:
        return logeig(matrices, self.floor)


class SPDBatchNorm(nn.Module):
    """Move the Riemannian mean of each batch to a learned SPD matrix (Brooks et al., 2019).

    X becomes B^½ G^-½ X G^-½ B^½, where B is learned. In training, G is one step from the batch's
    arithmetic mean toward its Riemannian mean; in evaluation, it is a running mean of those.
    Input and output are ``(*stack, trials, size, size)``.

    Args:
        size: Rows of a matrix.
        momentum: The share of the geodesic from the running mean to G that each batch moves it.
        stack: Leading axes of the parameters, to hold several independent layers.
        dtype: Of the parameters, and so of the input.

    Examples:
        >>> matrices = 9 * torch.eye(2, dtype=torch.float64).repeat(10, 1, 1)
        >>> SPDBatchNorm(2)(matrices)[0].trace().round().item()
        2.0
    """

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


class StackedLinear(nn.Linear):
    """``nn.Linear`` for ``(*stack, trials, n_in)``, whose weights may gain stack axes."""

    def forward(self, input: Tensor) -> Tensor:
        return input @ self.weight.mT + self.bias.unsqueeze(-2)
