"""The builder: from a pipeline and its trials to a DataModule and a LightningModule.

``fit``, ``test``, ``from_pipeline``, and the estimators and studies for any network that does not
train in a stack, all get their Lightning objects here.
"""

import inspect
from typing import Any

import pandas as pd
from lightning.pytorch import LightningModule

from spdnet_lightning.callbacks import ConvergenceCurves
from spdnet_lightning.core.config import import_class, instantiate
from spdnet_lightning.core.errors import InputError
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.datamodule import EEGDataModule
from spdnet_lightning.models.base import Classifier
from spdnet_lightning.models.decoder.checkpoint import assemble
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
) -> tuple[LightningModule, EEGDataModule]:
    """A module with its first weights, and the DataModule that it is to train on.

    The representation is fitted here, so that whatever cannot work is refused before training.

    Args:
        pipeline: A pipeline whose classifier is a network.
        source: As for ``EEGDataModule``.
        choice: What a search has chosen, if the pipeline asks for one.
        arguments: For ``EEGDataModule``. With ``like``, the module gets that decoder's network.
    """
    pipeline = choice.pipeline if choice else pipeline
    if choice and choice.form and "trials" in arguments:
        preprocessing, _ = choice.form
        arguments |= {"trials": choice.narrow(arguments["trials"]), "preprocessing": preprocessing}
    arguments.setdefault("validation_share", pipeline.training.validation_share)
    data = EEGDataModule(source, pipeline=pipeline, **arguments)
    trained = arguments.get("like")
    network = (
        trained.classifier
        if trained
        else pipeline.start_classifier(
            data.extractor, data.training_features, data.fitting_examples, data.seed
        )
    )
    # Whether a network needs each trial's session is known only once it is built.
    if network.takes_domains and not data.domains:
        data.domains = "session"
    if choice:
        data.extractor.representation.details |= choice.details
    return _module(pipeline, network), data


def train_alone(
    pipeline: PipelineConfig, trials: Trials, seed: int, choice: Choice | None, accelerator: str
) -> tuple[Decoder, pd.DataFrame]:
    """Train one network on all of ``trials``, silently; return its learning curves too."""
    module, data = build(pipeline, trials, choice, test_share=0, seed=seed)
    curves = ConvergenceCurves()
    with seeded_and_quiet(seed):
        trainer = pipeline_trainer(pipeline.training, callbacks=[curves], accelerator=accelerator)
        trainer.fit(module, data)
    module.zero_grad()
    return assemble(data.extractor, network_in(module)).cpu(), curves.table


def network_in(module: LightningModule) -> Classifier:
    """The network that the builder gave to ``module``, under whatever name it keeps it."""
    for layer in module.modules():
        if isinstance(layer, Classifier):
            return layer
    raise InputError(
        f"{type(module).__name__} does not train the pipeline's classifier. Let it take an "
        "argument `network`, and keep that as an attribute."
    )


def _module(pipeline: PipelineConfig, network: Classifier) -> LightningModule:
    """The module that trains ``network``: the user's class, if the pipeline names one, or ours."""
    own = pipeline.training.model or {}
    cls: Any = SPDNetModule if isinstance(network, SPDNet) else NetworkModule
    cls = import_class(own["class_path"]) if own else cls
    if not (isinstance(cls, type) and issubclass(cls, LightningModule)):
        raise InputError(f"{own['class_path']} is no LightningModule. Give one as `model`.")
    offered = {"network": network, "n_classes": network.n_classes, **training_arguments(pipeline)}
    if issubclass(cls, SPDNetModule):
        offered |= spdnet_arguments(pipeline) | {"size": [shape[-1] for shape in network.shapes]}
    # A user's class gets those that it names, or all if it passes its **kwargs on to ours.
    taken = inspect.signature(cls).parameters
    has_kwargs = any(one.kind is one.VAR_KEYWORD for one in taken.values())
    if not (has_kwargs and issubclass(cls, NetworkModule)):
        offered = {name: value for name, value in offered.items() if name in taken}
    if lost := [
        key
        for key in ("optimizer", "lr_scheduler", "loss")
        if getattr(pipeline.training, key) and key not in offered
    ]:
        raise InputError(f"{cls.__name__} takes no `{lost[0]}`, so it would ignore that setting.")
    module = instantiate(cls, offered | own.get("init_args", {}))
    if not isinstance(module, SPDNetModule):
        network_in(module)
    return module
