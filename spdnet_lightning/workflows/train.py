"""Training and scoring the network of a run, through the public Lightning classes."""

import math
import os
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd
import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import LambdaCallback
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.utilities.model_helpers import is_overridden

from spdnet_lightning.callbacks import (
    ConvergenceCurves,
    GradCAMPlusPlus,
    RestoreBestWeights,
    log_maps,
)
from spdnet_lightning.core.config import Description
from spdnet_lightning.core.devices import choose_accelerator
from spdnet_lightning.core.errors import InputError, warn
from spdnet_lightning.core.files import naming_if_full
from spdnet_lightning.core.progress import Progress
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.datamodule import EEGDataModule
from spdnet_lightning.evaluation.splits import Split
from spdnet_lightning.explain.explanation import Explanation
from spdnet_lightning.models.decoder.checkpoint import add_decoder, assemble, read_checkpoint
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.decoder.model_file import model_in
from spdnet_lightning.models.training_log import TrainingLog
from spdnet_lightning.module import NetworkModule
from spdnet_lightning.pipelines.builder import build, network_in
from spdnet_lightning.pipelines.search import Choice
from spdnet_lightning.pipelines.trainer import (
    as_list,
    build_trainer,
    check_precision,
    pipeline_trainer,
    seeded_and_quiet,
)
from spdnet_lightning.results.run_folder import FOLDER_VARIABLE, RunFolder
from spdnet_lightning.workflows.run_config import RunConfig


class _MapsWhileTraining(GradCAMPlusPlus):
    """Leaves the last maps to ``NetworkRun.log_maps``, which is called after the run's checks."""

    def teardown(self, *_: Any, **__: Any) -> None:
        pass


class NetworkRun:
    """The module and the DataModule of one run. Making it checks everything, and writes nothing."""

    def __init__(
        self,
        config: RunConfig,
        trainer_arguments: Description,
        trials: Trials,
        split: Split,
        resume: Path | None,
        choice: Choice,
    ) -> None:
        self.config, self.resume, self.training = config, resume, choice.pipeline.training
        accelerator = choose_accelerator(trainer_arguments.get("accelerator", "auto"))
        self.arguments = trainer_arguments | {"accelerator": accelerator}
        self.module, self.data = _build(config, trials, split, choice=choice, device=accelerator)
        check_precision(trainer_arguments.get("precision"), network_in(self.module))
        if resume:
            self._check_resumable(resume)

    def train(self, folder: RunFolder, progress: Progress) -> tuple[Decoder, pd.DataFrame]:
        """Train and test the network; return its decoder and its learning curves.

        In a distributed run, every process but the first ends here.
        """
        # A resumed run logs its curves again from the start, in place of any that the folder has.
        logger = TensorBoardLogger(
            folder.path,
            name="",
            version="",
            default_hp_metric=False,
            purge_step=0 if self.resume else None,
        )
        arguments = {"logger": logger, "default_root_dir": folder.path, **self.arguments}
        callbacks = arguments["callbacks"] = self._callbacks(folder, progress)
        with ExitStack() as stack, seeded_and_quiet(self.config.seed_everything):
            os.environ[FOLDER_VARIABLE] = str(folder.path)
            stack.callback(os.environ.pop, FOLDER_VARIABLE)
            trainer = self.trainer = pipeline_trainer(self.training, **arguments)
            trainer.fit(self.module, self.data, ckpt_path=self.resume, weights_only=True)
            if len(self.data.split.test) and is_overridden("test_step", self.module):
                trainer.test(self.module, self.data, verbose=False)
        if trainer.world_size > 1:
            trainer.strategy.barrier()
            torch.distributed.destroy_process_group()
            if not trainer.is_global_zero:
                raise SystemExit(0)
        curves = next(one for one in callbacks if isinstance(one, ConvergenceCurves))
        return self._decoder(), curves.table

    @property
    def kept_epoch(self) -> int | None:
        """The epoch whose weights a callback has restored, if one has."""
        callbacks = self.trainer.callbacks  # type: ignore[attr-defined]
        return next((one.epoch for one in callbacks if isinstance(one, RestoreBestWeights)), None)

    def _decoder(self) -> Decoder:
        return assemble(self.data.extractor, network_in(self.module))

    def _callbacks(self, folder: RunFolder, progress: Progress) -> list[Callback]:
        """The run's own callbacks, less those that the user gives too, and then the user's."""
        given = as_list(self.arguments.get("callbacks"))
        own: list[Callback] = [
            TrainingLog(),
            ConvergenceCurves(),
            RunCheckpoints(folder.checkpoints),
        ]
        if (
            self.config.report
            and network_in(self.module).has_maps
            and not any(isinstance(one, GradCAMPlusPlus) for one in given)
        ):
            own.append(_MapsWhileTraining())
        own = [callback for callback in own if type(callback) not in map(type, given)]
        watch = LambdaCallback(
            on_train_epoch_end=lambda trainer, _: progress(
                "Training", trainer.current_epoch + 1, trainer.max_epochs
            ),
        )
        return [*own, watch, *given]

    def log_cross_validation(self, curves: pd.DataFrame | None, metrics: Description) -> None:
        """Give the loggers the folds' mean curves, and their AUC.

        Where the run has no validation trials, those curves also stand in as ``val_loss`` and
        ``val_auc``, so that they overlay the curves of runs that have.
        """
        rows = {} if curves is None else curves.set_index("epoch").to_dict("index")
        scores = {"cv_auc": metrics["cv_auc"]} if "cv_auc" in metrics else {}
        for logger in self.trainer.loggers:
            for epoch, row in rows.items():
                if not self.training.validation_share:
                    row = row | {name.removeprefix("cv_"): value for name, value in row.items()}
                logger.log_metrics(row, step=epoch)
            logger.log_metrics(scores, step=self.trainer.current_epoch)
            logger.finalize("success")

    def log_maps(self, found: Explanation) -> None:
        """Give TensorBoard the report's GradCAM++ maps, which know the model's verdict."""
        if found.grad_cam:
            log_maps(self.trainer, found.grad_cam, found.verdict)

    def _check_resumable(self, path: Path) -> None:
        own = self._decoder()
        classes = {type(layer) for layer in own.modules()}
        checkpoint = read_checkpoint(path)
        stored = Decoder.from_bytes(model_in(checkpoint, path), str(path), classes)
        fingerprint = checkpoint["fingerprint"]
        rate = checkpoint.get("hyper_parameters", {}).get("learning_rate", math.nan)
        if "optimizer_states" not in checkpoint:
            raise InputError(f"{path} holds only weights. Resume from last.ckpt beside it.")
        stored_setup, setup = (
            (
                d.info.model_dump(exclude={"pipeline", "amplitude", "fingerprints"}),
                d.representation.options,
                # The info has the layout too, and older checkpoints have it only there.
                d.classifier.options.model_dump(exclude={"layout"}),
            )
            for d in (stored, own)
        )
        # Another processor may round the amplitude differently.
        same_size = math.isclose(stored.info.amplitude, own.info.amplitude)
        if fingerprint != self.data.fingerprint or stored_setup != setup or not same_size:
            raise InputError(
                f"{path} comes from other data, another split or another pipeline. "
                "Resume with its run's config.yaml."
            )
        if not math.isnan(rate) and rate != self.training.learning_rate:
            warn(f"A resumed run keeps its optimiser, so the learning rate goes on from {rate:g}.")


