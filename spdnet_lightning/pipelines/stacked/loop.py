"""Training members in stacks."""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd
import torch
from lightning.pytorch import Callback, Trainer
from torch import Tensor

from spdnet_lightning.models.training import TrainingConfig
from spdnet_lightning.pipelines.stacked.member import (
    Member,
    StackLoader,
    stack_networks,
    unstack_into,
)
from spdnet_lightning.pipelines.stacked.module import StackModule
from spdnet_lightning.pipelines.trainer import build_trainer, seeded_and_quiet

# Past this many input values a step, a larger stack only spills out of the CPU's cache.
STACK_VALUES = 3_000_000


def train_members(members: Sequence[Member]) -> list[pd.DataFrame]:
    """Train each member's network in place, and return its learning curves."""
    groups: dict[tuple[object, ...], list[Member]] = {}
    for member in members:
        groups.setdefault(member.stack_key(), []).append(member)
    curves: dict[Member, pd.DataFrame] = {}
    for group in groups.values():
        batch = min(len(group[0].train), group[0].config.batch_size)
        values = batch * sum(feature[0].numel() for feature in group[0].features)
        n_stacks = min(-(-len(group) * values // STACK_VALUES), len(group))
        for start in range(n_stacks):
            stack = group[start::n_stacks]
            curves |= zip(stack, _train_stack(stack), strict=True)
    return [curves[member] for member in members]


def _train_stack(members: Sequence[Member]) -> list[pd.DataFrame]:
    networks, rows = [member.network for member in members], [member.train for member in members]
    stack, config = stack_networks(networks), members[0].config
    validation = StackLoader(members, [member.validation for member in members], config)
    module = StackModule(stack, members, validation)
    shuffle = config.shuffle and max(map(len, rows)) > config.batch_size
    batches = StackLoader(
        members, rows, config, (lambda: module.current_epoch) if shuffle else None
    )
    with seeded_and_quiet(members[0].seed):
        trainer = build_trainer(max_epochs=config.max_epochs, callbacks=[Steering(config)])
        trainer.fit(module, batches)
    unstack_into(stack, networks)
    return module.curves()


class Steering(Callback):
    """Early stopping, halving the rate and keeping the best weights, for each member by itself."""

    def __init__(self, config: TrainingConfig) -> None:
        self.config = config
        self.best_loss, self.epochs_since_best = torch.tensor(math.inf), torch.tensor(0)
        self.best_weights: dict[str, Tensor] = {}

    def on_train_epoch_end(self, trainer: Trainer, pl_module: Any) -> None:
        if (loss := pl_module.history[-1].get("val_loss")) is None:
            return
        improved = loss < self.best_loss
        self.best_loss = torch.where(improved, loss, self.best_loss)
        waited = self.epochs_since_best = (self.epochs_since_best + 1) * ~improved
        if self.config.restore_best and improved.any():
            for name, tensor in pl_module.network.state_dict().items():
                mask = improved.view(-1, *[1] * (tensor.ndim - 1))
                kept = self.best_weights.get(name, tensor)
                self.best_weights[name] = torch.where(mask, tensor, kept)
        if self.config.plateau_patience:
            pl_module.rates[~improved & (waited % self.config.plateau_patience == 0)] /= 2
        if self.config.patience:
            pl_module.active &= waited < self.config.patience
            trainer.should_stop |= not pl_module.active.any()

    def on_fit_end(self, trainer: Trainer, pl_module: Any) -> None:
        for name, tensor in pl_module.network.state_dict().items():
            tensor.copy_(self.best_weights.get(name, tensor))
