"""Minimum distance to mean (Barachant et al., 2012), plain and after geodesic filtering."""

from collections.abc import Iterator, Sequence
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from spdnet_lightning.core.config import Config
from spdnet_lightning.evaluation.splits import Split
from spdnet_lightning.layers.functional.spd import unvectorise
from spdnet_lightning.layers.functional.spectral import expm
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.models.base import Shapes
from spdnet_lightning.models.classical.linear import fit_lda
from spdnet_lightning.models.classical.tangent import (
    FLOOR,
    TangentSpace,
    Vectoriser,
    signal_basis,
    whitened_log,
    whitener,
)
from spdnet_lightning.models.classical.tuning import Tuned


class ClassMeans(nn.Module):
    """Squared distances ``(trials, classes)`` to the Riemannian mean of each class.

    ``roots``, as model files name it, holds the inverse square roots of those means.
    """

    roots: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("roots", None)

    def fit(self, matrices: Tensor, targets: Tensor, weights: Tensor | None) -> None:
        """Find the means of ``(trials, n, n)``, each kept as the matrix that whitens it."""
        basis = signal_basis(matrices)
        # A channel may be flat in one class only, and that class's mean must still be definite.
        matrices = matrices + FLOOR * matrices.mean(0)
        roots = []
        for rows in (targets == one for one in targets.unique()):
            own = None if weights is None else weights[rows]
            roots.append(whitener(matrices[rows], basis, weights=own))
        self.roots = torch.stack(roots)

    def forward(self, matrices: Tensor) -> Tensor:
        logs = [whitened_log(matrices, inv_sqrt) for inv_sqrt in self.roots]
        return torch.stack(logs, dim=-3).square().sum((-2, -1))


class MDM(Tuned):
    """``kind: mdm``: the class whose Riemannian mean is nearest (Barachant et al., 2012).

    The logit of a class with mean G is −‖log(G^-½ X G^-½)‖², summed over a trial's matrices X.
    It has no options, and its probabilities are not calibrated.

    Examples:
        >>> from spdnet_lightning import Simulator, SPDClassifier
        >>> trials = Simulator(trials=20).load()
        >>> pipeline = {"base": "mdm", "classifier": {"kind": "mdm"}}
        >>> model = SPDClassifier(pipeline, trials.layout.sfreq).fit(trials.signals, trials.labels)
        >>> model.predict_proba(trials.signals).shape
        (20, 2)
    """

    takes_weights: ClassVar[bool] = True

    def __init__(self, options: Config, shapes: Shapes, n_classes: int) -> None:
        super().__init__(options, shapes, n_classes)
        self.means = nn.ModuleList(ClassMeans() for _ in shapes)

    def learn(self, features: Features, targets: Tensor) -> None:
        weights = None if self.trial_weights is None else torch.tensor(self.trial_weights)
        for means, matrices in zip(self.means, features, strict=True):
            assert isinstance(means, ClassMeans)
            means.fit(matrices, targets, weights)

    def forward(self, *features: Tensor) -> Tensor:
        distances = [means(one) for means, one in zip(self.means, features, strict=True)]
        return -torch.stack(distances).sum(0)

    def _held_out_logits(
        self, features: Features, targets: Tensor, folds: Sequence[Split], approximate: bool
    ) -> Iterator[np.ndarray]:
        if not approximate:
            yield from super()._held_out_logits(features, targets, folds, approximate)
            return
        # Near the mean of all trials the manifold is almost flat, so one tangent space can
        # stand in for those of every class in every fold.
        vectors = Vectoriser(self.shapes).fit(features, approximate)(*features)
        for train, test, _ in folds:
            points = self._compared(vectors, targets, train)
            means = [points[train][targets[train] == one].mean(0) for one in targets.unique()]
            yield -torch.cdist(points[test], torch.stack(means)).square().numpy()[None]

    def _compared(self, vectors: Tensor, targets: Tensor, train: np.ndarray) -> Tensor:
        """The part of the tangent vectors in which distances are taken."""
        return vectors


class FgMDM(MDM):
    """``kind: fgmdm``: MDM after geodesic filtering (Barachant et al., 2010).

    The tangent vectors are projected on the directions of a shrinkage LDA and mapped back to
    matrices, which removes variation that does not tell the classes apart. It has no options.

    Examples:
        >>> from spdnet_lightning import Simulator, SPDClassifier
        >>> trials = Simulator(trials=20).load()
        >>> pipeline = {"base": "mdm", "classifier": {"kind": "fgmdm"}}
        >>> model = SPDClassifier(pipeline, trials.layout.sfreq).fit(trials.signals, trials.labels)
        >>> model.predict_proba(trials.signals).shape
        (20, 2)
    """

    takes_weights = False
    directions: Tensor

    def __init__(self, options: Config, shapes: Shapes, n_classes: int) -> None:
        super().__init__(options, shapes, n_classes)
        self.vectoriser = Vectoriser(shapes)
        self.register_buffer("directions", None)

    def learn(self, features: Features, targets: Tensor) -> None:
        vectors = self.vectoriser.fit(features)(*features)
        self.directions = self._discriminants(vectors, targets)
        super().learn(self._filtered(vectors), targets)

    def forward(self, *features: Tensor) -> Tensor:
        return super().forward(*self._filtered(self.vectoriser(*features)))

    def _compared(self, vectors: Tensor, targets: Tensor, train: np.ndarray) -> Tensor:
        centred = vectors - vectors[train].mean(0)
        return centred @ self._discriminants(centred[train], targets[train]).mT

    def _discriminants(self, vectors: Tensor, targets: Tensor) -> Tensor:
        weights = torch.from_numpy(fit_lda(vectors.numpy(), targets.numpy()).coef_)
        # The vectors are centred, so the weights span one dimension less than there are classes.
        return torch.linalg.svd(weights, full_matrices=False).Vh[: self.n_classes - 1]

    def _filtered(self, vectors: Tensor) -> Features:
        """The projected vectors as matrices, still whitened, which changes no distance."""
        ranks = [one.root.shape[1] for one in self.vectoriser if isinstance(one, TangentSpace)]
        projected = vectors @ self.directions.mT @ self.directions
        parts = projected.split([rank * (rank + 1) // 2 for rank in ranks], dim=-1)
        return tuple(expm(unvectorise(part)) for part in parts)
