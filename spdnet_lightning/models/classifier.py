"""The interface of a classifier."""

from collections.abc import Sequence
from typing import Any, ClassVar

from spdnet_lightning.layers.stored import StoredModule

Shapes = Sequence[Sequence[int]]


class Classifier(StoredModule):
    """Maps a representation's features to logits ``(trials, classes)``.

    ``shapes`` gives each feature's shape without the trial axis, and ``accepts`` the kinds of
    representation output that make sense. The softmax of the logits is the class probabilities.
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
