"""Common spatial patterns from pyRiemann, then linear discriminant analysis."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from spdnet_lightning.core.config import Config
from spdnet_lightning.evaluation.splits import Split
from spdnet_lightning.layers.functional.spectral import powm
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.models.base import Shapes
from spdnet_lightning.models.classical.linear import Affine, fit_lda
from spdnet_lightning.models.classical.tangent import FLOOR, signal_basis
from spdnet_lightning.models.classical.tuning import Choices, Tuned


class SpatialFilters(nn.Module):
    """Log-variances ``(trials, filters)`` of CSP filters, the most discriminative first."""

    filters: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("filters", None)

    def fit(self, matrices: Tensor, targets: Tensor, count: int) -> "SpatialFilters":
        """Find ``count`` filters for ``(trials, n, n)``, or as many as their rank allows."""
        from pyriemann.spatialfilters import CSP

        basis = signal_basis(matrices)
        inv_sqrt = basis @ powm(basis.mT @ matrices.mean(0) @ basis, -0.5)
        whitened = inv_sqrt.mT @ matrices @ inv_sqrt + FLOOR * torch.eye(inv_sqrt.shape[1])
        patterns = CSP(count, metric="euclid").fit(whitened.numpy(), targets.numpy())
        self.filters = torch.from_numpy(patterns.filters_.copy()) @ inv_sqrt.mT
        return self

    def forward(self, matrices: Tensor) -> Tensor:
        return (self.filters @ matrices * self.filters).sum(-1).clamp(min=FLOOR).log()


class CSPConfig(Config):
    """The options of ``kind: csp_lda``.

    Attributes:
        filters: How many filters to keep for each matrix. A list is searched on inner folds.
    """

    filters: Choices[PositiveInt] = tuple(range(1, 9))


class CSPLDA(Tuned):
    """``kind: csp_lda``: common spatial patterns (Ramoser et al., 2000), then shrinkage LDA.

    Each filter w gives the feature log(wᵀXw) of a matrix X. The probabilities are LDA's posterior.

    Examples:
        >>> from spdnet_lightning import Simulator, SPDClassifier
        >>> trials = Simulator(trials=20).load()
        >>> pipeline = {"base": "mdm", "classifier": {"kind": "csp_lda", "filters": 2}}
        >>> model = SPDClassifier(pipeline, trials.layout.sfreq).fit(trials.signals, trials.labels)
        >>> model.predict_proba(trials.signals).shape
        (20, 2)
    """

    Options = CSPConfig
    options: CSPConfig
    tuned = ("filters",)

    def __init__(self, options: CSPConfig, shapes: Shapes, n_classes: int) -> None:
        super().__init__(options, shapes, n_classes)
        self.banks = nn.ModuleList(SpatialFilters() for _ in shapes)
        self.head = Affine()

    def learn(self, features: Features, targets: Tensor) -> None:
        count = self.options.filters[0]
        self.banks = nn.ModuleList(SpatialFilters().fit(one, targets, count) for one in features)
        model = fit_lda(self._log_variances(features).numpy(), targets.numpy())
        self.head.adopt(model.coef_, model.intercept_)

    def forward(self, *features: Tensor) -> Tensor:
        return self.head(self._log_variances(features))

    def _log_variances(self, features: Features) -> Tensor:
        return torch.cat([bank(one) for bank, one in zip(self.banks, features, strict=True)], -1)

    def _held_out_logits(
        self, features: Features, targets: Tensor, folds: Sequence[Split], approximate: bool
    ) -> Iterator[np.ndarray]:
        most = max(self.options.filters)
        for train, test, _ in folds:
            parts = [
                SpatialFilters().fit(one[train], targets[train], most)(one) for one in features
            ]
            available = max(part.shape[1] for part in parts)
            counts = [min(count, available) for count in self.options.filters]
            logits, head = {}, Affine()
            for count in set(counts):
                vectors = torch.cat([part[:, :count] for part in parts], dim=-1)
                model = fit_lda(vectors[train].numpy(), targets[train].numpy())
                head.adopt(model.coef_, model.intercept_)
                logits[count] = head(vectors[test])
            yield np.stack([logits[count] for count in counts])
