"""The signals themselves, for convolutional networks and users' own estimators."""

from torch import Tensor

from spdnet_lightning.core.config import Config
from spdnet_lightning.data.trials import TrialInfo
from spdnet_lightning.layers.signal import Standardisation, Standardise
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.representations.base import Representation, chunks


class SignalConfig(Config):
    """How signals are scaled.

    Attributes:
        standardise: ``channel`` z-scores each channel by the training trials. ``sample`` z-scores
            each time point across the channels, as MOABB's ``StandardScaler_Epoch`` does.
            ``trial`` z-scores each channel within each trial, and ``none`` keeps µV.
    """

    standardise: Standardisation = "channel"


class Signals(Representation):
    """Standardised signals ``(trials, rows, samples)``, for a classifier that filters them itself.

    Examples:
        >>> import torch
        >>> layout = TrialInfo(channels=["C3", "C4"], sfreq=128, n_samples=1)
        >>> scaling = Signals(SignalConfig(standardise="sample"), layout)
        >>> scaling(torch.tensor([[[2.0], [6.0]]]))[0].flatten().tolist()
        [-1.0, 1.0]
    """

    Options = SignalConfig
    output = "signals"

    def __init__(self, options: SignalConfig, layout: TrialInfo) -> None:
        super().__init__(options, layout)
        self.standardise = Standardise(options.standardise)

    def fit(self, signals: Tensor, targets: Tensor) -> None:
        self.standardise.fit(chunks(signals))

    def forward(self, signals: Tensor) -> Features:
        return (self.standardise(signals),)
