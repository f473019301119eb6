"""Functions of symmetric matrices, with gradients that hold at repeated eigenvalues."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import torch
from torch import Tensor

# Larger matrices spill out of the CPU's cache, and LAPACK catches up.
BATCHED_MAX_SIZE = 96
# The batched solver takes as long for one matrix as for a full set of lanes.
BATCHED_MIN_TRIALS = 4

Elementwise = Callable[[Tensor], Tensor]

_batched: ContextVar[bool] = ContextVar("batched", default=False)


@contextmanager
def batched_eigensolver(enabled: bool = True) -> Iterator[None]:
    """Use the compiled solver for batches of small CPU matrices inside this block.

    It costs about half a second to load, so only jobs with many decompositions ask for it.
    """
    token = _batched.set(enabled)
    try:
        yield
    finally:
        _batched.reset(token)


def suits_batched_solver(matrices: Tensor) -> bool:
    """Whether the batched solver is switched on, and is the quicker one for ``matrices``."""
    if torch.compiler.is_compiling() or not (_batched.get() and matrices.is_cpu):
        return False
    n_trials = matrices.shape[-3] if matrices.ndim > 2 else 1
    return matrices.shape[-1] <= BATCHED_MAX_SIZE and n_trials >= BATCHED_MIN_TRIALS


def eigh(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """Return eigenvalues ``(..., n)``, in no promised order, and eigenvectors ``(..., n, n)``."""
    return _solve(matrices, True) if suits_batched_solver(matrices) else torch.linalg.eigh(matrices)


def eigvalsh(matrices: Tensor) -> Tensor:
    """Return eigenvalues ``(..., n)``, in no promised order and without a gradient."""
    if suits_batched_solver(matrices):
        return _solve(matrices, False)[0]
    return torch.linalg.eigvalsh(matrices.detach())


def _solve(matrices: Tensor, with_vectors: bool) -> tuple[Tensor, Tensor]:
    from spdnet_lightning.layers.functional.batched_eigh import batched_eigh

    flat = matrices.detach().double().flatten(0, -3).contiguous().numpy()
    values, vectors = (
        torch.from_numpy(part).to(matrices.dtype).unflatten(0, matrices.shape[:-2])
        for part in batched_eigh(flat, with_vectors)
    )
    return values, vectors.mT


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


def powm(matrices: Tensor, power: float | Tensor) -> Tensor:
    """Symmetric power of SPD matrices."""
    return map_eigenvalues(matrices, lambda x: x**power, lambda x: power * x ** (power - 1))


def rectify(matrices: Tensor, floor: float) -> Tensor:
    """Raise eigenvalues below ``floor`` to it."""
    return map_eigenvalues(matrices, lambda x: x.clamp(min=floor), lambda x: (x > floor).to(x))
