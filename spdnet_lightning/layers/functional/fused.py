"""BiMap, ReEig and LogEig in fewer steps, for matrices that need no gradient of their own.

W'Z is formed once for both passes. The products are left to NumPy, whose BLAS is up to three
times as fast as torch's at these sizes. The separate layers are the reference.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from spdnet_lightning.layers.functional.spd import vectorise
from spdnet_lightning.layers.functional.spectral import logm, suits_batched_solver


def can_fuse(matrices: Tensor) -> bool:
    """Whether :func:`bimap_logeig` can take these matrices."""
    return (
        matrices.is_cpu
        and matrices.dtype == torch.float64
        and matrices.ndim > 2
        and not matrices.requires_grad
        and not torch.compiler.is_compiling()
    )


def bimap_logeig(matrices: Tensor, weight: Tensor, floor: float) -> Tensor:
    """vec log(W'ZW) ``(*stack, trials, q(q+1)/2)``, with eigenvalues raised to ``floor``.

    ``matrices`` are symmetric ``(*stack, trials, n, n)``, and ``weight`` is ``(*stack, n, q)``.
    """
    mapped = _BiMap.apply(matrices, weight)
    if suits_batched_solver(mapped):
        return _BatchedLogEig.apply(mapped, floor)
    return vectorise(logm(mapped, floor))


def _tall(matrices: np.ndarray) -> np.ndarray:
    """``(..., trials, n, m)`` as ``(..., trials × n, m)``: one long product beats many tiny."""
    return matrices.reshape(*matrices.shape[:-3], -1, matrices.shape[-1])


class _BiMap(torch.autograd.Function):
    """W'ZW, whose gradient must come back symmetric, as that of a matrix function does."""

    @staticmethod
    def forward(ctx: Any, matrices: Tensor, weight: Tensor) -> Tensor:
        w = weight.detach().numpy()
        # A copy, since BLAS has no quick path for small products with a transposed left factor.
        ctx.wz = np.ascontiguousarray(w.mT)[..., None, :, :] @ matrices.numpy()
        return torch.from_numpy((_tall(ctx.wz) @ w).reshape(*ctx.wz.shape[:-1], -1))

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[None, Tensor]:
        return None, torch.from_numpy(2 * (_tall(ctx.wz).mT @ _tall(gradient.numpy())))


class _BatchedLogEig(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, matrices: Tensor, floor: float) -> Tensor:
        from spdnet_lightning.layers.functional.batched_logeig import logeig

        vectors, ctx.saved = logeig(matrices.detach().flatten(0, -3).numpy(), floor)
        ctx.floor = floor
        return torch.from_numpy(vectors.reshape(*matrices.shape[:-2], -1))

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        from spdnet_lightning.layers.functional.batched_logeig import logeig_gradient

        flat = logeig_gradient(gradient.flatten(0, -2).contiguous().numpy(), ctx.saved, ctx.floor)
        return torch.from_numpy(flat).unflatten(0, gradient.shape[:-1]), None
