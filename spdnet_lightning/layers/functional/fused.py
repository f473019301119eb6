"""BiMap, ReEig and LogEig in one step, for matrices that need no gradient of their own.

It forms ZW once for both passes, and leaves the products to NumPy, whose BLAS is two to three
times as fast as torch's at these sizes. The separate layers are the reference.
"""

import functools
from typing import Any

import numpy as np
import torch
from torch import Tensor

from spdnet_lightning.layers.functional.spectral import eigh

# Below this relative gap between eigenvalues, the slope is more exact than the quotient.
CLOSE = np.finfo(np.float64).eps ** (1 / 3)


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
    return _BiMapLogEig.apply(matrices, weight, floor)


@functools.cache
def _triangle(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Rows, columns and weights of the upper triangle, and each entry's place in it."""
    rows, columns = np.triu_indices(size)
    places = np.empty((size, size), dtype=np.intp)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return rows, columns, np.where(rows == columns, 1, 2**0.5), places


def _tall(matrices: np.ndarray) -> np.ndarray:
    """``(..., trials, n, m)`` as ``(..., trials × n, m)``: one long product beats many tiny."""
    return matrices.reshape(*matrices.shape[:-3], -1, matrices.shape[-1])


def _transposed(matrices: np.ndarray) -> np.ndarray:
    """A copy, since BLAS has no quick path for small products with a transposed left factor."""
    return np.ascontiguousarray(matrices.mT)


class _BiMapLogEig(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, matrices: Tensor, weight: Tensor, floor: float) -> Tensor:
        z, w = matrices.numpy(), weight.detach().numpy()
        zw = (_tall(z) @ w).reshape(*z.shape[:-1], -1)
        mapped = _transposed(w)[..., None, :, :] @ zw
        values, vectors = (part.numpy() for part in eigh(torch.from_numpy(mapped)))
        logs = np.log(np.maximum(values, floor))
        ctx.parts = zw, values, logs, vectors, floor
        rows, columns, scale, _ = _triangle(w.shape[-1])
        np.matmul(vectors * logs[..., None, :], vectors.mT, out=mapped)
        upper = mapped.reshape(*z.shape[:-2], -1).take(rows * w.shape[-1] + columns, axis=-1)
        upper *= scale
        return torch.from_numpy(upper)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[None, Tensor, None]:
        zw, values, logs, vectors, floor = ctx.parts
        rows, columns, scale, places = _triangle(values.shape[-1])
        # Eigenvalues go first here, so that each operation runs along all the trials.
        values, logs = (np.moveaxis(part, -1, 0).copy() for part in (values, logs))
        gaps, middles = values[rows] - values[columns], (values[rows] + values[columns]) / 2
        loewner = (middles > floor) / np.maximum(middles, floor)
        np.divide(logs[rows] - logs[columns], gaps, loewner, where=abs(gaps) > CLOSE * abs(middles))
        inner = _transposed(vectors) @ (gradient.numpy() / scale).take(places, axis=-1) @ vectors
        inner *= np.moveaxis(loewner, 0, -1).take(places, axis=-1)
        outer = vectors @ inner @ vectors.mT
        return None, torch.from_numpy(2 * (zw @ outer).sum(-3)), None
