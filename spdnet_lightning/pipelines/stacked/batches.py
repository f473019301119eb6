"""The cached features of a stack, served as batches."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from spdnet_lightning.data.batches import shuffled
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.models.training import TrainingConfig
from spdnet_lightning.pipelines.stacked.member import Member


class StackBatch(NamedTuple):
    """Inputs ``(members, trials, ...)``, with class numbers and weights ``(members, trials)``.

    Each member's weights sum to 1, and are 0 for the trials that only pad it to the stack's size.
    """

    inputs: Features
    targets: Tensor
    weights: Tensor


class StackLoader:
    """One pass over the trials; if ``epoch`` is given, each member shuffles by its own seed."""

    def __init__(
        self,
        members: Sequence[Member],
        positions: Sequence[np.ndarray],
        recipe: TrainingConfig,
        epoch: Callable[[], int] | None = None,
    ) -> None:
        self.members, self.positions, self.recipe, self.epoch = members, positions, recipe, epoch
        self.length = max(map(len, positions))
        self.fixed = None if epoch else list(self._cut(positions))

    def __len__(self) -> int:
        return math.ceil(self.length / self.recipe.batch_size)

    def __iter__(self) -> Iterator[StackBatch]:
        if self.epoch is None:
            yield from self.fixed or ()
            return
        yield from self._cut(
            [
                shuffled(rows, member.seed, self.epoch())
                for member, rows in zip(self.members, self.positions, strict=True)
            ]
        )

    def _cut(self, positions: Sequence[np.ndarray]) -> Iterator[StackBatch]:
        for start in range(0, self.length, self.recipe.batch_size):
            size = min(self.recipe.batch_size, self.length - start)
            inputs, targets, weights = [], [], []
            for member, order in zip(self.members, positions, strict=True):
                real = order[start : start + size]
                rows = torch.from_numpy(np.concatenate([real, np.full(size - len(real), order[0])]))
                inputs.append([feature[rows] for feature in member.features])
                targets.append(member.targets[rows])
                weight = (torch.arange(size, device=member.targets.device) < len(real)).double()
                if self.recipe.balance_classes:
                    weight /= member.class_counts[targets[-1]]
                weights.append(weight / weight.sum().clamp(min=1e-30))
            stacked = tuple(torch.stack(parts) for parts in zip(*inputs, strict=True))
            yield StackBatch(stacked, torch.stack(targets), torch.stack(weights))
