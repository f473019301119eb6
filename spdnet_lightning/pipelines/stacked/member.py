"""One network with the trials that it learns from."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from spdnet_lightning.layers.stored import Features
from spdnet_lightning.models.base import Network
from spdnet_lightning.models.training import TrainingConfig


@dataclass(eq=False)
class Member:
    """One network with its own trials; ``train`` and ``validation`` are positions in them."""

    network: Network
    features: Features
    targets: Tensor
    train: np.ndarray
    validation: np.ndarray
    seed: int

    def __post_init__(self) -> None:
        self.class_counts = self.targets.bincount()

    def watch(self, features: Features, targets: Tensor) -> None:
        """Validate on other trials, which do not count toward the classes' frequencies."""
        known = targets >= 0
        self.validation = len(self.targets) + np.arange(int(known.sum()))
        pairs = zip(self.features, features, strict=True)
        self.features = tuple(torch.cat([own, other[known]]) for own, other in pairs)
        self.targets = torch.cat([self.targets, targets[known]])

    def stack_key(self, recipe: TrainingConfig) -> tuple[object, ...]:
        """Members with equal keys can step together."""
        count = len(self.train)
        steps = count if self.network.mixes_trials else math.ceil(count / recipe.batch_size)
        network = self.network
        return network.options, *network.shapes, network.n_classes, steps, not len(self.validation)
