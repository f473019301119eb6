"""The Siegel disk: real matrices ``(..., n, n)`` whose singular values are all below 1."""

import torch
from torch import Tensor

from spdnet_lightning.layers.functional.spd import karcher_mean
from spdnet_lightning.layers.functional.spectral import map_eigenvalues, powm

# Below this squared singular value a short series is more exact than the closed form.
_SMALL = 1e-6
_EDGE = 1 - 1e-15


def _artanh_ratio(squares: Tensor) -> Tensor:
    values = squares.clamp(_SMALL, _EDGE).sqrt()
    return torch.where(squares < _SMALL, 1 + squares / 3 + squares**2 / 5, values.atanh() / values)


def _artanh_ratio_slope(squares: Tensor) -> Tensor:
    closed = (1 / (1 - squares.clamp(max=_EDGE)) - _artanh_ratio(squares)) / (2 * squares)
    return torch.where(squares < _SMALL, 1 / 3 + 2 * squares / 5, closed)


def _artanh(matrices: Tensor) -> Tensor:
    """artanh of the singular values, as X g(X'X): cheaper than an SVD, and smooth at ties."""
    squares = matrices.mT @ matrices
    return matrices @ map_eigenvalues(squares, _artanh_ratio, _artanh_ratio_slope, scale=1e-3)


def _tanh(matrices: Tensor) -> Tensor:
    left, values, right = torch.linalg.svd(matrices)
    return left * values.tanh().unsqueeze(-2) @ right


def _identity(like: Tensor) -> Tensor:
    return torch.eye(like.shape[-1], dtype=like.dtype, device=like.device)


def _gap_powers(base: Tensor, exponent: float) -> Tensor:
    """I − AA' and I − A'A to a power, stacked on a new first axis."""
    return powm(_identity(base) - torch.stack([base @ base.mT, base.mT @ base]), exponent)


def translate(points: Tensor, base: Tensor) -> Tensor:
    """The isometry that takes ``base`` to 0. That of ``-base`` undoes it."""
    left, right = _gap_powers(base, -0.5)
    denominator = right @ (_identity(base) - base.mT @ points)
    return torch.linalg.solve(denominator, left @ (points - base), left=False)


def coordinates(points: Tensor, base: Tensor) -> Tensor:
    """Tangent matrices at ``base`` whose Frobenius norm is the distance to it."""
    return _artanh(translate(points, base))


def log(points: Tensor, base: Tensor) -> Tensor:
    """The velocities with which geodesics from ``base`` reach ``points`` in unit time."""
    left, right = _gap_powers(base, 0.5)
    return left @ coordinates(points, base) @ right


def mean(points: Tensor, tolerance: float = 1e-8, max_steps: int = 200) -> Tensor:
    """Riemannian mean ``(..., n, n)`` of ``(..., trials, n, n)``.

    Each leading index converges by itself, so its mean does not depend on the others.
    """
    return karcher_mean(points, coordinates, _move, tolerance, max_steps, stalled=0.9)


def _move(direction: Tensor, centre: Tensor) -> Tensor:
    return translate(_tanh(direction), -centre)
