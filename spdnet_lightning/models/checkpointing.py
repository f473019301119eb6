"""Checkpoints that say how to build their network, and so load by themselves."""

import inspect
import io
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any, Self

import torch
from lightning.pytorch import LightningModule
from torch import nn

from spdnet_lightning.core.config import Description, first_difference
from spdnet_lightning.core.errors import InputError
from spdnet_lightning.models.classifier import Classifier
from spdnet_lightning.models.decoder import checkpoint as checkpoints
from spdnet_lightning.models.decoder.assembly import assemble


class SelfContainedModule(LightningModule):
    """A module whose checkpoints describe its ``network`` and inputs, and carry a whole decoder."""

    network: nn.Module
    _trained_on: Description | None = None

    @property
    def _data(self) -> Any:
        """The ``EEGDataModule`` of the current run, if there is one."""
        raise NotImplementedError

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["network"] = checkpoints.describe_network(self.network)
        checkpoint["trained_on"] = self._trained_on
        if (data := self._data) and isinstance(self.network, Classifier):
            content = assemble(data.extractor, self.network).to_bytes()
            checkpoint["decoder"] = torch.frombuffer(bytearray(content), dtype=torch.uint8).clone()
            checkpoint["fingerprint"] = data.fingerprint

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoints.upgrade(checkpoint)
        stored, own = checkpoint.get("network"), checkpoints.describe_network(self.network)
        if stored and own and (difference := first_difference(stored, own)):
            raise InputError(
                f"The checkpoint's network has {difference}. Build it as it was, or let "
                "load_from_checkpoint do so."
            )
        self._trained_on = checkpoint.get("trained_on")

    @classmethod
    def load_from_checkpoint(
        cls,
        checkpoint_path: str | Path | IO[bytes],
        map_location: Any = None,
        hparams_file: str | Path | None = None,
        strict: bool | None = None,
        weights_only: bool | None = True,
        trusted: Iterable[type] = (),
        **kwargs: Any,
    ) -> Self:
        """Lightning's, which here builds the network too; ``kwargs`` replace hyperparameters.

        A checkpoint imports no class of yours. Pass such a network as ``network``, or, for a run
        of ``fit``, its class in ``trusted``.
        """
        checkpoint = checkpoints.read_checkpoint(checkpoint_path, weights_only is not False)
        kwargs = cls._network_arguments(checkpoint.get("network"), kwargs, trusted)
        torch.save(checkpoint, upgraded := io.BytesIO())
        upgraded.seek(0)
        return super().load_from_checkpoint(
            upgraded, map_location, hparams_file, strict, weights_only, **kwargs
        )

    @classmethod
    def _network_arguments(
        cls, described: Description | None, given: Description, trusted: Iterable[type]
    ) -> Description:
        if "network" in given or "network" not in inspect.signature(cls).parameters:
            return given
        return {"network": checkpoints.build_network(described, trusted), **given}
