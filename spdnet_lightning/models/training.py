"""How a network is trained: the settings, and the augmentation that they can ask for."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Annotated, Any, Self

import geoopt
import numpy as np
import torch
from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)
from torch import Tensor
from torch.nn.functional import pad

from spdnet_lightning.core.config import Config, Description, class_path
from spdnet_lightning.core.errors import InputError, require, suggest
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.evaluation.splits import split_validation

MODULE_SETTINGS = (
    "learning_rate",
    "learning_rate_decay",
    "momentum",
    "weight_decay",
    "balance_classes",
    "optimizer",
    "lr_scheduler",
    "loss",
)
"""The training settings that are arguments of the LightningModules too."""

DATA_SETTINGS = ("batch_size", "shuffle", "validation_share", "stratify")
"""Those that are arguments of the DataModule."""

# The settings that a stack follows. Any other, when it is set, makes each network train alone.
_STACKED = {
    *("learning_rate", "learning_rate_decay", "momentum", "weight_decay", "balance_classes"),
    *("max_epochs", "patience", "plateau_patience", "restore_best", *DATA_SETTINGS),
}
_FACTORY_KEYS = {"class_path", "init_args", "dict_kwargs"}
BALANCED_LOSS = "`balance_classes` weights only the default loss. Turn it off, and weight your own."
SHARE_RECOMBINED = 0.5


Factory = Mapping[str, Any] | Callable[..., Any]
"""``{"class_path": ..., "init_args": {...}}``, a class, or a function that makes the object."""


def describe_factory(factory: Factory | str | None) -> Description | None:
    """Plain values that a config or a checkpoint can hold; None for a function or an object."""
    if isinstance(factory, str):
        factory = {"class_path": factory}
    if isinstance(factory, Mapping):
        if not isinstance(factory.get("class_path"), str) or set(factory) - _FACTORY_KEYS:
            raise InputError(f"Write {dict(factory)} as {{class_path: ..., init_args: {{...}}}}.")
        return {**factory, "class_path": _full_name(factory["class_path"])}
    cls, arguments = factory, {}
    if isinstance(factory, partial) and not factory.args:
        cls, arguments = factory.func, factory.keywords
    if not isinstance(cls, type) or any(map(callable, arguments.values())):
        return None
    return {"class_path": class_path(cls), "init_args": dict(arguments)}


def _full_name(name: str) -> str:
    """The class path of one of torch's or geoopt's optimisers, schedulers or losses."""
    modules = torch.nn, torch.optim, torch.optim.lr_scheduler, geoopt.optim
    known = {
        key: f"{one.__name__}.{key}" for one in modules for key in dir(one) if key[0].isupper()
    }
    if "." not in name and name not in known:
        raise InputError(f"Unknown class '{name}'. {suggest(name, known)} Yours needs its module.")
    return known.get(name, name)


def _as_description(factory: Any) -> Description | None:
    if (described := describe_factory(factory)) is None and factory is not None:
        raise InputError(
            f"A pipeline must be able to save {factory!r}, and cannot. Give its class, a "
            "functools.partial of that, or {class_path: ..., init_args: {...}}."
        )
    return described


Described = Annotated[Description | None, BeforeValidator(_as_description)]


class TrainingConfig(Config):
    """The training settings of a pipeline.

    Attributes:
        learning_rate: Of Riemannian Adam.
        learning_rate_decay: The factor on the learning rate after each epoch.
        momentum: Adam's first decay rate, β₁. A short run settles sooner with less.
        weight_decay: L2 penalty on weight matrices other than BiMap's, divided by the number of
            training trials: 3 with 100 trials equals PyTorch's 0.03.
        max_epochs: The most passes over the training trials. With 0, the first weights stay.
        batch_size: Trials in a step.
        shuffle: Draw new batches each epoch.
        validation_share: Share of the training trials set aside to watch the loss.
        stratify: Give each class its share of the validation trials.
        patience: Stop after this many epochs without a better validation loss.
        plateau_patience: Halve the rate after this many epochs without a better one.
        restore_best: End with the weights of the best epoch, not of the last.
        balance_classes: Weight each class's trials by the inverse of its frequency.
        recombined_segments: For a network on signals, replace half of each batch by new trials,
            joined from this many segments of trials of one class.
        model: A LightningModule of your own, whose argument ``network`` gets the classifier. Like
            the next three, it is a class, a class path, or ``{class_path, init_args}``.
        optimizer: An optimiser that replaces Riemannian Adam, such as ``RiemannianSGD``.
        lr_scheduler: A scheduler that replaces ``learning_rate_decay``.
        loss: A module that replaces the cross-entropy. It maps logits and class numbers to the
            mean loss of a batch.
    """

    learning_rate: PositiveFloat = 0.01
    learning_rate_decay: Annotated[float, Field(gt=0, le=1)] = 1.0
    momentum: Annotated[float, Field(ge=0, lt=1)] = 0.9
    weight_decay: NonNegativeFloat = 0.0
    max_epochs: NonNegativeInt = 300
    batch_size: PositiveInt = 64
    shuffle: bool = True
    validation_share: Annotated[float, Field(ge=0, lt=1)] = 0.1
    stratify: bool = True
    patience: PositiveInt | None = 75
    plateau_patience: PositiveInt | None = None
    restore_best: bool = True
    balance_classes: bool = False
    recombined_segments: Annotated[int, Field(ge=2)] | None = None
    model: Described = None
    optimizer: Described = None
    lr_scheduler: Described = None
    loss: Described = None

    @model_validator(mode="after")
    def _check_loss(self) -> Self:
        if self.loss and self.balance_classes:
            raise InputError(BALANCED_LOSS)
        return self

    @property
    def is_stackable(self) -> bool:
        """Whether a stack of networks can follow these settings. If not, each trains alone."""
        fields = type(self).model_fields.items()
        return all(getattr(self, name) == f.default for name, f in fields if name not in _STACKED)

    @property
    def augment(self) -> Callable[[Tensor, Tensor], tuple[Tensor, Tensor]] | None:
        """What is done to each training batch of signals and class numbers, if anything."""
        count = self.recombined_segments
        return partial(recombine_segments, n_segments=count) if count else None

    def split_validation(self, trials: Trials, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """Positions of the trials to train on, in random order, and of those to validate on."""
        return split_validation(trials, self.validation_share, self.stratify, seed)


def recombine_segments(signals: Tensor, targets: Tensor, n_segments: int) -> tuple[Tensor, Tensor]:
    """Replace about half of a batch by segmentation and recombination (Lotte, 2015).

    Trials are cut into ``n_segments`` equal stretches. A new trial takes each stretch from a
    random trial of one class, and keeps its place in time. braindecode does the work, seeded
    from torch's random numbers as dropout is.

    Args:
        signals: ``(trials, rows, samples)``.
        targets: Class numbers ``(trials,)``.
        n_segments: The stretches in a trial.

    Returns:
        Signals and class numbers of the same shapes.
    """
    library = require("braindecode.augmentation", None, "Recombining segments")
    if (length := signals.shape[-1]) < n_segments:
        raise InputError(
            f"Trials of {length} samples cannot be cut into {n_segments} segments. "
            "Lower `training.recombined_segments`."
        )
    seed = int(torch.randint(2**31, ()))
    transform = library.SegmentationReconstruction(SHARE_RECOMBINED, n_segments, seed)
    # braindecode would set the samples after the last whole segment to zero.
    mixed, targets = transform(pad(signals, (0, -length % n_segments)), targets)
    return mixed[..., :length].to(signals.dtype), targets
