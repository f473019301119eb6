"""Layers from signals ``(..., rows, samples)`` to covariance matrices."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal, get_args

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from spdnet_lightning.core.errors import check_choice
from spdnet_lightning.layers.functional.covariance import Estimator, covariance, delay_embed, shrink
from spdnet_lightning.layers.functional.spectral import powm

Standardisation = Literal["channel", "sample", "trial", "none"]
FLAT = 1e-7
LEVELLING_SHRINKAGE = 0.01
# Levelling takes a silent stretch to have this share of the trial's mean power.
QUIETEST = 1e-2


class DelayEmbedding(nn.Module):
    """Stack delayed copies of the channels, which reconstructs their phase space (Takens, 1981).

    Signals ``(..., channels, samples)`` become ``(..., order × channels, samples − order × lag)``.
    Row ``k × channels + c`` is channel ``c``, ``k × lag`` samples later. Order 1 changes nothing.

    Args:
        order: The number of copies.
        lag: The samples from one copy to the next.

    Examples:
        >>> DelayEmbedding(order=4, lag=2)(torch.randn(5, 3, 100)).shape
        torch.Size([5, 12, 92])
    """

    def __init__(self, order: int, lag: int) -> None:
        super().__init__()
        self.order, self.lag = order, lag

    def forward(self, signals: Tensor) -> Tensor:
        return delay_embed(signals, self.order, self.lag)


class Standardise(nn.Module):
    """Z-score signals ``(..., rows, samples)``: subtract a mean and divide by a deviation.

    Args:
        mode: What is z-scored. ``"channel"``: each row over all training trials, which keeps the
            differences in power between trials, and needs :meth:`fit`. ``"sample"``: each time
            point across the rows, as the software of Carrara et al. (2024) does. ``"trial"``: each
            row within its trial. ``"none"``: nothing.

    Examples:
        >>> signals = 7 * torch.randn(5, 3, 100)
        >>> Standardise("channel").fit([signals])(signals).std().round()
        tensor(1.)
    """

    mean: Tensor | None
    scale: Tensor | None

    def __init__(self, mode: Standardisation) -> None:
        super().__init__()
        check_choice(mode, get_args(Standardisation), "mode")
        self.mode = mode
        self.register_buffer("mean", None)
        self.register_buffer("scale", None)
        self.register_load_state_dict_pre_hook(_make_room)

    def fit(self, batches: Iterable[Tensor]) -> "Standardise":
        """Pool each row's mean and deviation over batches of ``(trials, rows, samples)``."""
        if self.mode == "channel":
            moments = [
                (mean := batch.mean(-1), (batch - mean[..., None]).square_().mean(-1))
                for batch in batches
            ]
            means, variances = (torch.cat(part) for part in zip(*moments, strict=True))
            deviation = (variances.mean(0) + means.var(0, correction=0)).sqrt()[:, None]
            # A flat row holds rounding noise, which must not be blown up to full size.
            largest = deviation.max().clamp(min=torch.finfo(deviation.dtype).tiny)
            self.scale = torch.where(deviation > FLAT * largest, deviation, largest)
            self.mean = means.mean(0)[:, None]
        return self

    def forward(self, signals: Tensor) -> Tensor:
        if self.mode == "none":
            return signals
        if self.mode == "channel":
            if self.mean is None or self.scale is None:
                raise RuntimeError("Channel standardisation needs fit() on training trials first.")
            return (signals - self.mean.to(signals.dtype)) / self.scale.to(signals.dtype)
        axis = -2 if self.mode == "sample" else -1
        centred = signals - signals.mean(axis, keepdim=True)
        variance = centred.square().mean(axis, keepdim=True)
        return centred * torch.where(variance > 0, variance, 1).rsqrt()


def _make_room(layer: Standardise, state: Mapping[str, Tensor], prefix: str, *_: Any) -> None:
    """Let an unfitted layer load the state of a fitted one."""
    for name in ("mean", "scale"):
        if prefix + name in state and getattr(layer, name) is None:
            setattr(layer, name, torch.empty_like(state[prefix + name]))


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
            self.root = powm(shrink(mean, LEVELLING_SHRINKAGE), -0.5)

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


class Covariance(nn.Module):
    """The covariance ``(..., rows, rows)`` of signals ``(..., rows, samples)``.

    Args:
        estimator: ``"sample"`` is XXᵀ / (samples − 1) of the centred rows. ``"ledoit_wolf"``
            (Ledoit and Wolf, 2004) and ``"oas"`` (Chen et al., 2010) shrink it toward a multiple
            of the identity, by a share that they estimate for each trial.
        shrinkage: A fixed share α for the same: (1 − α) C + α tr(C) I / rows.

    Examples:
        >>> Covariance("oas")(torch.randn(5, 3, 100)).shape
        torch.Size([5, 3, 3])
    """

    def __init__(self, estimator: Estimator = "sample", shrinkage: float = 0.0) -> None:
        super().__init__()
        check_choice(estimator, get_args(Estimator), "estimator")
        self.estimator: Estimator = estimator
        self.shrinkage = shrinkage

    def forward(self, signals: Tensor) -> Tensor:
        matrices = covariance(signals, self.estimator)
        return shrink(matrices, self.shrinkage) if self.shrinkage else matrices
