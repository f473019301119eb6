"""A module's optimiser, scheduler and loss, given as Lightning's command line gives them."""

import copy
import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import geoopt
import torch
from geoopt.optim.mixin import OptimMixin
from torch import nn
from torch.optim.lr_scheduler import ExponentialLR, LRScheduler, ReduceLROnPlateau

from spdnet_lightning.core.config import import_class
from spdnet_lightning.core.errors import InputError, warn
from spdnet_lightning.models.training import Factory, TrainingConfig, describe_factory


def riemannian_adam(config: TrainingConfig) -> Callable[..., torch.optim.Optimizer]:
    """The default optimiser, as a function of the parameters."""
    betas = (config.momentum, 0.999)
    return functools.partial(geoopt.optim.RiemannianAdam, lr=config.learning_rate, betas=betas)


def build_optimisers(
    network: nn.Module, config: TrainingConfig, optimizer: Factory | None, scheduler: Factory | None
) -> Any:
    """What ``configure_optimizers`` returns. ``optimizer`` and ``scheduler`` win over config."""
    make = _callable(optimizer or riemannian_adam(config), torch.optim.Optimizer)
    if isinstance(make, functools.partial) and "lr" not in make.keywords:
        make = functools.partial(make, lr=config.learning_rate)
    made = make(network.parameters())
    on_manifold = any(isinstance(one, geoopt.ManifoldParameter) for one in network.parameters())
    if on_manifold and not isinstance(made, OptimMixin):
        warn(
            f"{type(made).__name__} does not keep BiMap's weights orthonormal. "
            "geoopt's RiemannianAdam and RiemannianSGD do."
        )
    if optimizer is None and scheduler is None and config.learning_rate_decay != 1:
        scheduler = functools.partial(ExponentialLR, gamma=config.learning_rate_decay)
    if scheduler is None:
        return made
    schedule = {"scheduler": _callable(scheduler, LRScheduler)(made)}
    if isinstance(schedule["scheduler"], ReduceLROnPlateau):
        schedule["monitor"] = getattr(schedule["scheduler"], "monitor", "val_loss")
    return {"optimizer": made, "lr_scheduler": schedule}


def build_loss(loss: Factory | str, device: torch.device) -> Callable[..., torch.Tensor]:
    """The function from float64 logits and class numbers to their mean loss."""
    if described := describe_factory(loss):
        loss = _callable(described, nn.Module)()
    assert callable(loss)
    return copy.deepcopy(loss).to(device, torch.float64) if isinstance(loss, nn.Module) else loss


def _callable(factory: Any, base: type) -> Callable[..., Any]:
    if isinstance(factory, Mapping | str):
        factory = describe_factory(factory)
        cls = import_class(factory["class_path"])
        if not (inspect.isclass(cls) and issubclass(cls, base)):
            raise InputError(f"{factory['class_path']} is no {base.__name__}. Name one of torch's.")
        return functools.partial(cls, **factory.get("init_args") or {})
    return functools.partial(factory) if isinstance(factory, type) else factory


def restore_step_counts(optimizer: torch.optim.Optimizer) -> None:
    """Loading turns geoopt's step counts into float32, which would round Adam's bias terms."""
    if isinstance(optimizer, OptimMixin):
        for state in optimizer.state.values():
            if "step" in state:
                state["step"] = int(state["step"])
