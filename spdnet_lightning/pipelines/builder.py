"""The builder: from a pipeline and its trials to a DataModule and a LightningModule.

``fit``, ``test``, ``from_pipeline``, and the estimators and studies for any network that does not
train in a stack, all get their Lightning objects here.
"""

import inspect
from typing import Any

import pandas as pd

from spdnet_lightning.callbacks import ConvergenceCurves
from spdnet_lightning.core.config import import_class, instantiate
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.datamodule import EEGDataModule
from spdnet_lightning.models.base import Classifier
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.pipeline import PipelineConfig
from spdnet_lightning.models.spdnet import SPDNet
from spdnet_lightning.module import (
    NetworkModule,
    SPDNetModule,
    spdnet_arguments,
    training_arguments,
)
from spdnet_lightning.pipelines.search import Choice
from spdnet_lightning.pipelines.trainer import pipeline_trainer, seeded_and_quiet


def build(
    pipeline: PipelineConfig, source: Any, choice: Choice | None = None, **arguments: Any
) -> tuple[NetworkModule, EEGDataModule]:
    """A module with its first weights, and the DataModule that it is to train on.

    The representation is fitted here, so that whatever cannot work is refused before training.

    Args:
        pipeline: A pipeline whose classifier is a network.
        source: As for ``EEGDataModule``.
        choice: What a search has chosen, if the pipeline asks for one.
        arguments: For ``EEGDataModule``. With ``like``, the module gets that decoder's network.
    """
    pipeline = choice.pipeline if choice else pipeline
    arguments.setdefault("validation_share", pipeline.training.validation_share)
    data = EEGDataModule(source, pipeline=pipeline, **arguments)
    if trained := arguments.get("like"):
        return _module(pipeline, trained.classifier), data
    network = pipeline.start_classifier(
        data.extractor, data.training_features, data.fitting_examples, data.seed
    )
    if choice:
        data.extractor.representation.details["grid"] = choice.grid
    return _module(pipeline, network), data


def train_alone(
    pipeline: PipelineConfig, trials: Trials, seed: int, choice: Choice | None
) -> tuple[Decoder, pd.DataFrame]:
    """Train one network on all of ``trials``, silently; return its learning curves too."""
    module, data = build(pipeline, trials, choice, test_share=0, seed=seed)
    curves = ConvergenceCurves()
    with seeded_and_quiet(seed):
        pipeline_trainer(pipeline.training, callbacks=[curves]).fit(module, data)
    module.zero_grad()
    return module.to_decoder(data), curves.table


def _module(pipeline: PipelineConfig, network: Classifier) -> NetworkModule:
    """The module that trains ``network``: the user's class, if the pipeline names one, or ours."""
    own = pipeline.training.model or {}
    cls: Any = SPDNetModule if isinstance(network, SPDNet) else NetworkModule
    cls = import_class(own["class_path"]) if own else cls
    offered = {"network": network, "n_classes": network.n_classes, **training_arguments(pipeline)}
    if issubclass(cls, SPDNetModule):
        offered |= spdnet_arguments(pipeline) | {"size": [shape[-1] for shape in network.shapes]}
    # A user's class gets those of the arguments that it takes.
    taken = inspect.signature(cls).parameters
    if not any(one.kind is one.VAR_KEYWORD for one in taken.values()):
        offered = {name: value for name, value in offered.items() if name in taken}
    return instantiate(cls, offered | own.get("init_args", {}))
