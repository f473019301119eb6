"""Callbacks for any Trainer: GradCAM++ maps, learning curves and the best weights.

Early stopping is Lightning's own ``EarlyStopping``.
"""

import math
import time
from typing import Any, Literal

import numpy as np
import pandas as pd
import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from torch import Tensor

from spdnet_lightning.core.errors import check_choice, warn
from spdnet_lightning.datamodule import EEGDataModule
from spdnet_lightning.explain.explanation import explain_by_class
from spdnet_lightning.explain.pictures import class_images
from spdnet_lightning.explain.shuffles import JudgedMaps
from spdnet_lightning.layers.from_data import reeig_layers
from spdnet_lightning.models.decoder.checkpoint import assemble
from spdnet_lightning.models.decoder.info import Verdict
from spdnet_lightning.models.training_log import LOGGED
from spdnet_lightning.module import NetworkModule

__all__ = ["ConvergenceCurves", "GradCAMPlusPlus", "RestoreBestWeights"]

_MOST_OF_THE_TIME = 0.05
# The fit command adds the last: the mean of its folds.
_CHARTED = ("train", "val", "cv_val")


class GradCAMPlusPlus(Callback):
    """Show in TensorBoard where more power points to each class, by channel and delay.

    GradCAM++ (Chattopadhay et al., 2018) is taken for some training trials of each class, with
    the eigen-components λₖ uₖuₖᵀ of ReEig's output as its feature maps, and carried back through
    BiMap. The images, ``gradcam/<class>``, show how far each map lies above those of shuffled
    labels, as a report does. It needs an ``EEGDataModule``, and changes no weight.

    Args:
        every_seconds: The least time between two images. The pause grows with their cost, so
            that they take at most a twentieth of a long run. The last is drawn when the fit ends.
        trials_per_class: How many trials each map averages.

    Attributes:
        maps: The latest raw map ``(n, n)`` of each class, by name, on the rows of the input matrix.

    Examples:
        >>> trainer = Trainer(callbacks=[GradCAMPlusPlus(every_seconds=10)])
    """

    def __init__(self, every_seconds: float = 2.0, trials_per_class: int = 16) -> None:
        self.every_seconds, self.trials_per_class = every_seconds, trials_per_class
        self.maps: dict[str, np.ndarray] = {}

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._due = time.monotonic() + self.every_seconds

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if (started := time.monotonic()) >= self._due:
            self._log(trainer, pl_module)
            cost = time.monotonic() - started
            self._due = started + max(self.every_seconds, cost / _MOST_OF_THE_TIME)

    def teardown(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        # Only now are the best weights back in place, and the loggers are already closed.
        if stage == "fit":
            self._log(trainer, pl_module)
            for writer in _tensorboard_writers(trainer):
                writer.close()

    def _log(self, trainer: Trainer, module: LightningModule) -> None:
        data = getattr(trainer, "datamodule", None)
        network = getattr(module, "network", module)
        if not (isinstance(data, EEGDataModule) and reeig_layers(network)):
            warn("GradCAMPlusPlus draws nothing: it needs a ReEig layer and an EEGDataModule.")
            return
        if not trainer.is_global_zero:
            return
        decoder = assemble(data.extractor, network, to_save=False)
        trials = data.training_trials.first_of_each_class(self.trials_per_class)
        self.maps, judged = explain_by_class(decoder, trials)
        if judged:
            log_maps(trainer, judged, decoder.info.verdict)


def log_maps(trainer: Trainer, maps: JudgedMaps, verdict: Verdict | None) -> None:
    """Write each class's map to TensorBoard, with a caution unless the model beat chance."""
    for writer in _tensorboard_writers(trainer):
        for name, image in class_images(maps, verdict).items():
            writer.add_image(f"gradcam/{name}", image, trainer.current_epoch, dataformats="HWC")
        writer.flush()


class ConvergenceCurves(Callback):
    """Keep the loss and AUC of each epoch, and plot them against the epoch in TensorBoard.

    Loggers then count epochs, not steps, for what is logged once an epoch. TensorBoard's tab
    "Custom Scalars" lays the training and validation curves over each other. The curves are
    part of a checkpoint, so a resumed run has them from its first epoch.

    Examples:
        >>> curves = ConvergenceCurves()
        >>> trainer = Trainer(callbacks=[curves])
        >>> curves.table.empty  # until trainer.fit has run
        True
    """

    def __init__(self) -> None:
        self._first_epoch = 0
        self._step_losses: list[Tensor] = []
        self._epochs: dict[int, dict[str, float]] = {}

    @property
    def table(self) -> pd.DataFrame:
        """A row for each ``epoch``: ``train_loss``, ``train_auc``, ``val_loss`` and ``val_auc``.

        Where training adds a penalty to the loss, ``train_objective`` is their sum.
        """
        table = pd.DataFrame.from_dict(self._epochs, orient="index").sort_index()
        stages = [stage for stage in ("train", "val") if f"{stage}_loss" in table]
        names = [name for stage in stages for name in _names(stage)]
        columns = [name for name in names if name in table or name.endswith("_auc")]
        return table.reindex(columns=columns).rename_axis("epoch").reset_index()

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._first_epoch = trainer.current_epoch
        self._epochs = {e: row for e, row in self._epochs.items() if e <= trainer.current_epoch}
        losses = [f"{stage}_loss" for stage in _CHARTED] + ["train_objective"]
        aucs = [f"{stage}_auc" for stage in _CHARTED]
        charts = {"Loss": ["Multiline", losses], "AUC": ["Multiline", aucs]}
        for writer in _tensorboard_writers(trainer):
            writer.add_custom_scalars({"Convergence": charts})
        for epoch in range(trainer.current_epoch):
            for logger in trainer.loggers:
                logger.log_metrics(self._epochs.get(epoch, {}), step=epoch)

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, *_: Any
    ) -> None:
        if outputs and "loss" in outputs:
            self._step_losses.append(outputs["loss"])

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._record(trainer, pl_module, "train")
        losses, self._step_losses = self._step_losses, []
        # A module that logs no loss still has a curve: the mean of what its steps return.
        if losses and "train_loss" not in (row := self._epochs[trainer.current_epoch]):
            row["train_loss"] = float(torch.stack(losses).mean())

    def on_validation_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if _validates_in_fit(trainer):
            self._record(trainer, pl_module, "val")

    def _record(self, trainer: Trainer, module: LightningModule, stage: str) -> None:
        logged = trainer.callback_metrics
        row = self._epochs.setdefault(trainer.current_epoch, {})
        row |= {name: float(logged[name]) for name in _names(stage) if name in logged}
        # Lightning takes a value of this name as the horizontal axis of what self.log is given.
        # That call is slow, so it is left out once it is clear that nothing else uses self.log.
        others = trainer.logged_metrics.keys() - LOGGED - {"step"}
        if (
            others
            or trainer.current_epoch == self._first_epoch
            or not isinstance(module, NetworkModule)
        ):
            module.log("step", float(trainer.current_epoch), sync_dist=True)

    def state_dict(self) -> dict[str, Any]:
        return {"epochs": self._epochs}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._epochs = dict(state_dict["epochs"])


