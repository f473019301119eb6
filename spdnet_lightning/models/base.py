"""The interface of a network."""

from collections.abc import Sequence
from typing import ClassVar

import geoopt
import torch
from torch import Tensor, nn

from spdnet_lightning.layers.stored import Features
from spdnet_lightning.models.classifier import Classifier


class Network(Classifier):
    """A classifier that is trained by gradient descent.

    A ``stackable`` one still works when its tensors and inputs gain a leading member axis.
    """

    stackable: ClassVar[bool] = False

    @property
    def mixes_trials(self) -> bool:
        """Whether a trial's logits depend on the rest of its batch during training."""
        return True

    def initialise(self, features: Features) -> None:
        """Set the starting weights from the training trials, without their labels."""


def call_network(network: nn.Module, inputs: Sequence[Tensor]) -> Tensor:
    """The network's output, for inputs cast to the floating-point type of its weights."""
    dtype = next((weights.dtype for weights in network.parameters()), torch.float64)
    return network(*(one.to(dtype) for one in inputs))


def weight_penalty(network: nn.Module, stacked: bool = False) -> Tensor:
    """Half the sum of squares of the weight matrices that lie on no manifold.

    A weight ``w`` with a buffer ``w_prior`` is measured from there, and the others from zero. For
    a ``stacked`` network the result is ``(members,)``.
    """
    priors = dict(network.named_buffers())
    squares = (
        (weights - priors.get(f"{name}_prior", 0)).square().flatten(int(stacked)).sum(-1)
        for name, weights in network.named_parameters()
        if weights.ndim - stacked >= 2 and not isinstance(weights, geoopt.ManifoldParameter)
    )
    return sum(squares, torch.zeros(())) / 2
