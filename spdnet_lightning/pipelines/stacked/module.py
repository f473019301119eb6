"""The LightningModule of a stack, and the learning curves of its members."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd
import torch
from lightning.pytorch import LightningModule
from torch import Tensor
from torch.func import functional_call

from spdnet_lightning.core.errors import InputError
from spdnet_lightning.models.base import Network, weight_penalty
from spdnet_lightning.models.optimisers import riemannian_adam
from spdnet_lightning.models.training import TrainingConfig
from spdnet_lightning.pipelines.stacked.member import StackBatch, StackLoader

SUMMARISE_EVERY = 32


class Outputs(NamedTuple):
    """Log-probabilities ``(..., trials, classes)``, and the batch's targets and weights."""

    scores: Tensor
    targets: Tensor
    weights: Tensor

    def loss(self) -> Tensor:
        """Weighted cross-entropy ``(...)``."""
        picked = self.scores.gather(-1, self.targets.unsqueeze(-1)).squeeze(-1)
        return -(picked * self.weights).sum(-1) / self.weights.sum(-1)

    def auc(self) -> Tensor:
        """One-against-rest ROC AUC ``(...)``, averaged over the classes present.

        torchmetrics scores one model a call; this does all epochs and members at once.
        """
        scores, real = self.scores.mT.contiguous(), (self.weights > 0).unsqueeze(-2)
        classes = torch.arange(scores.shape[-2], device=scores.device).unsqueeze(-1)
        own = self.targets.unsqueeze(-2) == classes
        positive, negative = own & real, ~own & real
        rivals = scores.masked_fill(~negative, math.inf).sort().values
        beaten = torch.searchsorted(rivals, scores) + torch.searchsorted(rivals, scores, right=True)
        pairs = (2 * positive.sum(-1) * negative.sum(-1)).to(scores.dtype)
        return ((beaten * positive).sum(-1) / pairs).nanmean(-1)


def _joined(batches: list[Outputs]) -> Outputs:
    """One epoch's outputs ``(members, trials, ...)``, with each batch weighted by its size."""
    sized = [b._replace(weights=b.weights * (b.weights > 0).sum(-1, keepdim=True)) for b in batches]
    return Outputs(*(torch.cat(parts, dim=1) for parts in zip(*sized, strict=True)))


class History:
    """Loss and AUC ``(epochs, members)`` by name; NaN once a member has stopped.

    ``penalties`` holds each epoch's mean weight penalty ``(members,)``, if there is one.
    """

    def __init__(self) -> None:
        self.penalties: list[Tensor] = []
        self._curves: dict[str, Tensor] = {}
        self._pending: dict[str, list[Outputs]] = {}

    def add(self, stage: str, outputs: Outputs) -> None:
        """Record an epoch of ``train`` or ``val``."""
        self._pending.setdefault(stage, []).append(outputs)
        if len(self._pending[stage]) >= SUMMARISE_EVERY:
            self._summarise(stage)

    def _summarise(self, stage: str) -> None:
        epochs = Outputs(*map(torch.stack, zip(*self._pending.pop(stage), strict=True)))
        for name, values in ((f"{stage}_loss", epochs.loss()), (f"{stage}_auc", epochs.auc())):
            earlier = [self._curves[name]] if name in self._curves else []
            self._curves[name] = torch.cat([*earlier, values.double().cpu()])

    @property
    def curves(self) -> dict[str, Tensor]:
        """All epochs so far."""
        for stage in list(self._pending):
            self._summarise(stage)
        return self._curves

    def table(self, member: int) -> pd.DataFrame:
        """One member's curves, a row for each epoch that it trained."""
        (epochs,) = self.curves["train_loss"][:, member].isfinite().numpy().nonzero()
        columns = {name: values.numpy()[epochs, member] for name, values in self.curves.items()}
        if self.penalties:
            penalties = torch.stack(self.penalties).numpy()[epochs, member]
            columns["train_objective"] = columns["train_loss"] + penalties
        return pd.DataFrame({"epoch": epochs, **columns})


class StackModule(LightningModule):
    """Cross-entropy and Riemannian Adam for a network whose tensors have a member axis.

    Members share no weights, and their losses are summed, so each learns as it would alone.
    Callbacks steer them one by one through ``active`` and ``rates``, and read ``latest``: the
    last epoch's ``train_loss`` and ``val_loss``, each ``(members,)``.
    """

    def __init__(
        self,
        network: Network,
        config: TrainingConfig,
        n_trials: Sequence[int],
        validation: StackLoader,
    ) -> None:
        super().__init__()
        self.network, self.config, self.validation = network.train(), config, validation
        self.n_trials = torch.tensor(n_trials, dtype=torch.float64)
        self.decay = config.weight_decay / self.n_trials
        self.active = torch.ones(len(n_trials), dtype=torch.bool)
        self.rates = torch.full((len(n_trials),), config.learning_rate, dtype=torch.float64)
        self.history = History()
        self.latest: dict[str, Tensor] = {}
        self._epoch_outputs: list[Outputs] = []
        self._epoch_penalties: list[Tensor] = []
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
        self._epoch_outputs.append(self._outputs(scores.detach(), batch))
        picked = scores.gather(-1, self._of_running(batch.targets).unsqueeze(-1)).squeeze(-1)
        loss = -(picked * self._of_running(batch.weights)).sum()
        if self.config.weight_decay:
            penalties = self.decay * weight_penalty(self.network, stacked=True)
            shares = (batch.weights > 0).sum(-1) / self.n_trials
            self._epoch_penalties.append(shares * penalties.detach())
            loss = loss + penalties.sum()
        return loss

    def on_train_batch_end(self, outputs: Any, batch: StackBatch, batch_idx: int) -> None:
        if self.trainer.is_last_batch:
            self._finish_epoch()

    @torch.no_grad()
    def _finish_epoch(self) -> None:
        """Score the epoch. Lightning's validation loop would cost more than the training does."""
        stages = {"train": _joined(self._epoch_outputs)}
        if self._epoch_penalties:
            self.history.penalties.append(torch.stack(self._epoch_penalties).sum(0))
        self._epoch_outputs, self._epoch_penalties = [], []
        if len(self.validation):
            self._set_mode(training=False)
            stages["val"] = _joined(
                [self._outputs(self._scores(batch), batch) for batch in self.validation]
            )
            self._set_mode(training=True)
        for stage, outputs in stages.items():
            self.history.add(stage, outputs)
            loss = self.latest[f"{stage}_loss"] = outputs.loss()
            if not self._of_running(loss).mean().isfinite():
                raise InputError(
                    f"The loss is not finite in epoch {self.current_epoch}. "
                    "Lower `training.learning_rate`."
                )

    def _set_mode(self, training: bool) -> None:
        # Switching visits every layer, and means nothing to a network that keeps trials apart.
        if self.network.mixes_trials:
            self.network.train(training)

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

    def _outputs(self, scores: Tensor, batch: StackBatch) -> Outputs:
        if self._running is None:
            return Outputs(scores, batch.targets, batch.weights)
        padded = scores.new_full((len(self.active), *scores.shape[1:]), -math.inf)
        padded[self._running] = scores
        return Outputs(padded, batch.targets, batch.weights * self.active[:, None])
