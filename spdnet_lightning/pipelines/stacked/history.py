"""Learning curves of every member of a stack."""

import math
from typing import NamedTuple

import pandas as pd
import torch
from torch import Tensor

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


def join(batches: list[Outputs]) -> Outputs:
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
