"""The loss and scores that a module logs once an epoch."""

from collections import defaultdict
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from torch import Tensor
from torchmetrics.utilities.distributed import gather_all_tensors

from spdnet_lightning.data.batches import IGNORED
from spdnet_lightning.evaluation.scores import auc, log_odds, scores

SCORES = ("auc", "accuracy", "balanced_accuracy", "kappa")


class EpochScores(Callback):
    """Collect the outputs of an epoch's batches, and log their scores when it ends.

    A step of so small a network costs less than logging it would. This is the Trainer's first
    callback, and not a hook of the module, so that all the other callbacks find the new scores.
    """

    def __init__(self) -> None:
        self._batches: dict[str, list[tuple[Tensor, Tensor, Tensor]]] = defaultdict(list)

    def add(self, stage: str, logits: Tensor, y: Tensor, loss: Tensor, objective: Tensor) -> None:
        """Note a batch. Its ``objective`` is its mean ``loss`` plus any weight penalty."""
        losses = torch.stack([loss, objective]).detach().expand(len(y), 2)
        self._batches[stage].append((logits.detach(), y, losses))

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        # Lightning's tuner runs steps without the callbacks.
        self._batches.clear()

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._log(pl_module, "train")

    def on_validation_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._log(pl_module, "val")

    def on_test_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._log(pl_module, "test")

    def _log(self, module: LightningModule, stage: str) -> None:
        if not (batches := self._batches.pop(stage, None)):
            return
        columns = [torch.cat(column) for column in zip(*batches, strict=True)]
        if is_shared := module.trainer.world_size > 1:
            columns = [torch.cat(gather_all_tensors(column)) for column in columns]
        logits, y, losses = (column[columns[1] != IGNORED].cpu() for column in columns)
        loss, objective = losses.mean(0).tolist()
        logged: dict[str, Any]
        if stage != "train":
            found = scores(y.numpy(), logits.softmax(-1).numpy())
            logged = {name: found[name] for name in SCORES}
        else:
            logged = {"auc": float(auc(y.numpy(), log_odds(logits.softmax(-1).numpy())))}
            if module.hparams["weight_decay"]:
                logged["objective"] = objective
        for name, value in {"loss": loss, **logged}.items():
            module.log(f"{stage}_{name}", value, prog_bar=name == "loss", sync_dist=is_shared)
