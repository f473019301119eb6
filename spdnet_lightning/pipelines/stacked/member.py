"""The members of a stack: their networks joined along a leading axis, and their batches."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from spdnet_lightning.data.batches import shuffled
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
    config: TrainingConfig
    trial_weights: np.ndarray | None = None

    def __post_init__(self) -> None:
        self.class_counts = self.targets.bincount()

    def watch(self, features: Features, targets: Tensor) -> None:
        """Draw the validation curves for other trials, which then influence nothing."""
        unsteered = {"patience": None, "plateau_patience": None, "restore_best": False}
        self.config, known = self.config.model_copy(update=unsteered), targets >= 0
        self.validation = len(self.targets) + np.arange(int(known.sum()))
        pairs = zip(self.features, features, strict=True)
        self.features = tuple(torch.cat([own, other[known]]) for own, other in pairs)
        self.targets = torch.cat([self.targets, targets[known]])

    def stack_key(self) -> tuple[object, ...]:
        """Members with equal keys can step together, each at its own rate and weight decay."""
        network, count = self.network, len(self.train)
        steps = count if network.mixes_trials else math.ceil(count / self.config.batch_size)
        shared = self.config.model_dump_json(exclude={"learning_rate", "weight_decay"})
        sizes = *network.shapes, network.n_classes, steps
        return network.options, shared, sizes, not len(self.validation)


def stack_networks(members: Sequence[Network]) -> Network:
    """One network whose every tensor holds the members' tensors along axis 0."""
    stacked = copy.deepcopy(members[0])
    states = [member.state_dict() for member in members]
    for name, tensor in stacked.state_dict(keep_vars=True).items():
        # Swapping the data keeps each parameter's class, and with it its manifold.
        tensor.data = torch.stack([state[name] for state in states])
    return stacked


def unstack_into(stacked: Network, members: Sequence[Network]) -> None:
    """Copy each member's slice of ``stacked`` back into it."""
    state = stacked.state_dict()
    for index, member in enumerate(members):
        member.load_state_dict({name: tensor[index] for name, tensor in state.items()})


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
        config: TrainingConfig,
        epoch: Callable[[], int] | None = None,
    ) -> None:
        self.members, self.positions, self.config, self.epoch = members, positions, config, epoch
        self.length = max(map(len, positions))
        self.fixed = None if epoch else list(self._cut(positions))

    def __len__(self) -> int:
        return math.ceil(self.length / self.config.batch_size)

    def __iter__(self) -> Iterator[StackBatch]:
        if self.epoch is None:
            return iter(self.fixed or ())
        epoch, pairs = self.epoch(), zip(self.members, self.positions, strict=True)
        return self._cut([shuffled(rows, member.seed, epoch) for member, rows in pairs])

    def _cut(self, positions: Sequence[np.ndarray]) -> Iterator[StackBatch]:
        for start in range(0, self.length, self.config.batch_size):
            size = min(self.config.batch_size, self.length - start)
            inputs, targets, weights = [], [], []
            for member, order in zip(self.members, positions, strict=True):
                real = order[start : start + size]
                rows = torch.from_numpy(np.concatenate([real, np.full(size - len(real), order[0])]))
                inputs.append([feature[rows] for feature in member.features])
                targets.append(member.targets[rows])
                weight = (torch.arange(size, device=member.targets.device) < len(real)).double()
                if self.config.balance_classes:
                    weight /= member.class_counts[targets[-1]]
                if member.trial_weights is not None:
                    weight *= torch.from_numpy(member.trial_weights)[rows]
                weights.append(weight / weight.sum().clamp(min=1e-30))
            stacked = tuple(torch.stack(parts) for parts in zip(*inputs, strict=True))
            yield StackBatch(stacked, torch.stack(targets), torch.stack(weights))
