"""GradCAM++ (Chattopadhay et al., 2018): for any layer, and by class for an SPD matrix."""

from typing import Any

import torch
from captum.attr import (
    GradientAttribution,
    LayerActivation,
    LayerAttribution,
    LayerGradientXActivation,
)
from torch import Tensor

from spdnet_lightning.explain.attribution import eigen_grad_cam

__all__ = ["LayerGradCamPlusPlus", "eigen_grad_cam"]

EPSILON = 1e-6


class LayerGradCamPlusPlus(LayerAttribution, GradientAttribution):
    """The textbook GradCAM++ (Chattopadhay et al., 2018), used as captum's ``LayerGradCam`` is.

    For feature maps A and the gradient g of the target's logit in A, the result is
    max(Σₖ wₖ Aₖ, 0), where wₖ sums α max(g, 0) over map k, and α = g² / (2 g² + g³ Σ Aₖ).

    Args:
        forward_func: The model, or any function from its inputs to logits.
        layer: The module whose output is explained, or a list of them.
        device_ids: As in captum, for a ``DataParallel`` model.

    Examples:
        >>> from torch import nn
        >>> model = nn.Sequential(nn.Conv1d(3, 4, 5), nn.ReLU(), nn.Flatten(), nn.Linear(240, 2))
        >>> LayerGradCamPlusPlus(model, model[1]).attribute(torch.randn(8, 3, 64), target=1).shape
        torch.Size([8, 1, 60])
    """

    def attribute(
        self,
        inputs: Tensor | tuple[Tensor, ...],
        target: Any = None,
        additional_forward_args: tuple[Any, ...] | None = None,
        single_map: bool = False,
    ) -> Any:
        """Non-negative, unscaled maps ``(trials, 1, ...)`` of a layer ``(trials, maps, ...)``.

        Args:
            inputs: What ``forward_func`` takes, with trials along the first axis.
            target: The class number, or one for each trial.
            additional_forward_args: Passed on to ``forward_func``.
            single_map: The layer has no axis of feature maps, as ReEig's ``(trials, q, q)``. The
                result then has the layer's shape.

        Returns:
            The maps; a tuple of them for a list of layers, or a layer with several outputs.
        """
        layers: Any = self.layer if isinstance(self.layer, list) else [self.layer]
        setup = self.forward_func, layers, self.device_ids
        outputs = LayerActivation(*setup).attribute(inputs, additional_forward_args)
        gradients = LayerGradientXActivation(*setup, multiply_by_inputs=False).attribute(
            inputs, target, additional_forward_args
        )
        maps = tuple(
            _weigh(output[:, None], gradient[:, None])[:, 0]
            if single_map
            else _weigh(output, gradient)
            for output, gradient in zip(_flat(outputs), _flat(gradients), strict=True)
        )
        return maps if isinstance(self.layer, list) or len(maps) > 1 else maps[0]


def _flat(by_layer: Any) -> list[Tensor]:
    parts = (layer if isinstance(layer, tuple) else (layer,) for layer in by_layer)
    return [one.detach() for part in parts for one in part]


def _weigh(output: Tensor, gradient: Tensor) -> Tensor:
    maps, slopes = (tensor.reshape(*output.shape[:2], -1) for tensor in (output, gradient))
    denominator = 2 * slopes**2 + slopes**3 * maps.sum(-1, keepdim=True) + EPSILON
    alpha = torch.where(slopes != 0, slopes**2 / denominator, 0)
    weights = (alpha * slopes.relu()).sum(-1, keepdim=True)
    return (weights * maps).sum(1).relu().reshape(len(output), 1, *output.shape[2:])
