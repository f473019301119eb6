"""The nested search over the order and lag of an embedding.

Every cell is screened cheaply on inner folds of the training trials. The best few are then
scored in full, with everything fitted anew on each inner fold, and the best of those wins.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch

from spdnet_lightning.core.config import Description
from spdnet_lightning.core.errors import DataWarning, InputError
from spdnet_lightning.core.limits import check_memory
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.evaluation.splits import Split
from spdnet_lightning.layers.functional.spectral import batched_eigensolver
from spdnet_lightning.layers.functional.toeplitz import LaggedProducts
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.layers.whitening import recentre
from spdnet_lightning.models.classical.svm import SVM, SVMConfig
from spdnet_lightning.models.classical.tuning import Tuned, first_best, selection_score
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.decoder.features import fit_extractor
from spdnet_lightning.models.pipeline import PipelineConfig
from spdnet_lightning.representations import build_representation
from spdnet_lightning.representations.base import Representation
from spdnet_lightning.representations.embedded import EmbeddedRepresentation

Cell = tuple[int, int]
"""An order and a lag."""

FitMany = Callable[[PipelineConfig, Sequence[Trials]], Sequence[Decoder]]
"""Fits a pipeline on each of several sets of trials."""


@dataclass(frozen=True)
class Choice:
    """The pipeline with the winning cell and classifier ``settings``, and the ``grid`` of scores.

    ``grid["scores"]`` has a row for each of ``grid["orders"]`` and a column for each of
    ``grid["lags"]``: the screening score, or None where the cell does not fit the trials.
    ``grid["shortlist"]`` has the order, lag and full score of each cell that was scored in full.
    """

    pipeline: PipelineConfig
    settings: Description
    grid: Description


def needs_search(representation: Representation) -> bool:
    """Whether an unfitted representation leaves its order or lag to the grid."""
    return representation.needs_grid


def search_grid(
    pipeline: PipelineConfig, trials: Trials, folds: Sequence[Split], fit_many: FitMany
) -> Choice:
    """Choose on ``folds`` of the training ``trials``. Ties go to the lowest order, then lag."""
    with warnings.catch_warnings(), batched_eigensolver():
        # What matters about the winning cell is said when it is fitted.
        warnings.simplefilter("ignore", DataWarning)
        search = _Search(pipeline, trials, folds, fit_many)
        screened = {cell: search.screen(cell) for cell in search.cells}
        ranked = sorted(screened, key=lambda cell: -round(screened[cell], 12))
        shortlist = sorted(ranked[: search.shortlist])
        results = [search.score(cell) for cell in shortlist]
    best = first_best(np.array([score for score, _ in results]))
    settings = results[best][1]
    grid = {
        "orders": search.orders,
        "lags": search.lags,
        "scores": [
            [screened.get(search.cell(order, lag)) for lag in search.lags]
            for order in search.orders
        ],
        "shortlist": [[*cell, score] for cell, (score, _) in zip(shortlist, results, strict=True)],
    }
    chosen = _at(pipeline, shortlist[best]).changed({"classifier": settings})
    return Choice(chosen, settings, grid)


def _at(pipeline: PipelineConfig, cell: Cell) -> PipelineConfig:
    representation = pipeline.representation | {"order": cell[0], "lag": cell[1]}
    return pipeline.model_copy(update={"representation": representation})


class _Search:
    """The cells of one search, and the two ways to score them."""

    def __init__(
        self, pipeline: PipelineConfig, trials: Trials, folds: Sequence[Split], fit_many: FitMany
    ) -> None:
        self.pipeline = pipeline.model_copy(update={"reject": None})
        self.trials, self.folds, self.fit_many = trials, folds, fit_many
        self.signals = torch.as_tensor(trials.signals)
        self.targets = torch.tensor(trials.targets(trials.classes))
        self.n_classes = len(trials.classes)
        self.tuned = issubclass(pipeline.classifier_class, Tuned)
        options = self._build(pipeline).options
        self.orders = sorted({options.order} if options.order else set(options.orders))
        self.lags = sorted({options.lag} if options.lag else set(options.lags))
        self.shortlist = options.shortlist
        self.cells = self._usable_cells()
        n_bytes = 64 * len(trials) * (self.cells[-1][0] * trials.layout.n_rows) ** 2
        check_memory(n_bytes, "The grid search", "Use fewer channels or `representation.orders`.")
        # Weighted and standardised as the representation does it, but not yet embedded.
        plain = self._build(_at(pipeline, (1, 1)))
        plain.fit(self.signals, self.targets)
        self.table = LaggedProducts(plain.embed(self.signals))

    def cell(self, order: int, lag: int) -> Cell:
        """Without embedding the lag means nothing, so all of order 1 is one cell."""
        return order, self.lags[0] if order == 1 else lag

    def screen(self, cell: Cell) -> float:
        """A quick score: the folds share all that needs no labels, and means are approximate."""
        features = self._screening_features(cell)
        if self.pipeline.recentre:
            features = tuple(recentre(one, torch.tensor(self.trials.domains)) for one in features)
        scores = self._judge(features).cross_validate(features, self.targets, self.folds, True)
        return float(scores.max())

    def score(self, cell: Cell) -> tuple[float, Description]:
        """The pipeline's own score on the inner folds, and the classifier's best settings."""
        if not self.tuned:
            trial_sets = [self.trials[fold.train] for fold in self.folds]
            decoders = self.fit_many(_at(self.pipeline, cell), trial_sets)
            return float(np.mean(list(map(self._test, decoders, self.folds)))), {}
        scores = []
        for fold in self.folds:
            features = self._fold_features(cell, fold)
            judge = self._judge(features)
            targets = self.targets[np.concatenate([fold.train, fold.test])]
            train, test = np.split(np.arange(len(targets)), [len(fold.train)])
            scores.append(judge.cross_validate(features, targets, [Split(train, test)]))
        means, candidates = np.mean(scores, axis=0), judge.candidates()
        return float(means.max()), candidates[first_best(means)] if len(candidates) > 1 else {}

    def _usable_cells(self) -> list[Cell]:
        cells, refusals = [], []
        for cell in sorted({self.cell(order, lag) for order in self.orders for lag in self.lags}):
            try:
                self._build(_at(self.pipeline, cell))
                cells.append(cell)
            except InputError as error:
                refusals.append(error)
        if not cells:
            raise InputError(f"No cell of the grid can be used. {refusals[0]}")
        return cells

    def _build(self, pipeline: PipelineConfig) -> EmbeddedRepresentation:
        representation = build_representation(pipeline.representation, self.trials.layout)
        assert isinstance(representation, EmbeddedRepresentation)
        return representation

    def _judge(self, features: Features) -> Tuned:
        """The pipeline's classifier; a linear SVM stands in for one that is slow to train."""
        shapes = [feature.shape[1:] for feature in features]
        if not self.tuned:
            return SVM(SVMConfig(kernel=("linear",)), shapes, self.n_classes)
        classifier = self.pipeline.build_classifier(shapes, self.n_classes)
        assert isinstance(classifier, Tuned)
        return classifier

    def _screening_features(self, cell: Cell) -> Features:
        """The features of all trials, from the table of lagged products where that can serve."""
        representation = self._build(_at(self.pipeline, cell))
        if (features := representation.from_lagged_products(self.table)) is None:
            representation.fit(self.signals, self.targets)
            return representation.transform(self.signals)
        return features

    def _fold_features(self, cell: Cell, fold: Split) -> Features:
        """The classifier's inputs for the fold's training trials, and then for its test trials."""
        extractor, train = fit_extractor(_at(self.pipeline, cell), self.trials[fold.train])
        test = extractor.classifier_inputs(self.trials[fold.test])
        return tuple(map(torch.cat, zip(train, test, strict=True)))

    @torch.no_grad()
    def _test(self, decoder: Decoder, fold: Split) -> np.ndarray:
        logits = decoder.trial_logits(self.trials[fold.test])
        return selection_score(logits.numpy(), self.targets.numpy()[fold.test])
