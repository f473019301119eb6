"""The LightningModule of a stack, and the learning curves of its members."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import torch
from lightning.pytorch import LightningModule
from torch import Tensor
from torch.func import functional_call

from spdnet_lightning.core.errors import InputError
from spdnet_lightning.models.base import Network, weight_penalty
from spdnet_lightning.models.optimisers import riemannian_adam
from spdnet_lightning.pipelines.stacked.member import Member, StackBatch, StackLoader


def _loss_and_auc(scores: Tensor, targets: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """Each member's mean loss and AUC, from log-probabilities ``(members, trials, classes)``.

    Trials of weight 0 only pad a member to the stack's size, and count toward neither.
    """
    picked = scores.gather(-1, targets.unsqueeze(-1)).squeeze(-1)
    scores, real = scores.mT.contiguous(), (weights > 0).unsqueeze(-2)
    own = targets.unsqueeze(-2) == torch.arange(scores.shape[-2]).unsqueeze(-1)
    positive, negative = own & real, ~own & real
    rivals = scores.masked_fill(~negative, math.inf).sort().values
    beaten = torch.searchsorted(rivals, scores) + torch.searchsorted(rivals, scores, right=True)
    pairs = (2 * positive.sum(-1) * negative.sum(-1)).to(scores.dtype)
    loss = -(picked * weights).sum(-1) / weights.sum(-1)
    return loss, ((beaten * positive).sum(-1) / pairs).nanmean(-1)


class StackModule(LightningModule):
    """Cross-entropy and Riemannian Adam for a network whose tensors have a member axis.

    Members share no weights, and their losses are summed, so each learns as it would alone.
    A callback steers them one by one through ``active`` and ``rates``. ``history`` has each epoch's
    losses and AUCs ``(members,)`` by name, which are NaN for a member that has stopped.
    """

    def __init__(
        self, network: Network, members: Sequence[Member], validation: StackLoader
    ) -> None:
        super().__init__()
        self.network, self.config, self.validation = network.train(), members[0].config, validation
        numbers = [(len(m.train), m.config.learning_rate, m.config.weight_decay) for m in members]
        self.n_trials, self.rates, decays = torch.tensor(numbers, dtype=torch.float64).T.clone()
        self.decay, self.has_decay = decays / self.n_trials, bool(decays.any())
        self.active = torch.ones(len(members), dtype=torch.bool)
        self.history: list[dict[str, Tensor]] = []
        self._epoch_outputs: list[tuple[Tensor, StackBatch]] = []
        self._epoch_penalty = torch.zeros_like(self.rates)
        self._running: Tensor | None = None

    def configure_optimizers(self) -> torch.optim.Optimizer:
        groups = [{"params": [weights]} for weights in self.network.parameters()]
        return riemannian_adam(self.config)(groups)

    def on_train_epoch_start(self) -> None:
        self._running = None if self.active.all() else self.active.nonzero().squeeze(1)
        # A rate for each member, and 0 for a stopped one, which momentum would otherwise move.
        rates = self.rates * self.active * self.config.learning_rate_decay**self.current_epoch
        for group in self.trainer.optimizers[0].param_groups:
            (weights,) = group["params"]
            group["lr"] = rates.view(-1, *[1] * (weights.ndim - 1)).to(weights.dtype)

    def training_step(self, batch: StackBatch, index: int) -> Tensor:
        scores = self._scores(batch)
        self._epoch_outputs.append((scores.detach(), batch._replace(inputs=())))
        picked = scores.gather(-1, self._of_running(batch.targets).unsqueeze(-1)).squeeze(-1)
        loss = -(picked * self._of_running(batch.weights)).sum()
        if self.has_decay:
            penalties = self.decay * weight_penalty(self.network, stacked=True)
            shares = (batch.weights > 0).sum(-1) / self.n_trials
            self._epoch_penalty += shares * penalties.detach()
            loss = loss + penalties.sum()
        return loss

    def on_train_batch_end(self, outputs: Any, batch: StackBatch, batch_idx: int) -> None:
        if self.trainer.is_last_batch:
            self._finish_epoch()

    @torch.no_grad()
    def _finish_epoch(self) -> None:
        """Score the epoch. Lightning's validation loop would cost more than the training does."""
        epoch = self._summary("train", self._epoch_outputs)
        if len(self.validation):
            # Switching visits every layer, and means nothing to a network that keeps trials apart.
            switch = self.network.train if self.network.mixes_trials else lambda mode: None
            switch(False)
            epoch |= self._summary("val", [(self._scores(one), one) for one in self.validation])
            switch(True)
        if self.has_decay:
            epoch["train_objective"] = epoch["train_loss"] + self._epoch_penalty
        self.history.append(epoch)
        self._epoch_outputs, self._epoch_penalty = [], torch.zeros_like(self.rates)

    def _summary(self, stage: str, outputs: list[tuple[Tensor, StackBatch]]) -> dict[str, Tensor]:
        scores, batches = zip(*outputs, strict=True)
        targets = torch.cat([batch.targets for batch in batches], dim=1)
        # Each batch counts by its number of trials.
        weights = torch.cat([b.weights * (b.weights > 0).sum(-1, keepdim=True) for b in batches], 1)
        running = _loss_and_auc(torch.cat(scores, 1), *map(self._of_running, (targets, weights)))
        if not running[0].mean().isfinite():
            raise InputError(
                f"The loss is not finite in epoch {self.current_epoch}. "
                "Lower `training.learning_rate`."
            )
        values = torch.full((2, len(self.active)), math.nan, dtype=torch.float64)
        values[:, self.active] = torch.stack(running).double()
        return {f"{stage}_loss": values[0], f"{stage}_auc": values[1]}

    def curves(self) -> list[pd.DataFrame]:
        """Each member's learning curves, with a row for each epoch that it trained."""
        names = list(self.history[0])
        values = torch.stack([torch.stack(list(epoch.values())) for epoch in self.history]).numpy()
        tables = []
        for own in values.transpose(2, 1, 0):
            epochs = np.flatnonzero(np.isfinite(own[0]))
            tables.append(
                pd.DataFrame({"epoch": epochs, **dict(zip(names, own[:, epochs], strict=True))})
            )
        return tables

    def _of_running(self, tensor: Tensor) -> Tensor:
        return tensor if self._running is None else tensor[self._running]

    def _scores(self, batch: StackBatch) -> Tensor:
        """Log-probabilities of the running members only: the stopped ones cost nothing."""
        if self._running is None:
            logits = self.network(*batch.inputs)
        else:
            whole = self.network.state_dict(keep_vars=True)
            part = {name: tensor[self._running] for name, tensor in whole.items()}
            logits = functional_call(self.network, part, tuple(map(self._of_running, batch.inputs)))
            for name, buffer in self.network.named_buffers():
                buffer[self._running] = part[name]
        return logits.log_softmax(-1)
