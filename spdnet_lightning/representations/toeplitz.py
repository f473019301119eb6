"""The augmented covariance with equal blocks along each diagonal, as a matrix or a vector."""

from typing import Literal

import torch
from torch import Tensor

from spdnet_lightning.data.trials import TrialInfo
from spdnet_lightning.layers.functional import siegel, spd
from spdnet_lightning.layers.functional.covariance import Estimator
from spdnet_lightning.layers.functional.spectral import logm
from spdnet_lightning.layers.functional.toeplitz import (
    LaggedProducts,
    average_blocks,
    block_toeplitz,
    make_definite,
    verblunsky,
)
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.representations.base import chunks
from spdnet_lightning.representations.covariance import AugmentedCovariance, CovarianceConfig

MEAN_TOLERANCE = 1e-6


class ToeplitzConfig(CovarianceConfig):
    """The options of ``kind: toeplitz``: those of the covariance, with another default.

    Attributes:
        estimator: ``oas`` by default, since its averaged blocks are almost always definite.
    """

    estimator: Estimator = "oas"


class BlockToeplitz(AugmentedCovariance):
    """``kind: toeplitz``: the augmented covariance of a signal that is taken to be stationary.

    Blocks that share a lag are replaced by their mean (Carrara and Papadopoulo's BT-ACM). The
    output is ``(trials, order × rows, order × rows)``.

    Examples:
        >>> from spdnet_lightning import Simulator, SPDFeatures
        >>> trials = Simulator(trials=20).load()
        >>> step = SPDFeatures({"kind": "toeplitz", "order": 4, "lag": 2}, trials.layout.sfreq)
        >>> step.fit_transform(trials.signals, trials.labels).shape
        (20, 12, 12)
    """

    Options = ToeplitzConfig
    any_length = False
    suits_mirror = False

    def from_covariances(self, matrices: Tensor) -> Features:
        return (self.structured(matrices),)

    def structured(self, covariances: Tensor) -> Tensor:
        """The block-Toeplitz form of augmented covariances ``(trials, n, n)``."""
        return make_definite(block_toeplitz(average_blocks(covariances, self.order)))


class SiegelConfig(ToeplitzConfig):
    """The options of ``kind: siegel``, beside those of ``toeplitz``.

    Attributes:
        features: ``plain`` joins the logarithmic maps unweighted, as the authors do. ``metric``
            weights them, so that a vector's norm is the trial's distance to the mean.
    """

    features: Literal["plain", "metric"] = "plain"


class SiegelTangent(BlockToeplitz):
    """``kind: siegel``: a block-Toeplitz covariance as a vector that grows linearly with the order.

    The matrix is split into the spatial covariance R_0 and Verblunsky coefficients Ω_1, Ω_2, …,
    which lie in the Siegel disk. Each goes to the tangent space at its training mean (Carrara and
    Papadopoulo's BT-ACM). The output is ``(trials, order × rows²)``; with ``features: metric``,
    R_0 gives only its upper triangle.

    Attributes:
        centre: The training means of R_0, Ω_1, …, as ``(order, rows, rows)``.

    Examples:
        >>> from spdnet_lightning import Simulator, SPDFeatures
        >>> trials = Simulator(trials=20).load()
        >>> step = SPDFeatures({"kind": "siegel", "order": 4, "lag": 2}, trials.layout.sfreq)
        >>> step.fit_transform(trials.signals, trials.labels).shape
        (20, 36)
    """

    Options = SiegelConfig
    options: SiegelConfig
    output = "vectors"
    centre: Tensor

    def __init__(self, options: SiegelConfig, layout: TrialInfo) -> None:
        super().__init__(options, layout)
        self.register_buffer("centre", None)

    def fit(self, signals: Tensor, targets: Tensor) -> None:
        super().fit(signals, targets)
        self.fit_centre(self._coefficients_of(signals))

    def from_covariances(self, matrices: Tensor) -> Features:
        return (self.vectors(self.coefficients(matrices)),)

    def from_lagged_products(self, table: LaggedProducts) -> Features | None:
        if (matrices := self._tabled_covariances(table)) is None:
            return None
        coefficients = self.coefficients(matrices)
        self.fit_centre(coefficients, approximate=True)
        return (self.vectors(coefficients),)

    @torch.no_grad()
    def transform(self, signals: Tensor) -> Features:
        return (self.vectors(self._coefficients_of(signals)),)

    def coefficients(self, covariances: Tensor) -> Tensor:
        """R_0, Ω_1, … ``(trials, order, rows, rows)`` of augmented covariances."""
        return verblunsky(self._blocks(covariances))

    def fit_centre(self, coefficients: Tensor, approximate: bool = False) -> None:
        """Take each coefficient's Riemannian mean over the trials, or an ``approximate`` one."""
        powers, points = coefficients[:, 0], coefficients[:, 1:].transpose(0, 1)
        power = spd.mean(powers, max_steps=1) if approximate else spd.mean(powers, MEAN_TOLERANCE)
        disks = points.mean(1) if approximate else siegel.mean(points, MEAN_TOLERANCE)
        self.centre = torch.cat([power[None], disks])

    def vectors(self, coefficients: Tensor) -> Tensor:
        """The features ``(trials, length)`` of :meth:`coefficients`."""
        power = logm(spd.whiten(coefficients[:, 0], self.centre[0]))
        points, bases = coefficients[:, 1:], self.centre[1:]
        if self.options.features == "plain":
            return torch.cat([power.flatten(1), siegel.log(points, bases).flatten(1)], dim=1)
        weights = torch.arange(self.order, 0, -1).to(power).sqrt()
        disks = weights[1:, None, None] * siegel.coordinates(points, bases)
        return torch.cat([weights[0] * spd.vectorise(power), disks.flatten(1)], dim=1)

    def _blocks(self, covariances: Tensor) -> Tensor:
        first_row = self.structured(covariances)[:, : self.layout.n_rows]
        return first_row.unflatten(-1, (self.order, -1)).transpose(1, 2)

    def _coefficients_of(self, signals: Tensor) -> Tensor:
        """Embed in small batches, then run the recursion's many small steps once for all."""
        blocks = [self._blocks(self.covariance(self.embed(one))).clone() for one in chunks(signals)]
        return verblunsky(torch.cat(blocks))