class RestoreBestWeights(Callback):
    """End a fit with the weights of its best validation, which are kept in memory.

    Args:
        monitor: A value that is logged in validation.
        mode: Whether its ``"min"`` or its ``"max"`` is best.

    Attributes:
        epoch: The epoch whose weights are kept, counted from 0.

    Examples:
        >>> from lightning.pytorch.callbacks import EarlyStopping
        >>> trainer = Trainer(callbacks=[EarlyStopping("val_loss"), RestoreBestWeights()])
    """

    def __init__(self, monitor: str = "val_loss", mode: Literal["min", "max"] = "min") -> None:
        check_choice(mode, ("min", "max"), "mode")
        self.monitor, self._sign = monitor, 1 if mode == "min" else -1
        self.epoch: int | None = None
        self._best = math.inf
        self._weights: dict[str, Tensor] = {}

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        # A new fit must not end with an earlier one's weights. A checkpoint is loaded after this.
        if stage == "fit":
            self._best, self._weights, self.epoch = math.inf, {}, None

    def on_validation_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        value = self._sign * float(trainer.callback_metrics.get(self.monitor, math.nan))
        if _validates_in_fit(trainer) and value < self._best:
            self._best, self.epoch = value, trainer.current_epoch
            self._weights = {name: one.clone() for name, one in pl_module.state_dict().items()}

    def on_fit_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._weights:
            pl_module.load_state_dict(self._weights)
        else:
            warn(f"No validation gave a {self.monitor}, so the fit ends with its last weights.")

    def state_dict(self) -> dict[str, Any]:
        return {"best": self._best, "weights": self._weights, "epoch": self.epoch}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._best, self._weights = state_dict["best"], state_dict["weights"]
        self.epoch = state_dict.get("epoch")


def _validates_in_fit(trainer: Trainer) -> bool:
    return trainer.state.fn == "fit" and not trainer.sanity_checking


def _names(stage: str) -> list[str]:
    return [f"{stage}_{name}" for name in ("loss", "auc", "objective")]


def _tensorboard_writers(trainer: Trainer) -> list[Any]:
    return [log.experiment for log in trainer.loggers if isinstance(log, TensorBoardLogger)]
