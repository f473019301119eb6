"""The LightningModule and the Trainer that a pipeline's recipe describes."""

from typing import Any

import pandas as pd
import torch
from lightning.pytorch import Trainer

from spdnet_lightning.callbacks import ConvergenceCurves
from spdnet_lightning.core.config import instantiate
from spdnet_lightning.core.errors import InputError
from spdnet_lightning.data.batches import Examples, batch_loader
from spdnet_lightning.models.classifier import Classifier
from spdnet_lightning.models.spdnet import SPDNet
from spdnet_lightning.models.training import MODULE_SETTINGS, TrainingConfig
from spdnet_lightning.module import NetworkModule, SPDNetModule
from spdnet_lightning.pipelines.stacked.member import Member
from spdnet_lightning.pipelines.trainer import (
    as_list,
    build_trainer,
    recipe_callbacks,
    seeded_and_quiet,
)


def build_module(
    network: Classifier,
    recipe: TrainingConfig,
    cls: type[NetworkModule] | None = None,
    **arguments: Any,
) -> NetworkModule:
    """The module that trains ``network`` by ``recipe``; ``cls`` may be a subclass of the user's."""
    cls = cls or (SPDNetModule if type(network) is SPDNet else NetworkModule)
    given = recipe.model_dump(include=set(MODULE_SETTINGS))
    given |= {"n_classes": network.n_classes, **arguments}
    if not issubclass(cls, SPDNetModule):
        return instantiate(cls, {"network": network, **given})
    if type(network) is not SPDNet:
        raise InputError(f"{cls.__name__} trains an SPDNet, which this pipeline lacks. Change one.")
    sizes = [shape[-1] for shape in network.shapes]
    with torch.random.fork_rng(devices=[]):
        module = instantiate(cls, {"size": sizes, **network.options.model_dump(), **given})
    module.network.load_state_dict(network.state_dict())
    module.network.details = network.details
    return module


def pipeline_trainer(recipe: TrainingConfig, **arguments: Any) -> Trainer:
    """A Trainer with the epochs and callbacks of ``recipe``, to which ``arguments`` add."""
    callbacks = [*recipe_callbacks(recipe), *as_list(arguments.get("callbacks"))]
    # Without a least step, a time limit could end the run with an untrained network.
    limits = {"max_epochs": recipe.max_epochs, "min_steps": 1}
    if not recipe.validation_share:
        limits["limit_val_batches"] = 0
    return build_trainer(**{**limits, **arguments, "callbacks": callbacks})


def train_alone(member: Member, recipe: TrainingConfig) -> pd.DataFrame:
    """Train in place a study's network that cannot be stacked, and return its learning curves."""
    module, curves = build_module(member.network, recipe), ConvergenceCurves()
    train, validation = (
        batch_loader(Examples(member.features, member.targets, rows), recipe.batch_size, seed)
        for rows, seed in (
            (member.train, member.seed if recipe.shuffle else None),
            (member.validation, None),
        )
    )
    if augment := recipe.augment:
        train.collate_fn = lambda batch: augment(*batch)
    # As in the DataModule, the validation trials count toward each class's frequency.
    module.class_counts = member.class_counts
    with seeded_and_quiet(member.seed):
        trainer = pipeline_trainer(recipe, callbacks=[curves])
        trainer.fit(module, train, validation if len(member.validation) else [])
    member.network.load_state_dict(module.network.state_dict())
    member.network.eval().zero_grad()
    return curves.table
