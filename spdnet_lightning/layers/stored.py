"""The base of everything that a model file can hold."""

from collections.abc import Mapping
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from spdnet_lightning.core.config import Config, Description

Features = tuple[Tensor, ...]
"""What a representation hands to a classifier: one or more tensors, each with trials first."""


class StoredModule(nn.Module):
    """A module that is fully described by its ``options`` and its tensors.

    What fitting learns goes into buffers, which may be registered as None until then. What it
    chooses goes into ``options``, through :meth:`pin`, and anything worth reporting into
    ``details``, as JSON values.
    """

    Options: ClassVar[type[Config]] = Config

    def __init__(self, options: Any) -> None:
        super().__init__()
        self.options = options
        self.details: Description = {}

    def pin(self, **choices: Any) -> None:
        """Write what ``fit`` chose into ``options``, so that a model file rebuilds the same part.

        Args:
            choices: New values of options, such as ``order=6``.
        """
        self.options = self.options.model_copy(update=choices)


def restore(module: nn.Module, tensors: Mapping[str, Tensor]) -> None:
    """Load a state dict into a module whose fitted buffers are still None."""
    for key, tensor in tensors.items():
        path, _, name = key.rpartition(".")
        owner = module.get_submodule(path)
        if getattr(owner, name, tensor) is None:
            setattr(owner, name, torch.empty_like(tensor))
    module.load_state_dict(tensors)
