"""A pipeline's network as a LightningModule, a DataModule and a Trainer."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import LambdaCallback

from spdnet_lightning.core.config import parse
from spdnet_lightning.core.errors import InputError
from spdnet_lightning.data.preprocessing import Preprocessing
from spdnet_lightning.datamodule import EEGDataModule
from spdnet_lightning.models.classifier import Classifier
from spdnet_lightning.models.decoder.features import FeatureConfig
from spdnet_lightning.models.pipeline import PipelineConfig, load_pipeline
from spdnet_lightning.module import NetworkModule
from spdnet_lightning.pipelines.fitting import choose_on_grid
from spdnet_lightning.pipelines.modules import build_module, pipeline_trainer
from spdnet_lightning.pipelines.trainer import as_list, build_trainer, seeded_and_quiet


class Training(NamedTuple):
    """What ``trainer.fit(model, data)`` needs."""

    model: NetworkModule
    data: EEGDataModule
    trainer: Trainer


def from_pipeline(
    pipeline: str | Path | Mapping[str, Any],
    source: Any,
    preprocessing: Mapping[str, Any] | None = None,
    *,
    test_share: float = 0.2,
    seed: int = 42,
    **trainer_arguments: Any,
) -> Training:
    """The module, DataModule and Trainer with which the ``fit`` command trains a network.

    The trials are read and their matrices computed now, since the first weights depend on them.

    Args:
        pipeline: A name such as ``"phase_spdnet"``, a YAML file or a mapping.
        source: As for ``EEGDataModule``.
        preprocessing: Settings that replace the pipeline's, such as ``{"channels": [...]}``.
        test_share: The share of the trials that is held out.
        seed: Draws the splits, the first weights and the batches.
        trainer_arguments: For the ``Trainer``, which is silent by default. Callbacks are added to
            the pipeline's own, such as its early stopping.

    Examples:
        >>> from spdnet_lightning import Simulator
        >>> model, data, trainer = from_pipeline("phase_spdnet", Simulator(trials=20))
        >>> trainer.fit(model, data)
        >>> model.to_decoder(data).classes
        ('left_hand', 'right_hand')
    """
    loaded = load_pipeline(pipeline)
    if not loaded.is_network:
        raise InputError(f"{loaded.name} trains no network. Use it through SPDClassifier or fit.")
    if isinstance(preprocessing, Preprocessing):
        preprocessing = preprocessing.model_dump(include=preprocessing.model_fields_set)
    changed = parse(Preprocessing, loaded.preprocessing.model_dump() | dict(preprocessing or {}))
    data = build_data(loaded, source, changed, test_share, seed)
    model = build_module(start_network(loaded, data), loaded.training)
    return Training(model, data, pipeline_trainer(loaded.training, **trainer_arguments))


def build_data(
    pipeline: PipelineConfig,
    source: Any,
    preprocessing: Preprocessing,
    test_share: float,
    seed: int,
) -> EEGDataModule:
    """The DataModule of a pipeline, with nothing read yet."""
    features = set(FeatureConfig.model_fields) - {"preprocessing"}
    batches = {"validation_share", "stratify", "batch_size", "shuffle"}
    settings = pipeline.model_dump(include=features) | pipeline.training.model_dump(include=batches)
    settings["augment"] = pipeline.training.augment
    return EEGDataModule(source, preprocessing, test_share=test_share, seed=seed, **settings)


def start_network(pipeline: PipelineConfig, data: EEGDataModule) -> Classifier:
    """Fit the features of ``data``, on a grid if asked, and give a network its first weights."""
    if choice := choose_on_grid(pipeline, data.training_trials, data.seed):
        chosen = {"representation": choice.pipeline.representation}
        data.config = data.config.model_copy(update=chosen)
        data.hparams.update(chosen)
        data.extractor.representation.details["grid"] = choice.grid
    pipeline = pipeline.with_layout(data.trials.layout)
    return pipeline.start_classifier(data.extractor, data.training_features, data.seed)


def score(
    module: NetworkModule, data: EEGDataModule, stage: str, arguments: Mapping[str, Any]
) -> np.ndarray:
    """Run ``trainer.validate`` or ``trainer.test``, and return each trial's probabilities.

    Of the Trainer's ``arguments`` only those apply that neither skip trials nor share them out.
    """
    outputs: list[torch.Tensor] = []

    def keep(trainer: Trainer, module: NetworkModule, output: torch.Tensor, *_: Any) -> None:
        outputs.append(output.cpu())

    kept = {"accelerator", "logger", "default_root_dir", "precision"}
    callbacks = [LambdaCallback(on_validation_batch_end=keep, on_test_batch_end=keep)]
    with seeded_and_quiet():
        trainer = build_trainer(
            **{key: value for key, value in arguments.items() if key in kept},
            callbacks=[*as_list(arguments.get("callbacks")), *callbacks],
        )
        getattr(trainer, stage)(module, datamodule=data, verbose=False)
    return torch.cat(outputs).numpy()
