"""Layers on SPD matrices ``(*stack, trials, n, n)``."""

from typing import Any

import geoopt
import torch
from torch import Tensor, nn
from torch.nn.functional import one_hot

from spdnet_lightning.core.errors import InputError
from spdnet_lightning.layers.functional.network import bimap, logeig
from spdnet_lightning.layers.functional.spectral import logm, rectify, symmetrise

# The penalty of the ridge regression that starts a BiMap, relative to a trial's mean square.
START_PENALTY = 0.3
# In the start, an eigenvalue counts as at least this share of the mean one.
START_FLOOR = 1e-6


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
        dtype: Of W. The output has the input's type.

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
        return bimap(matrices, self.weight.to(matrices.dtype))

    @torch.no_grad()
    def start_from_labels(self, matrices: Tensor, targets: Tensor) -> None:
        """Set W to the directions in which the classes differ most.

        A ridge regression from the matrices' logarithms to each class gives a symmetric matrix M
        of weights. W becomes the leading eigenvectors of the sum of M² over the classes. For two
        classes, those are the eigenvectors of M whose eigenvalues are largest in size.

        Args:
            matrices: Training trials ``(trials, ..., n_in, n_in)``.
            targets: Their class numbers ``(trials,)``.
        """
        if len(matrices) != len(targets):
            raise InputError(
                f"BiMap got matrices of shape {tuple(matrices.shape)} for {len(targets)} trials. "
                "To start it from the labels, keep the trials along the first axis."
            )
        size, kept = self.weight.shape
        floor = START_FLOOR * float(matrices.diagonal(dim1=-2, dim2=-1).mean())
        logs = logm(matrices.double(), floor).flatten(1)
        logs, wanted = logs - logs.mean(0), one_hot(targets.long()).to(logs)
        weights = _ridge(logs, wanted - wanted.mean(0)).T.reshape(-1, size)
        self.weight.copy_(torch.linalg.eigh(weights.T @ weights).eigenvectors[:, -kept:])


def _ridge(inputs: Tensor, outputs: Tensor) -> Tensor:
    """Weights ``(values, classes)`` from centred ``(trials, values)`` to ``(trials, classes)``.

    The smaller of the two equivalent systems is solved, so the cost is linear in many trials.
    """
    few_trials = len(inputs) <= inputs.shape[1]
    system = inputs @ inputs.T if few_trials else inputs.T @ inputs
    system.diagonal().add_(START_PENALTY * (system.trace() / len(inputs)).clamp(min=1e-12))
    if few_trials:
        return inputs.T @ torch.linalg.solve(system, outputs)
    return torch.linalg.solve(system, inputs.T @ outputs)


class _Watchable(nn.Module):
    """A layer that knows whether it was ever given a hook, which torch has no public way to ask."""

    is_watched = False

    def register_forward_hook(self, *args: Any, **kwargs: Any) -> Any:
        self.is_watched = True
        return super().register_forward_hook(*args, **kwargs)

    def register_forward_pre_hook(self, *args: Any, **kwargs: Any) -> Any:
        self.is_watched = True
        return super().register_forward_pre_hook(*args, **kwargs)

    def register_full_backward_hook(self, *args: Any, **kwargs: Any) -> Any:
        self.is_watched = True
        return super().register_full_backward_hook(*args, **kwargs)


class ReEig(_Watchable):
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


class LogEig(_Watchable):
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


class StackedLinear(nn.Linear):
    """``nn.Linear`` for ``(*stack, trials, n_in)``, whose weights may gain stack axes."""

    def forward(self, input: Tensor) -> Tensor:
        return input @ self.weight.to(input.dtype).mT + self.bias.to(input.dtype).unsqueeze(-2)
