"""Callbacks that steer each member of a stack by its own validation loss."""

import math
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from torch import Tensor

from spdnet_lightning.models.training import TrainingConfig


class _Watcher(Callback):
    """Counts, for each member, the epochs since its best validation loss."""

    def __init__(self) -> None:
        self.state: dict[str, Tensor] = {}

    def on_train_epoch_end(self, trainer: Trainer, pl_module: Any) -> None:
        if (loss := pl_module.latest.get("val_loss")) is None:
            return
        best = self.state.get("best", torch.full_like(loss, math.inf))
        waited = self.state.get("waited", torch.zeros_like(loss))
        improved = loss < best
        self.state["best"] = torch.where(improved, loss, best)
        self.state["waited"] = (waited + 1) * ~improved
        self.react(trainer, pl_module, self.state["waited"])

    def react(self, trainer: Trainer, module: Any, waited: Tensor) -> None:
        raise NotImplementedError


class PerMemberEarlyStopping(_Watcher):
    """Stop a member after ``patience`` epochs without gain, and the run once all have stopped."""

    def __init__(self, patience: int) -> None:
        super().__init__()
        self.patience = patience

    def react(self, trainer: Trainer, module: Any, waited: Tensor) -> None:
        module.active &= waited < self.patience
        if not module.active.any():
            trainer.should_stop = True


class PlateauSchedule(_Watcher):
    """Scale a member's rate by ``factor`` after each ``patience`` epochs without gain."""

    def __init__(self, patience: int, factor: float = 0.5) -> None:
        super().__init__()
        self.patience, self.factor = patience, factor

    def react(self, trainer: Trainer, module: Any, waited: Tensor) -> None:
        module.rates[(waited > 0) & (waited % self.patience == 0)] *= self.factor


class BestWeights(_Watcher):
    """Keep each member's best weights in memory, and put them back when training ends."""

    def react(self, trainer: Trainer, module: Any, waited: Tensor) -> None:
        improved = waited == 0
        if improved.any():
            for name, tensor in module.network.state_dict().items():
                kept = self.state.get(f"weights/{name}", tensor)
                mask = improved.view(-1, *[1] * (tensor.ndim - 1))
                self.state[f"weights/{name}"] = torch.where(mask, tensor, kept)

    def on_fit_end(self, trainer: Trainer, pl_module: Any) -> None:
        for name, tensor in pl_module.network.state_dict().items():
            tensor.copy_(self.state.get(f"weights/{name}", tensor))


def steering_callbacks(recipe: TrainingConfig) -> list[Callback]:
    """The callbacks that ``recipe`` asks for."""
    callbacks: list[Callback] = []
    if recipe.restore_best:
        callbacks.append(BestWeights())
    if recipe.plateau_patience:
        callbacks.append(PlateauSchedule(recipe.plateau_patience))
    if recipe.patience:
        callbacks.append(PerMemberEarlyStopping(recipe.patience))
    return callbacks
