"""The arithmetic of BiMap and LogEig, with quicker forms for training on the CPU.

BiMap then forms W'Z once for both passes, and leaves the products to NumPy, whose BLAS is up to
three times as fast as torch's at these sizes.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from spdnet_lightning.layers.functional.spd import vectorise
from spdnet_lightning.layers.functional.spectral import logm, suits_batched_solver


def bimap(matrices: Tensor, weight: Tensor) -> Tensor:
    """W'ZW for symmetric Z ``(*stack, trials, n, n)`` and W ``(*stack, n, q)``."""
    if matrices.ndim == 2:
        return weight.mT @ matrices @ weight
    learns_only_weight = weight.requires_grad and not matrices.requires_grad
    if learns_only_weight and torch.is_grad_enabled() and _suits_numpy(matrices):
        return _BiMap.apply(matrices, weight)
    # Trials are folded into the rows: two long products beat many tiny ones.
    for _ in range(2):
        product = matrices.flatten(-3, -2) @ weight
        matrices = product.unflatten(-2, matrices.shape[-3:-1]).mT
    return matrices.mT


def logeig(matrices: Tensor, floor: float) -> Tensor:
    """vec log Z ``(..., n(n+1)/2)``, after raising the eigenvalues to ``floor``."""
    if _suits_numpy(matrices) and suits_batched_solver(matrices):
        return _BatchedLogEig.apply(matrices, floor)
    return vectorise(logm(matrices, floor))


def _suits_numpy(matrices: Tensor) -> bool:
    is_traced = torch.compiler.is_compiling() or torch.jit.is_tracing()
    return matrices.is_cpu and matrices.dtype == torch.float64 and not is_traced


def _tall(matrices: np.ndarray) -> np.ndarray:
    """``(..., trials, n, m)`` as ``(..., trials × n, m)``: one long product beats many tiny."""
    return matrices.reshape(*matrices.shape[:-3], -1, matrices.shape[-1])


class _BiMap(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, matrices: Tensor, weight: Tensor) -> Tensor:
        w = weight.detach().numpy()
        # A copy, since BLAS has no quick path for small products with a transposed left factor.
        ctx.wz = np.ascontiguousarray(w.mT)[..., None, :, :] @ matrices.numpy()
        return torch.from_numpy((_tall(ctx.wz) @ w).reshape(*ctx.wz.shape[:-1], -1))

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[None, Tensor]:
        both_sides = (gradient + gradient.mT).contiguous().numpy()
        return None, torch.from_numpy(_tall(ctx.wz).mT @ _tall(both_sides))


class _BatchedLogEig(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, matrices: Tensor, floor: float) -> Tensor:
        from spdnet_lightning.layers.functional.batched_logeig import batched_logeig

        flat = matrices.detach().flatten(0, -3).contiguous().numpy()
        vectors, ctx.saved = batched_logeig(flat, floor)
        ctx.floor = floor
        return torch.from_numpy(vectors.reshape(*matrices.shape[:-2], -1))

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        from spdnet_lightning.layers.functional.batched_logeig import logeig_gradient

        flat = logeig_gradient(gradient.flatten(0, -2).contiguous().numpy(), ctx.saved, ctx.floor)
        return torch.from_numpy(flat).unflatten(0, gradient.shape[:-1]), None
