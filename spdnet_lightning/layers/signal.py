"""Layers from signals ``(..., rows, samples)`` to covariance matrices."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal, get_args

import torch
from torch import Tensor, nn

from spdnet_lightning.core.errors import check_choice
from spdnet_lightning.layers.functional.covariance import Estimator, covariance, delay_embed, shrink

Standardisation = Literal["channel", "sample", "trial", "none"]
FLAT = 1e-7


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
            return (signals - self.mean) / self.scale
        axis = -2 if self.mode == "sample" else -1
        centred = signals - signals.mean(axis, keepdim=True)
        variance = centred.square().mean(axis, keepdim=True)
        return centred * torch.where(variance > 0, variance, 1).rsqrt()


def _make_room(layer: Standardise, state: Mapping[str, Tensor], prefix: str, *_: Any) -> None:
    """Let an unfitted layer load the state of a fitted one."""
    for name in ("mean", "scale"):
        if prefix + name in state and getattr(layer, name) is None:
            setattr(layer, name, torch.empty_like(state[prefix + name]))


def unfitted_standardisation(network: nn.Module) -> list[Standardise]:
    """The layers in ``network`` that still need each channel's mean and deviation."""
    layers = (layer for layer in network.modules() if isinstance(layer, Standardise))
    return [layer for layer in layers if layer.mode == "channel" and layer.scale is None]


@torch.no_grad()
def fit_standardisation(network: nn.Module, pass_training_trials: Callable[[], object]) -> None:
    """Fit each such layer on what reaches it when all training trials go through ``network``."""

    def fit(layer: Standardise, inputs: tuple[Tensor, ...]) -> None:
        layer.fit(inputs)

    hooks = [layer.register_forward_pre_hook(fit) for layer in unfitted_standardisation(network)]
    modes = {layer: layer.training for layer in network.modules()}
    try:
        network.eval()
        pass_training_trials()
    finally:
        for layer, mode in modes.items():
            layer.training = mode
        for hook in hooks:
            hook.remove()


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
