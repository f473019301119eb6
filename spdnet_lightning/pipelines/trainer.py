"""The Trainer of a pipeline: quiet by default, with the callbacks that its settings ask for."""

import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint, ModelSummary, ProgressBar
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities.warnings import PossibleUserWarning

from spdnet_lightning.callbacks import RestoreBestWeights
from spdnet_lightning.core.devices import choose_accelerator
from spdnet_lightning.core.errors import InputError, first_line, warn
from spdnet_lightning.models.training import TrainingConfig

# Each of these is off unless its callback is given, which Lightning would otherwise refuse.
_SWITCHES = {
    "enable_checkpointing": ModelCheckpoint,
    "enable_progress_bar": ProgressBar,
    "enable_model_summary": ModelSummary,
}


def build_trainer(**arguments: Any) -> Trainer:
    """A ``Trainer`` on one CPU process that prints and writes nothing, unless told otherwise."""
    callbacks = as_list(arguments.get("callbacks"))
    defaults: dict[str, Any] = {"devices": 1, "logger": False, "num_sanity_val_steps": 0}
    for switch, cls in _SWITCHES.items():
        defaults[switch] = any(isinstance(callback, cls) for callback in callbacks)
    arguments = defaults | arguments
    arguments["accelerator"] = choose_accelerator(arguments.get("accelerator", "cpu"))
    if arguments["devices"] in (1, "1") and arguments.get("num_nodes", 1) == 1:
        # In a SLURM job of several tasks, Lightning would take them for processes of this fit.
        arguments["plugins"] = arguments.get("plugins") or [LightningEnvironment()]
    return Trainer(**arguments)


def pipeline_trainer(training: TrainingConfig, **arguments: Any) -> Trainer:
    """A Trainer with a pipeline's epochs and callbacks, to which ``arguments`` add."""
    callbacks = as_list(arguments.get("callbacks"))
    # Without `min_steps`, a time limit could end the run with an untrained network.
    limits = {"max_epochs": training.max_epochs, "min_steps": 1}
    if training.validation_share:
        callbacks = [*_validation_callbacks(training), *callbacks]
    else:
        limits["limit_val_batches"] = 0
    return build_trainer(**{**limits, **arguments, "callbacks": callbacks})


def check_precision(precision: Any, network: torch.nn.Module) -> None:
    """Say if asking for float32 does nothing: Lightning's 32-true leaves a network as it is."""
    is_double = any(weights.dtype == torch.float64 for weights in network.parameters())
    if is_double and str(precision) in ("32", "32-true"):
        warn(
            f"precision={precision} has no effect on the SPD layers, which stay in float64, "
            "because float32 loses a covariance's small eigenvalues."
        )


def as_list(callbacks: Any) -> list[Callback]:
    """The Trainer's ``callbacks``, which may be one, several or None."""
    return [callbacks] if isinstance(callbacks, Callback) else list(callbacks or ())


def _validation_callbacks(training: TrainingConfig) -> list[Callback]:
    callbacks: list[Callback] = []
    if training.restore_best:
        callbacks.append(RestoreBestWeights())
    if training.plateau_patience:
        callbacks.append(HalveOnPlateau(training.plateau_patience))
    if training.patience:
        callbacks.append(PipelineEarlyStopping(training.patience))
    return callbacks


class PipelineEarlyStopping(EarlyStopping):
    """Lightning's early stopping, under a name that lets a user add another on the same value."""

    def __init__(self, patience: int) -> None:
        super().__init__("val_loss", patience=patience, check_on_train_epoch_end=False)

    @property
    def state_key(self) -> str:
        return type(self).__name__

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        # Lightning would give a resumed run that had already stopped one more epoch.
        trainer.should_stop |= self.wait_count >= self.patience

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        super().load_state_dict(state_dict | {"patience": self.patience})


class HalveOnPlateau(Callback):
    """Halve the rate after each ``patience`` validations without a lower loss.

    Unlike ``ReduceLROnPlateau``, it acts before an epoch's checkpoint is written, so that a
    resumed run loses no step of it, and it leaves the scheduler's place to the user.
    """

    def __init__(self, patience: int) -> None:
        self.patience, self.best, self.waited = patience, math.inf, 0

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.state.fn != "fit" or trainer.sanity_checking:
            return
        loss = float(trainer.callback_metrics["val_loss"])
        self.best, self.waited = (loss, 0) if loss < self.best else (self.best, self.waited + 1)
        if self.waited and self.waited % self.patience == 0:
            for group in trainer.optimizers[0].param_groups:
                group["lr"] /= 2

    def state_dict(self) -> dict[str, Any]:
        return {"best": self.best, "waited": self.waited}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.best, self.waited = state_dict["best"], state_dict["waited"]


@contextmanager
def seeded_and_quiet(seed: int = 0) -> Iterator[None]:
    """Run a Trainer under ``seed``, without Lightning's tips, and with errors in our words."""
    loggers = [logging.getLogger(f"lightning.{name}") for name in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        with warnings.catch_warnings(), torch.random.fork_rng(devices=[]):
            warnings.simplefilter("ignore", PossibleUserWarning)
            warnings.filterwarnings("ignore", message=".*LeafSpec.*")
            torch.manual_seed(seed)
            yield
    except torch.linalg.LinAlgError as error:
        raise InputError(
            f"The loss is not finite ({first_line(error)[:60]}). Lower `training.learning_rate`."
        ) from error
    except SystemExit as error:
        # Lightning turns Ctrl-C into an exit, which would pass for an ordinary failure.
        if isinstance(error.__context__, KeyboardInterrupt):
            raise KeyboardInterrupt from None
        raise
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
