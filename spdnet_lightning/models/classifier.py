"""The interface of a classifier."""

from collections.abc import Sequence
from typing import Any, ClassVar

from spdnet_lightning.layers.stored import StoredModule

Shapes = Sequence[Sequence[int]]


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
    def n_parameters(self) -> int:
        """How many numbers were learned."""
        return sum(tensor.numel() for tensor in [*self.parameters()] or self.buffers())
