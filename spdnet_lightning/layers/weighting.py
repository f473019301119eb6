"""Weighting the moments of a trial ``(..., rows, samples)`` before its covariance is taken."""

from collections.abc import Callable, Iterable

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from spdnet_lightning.layers.functional.covariance import covariance, shrink
from spdnet_lightning.layers.functional.spectral import powm

SHRINKAGE = 0.01
# A silent stretch is raised by no more than this share of the trial's mean power allows.
QUIETEST = 1e-2


class Taper(nn.Module):
    """Let a sample's weight in the covariance fall linearly from 1 to 1 − ``fall``."""

    def __init__(self, fall: float) -> None:
        super().__init__()
        self.fall = fall

    def forward(self, signals: Tensor) -> Tensor:
        if not self.fall:
            return signals
        weights = torch.linspace(
            1, 1 - self.fall, signals.shape[-1], dtype=signals.dtype, device=signals.device
        )
        return signals * weights.sqrt()


class Levelling(nn.Module):
    """Even out the power within each trial, so that a burst does not rule its covariance.

    All rows get the same gain, which keeps their ratios, and the trial keeps its geometric mean
    power. Power is averaged over ``width`` samples, and over rows that :meth:`fit` decorrelates.
    """

    root: Tensor | None

    def __init__(self, width: int | None) -> None:
        super().__init__()
        self.width = width
        self.register_buffer("root", None)

    def fit(self, batches: Iterable[Tensor]) -> None:
        """Learn the mean covariance of batches of ``(trials, rows, samples)``."""
        if self.width:
            mean = torch.cat([covariance(batch) for batch in batches]).mean(0)
            self.root = powm(shrink(mean, SHRINKAGE), -0.5)

    def forward(self, signals: Tensor) -> Tensor:
        if not self.width:
            return signals
        if self.root is None:
            raise RuntimeError("Levelling needs fit() on training trials first.")
        power = _moving_mean((self.root @ signals).square().mean(-2), self.width)
        floor = QUIETEST * power.mean(-1, keepdim=True) + torch.finfo(power.dtype).tiny
        level = (power + floor).log()
        return signals * ((level.mean(-1, keepdim=True) - level) / 2).exp().unsqueeze(-2)

    def numpy_gain(self, length: int) -> Callable[[np.ndarray], np.ndarray | float]:
        """A function from one window ``(rows, length)`` to the gain that ``forward`` gives it."""
        if not self.width or self.root is None:
            return lambda signals: 1.0
        root, places, reach = self.root.numpy(), np.arange(length), self.width // 2
        first, last = (places - reach).clip(min=0), (places + reach + 1).clip(max=length)

        def gain(signals: np.ndarray) -> np.ndarray:
            sums = np.zeros(length + 1)
            np.square(root @ signals).sum(0).cumsum(out=sums[1:])
            power = (sums[last] - sums[first]) / (last - first)
            level = np.log(power + QUIETEST * power.mean())
            return np.exp((level.mean() - level) / 2)

        return gain


def _moving_mean(values: Tensor, width: int) -> Tensor:
    """Centred along the last axis; near the ends, the mean of the samples that there are."""
    length, reach = values.shape[-1], width // 2
    places = torch.arange(length, device=values.device)
    first, last = (places - reach).clamp(min=0), (places + reach + 1).clamp(max=length)
    sums = pad(values.cumsum(-1), (1, 0))
    return (sums.index_select(-1, last) - sums.index_select(-1, first)) / (last - first)
