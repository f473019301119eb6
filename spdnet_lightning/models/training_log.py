"""What a module tells the Trainer's loggers: each epoch's scores, and its hyperparameters."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from torch import Tensor
from torchmetrics.utilities.distributed import gather_all_tensors

from spdnet_lightning.core.config import Config, Description
from spdnet_lightning.core.errors import InputError, listing
from spdnet_lightning.data.batches import IGNORED
from spdnet_lightning.evaluation.scores import auc, log_odds, scores

SCORES = ("auc", "accuracy", "balanced_accuracy", "kappa")
LOGGED = {"train_loss", "train_auc", "train_objective", "val_loss", *(f"val_{s}" for s in SCORES)}
"""The names of what is logged in a fit."""

_NOT_LOGGED = {"order", "lag", "orders", "lags", "shortlist", "max_delay"}


class TrainingLog(Callback):
    """Log a run's hyperparameters when it starts, and the scores of each epoch when that ends.

    Our modules make this the Trainer's first callback, so that every other finds the new scores.
    """

    def __init__(self) -> None:
        self._batches: dict[str, list[tuple[Tensor, Tensor, Tensor]]] = defaultdict(list)
        self._has_hyperparameters = False

    @classmethod
    def first_in(cls, trainer: Any) -> "TrainingLog":
        """The Trainer's log, or a new one, which is put before its other callbacks."""
        log = next((one for one in trainer.callbacks if isinstance(one, cls)), None) or cls()
        trainer.callbacks = [log, *(one for one in trainer.callbacks if one is not log)]
        return log

    def add(self, stage: str, logits: Tensor, y: Tensor, loss: Tensor, objective: Tensor) -> None:
        """Note a batch. Its ``objective`` is its mean ``loss`` plus any weight penalty."""
        losses = torch.stack([loss.detach(), objective.detach()]).expand(len(y), 2)
        self._batches[stage].append((logits.detach(), y, losses))

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        # Lightning would log the arguments alone, before the data is known, with a score of -1.
        pl_module._log_hyperparams = False

    def on_fit_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._log_hyperparameters(trainer, pl_module)

    def on_test_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._log_hyperparameters(trainer, pl_module)

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        # Lightning's tuner takes steps without the callbacks, and so leaves batches here.
        self._batches.clear()

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._log_scores(trainer, pl_module, "train")

    def on_validation_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._log_scores(trainer, pl_module, "val")

    def on_test_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._log_scores(trainer, pl_module, "test")

    def _log_scores(self, trainer: Trainer, module: LightningModule, stage: str) -> None:
        if not (batches := self._batches.pop(stage, None)):
            return
        columns = [torch.cat(column) for column in zip(*batches, strict=True)]
        if is_shared := trainer.world_size > 1:
            columns = [torch.cat(gather_all_tensors(column)) for column in columns]
        found = _scores(stage, *(column[columns[1] != IGNORED].cpu() for column in columns))
        if not module.hparams.get("weight_decay"):
            found.pop("train_objective", None)
        if trainer.state.fn != "fit":
            module.log_dict(found, sync_dist=is_shared)
            return
        if not (math.isfinite(found[f"{stage}_loss"]) or trainer.sanity_checking):
            raise InputError(
                f"The loss is not finite in epoch {trainer.current_epoch}. "
                "Lower `training.learning_rate`."
            )
        # In a fit, self.log would take half of each epoch: a call costs as much as a step does.
        tensors = {
            name: torch.tensor(value, dtype=torch.float64, device=module.device)
            for name, value in found.items()
        }
        trainer.callback_metrics.update(tensors)
        trainer.logged_metrics.update(tensors)
        trainer.progress_bar_metrics[f"{stage}_loss"] = found[f"{stage}_loss"]
        for logger in () if trainer.sanity_checking else trainer.loggers:
            if isinstance(logger, TensorBoardLogger):
                logger.log_metrics(found, trainer.current_epoch)
            else:  # A table needs the epoch as a column, and is written only when it is saved.
                logger.log_metrics(found | {"epoch": trainer.current_epoch}, trainer.current_epoch)
                logger.save()

    def _log_hyperparameters(self, trainer: Trainer, module: LightningModule) -> None:
        if self._has_hyperparameters or not (trainer.loggers and trainer.enable_autolog_hparams):
            return
        self._has_hyperparameters, values = True, hyperparameters(trainer, module)
        for logger in trainer.loggers if trainer.is_global_zero else ():
            if isinstance(logger, TensorBoardLogger):
                from torch.utils.tensorboard.summary import hparams

                # Given only a run's values, TensorBoard makes a column of every setting and every
                # score that any run has. The logger's own method would fix the columns for all.
                logger.experiment.file_writer.add_summary(hparams(values, {})[1])
                logger.hparams.update(module.hparams)
            else:
                logger.log_hyperparams(values)


