"""Quick stand-ins for a pipeline, where a search has too many options to fit it for each.

They rank the orders and lags of an embedding, and the electrodes of a cap. Like the rest of the
search, they see only training trials.
"""

from collections.abc import Sequence

import numpy as np
import torch
from scipy.signal.windows import tukey

from spdnet_lightning.core.config import Description
from spdnet_lightning.core.errors import InputError
from spdnet_lightning.core.limits import check_memory
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.evaluation.permutation import ridge_weights
from spdnet_lightning.evaluation.splits import Split, grouped_folds
from spdnet_lightning.layers.functional.spd import vectorise, whiten
from spdnet_lightning.layers.functional.spectral import logm
from spdnet_lightning.layers.functional.toeplitz import LaggedProducts
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.layers.whitening import recentre
from spdnet_lightning.models.classical.svm import SVM, SVMConfig
from spdnet_lightning.models.classical.tuning import Tuned
from spdnet_lightning.models.pipeline import PipelineConfig
from spdnet_lightning.representations import build_representation
from spdnet_lightning.representations.embedded import EmbeddedRepresentation

N_SUB_BANDS = 3
# A strong ridge scores little more than the difference of the class means, which few trials can
# still estimate.
RIDGE_STRENGTH = 10.0
MOST_TRIALS = 2000

Cell = tuple[int, int]
"""An order and a lag."""


class GridScreen:
    """Scores every order and lag on inner folds, sharing all that needs no labels between them.

    Attributes:
        shortlist: The cells that scored best, from the lowest order and lag to the highest.
        grid: The ``orders``, the ``lags``, and ``scores`` with a row for each order. A cell that
            does not fit the trials has None.
    """

    def __init__(self, pipeline: PipelineConfig, trials: Trials, folds: Sequence[Split]) -> None:
        self.pipeline, self.trials, self.folds = pipeline, trials, folds
        self.signals = torch.as_tensor(trials.signals)
        self.targets = torch.tensor(trials.targets(trials.classes))
        options = build_representation(pipeline.representation, trials.layout).options
        orders = sorted({options.order} if options.order else set(options.orders))
        lags = sorted({options.lag} if options.lag else set(options.lags))
        # Without embedding the lag means nothing, so all of order 1 is one cell.
        rows = [[(order, lags[0] if order == 1 else lag) for lag in lags] for order in orders]
        cells = self._usable(sorted({cell for row in rows for cell in row}))
        n_bytes = 64 * len(trials) * (cells[-1][0] * trials.layout.n_rows) ** 2
        check_memory(n_bytes, "The grid search", "Use fewer channels or `representation.orders`.")
        # Weighted and standardised as the representation does it, but not yet embedded.
        plain = self._representation((1, 1))
        plain.fit(self.signals, self.targets)
        self.products = LaggedProducts(plain.embed(self.signals))
        scores = {cell: self._score(cell) for cell in cells}
        ranked = sorted(scores, key=lambda cell: -round(scores[cell], 12))
        self.shortlist: list[Cell] = sorted(ranked[: options.shortlist])
        by_order = [[scores.get(cell) for cell in row] for row in rows]
        self.grid: Description = {"orders": orders, "lags": lags, "scores": by_order}

    def _representation(self, cell: Cell) -> EmbeddedRepresentation:
        description = self.pipeline.representation | {"order": cell[0], "lag": cell[1]}
        representation = build_representation(description, self.trials.layout)
        assert isinstance(representation, EmbeddedRepresentation)
        return representation

    def _usable(self, cells: list[Cell]) -> list[Cell]:
        usable, refusals = [], []
        for cell in cells:
            try:
                self._representation(cell)
                usable.append(cell)
            except InputError as error:
                refusals.append(error)
        if not usable:
            raise InputError(f"No cell of the grid can be used. {refusals[0]}")
        return usable

    def _score(self, cell: Cell) -> float:
        representation = self._representation(cell)
        if (features := representation.from_lagged_products(self.products)) is None:
            representation.fit(self.signals, self.targets)
            features = representation.transform(self.signals)
        if self.pipeline.recentre:
            domains = torch.tensor(self.trials.domains)
            features = tuple(recentre(matrices, domains) for matrices in features)
        classifier = self._classifier(features)
        scores = classifier.cross_validate(features, self.targets, self.folds, approximate=True)
        return float(scores.max())

    def _classifier(self, features: Features) -> Tuned:
        """The pipeline's classifier, or a linear SVM in place of one that is slow to train."""
        shapes, n_classes = [feature.shape[1:] for feature in features], len(self.trials.classes)
        if not issubclass(self.pipeline.classifier_class, Tuned):
            return SVM(SVMConfig(kernel=("linear",)), shapes, n_classes)
        classifier = self.pipeline.build_classifier(shapes, n_classes)
        assert isinstance(classifier, Tuned)
        return classifier