def run_test_loop(
    config: RunConfig, decoder: Decoder, trials: Trials, split: Split, validation: bool
) -> None:
    """Let Lightning score a stored network, for the user's own module, callbacks and loggers."""
    module, data = _build(config, trials, split, like=decoder)
    if not is_overridden("validation_step" if validation else "test_step", module):
        return
    kept = {"accelerator", "logger", "default_root_dir", "precision", "callbacks"}
    arguments = {key: one for key, one in config.trainer_arguments().items() if key in kept}
    with seeded_and_quiet():
        trainer = build_trainer(**arguments)
        (trainer.validate if validation else trainer.test)(module, datamodule=data, verbose=False)


def _build(
    config: RunConfig, trials: Trials, split: Split, **arguments: Any
) -> tuple[LightningModule, EEGDataModule]:
    return build(
        config.pipeline_to_train,
        config.data.source,
        preprocessing=config.data.preprocessing_for(config.pipeline).describe(),
        trials=trials,
        split=split,
        test_share=config.data.test_share,
        seed=config.seed_everything,
        **arguments,
    )


class RunCheckpoints(Callback):
    """Write ``last.ckpt`` now and then and at the end, and the final weights as ``best.ckpt``.

    ``ModelCheckpoint`` would write at every epoch or in the middle of one, and an epoch here takes
    less time than a write.
    """

    def __init__(self, folder: Path, every_seconds: float = 10.0) -> None:
        self.folder, self.every_seconds = folder, every_seconds
        self._due = time.monotonic() + every_seconds

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        # All processes of a distributed run must agree to save.
        if trainer.strategy.broadcast(time.monotonic() >= self._due):
            self.on_train_end(trainer, pl_module)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        with naming_if_full(path := self.folder / "last.ckpt"):
            trainer.save_checkpoint(path, weights_only=False)
        self._due = time.monotonic() + self.every_seconds

    def on_save_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        if not isinstance(pl_module, NetworkModule):  # Ours do this themselves.
            data = trainer.datamodule  # type: ignore[attr-defined]
            add_decoder(checkpoint, data.extractor, network_in(pl_module), data.fingerprint)

    def teardown(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        if stage == "fit":
            with naming_if_full(path := self.folder / "best.ckpt"):
                trainer.save_checkpoint(path, weights_only=True)
