"""Training and scoring the network of a run, through the public Lightning classes."""

import math
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import LambdaCallback
from lightning.pytorch.loggers import TensorBoardLogger

from spdnet_lightning.callbacks import ConvergenceCurves, GradCAMPlusPlus
from spdnet_lightning.core.config import import_class
from spdnet_lightning.core.errors import InputError, warn
from spdnet_lightning.core.progress import Progress
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.datamodule import EEGDataModule
from spdnet_lightning.evaluation.splits import Split
from spdnet_lightning.models.classifier import Classifier
from spdnet_lightning.models.decoder.checkpoint import read_run
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.spdnet import SPDNet
from spdnet_lightning.module import NetworkModule
from spdnet_lightning.pipelines.lightning import build_data, score, start_network
from spdnet_lightning.pipelines.modules import build_module, pipeline_trainer
from spdnet_lightning.pipelines.trainer import as_list, seeded_and_quiet
from spdnet_lightning.results.run_folder import FOLDER_VARIABLE, RunFolder
from spdnet_lightning.workflows.run_config import RunConfig


class NetworkRun:
    """The module and DataModule of one run. Making it checks everything, and writes nothing.

    ``seconds`` is the processor time that its features and its epochs have taken.
    """

    def __init__(
        self, config: RunConfig, trials: Trials, split: Split, resume: Path | None
    ) -> None:
        self.config, self.resume = config, resume
        self.arguments = {"accelerator": "auto", **config.trainer_arguments()}
        self.data = _data(config, trials, split)
        with seeded_and_quiet():
            self.data.trainer = pipeline_trainer(
                config.pipeline.training, accelerator=self.arguments["accelerator"]
            )
        started = time.thread_time()
        self.module = _module(config, start_network(config.pipeline, self.data))
        self.seconds = time.thread_time() - started
        if resume:
            self._check_resumable(resume)

    def train(self, folder: RunFolder, progress: Progress) -> tuple[Decoder, pd.DataFrame]:
        """The trained decoder and its learning curves. Other processes of a DDP run end here."""
        own = as_list(self.arguments.get("callbacks"))
        given = {type(callback): callback for callback in own}
        curves = given.get(ConvergenceCurves) or ConvergenceCurves()
        assert isinstance(curves, ConvergenceCurves)
        callbacks: list[Callback] = [curves, RunCheckpoints(folder.checkpoints)]
        if self.config.report and isinstance(self.module.network, SPDNet):
            callbacks.append(GradCAMPlusPlus())
        callbacks = [callback for callback in callbacks if type(callback) not in given]
        clock: list[float] = []
        callbacks.append(
            LambdaCallback(
                on_train_start=lambda *_: clock.append(time.thread_time()),
                on_train_epoch_end=lambda trainer, _: progress(
                    "Training", trainer.current_epoch + 1, trainer.max_epochs
                ),
                on_train_end=lambda *_: clock.append(time.thread_time()),
            )
        )
        logger = TensorBoardLogger(folder.path, name="", version="", default_hp_metric=False)
        self.arguments = {"logger": logger, "default_root_dir": folder.path, **self.arguments}
        with _shared_with_followers(folder), seeded_and_quiet(self.config.seed_everything):
            arguments = self.arguments | {"callbacks": [*callbacks, *own]}
            trainer = pipeline_trainer(self.config.pipeline.training, **arguments)
            trainer.fit(self.module, self.data, ckpt_path=self.resume, weights_only=True)
        self.seconds += clock[-1] - clock[0] if clock else 0
        self._loggers = trainer.loggers
        if trainer.world_size > 1:
            trainer.strategy.barrier()
            torch.distributed.destroy_process_group()
            if not trainer.is_global_zero:
                raise SystemExit(0)
        return self.module.to_decoder(self.data), curves.table

    def test(self) -> np.ndarray:
        """Probabilities of the test trials."""
        return score(self.module, self.data, "test", self.arguments)

    def log_curves(self, curves: pd.DataFrame) -> None:
        """Give the loggers further curves, with a row for each ``epoch``."""
        for logger in self._loggers:
            for epoch, row in curves.set_index("epoch").to_dict("index").items():
                logger.log_metrics(row, step=epoch)
            logger.finalize("success")

    def _check_resumable(self, path: Path) -> None:
        own = self.module.to_decoder(self.data)
        classes = {type(layer) for layer in own.modules()}
        stored, fingerprint, rate = read_run(path, classes)
        if rate is None:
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
        if rate != self.config.pipeline.training.learning_rate:
            warn(f"A resumed run keeps its optimiser, so the learning rate goes on from {rate:g}.")


def score_stored(
    config: RunConfig, decoder: Decoder, trials: Trials, split: Split, stage: str
) -> tuple[Trials, np.ndarray]:
    """The trials of ``validate`` or ``test``, and a stored network's probabilities for them."""
    data = _data(config, trials, split)
    data.extractor = decoder.extractor()
    scored = data.validation_trials if stage == "validate" else data.test_trials
    if not len(scored):
        return scored, np.empty((0, len(decoder.classes)))
    return scored, score(
        _module(config, decoder.classifier), data, stage, config.trainer_arguments()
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
        trainer.save_checkpoint(self.folder / "last.ckpt", weights_only=False)
        self._due = time.monotonic() + self.every_seconds

    def teardown(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        trainer.save_checkpoint(self.folder / "best.ckpt", weights_only=True)


def _data(config: RunConfig, trials: Trials, split: Split) -> EEGDataModule:
    pipeline, seed = config.pipeline, config.seed_everything
    preprocessing = config.data.preprocessing_for(pipeline)
    data = build_data(pipeline, config.data.source, preprocessing, config.data.test_share, seed)
    data.trials, data.split = trials, split
    return data


def _module(config: RunConfig, network: Classifier) -> NetworkModule:
    model = config.model or {}
    cls = import_class(model["class_path"]) if model else None
    factories = {"optimizer": config.optimizer, "lr_scheduler": config.lr_scheduler}
    arguments = {key: one for key, one in factories.items() if one} | model.get("init_args", {})
    return build_module(network, config.pipeline.training, cls, **arguments)


@contextmanager
def _shared_with_followers(folder: RunFolder) -> Iterator[None]:
    os.environ[FOLDER_VARIABLE] = str(folder.path)
    try:
        yield
    finally:
        del os.environ[FOLDER_VARIABLE]
