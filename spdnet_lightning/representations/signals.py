"""The signals themselves, for convolutional networks and users' own estimators."""

from torch import Tensor

from spdnet_lightning.core.config import Config
from spdnet_lightning.data.trials import TrialInfo
from spdnet_lightning.layers.signal import Standardisation, Standardise
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.representations.base import Representation, chunks


class SignalConfig(Config):
    standardise: Standardisation = "channel"


class Signals(Representation):
    """Standardised signals ``(trials, rows, samples)``."""

    Options = SignalConfig
    output = "signals"

    def __init__(self, options: SignalConfig, layout: TrialInfo) -> None:
        super().__init__(options, layout)
        self.standardise = Standardise(options.standardise)

    def fit(self, signals: Tensor, targets: Tensor) -> None:
        self.standardise.fit(chunks(signals))

    def forward(self, signals: Tensor) -> Features:
        return (self.standardise(signals),)
