"""From SPD matrices to vectors, and the base of the classifiers that work on vectors."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from spdnet_lightning.evaluation.splits import Split
from spdnet_lightning.layers.functional import spd
from spdnet_lightning.layers.functional.spectral import logm, powm
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.models.base import Shapes
from spdnet_lightning.models.classical.tuning import Tuned, rows_of

# A direction with less than this share of the strongest one's power holds only rounding error.
RANK_TOLERANCE = 1e-12
# Whitened eigenvalues are raised to this, so that a channel that is flat in one trial has a log.
FLOOR = 1e-10
MEAN_TOLERANCE = 1e-4
SERIES_TERMS = 8


def signal_basis(matrices: Tensor) -> Tensor:
    """Orthonormal ``(n, rank)`` for the directions in which ``(trials, n, n)`` have any power."""
    values, vectors = torch.linalg.eigh(matrices.mean(0))
    live = values > RANK_TOLERANCE * values[-1]
    return torch.eye(len(values), dtype=matrices.dtype) if live.all() else vectors[:, live]


def whitener(
    matrices: Tensor, basis: Tensor, approximate: bool = False, weights: Tensor | None = None
) -> Tensor:
    """W ``(n, rank)`` within ``basis`` for which W'GW = I, G being the Riemannian mean.

    ``approximate`` takes only one step from the arithmetic mean toward G. ``weights`` has one
    for each trial.
    """
    # Augmented covariances can be so ill-conditioned that the mean converges only once whitened.
    start = basis @ powm(basis.mT @ matrices.mean(0) @ basis, -0.5)
    steps, log = (1, _series_log) if approximate else (50, _floored_log)
    shares = None if weights is None else (weights / weights.mean())[:, None, None]
    weighted_log = log if shares is None else lambda whitened: shares * log(whitened)
    centre = spd.mean((matrices @ start).mT @ start, MEAN_TOLERANCE, steps, weighted_log)
    # Of all matrices that whiten G, take the symmetric one, as pyRiemann does.
    left, values, _ = torch.linalg.svd(basis.mT @ start @ powm(centre, -0.5))
    return basis @ (left * values) @ left.mT


def whitened_log(matrices: Tensor, inv_sqrt: Tensor, approximate: bool = False) -> Tensor:
    """log(W'AW), for the matrix W that :func:`whitener` gives."""
    return (_series_log if approximate else _floored_log)((matrices @ inv_sqrt).mT @ inv_sqrt)


def _floored_log(matrices: Tensor) -> Tensor:
    return logm(matrices, FLOOR)


def _series_log(matrices: Tensor) -> Tensor:
    """2 artanh((A − I)/(A + I)) by its series, in single precision and with no eigenvectors.

    It is within 0.3% for eigenvalues between 1/8 and 8, and levels off at about ±4 beyond.
    """
    identity = torch.eye(matrices.shape[-1])
    ratio = identity - 2 * torch.linalg.inv_ex(matrices.flatten(0, -3).float() + identity).inverse
    square = ratio @ ratio
    total = square * (2 / (2 * SERIES_TERMS - 1))
    for power in range(2 * SERIES_TERMS - 3, 0, -2):
        total.diagonal(dim1=-2, dim2=-1).add_(2 / power)
        total = total @ (square if power > 1 else ratio)
    return total.to(matrices.dtype).view(matrices.shape)


class TangentSpace(nn.Module):
    """Tangent vectors at the training mean, within the subspace that the training trials span.

    ``root``, as model files name it, is the inverse square root of that mean.
    """

    root: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("root", None)
        self.approximate = False

    def fit(self, matrices: Tensor, approximate: bool = False) -> None:
        """Find the subspace and the mean of ``(trials, n, n)``."""
        self.root = whitener(matrices, signal_basis(matrices), approximate)
        self.approximate = approximate

    def forward(self, matrices: Tensor) -> Tensor:
        return spd.vectorise(whitened_log(matrices, self.root, self.approximate))


class Vectoriser(nn.ModuleList):
    """Joins features into one vector; each matrix goes through its own tangent space."""

    def __init__(self, shapes: Shapes) -> None:
        super().__init__(TangentSpace() if len(shape) == 2 else nn.Identity() for shape in shapes)

    def fit(self, features: Features, approximate: bool = False) -> "Vectoriser":
        """Fit the tangent spaces on training trials."""
        for layer, feature in zip(self, features, strict=True):
            if isinstance(layer, TangentSpace):
                layer.fit(feature, approximate)
        return self

    def forward(self, *features: Tensor) -> Tensor:
        return torch.cat([layer(one) for layer, one in zip(self, features, strict=True)], dim=-1)


class VectorClassifier(Tuned):
    """A classifier of vectors, or of the tangent vectors of matrices."""

    accepts = ("matrices", "vectors")

    def __init__(self, options: Any, shapes: Shapes, n_classes: int) -> None:
        super().__init__(options, shapes, n_classes)
        self.vectoriser = Vectoriser(shapes)

    @abstractmethod
    def learn_vectors(self, vectors: np.ndarray, targets: np.ndarray) -> None:
        """Fit on ``(trials, features)``, with the first value of each tuned option."""

    @abstractmethod
    def classify(self, vectors: Tensor) -> Tensor:
        """Logits ``(trials, classes)`` of ``(trials, features)``."""

    def learn(self, features: Features, targets: Tensor) -> None:
        vectors = self.vectoriser.fit(features)(*features)
        self.learn_vectors(vectors.numpy(), targets.numpy())

    def forward(self, *features: Tensor) -> Tensor:
        return self.classify(self.vectoriser(*features))

    def _held_out_logits(
        self, features: Features, targets: Tensor, folds: Sequence[Split], approximate: bool
    ) -> Iterator[np.ndarray]:
        vectoriser, classes = Vectoriser(self.shapes), targets.numpy()
        if approximate:
            # A mean uses no labels, so an approximate score may share one among the folds.
            vectors = vectoriser.fit(features, approximate)(*features)
            yield from self._candidate_logits(vectors, classes, folds)
            return
        for fold in folds:
            vectors = vectoriser.fit(rows_of(features, fold.train))(*features)
            yield from self._candidate_logits(vectors, classes, [fold])

    def _candidate_logits(
        self, vectors: Tensor, targets: np.ndarray, folds: Sequence[Split]
    ) -> Iterator[np.ndarray]:
        for fold in folds:
            logits = []
            for variant in self._variants():
                variant.learn_vectors(vectors.numpy()[fold.train], targets[fold.train])
                logits.append(variant.classify(vectors[fold.test]))
            yield np.stack(logits)
