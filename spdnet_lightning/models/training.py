"""How a network is trained."""

from collections.abc import Callable
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor

from spdnet_lightning.core.config import Config
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.evaluation.splits import split_validation
from spdnet_lightning.models.augmentation import recombine_segments

MODULE_SETTINGS = (
    "learning_rate",
    "learning_rate_decay",
    "momentum",
    "weight_decay",
    "balance_classes",
)
"""The training settings that are arguments of the LightningModules too."""


class TrainingConfig(Config):
    """The training settings of a pipeline.

    Attributes:
        learning_rate: Of Riemannian Adam.
        learning_rate_decay: The factor on the learning rate after each epoch.
        momentum: Adam's first decay rate, β₁. A short run settles sooner with less.
        weight_decay: L2 penalty on weight matrices other than BiMap's, divided by the number of
            training trials: 3 with 100 trials equals PyTorch's 0.03.
        max_epochs: The most passes over the training trials.
        batch_size: Trials in a step.
        shuffle: Draw new batches each epoch.
        validation_share: Share of the training trials set aside to watch the loss.
        stratify: Give each class its share of the validation trials.
        patience: Stop after this many epochs without a better validation loss.
        plateau_patience: Halve the rate after this many epochs without a better one.
        restore_best: End with the weights of the best epoch, not of the last.
        balance_classes: Weight each class's trials by the inverse of its frequency.
        recombined_segments: For a network on signals, replace half of each batch by new trials,
            joined from this many segments of trials of one class.
    """

    learning_rate: PositiveFloat = 0.01
    learning_rate_decay: Annotated[float, Field(gt=0, le=1)] = 1.0
    momentum: Annotated[float, Field(ge=0, lt=1)] = 0.9
    weight_decay: NonNegativeFloat = 0.0
    max_epochs: PositiveInt = 300
    batch_size: PositiveInt = 64
    shuffle: bool = True
    validation_share: Annotated[float, Field(ge=0, lt=1)] = 0.1
    stratify: bool = True
    patience: PositiveInt | None = 75
    plateau_patience: PositiveInt | None = None
    restore_best: bool = True
    balance_classes: bool = False
    recombined_segments: Annotated[int, Field(ge=2)] | None = None

    @property
    def augment(self) -> Callable[[Tensor, Tensor], tuple[Tensor, Tensor]] | None:
        """What is done to each training batch of signals and class numbers, if anything."""
        count = self.recombined_segments
        return partial(recombine_segments, n_segments=count) if count else None

    def split_validation(self, trials: Trials, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """Positions of the trials to train on, in random order, and of those to validate on."""
        return split_validation(trials, self.validation_share, self.stratify, seed)
