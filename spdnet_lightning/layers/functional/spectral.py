"""Functions of symmetric matrices, with gradients that hold at repeated eigenvalues."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import torch
from torch import Tensor

JACOBI_MAX_SIZE = 24
# The solver's cost is that of a whole group of matrices, even for one.
JACOBI_MIN_TRIALS = 4

Elementwise = Callable[[Tensor], Tensor]

_use_jacobi: ContextVar[bool] = ContextVar("use_jacobi", default=False)


@contextmanager
def batched_eigensolver(enabled: bool = True) -> Iterator[None]:
    """Use the compiled Jacobi solver for small CPU matrices inside this block.

    It costs about half a second to load, so only jobs with many decompositions ask for it.
    """
    token = _use_jacobi.set(enabled)
    try:
        yield
    finally:
        _use_jacobi.reset(token)


def eigh(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """Return eigenvalues ``(..., n)``, in no promised order, and eigenvectors ``(..., n, n)``."""
    size = matrices.shape[-1]
    wanted = not torch.compiler.is_compiling() and _use_jacobi.get() and matrices.is_cpu
    if not wanted or size > JACOBI_MAX_SIZE or matrices.shape[-3:-2].numel() < JACOBI_MIN_TRIALS:
        return torch.linalg.eigh(matrices)
    from spdnet_lightning.layers.functional.jacobi import jacobi_eigh

    flat = matrices.detach().double().reshape(-1, size, size).contiguous().numpy()
    values, vectors = (torch.from_numpy(part).to(matrices.dtype) for part in jacobi_eigh(flat))
    return values.view(matrices.shape[:-1]), vectors.view(matrices.shape)


def symmetrise(matrices: Tensor) -> Tensor:
    """Return the symmetric part of ``(..., n, n)`` matrices."""
    return 0.5 * (matrices + matrices.mT)


def _compose(values: Tensor, vectors: Tensor) -> Tensor:
    return (vectors * values.unsqueeze(-2)) @ vectors.mT


class _MatrixFunction(torch.autograd.Function):
    """V f(Λ) V', differentiated by the Daleckii-Krein formula."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, f: Elementwise, slope: Elementwise, scale: float) -> Tensor:
        values, vectors = eigh(x)
        mapped = f(values)
        ctx.save_for_backward(values, mapped, vectors)
        ctx.slope, ctx.scale = slope, scale
        return _compose(mapped, vectors)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None, None]:
        values, mapped, vectors = ctx.saved_tensors
        gaps = values.unsqueeze(-1) - values.unsqueeze(-2)
        # Below this relative gap the mean slope is more exact than the difference quotient.
        tolerance = torch.finfo(values.dtype).eps ** (1 / 3)
        close = gaps.abs() <= (values.abs().clamp(min=ctx.scale) * tolerance)[..., None]
        half_slope = 0.5 * ctx.slope(values)
        loewner = torch.where(
            close,
            half_slope.unsqueeze(-1) + half_slope.unsqueeze(-2),
            (mapped.unsqueeze(-1) - mapped.unsqueeze(-2)).div_(gaps),
        )
        rotated = (vectors.mT @ symmetrise(gradient) @ vectors).mul_(loewner)
        return vectors @ rotated @ vectors.mT, None, None, None


def map_eigenvalues(x: Tensor, f: Elementwise, slope: Elementwise, scale: float = 0.0) -> Tensor:
    """V f(Λ) V' of symmetric matrices ``x``; ``slope`` is the derivative of ``f``.

    In the gradient, eigenvalues count as tied if their gap is small beside them or ``scale``.
    """
    if x.requires_grad and torch.is_grad_enabled():
        return _MatrixFunction.apply(x, f, slope, scale)
    values, vectors = eigh(x)
    return _compose(f(values), vectors)


def logm(matrices: Tensor, floor: float = 1e-30) -> Tensor:
    """Matrix logarithm after raising eigenvalues to ``floor``: ReEig and LogEig in one step."""
    return map_eigenvalues(
        matrices, lambda x: x.clamp(min=floor).log(), lambda x: (x > floor) / x.clamp(min=floor)
    )


def expm(matrices: Tensor) -> Tensor:
    """Matrix exponential of symmetric matrices."""
    return map_eigenvalues(matrices, torch.exp, torch.exp, scale=1.0)


def powm(matrices: Tensor, power: float) -> Tensor:
    """Symmetric power of SPD matrices."""
    return map_eigenvalues(matrices, lambda x: x**power, lambda x: power * x ** (power - 1))


def rectify(matrices: Tensor, floor: float) -> Tensor:
    """Raise eigenvalues below ``floor`` to it."""
    return map_eigenvalues(matrices, lambda x: x.clamp(min=floor), lambda x: (x > floor).to(x))
