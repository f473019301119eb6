"""The covariance of a delay-embedded trial."""

import math
from typing import Annotated, ClassVar

from pydantic import Field, PositiveInt
from torch import Tensor

from spdnet_lightning.core.config import Config, Names
from spdnet_lightning.core.errors import warn
from spdnet_lightning.data.trials import TrialInfo
from spdnet_lightning.layers.functional.covariance import Estimator
from spdnet_lightning.layers.signal import Covariance
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.representations.embedded import EmbeddedRepresentation, EmbeddingConfig

FALLBACK_SHRINKAGE = 0.01
LOWEST_RATE_TO_SPLIT = 40.0


class CovarianceConfig(EmbeddingConfig):
    """How a covariance is estimated.

    Attributes:
        estimator: ``sample``, ``ledoit_wolf`` or ``oas``.
        shrinkage: A fixed share of the scaled identity, blended in afterwards.
    """

    estimator: Estimator = "sample"
    shrinkage: Annotated[float, Field(ge=0, lt=1)] = 0.0


class MontageConfig(CovarianceConfig):
    """The covariance of a delay-embedded trial, and what a large montage gets in its place.

    Attributes:
        max_channels: With more channels than this, embed only a few, and add a plain covariance of
            all of them below 14 Hz and one above. A filter bank or a grid embeds all regardless.
        embedded_channels: Those few. Unset, they are C3, Cz and C4 for a left and a right class,
            and otherwise the three or four that tell the training trials apart best.
    """

    max_channels: PositiveInt | None = None
    embedded_channels: Names | None = None

    def splits(self, layout: TrialInfo) -> bool:
        """Whether ``layout`` is a montage too large to embed whole."""
        is_large = len(layout.channels) > (self.max_channels or math.inf)
        is_plain = not layout.bands and self.selector != "grid"
        return is_large and is_plain and layout.sfreq >= LOWEST_RATE_TO_SPLIT


class AugmentedCovariance(EmbeddedRepresentation):
    """The covariance of a delay-embedded trial (Carrara and Papadopoulo, 2024).

    Signals ``(trials, rows, samples)`` give one SPD matrix of ``order × rows`` rows for each trial.
    It holds each channel's autocovariance, and so its spectrum, and the lagged covariances between
    channels. At order 1 it is the plain covariance.

    Examples:
        >>> import torch
        >>> layout = TrialInfo(channels=["C3", "Cz", "C4"], sfreq=128, n_samples=256)
        >>> options = AugmentedCovariance.Options(order=4, lag=2, standardise="none")
        >>> AugmentedCovariance(options, layout)(torch.randn(5, 3, 256))[0].shape
        torch.Size([5, 12, 12])
    """

    Options: ClassVar[type[Config]] = MontageConfig
    options: CovarianceConfig

    def __init__(self, options: CovarianceConfig, layout: TrialInfo) -> None:
        super().__init__(options, layout)
        self.covariance = Covariance(options.estimator, options.shrinkage)

    def fit(self, signals: Tensor, targets: Tensor) -> None:
        super().fit(signals, targets)
        size = self.order * self.layout.n_rows
        if self.n_embedded <= size:
            if self.options.estimator == "sample" and not self.options.shrinkage:
                self.pin(shrinkage=FALLBACK_SHRINKAGE)
                self.covariance.shrinkage = FALLBACK_SHRINKAGE
            warn(
                f"The {size} × {size} matrices come from only {self.n_embedded} samples, so "
                "shrinkage keeps them definite. Fewer channels or a lower order may score better."
            )

    def row_labels(self) -> list[list[tuple[str, str]]]:
        """For each matrix, the channel of each row and its group, such as ``"16 ms"``."""
        layout, step = self.layout, 1000 * self.lag / self.layout.sfreq
        bands = layout.bands or ("",)
        groups = [f"{band} {k * step:.4g} ms".lstrip() for k in range(self.order) for band in bands]
        return [[(channel, group) for group in groups for channel in layout.channels]]

    def forward(self, signals: Tensor) -> Features:
        return (self.covariance(self.embed(signals)),)
