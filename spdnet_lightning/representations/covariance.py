"""The covariance of a delay-embedded trial."""

from collections.abc import Callable
from typing import Annotated, ClassVar

import numpy as np
import torch
from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor

from spdnet_lightning.core.config import Config, Names
from spdnet_lightning.core.errors import warn
from spdnet_lightning.data.trials import TrialInfo
from spdnet_lightning.layers.functional.covariance import Estimator, oas, shrink
from spdnet_lightning.layers.functional.toeplitz import LaggedProducts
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
            all of them in each band. A filter bank or a grid embeds all regardless.
        embedded_channels: Those few. Unset, they are C3, Cz and C4 for a left and a right class,
            and otherwise the three or four that tell the training trials apart best.
        splits: The frequencies, in Hz, at which those bands meet. Unset, they meet at 14 Hz.
    """

    max_channels: PositiveInt | None = None
    embedded_channels: Names | None = None
    splits: Annotated[tuple[PositiveFloat, ...], Field(min_length=1, max_length=15)] | None = None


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
    any_length = True

    def __init__(self, options: CovarianceConfig, layout: TrialInfo) -> None:
        super().__init__(options, layout)
        self.covariance = Covariance(options.estimator, options.shrinkage)

    @classmethod
    def needs_full_cap(cls, options: CovarianceConfig, layout: TrialInfo) -> bool:
        most = getattr(options, "max_channels", None)
        is_large = most is not None and len(layout.channels) > most
        is_plain = not layout.bands and options.selector != "grid"
        return is_large and is_plain and layout.sfreq >= LOWEST_RATE_TO_SPLIT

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

    def forward(self, signals: Tensor) -> Features:
        return self.from_covariances(self.covariance(self.embed(signals)))

    def from_covariances(self, matrices: Tensor) -> Features:
        """The features of augmented covariances ``(trials, n, n)``: here, those themselves."""
        return (matrices,)

    def from_lagged_products(self, table: LaggedProducts) -> Features | None:
        matrices = self._tabled_covariances(table)
        return None if matrices is None else self.from_covariances(matrices)

    def _tabled_covariances(self, table: LaggedProducts) -> Tensor | None:
        """The covariances up to a common factor, or None if the table cannot give them."""
        options = self.options
        needs_signals = options.standardise == "sample" or options.estimator == "ledoit_wolf"
        too_few_samples = self.n_embedded <= self.order * self.layout.n_rows
        if needs_signals or too_few_samples or not self._inherits("forward", "embed"):
            return None
        matrices = table.scatter(self.order, self.lag)
        if options.estimator == "oas":
            matrices = oas(matrices, self.n_embedded)
        return shrink(matrices, options.shrinkage) if options.shrinkage else matrices

    def numpy_forward(self) -> Callable[[np.ndarray], Features] | None:
        options = self.options
        is_plain = options.estimator == "sample" and options.standardise in ("channel", "none")
        if not (is_plain and self._inherits("forward", "embed", "from_covariances")):
            return None
        first, length = self.first_sample, self.layout.n_samples - self.first_sample
        copies = [slice(k * self.lag, k * self.lag + self.n_embedded) for k in range(self.order)]
        taper = self.taper(torch.ones(length, dtype=torch.float64)).numpy()
        levelling_gain = self.levelling.numpy_gain(length)
        scale, shrinkage = self.standardise.scale, self.covariance.shrinkage
        divisor = (1 if scale is None else (scale @ scale.T).numpy()) * (self.n_embedded - 1)

        def forward(window: np.ndarray) -> Features:
            signals = window[:, first:] * (taper * levelling_gain(window[:, first:]))
            embedded = np.concatenate([signals[:, copy] for copy in copies])
            sums = embedded.sum(1)
            matrix = (embedded @ embedded.T - sums[:, None] * (sums / embedded.shape[1])) / divisor
            level = shrinkage * matrix.trace() / len(matrix)
            matrix *= 1 - shrinkage
            matrix.flat[:: len(matrix) + 1] += level
            return (torch.from_numpy(matrix[None]),)

        return forward

    def _inherits(self, *methods: str) -> bool:
        """Whether a subclass has kept these methods, whose arithmetic the quick paths repeat."""
        return all(getattr(type(self), one) is getattr(AugmentedCovariance, one) for one in methods)
