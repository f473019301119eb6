"""Delay embedding and covariance estimators for signals ``(..., rows, samples)``."""

from typing import Literal

import torch
from torch import Tensor

Estimator = Literal["sample", "ledoit_wolf", "oas"]


def embedded_length(n_samples: int, order: int, lag: int) -> int:
    """Samples left after embedding. The papers drop ``order * lag``, one lag more than needed."""
    return n_samples if order == 1 else n_samples - order * lag


def delay_embed(signals: Tensor, order: int, lag: int) -> Tensor:
    """Stack delayed copies: row ``k * channels + c`` is channel ``c``, ``k * lag`` samples on."""
    if order == 1:
        return signals
    length = embedded_length(signals.shape[-1], order, lag)
    return torch.cat([signals[..., k * lag : k * lag + length] for k in range(order)], dim=-2)


def mean_eigenvalue(matrices: Tensor) -> Tensor:
    """Trace over size, as ``(..., 1, 1)``."""
    return matrices.diagonal(dim1=-2, dim2=-1).mean(-1)[..., None, None]


def shrink(matrices: Tensor, amount: Tensor | float) -> Tensor:
    """Blend ``(..., n, n)`` matrices with the multiple of the identity of equal trace."""
    identity = torch.eye(matrices.shape[-1], dtype=matrices.dtype, device=matrices.device)
    return (1 - amount) * matrices + amount * mean_eigenvalue(matrices) * identity


def oas(scatter: Tensor, n_samples: int) -> Tensor:
    """Oracle approximating shrinkage of ``XX'/n_samples``, as scikit-learn defines it."""
    level = mean_eigenvalue(scatter).square()
    power = scatter.square().mean((-2, -1), keepdim=True)
    spread = power - level / scatter.shape[-1]
    return shrink(scatter, _capped_ratio(power + level, (n_samples + 1) * spread))


def _ledoit_wolf(scatter: Tensor, centred: Tensor) -> Tensor:
    fourth_moment = centred.square().sum(-2).square().mean(-1)[..., None, None]
    power = scatter.square().sum((-2, -1), keepdim=True)
    spread = power - scatter.shape[-1] * mean_eigenvalue(scatter).square()
    return shrink(scatter, _capped_ratio(fourth_moment - power, centred.shape[-1] * spread))


def _capped_ratio(numerator: Tensor, denominator: Tensor) -> Tensor:
    tiny = torch.finfo(numerator.dtype).tiny
    return numerator / torch.maximum(numerator, denominator).clamp(min=tiny)


def covariance(signals: Tensor, estimator: Estimator = "sample") -> Tensor:
    """Covariance ``(..., rows, rows)`` of the centred rows."""
    n_samples = signals.shape[-1]
    centred = signals - signals.mean(-1, keepdim=True)
    products = centred @ centred.mT
    if estimator == "sample":
        return products / (n_samples - 1)
    if estimator == "oas":
        return oas(products / n_samples, n_samples)
    return _ledoit_wolf(products / n_samples, centred)
