"""The covariance of a delay-embedded trial."""

from typing import Annotated

from pydantic import Field
from torch import Tensor

from spdnet_lightning.core.errors import warn
from spdnet_lightning.data.trials import TrialInfo
from spdnet_lightning.layers.functional.covariance import Estimator
from spdnet_lightning.layers.signal import Covariance
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.representations.embedded import EmbeddedRepresentation, EmbeddingConfig

FALLBACK_SHRINKAGE = 0.01


class CovarianceConfig(EmbeddingConfig):
    """
    Attributes:
        estimator: ``sample``, ``ledoit_wolf`` or ``oas``.
        shrinkage: A fixed share of the scaled identity, blended in afterwards.
    """

    estimator: Estimator = "sample"
    shrinkage: Annotated[float, Field(ge=0, lt=1)] = 0.0


class AugmentedCovariance(EmbeddedRepresentation):
    """One matrix of size order × rows for each trial; at order 1, the plain covariance."""

    Options = CovarianceConfig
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