def rank_channels(pipeline: PipelineConfig, trials: Trials, count: int, seed: int) -> list[str]:
    """The first ``count`` channels of a forward selection, in the order in which they were added.

    Each step adds the channel with which a ridge classifier makes the smallest squared error on
    held-out folds. The classifier sees the tangent vectors of the channels' covariances in a few
    bands, so a channel can earn its place by its own rhythm or as a reference for another.
    """
    if len(trials) > MOST_TRIALS:
        trials = trials[np.sort(np.random.default_rng(seed).permutation(len(trials))[:MOST_TRIALS])]
    folds, names = grouped_folds(trials, seed), trials.layout.channels
    classes = np.eye(len(trials.classes))[trials.targets(trials.classes)]
    domains = trials.domains if pipeline.recentre else np.zeros(len(trials), int)
    bands = _sub_bands(trials, pipeline.representation.get("skip"))
    powers = np.stack([np.einsum("nct,nct->nc", band, band) for band in bands], axis=1)
    typical = np.median(powers.sum(1), axis=0)
    is_flat = typical <= 1e-12 * typical.max()
    chosen: list[int] = []
    # The covariances of each chosen channel with all, (trials, bands, chosen, channels).
    crossed = np.empty((*powers.shape[:2], 0, len(names)))

    def error_with(channel: int) -> float:
        matrices = np.empty((*powers.shape[:2], len(chosen) + 1, len(chosen) + 1))
        matrices[..., :-1, :] = crossed[..., [*chosen, channel]]
        matrices[..., -1, :-1], matrices[..., -1, -1] = crossed[..., channel], powers[..., channel]
        return _ridge_error(_tangent_vectors(matrices, domains), classes, folds)

    for _ in range(count):
        left = [channel for channel in range(len(names)) if channel not in chosen]
        # A flat channel adds no noise, so it would otherwise beat every channel that adds a little.
        best = min([channel for channel in left if not is_flat[channel]] or left, key=error_with)
        chosen.append(best)
        row = np.stack([np.einsum("nct,nt->nc", band, band[:, best]) for band in bands], axis=1)
        crossed = np.concatenate([crossed, row[:, :, None]], axis=2)
    return [names[channel] for channel in chosen]


def _sub_bands(trials: Trials, skip: float | None) -> list[np.ndarray]:
    """Arrays ``(trials, channels, values)`` whose products are the covariances within each band.

    These are the bands of a filter bank, or else equal parts of the pass band on a log scale.
    """
    layout = trials.layout
    first = 0 if skip is None else round((skip - layout.start) * layout.sfreq)
    signals = trials.signals[..., min(max(first, 0), layout.n_samples // 2) :]
    signals = signals - signals.mean(-1, keepdims=True)
    if layout.bands:
        return np.split(signals, len(layout.bands), axis=1)
    spectra = np.fft.rfft(signals * tukey(signals.shape[-1], 0.2))
    hertz = np.fft.rfftfreq(signals.shape[-1], 1 / layout.sfreq)
    low, high = trials.preprocessing.band or (0, layout.sfreq / 2)
    edges = np.geomspace(max(low, min(high / 8, 4)), high, N_SUB_BANDS + 1)
    parts = np.split(spectra, np.unique(hertz.searchsorted(edges[1:-1])), axis=-1)
    return [np.concatenate([part.real, part.imag], axis=-1) for part in parts if part.size]


def _tangent_vectors(matrices: np.ndarray, domains: np.ndarray) -> np.ndarray:
    """``(trials, values)`` for ``(trials, bands, n, n)``, centred within each domain."""
    # The floor keeps the matrices definite when a channel is flat or a copy of another.
    floor = 1e-3 * np.median(matrices, axis=0).diagonal(axis1=-2, axis2=-1) + 1e-30
    definite = torch.from_numpy(matrices + floor[..., None] * np.eye(matrices.shape[-1]))
    vectors = vectorise(logm(whiten(definite, definite.mean(0)), 1e-12)).flatten(1).numpy()
    for domain in np.unique(domains):
        vectors[domains == domain] -= vectors[domains == domain].mean(0)
    return vectors


def _ridge_error(vectors: np.ndarray, classes: np.ndarray, folds: Sequence[Split]) -> float:
    """The squared error of held-out predictions of one-hot ``classes``."""
    error = 0.0
    for train, test, _ in folds:
        centred = classes - classes[train].mean(0)
        weights = ridge_weights(vectors[train], vectors[test], RIDGE_STRENGTH)
        error += np.square(weights @ centred[train] - centred[test]).sum()
    return error
