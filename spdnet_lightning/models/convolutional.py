"""Networks from elsewhere: braindecode's, and a user's own."""

from typing import Literal

from torch import Tensor

from spdnet_lightning.core.config import Config, Description, import_class, instantiate
from spdnet_lightning.core.errors import InputError, first_line, require
from spdnet_lightning.models.base import Network, call_network
from spdnet_lightning.models.classifier import Shapes


class BraindecodeConfig(Config):
    model: Literal["ShallowFBCSPNet", "Deep4Net", "EEGNet", "EEGTCNet", "EEGITNet", "EEGNeX"]


class Braindecode(Network):
    """One of braindecode's convolutional networks at its default size, in float32."""

    Options = BraindecodeConfig
    accepts = ("signals",)

    def __init__(self, options: BraindecodeConfig, shapes: Shapes, n_classes: int) -> None:
        super().__init__(options, shapes, n_classes)
        purpose = f"{options.model} (with torch and torchaudio from the same build)"
        models = require("braindecode.models", None, purpose)
        n_channels, n_samples = shapes[0]
        try:
            self.module = getattr(models, options.model)(
                n_chans=n_channels, n_outputs=n_classes, n_times=n_samples
            )
        except (RuntimeError, ValueError) as error:
            raise InputError(
                f"{options.model} does not fit trials of {n_samples} samples "
                f"({first_line(error)}). Take a longer window."
            ) from error

    def forward(self, signals: Tensor) -> Tensor:
        return call_network(self.module, [signals])


class UserModuleConfig(Config):
    class_path: str
    arguments: Description = {}


class UserModule(Network):
    """Any ``nn.Module`` from features to logits, built from ``arguments``."""

    Options = UserModuleConfig
    accepts = ("matrices", "vectors", "signals")

    def __init__(
        self, options: UserModuleConfig, shapes: Shapes, n_classes: int, cls: type | None = None
    ) -> None:
        super().__init__(options, shapes, n_classes)
        self.module = instantiate(cls or import_class(options.class_path), options.arguments)

    def forward(self, *features: Tensor) -> Tensor:
        return call_network(self.module, features)