def _scores(stage: str, logits: Tensor, y: Tensor, losses: Tensor) -> dict[str, float]:
    loss, objective = losses.mean(0).tolist()
    targets, probabilities = y.numpy(), logits.softmax(-1).numpy()
    if stage == "train":
        found = {"auc": float(auc(targets, log_odds(probabilities))), "objective": objective}
    else:
        found = {
            name: one for name, one in scores(targets, probabilities).items() if name in SCORES
        }
    return {f"{stage}_{name}": value for name, value in {"loss": loss, **found}.items()}


def hyperparameters(trainer: Trainer, module: LightningModule) -> Description:
    """The settings of a run's data, module and Trainer, as one row of numbers and text."""
    data: Any = getattr(trainer, "datamodule", None)
    settings = _data_settings(data) if hasattr(data, "describe_inputs") else {}
    network = getattr(module, "network", module)
    if isinstance(options := getattr(network, "options", None), Config):
        settings |= options.model_dump(mode="json", exclude={"layout"})
    settings |= {**module.hparams, "max_epochs": trainer.max_epochs}
    settings["network"] = type(getattr(network, "module", network)).__name__
    return _flat(settings)


def _data_settings(data: Any) -> Description:
    """Those of an ``EEGDataModule``, with the order and the lag as they were chosen."""
    info, representation = data.extractor.info, data.extractor.representation
    bands = (info.preprocessing.bands or {"": info.preprocessing.band}).values()
    return {
        "pipeline": info.pipeline,
        "data": data.source.title if data.source else None,
        "subjects": listing(dict.fromkeys(data.trials.table["subject"])),
        "split": data.split.description,
        "classes": info.classes,
        "channels": listing(info.layout.channels, most=8),
        "band": [f"{band[0]:g}-{band[1]:g}" for band in bands if band] or None,
        "window": "{:g} to {:g}".format(*info.epoching.window) if info.epoching.window else None,
        **{key: representation.details.get(key) for key in ("order", "lag")},
        "representation": representation.options.model_dump(mode="json", exclude=_NOT_LOGGED),
        **data.config.model_dump(include={"whiten", "recentre", "cross_channel", "mirror"}),
        "batch_size": data.batch_size,
        "seed": data.seed,
    }


def _flat(settings: Mapping[str, Any], prefix: str = "") -> Description:
    row: Description = {}
    for name, value in settings.items():
        if isinstance(value, Mapping) and "class_path" in value:
            row |= _flat(value.get("init_args") or {}, f"{prefix}{name}.")
            value = value["class_path"].rpartition(".")[2]
        if isinstance(value, Mapping):
            row |= _flat(value, f"{prefix}{name}.")
        elif isinstance(value, list | tuple):
            row[f"{prefix}{name}"] = " ".join(map(str, value))
        elif value is not None:
            row[f"{prefix}{name}"] = value if type(value) in (int, float) else str(value)
    return row
