"""The interfaces of a classifier, and of one that is a network."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from spdnet_lightning.layers.batch_norm import DomainBatchNorm
from spdnet_lightning.layers.from_data import layers_of, reeig_layers
from spdnet_lightning.layers.stored import Features, StoredModule

Shapes = Sequence[Sequence[int]]
Labelled = Callable[[], tuple[Features, Tensor]]
"""Gives the features and class numbers of training trials, without those for validation."""


class Classifier(StoredModule):
    """The step from a representation's features to logits ``(trials, classes)``.

    The softmax of the logits is the class probabilities. ``accepts`` names the representation
    outputs that the class can take, and ``storable`` says whether a model file can hold it.

    Args:
        options: An instance of the class's ``Options``, whose fields are its config keys.
        shapes: The shape of each feature of one trial, such as ``[(24, 24)]``.
        n_classes: The number of classes.
    """

    accepts: ClassVar[tuple[str, ...]] = ("matrices",)
    storable: ClassVar[bool] = True

    def __init__(self, options: Any, shapes: Shapes, n_classes: int) -> None:
        super().__init__(options)
        self.shapes = [tuple(shape) for shape in shapes]
        self.n_classes = n_classes

    @property
    def last_layer(self) -> nn.Linear | None:
        """The affine layer from :meth:`vectors` to logits, which calibration trains, or None."""
        return None

    def vectors(self, *features: Tensor) -> Tensor:
        """What :attr:`last_layer` takes. Without such a layer, these are the logits."""
        return self(*features).double()

    @property
    def has_maps(self) -> bool:
        """Whether GradCAM++ can be drawn for it, which takes a ReEig layer."""
        return bool(reeig_layers(self))

    @property
    def takes_domains(self) -> bool:
        """Whether it normalises each session by itself, and so must know each trial's session."""
        return any(not layer.is_adapted for layer in layers_of(self, DomainBatchNorm))

    @property
    def starts_from(self) -> str | None:
        """The name or path of the pretrained model that gives its first weights, if any."""
        return None

    @property
    def single_bimaps(self) -> tuple[list[Tensor], float] | None:
        """Each W, and ε, if :meth:`vectors` just joins vec log max(WᵀXW, ε) of each matrix X."""
        return None

    @property
    def n_parameters(self) -> int:
        """How many numbers were learned."""
        return sum(tensor.numel() for tensor in [*self.parameters()] or self.buffers())


class Network(Classifier):
    """A classifier that is trained by gradient descent.

    A ``stackable`` one still works when its tensors and inputs gain a leading member axis.
    """

    stackable: ClassVar[bool] = False

    @classmethod
    def can_stack(cls, options: Any) -> bool:
        """Whether networks with these options can train as one stack."""
        return cls.stackable

    @property
    def mixes_trials(self) -> bool:
        """Whether a trial's logits depend on the rest of its batch during training."""
        return True

    def initialise(self, features: Features) -> None:
        """Set the starting weights from the training trials, without their labels."""

    def initialise_from_labels(self, labelled: Labelled) -> None:
        """Go on from :meth:`initialise`, for a start that needs labels."""


def weight_penalty(network: nn.Module, stacked: bool = False) -> Tensor:
    """Half the sum of squares of the weight matrices that lie on no manifold.

    A weight ``w`` with a buffer ``w_prior`` is measured from there, and the others from zero. For
    a ``stacked`` network the result is ``(members,)``.
    """
    priors = dict(network.named_buffers())
    squares = (
        (weights - priors.get(f"{name}_prior", 0)).square().flatten(int(stacked)).sum(-1)
        for name, weights in network.named_parameters()
        if weights.ndim - stacked >= 2 and not hasattr(weights, "manifold")
    )
    return sum(squares, torch.zeros(())) / 2
