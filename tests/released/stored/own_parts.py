"""A user's representation and network, written as the manual of release 1.0.0 describes."""

from torch import nn

from spdnet_lightning.layers import Covariance
from spdnet_lightning.representations import Representation


class Slopes(Representation):
    class Options(Representation.Options):
        differences: int | None = None

    def fit(self, signals, targets):
        self.pin(differences=2)

    def forward(self, signals):
        return (Covariance("oas")(signals.diff(self.options.differences)),)


class LogVariance(nn.Module):
    def __init__(self, n_channels, n_classes):
        super().__init__()
        self.linear = nn.Linear(n_channels, n_classes)

    def forward(self, signals):
        return self.linear(signals.var(-1).log())
