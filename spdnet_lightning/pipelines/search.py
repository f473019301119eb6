"""Choosing a pipeline's open settings on inner folds of its training trials.

A pipeline can leave four things open: the keys under ``search``, its ``best_channels``, the order
and lag of an embedding (``selector: grid``), and the lists among a classifier's options. Together
they make a list of candidates. Each is fitted on the same inner folds, and the best score wins.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import torch

from spdnet_lightning.core.config import Description
from spdnet_lightning.core.errors import DataWarning, InputError, warn
from spdnet_lightning.core.progress import Progress, no_progress
from spdnet_lightning.data.preprocessing import Preprocessing
from spdnet_lightning.data.trials import TrialInfo, Trials
from spdnet_lightning.data.variants import narrowed, preprocessings_of
from spdnet_lightning.evaluation.folds import Fold, Model, run_folds
from spdnet_lightning.evaluation.scores import log_odds
from spdnet_lightning.evaluation.splits import Split, inner_folds
from spdnet_lightning.layers.functional.spectral import batched_eigensolver
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.models.classical.tuning import Tuned, first_best, selection_score
from spdnet_lightning.models.decoder.features import FeatureExtractor, fit_extractor
from spdnet_lightning.models.pipeline import PipelineConfig
from spdnet_lightning.models.search_space import combinations, nested
from spdnet_lightning.pipelines.candidates import Candidate, Candidates, Extracted
from spdnet_lightning.representations import build_representation

# Enough networks in one call to hide the cost of a step, and few enough to show progress.
MOST_AT_ONCE = 96


@dataclass(frozen=True)
class Choice:
    """A pipeline with nothing left open, and how it was chosen.

    Attributes:
        pipeline: The pipeline with the winning settings.
        form: The preprocessing and the layout of the trials that it takes, if it was searched.
        details: The record of the search, which joins the details of the decoder's representation.
        extracted: The fitted representation and the training features, if the search has them.
    """

    pipeline: PipelineConfig
    form: tuple[Preprocessing, TrialInfo] | None = None
    details: Description = field(default_factory=dict)
    extracted: Extracted | None = None

    def narrow(self, trials: Trials) -> Trials:
        """``trials`` in the band, the window and the channels that were chosen."""
        return narrowed(trials, *self.form) if self.form else trials


Task = tuple[Choice, Trials, int]
"""What to fit, on which training trials, and from which seed."""

Fit = Callable[[Iterable[Task]], Sequence[Model]]


class _Row(NamedTuple):
    """A candidate's mean score with one value from each of its classifier's lists."""

    candidate: Candidate
    listed: Description
    score: float | None


@dataclass(eq=False)
class _InnerFold(Fold):
    candidate: Candidate
    number: int
    score: Any = None
    inputs: Features = ()

    @torch.no_grad()
    def predict(self, decoder: Any, tested: Trials) -> np.ndarray:
        inputs, self.inputs = self.inputs, ()
        if decoder.classifier.takes_domains:
            return super().predict(decoder, tested)
        return decoder.logits(inputs).softmax(-1).numpy()


def search(
    pipeline: PipelineConfig, trials: Trials, seed: int, fit: Fit, progress: Progress = no_progress
) -> Choice:
    """Settle whatever ``pipeline`` leaves open. Ties go to the candidate that is listed first.

    The record, ``details["search"]``, holds the ``chosen`` settings by dotted key, and ``scores``:
    a row for each candidate, whose ``score`` is None if it could not be fitted. Where channels were
    picked, it also lists those ``channels``, best first, and all that were ``offered``.
    """
    is_open = pipeline.is_searched or pipeline.classifier_lists
    if not (is_open or build_representation(pipeline.representation, trials.layout).needs_grid):
        return Choice(pipeline)
    with _quietly():
        source = Candidates(pipeline, trials, seed, progress)
        candidates, extracted = list(source), None
    if len(candidates) == 1 and not candidates[0].grid:
        rows, extracted = _score_lists(source, candidates[0])
    else:
        with _quietly():
            rows = _score_candidates(source, candidates, fit)
        if all(row.score is None for row in rows):
            raise source.refusals[0]
    if source.refusals:
        warn(f"The search left out settings that could not be fitted. {source.refusals[0]}")
    best = rows[first_best(np.array([-1 if row.score is None else row.score for row in rows]))]
    with _quietly():
        training = source.training_trials(best.candidate, None)
    chosen = best.candidate.pipeline.changed(nested(best.listed) | {"best_channels": None})
    form = training.preprocessing, training.layout
    return Choice(chosen, form, _details(source, best, rows), extracted)


@contextmanager
def _quietly() -> Iterator[None]:
    """Hold back the candidates' notes. What matters about the winner is said when it is fitted."""
    with warnings.catch_warnings(action="ignore", category=DataWarning), batched_eigensolver():
        yield


def _score_lists(source: Candidates, only: Candidate) -> tuple[list[_Row], Extracted | None]:
    """If only the classifier's lists are open, the folds and the final fit share their features."""
    if not only.pipeline.classifier_lists:
        return [_Row(only, {}, None)], None
    with _quietly():
        trials = source.training_trials(only, None)
    extractor, features = fit_extractor(only.pipeline, trials)
    targets, folds = torch.tensor(trials.targets(trials.classes)), inner_folds(trials, source.seed)
    scores = _classifier(only, extractor).cross_validate(features, targets, folds)
    return _rows(only, scores), (extractor, features)


def _score_candidates(source: Candidates, candidates: list[Candidate], fit: Fit) -> list[_Row]:
    """Fit each candidate anew on each inner fold. Networks of one shape train as a stack."""
    by_candidate = [
        [
            _InnerFold(source.trials, split, source.seed, candidate, number)
            for number, split in enumerate(source.folds)
        ]
        for candidate in candidates
    ]
    sharing_features = sorted(by_candidate, key=lambda folds: folds[0].candidate.feature_key)
    folds = [fold for group in sharing_features for fold in group]
    counter = iter(range(1, len(folds) + 1))

    def record(fold: _InnerFold, score: Any) -> None:
        fold.score = score
        source.progress("Searching", next(counter), len(folds))

    def refuse(fold: _InnerFold, error: Exception) -> None:
        if not isinstance(error, InputError):
            raise error
        source.refusals.append(error)
        record(fold, np.nan)

    def task(fold: _InnerFold) -> Task:
        trials, extracted, fold.inputs = source.features(fold.candidate, fold.number)
        pipeline = fold.candidate.pipeline.model_copy(update={"reject": None})
        return Choice(pipeline, extracted=extracted), trials, fold.seed

    source.progress("Searching", 0, len(folds))
    for fold in folds:
        if issubclass(fold.candidate.pipeline.classifier_class, Tuned):
            try:
                record(fold, _score_classical(source, fold))
            except InputError as error:
                refuse(fold, error)
    at_once = min([MOST_AT_ONCE, *(one.pipeline.most_at_once(source.trials) for one in candidates)])
    others = [fold for fold in folds if fold.score is None]
    for outcome in run_folds(others, lambda group: fit(map(task, group)), at_once, refuse):
        record(outcome.fold, selection_score(log_odds(outcome.probabilities), outcome.targets))
    means = [sum(fold.score for fold in group) / len(group) for group in by_candidate]
    return [row for pair in zip(candidates, means, strict=True) for row in _rows(*pair)]


def _score_classical(source: Candidates, fold: _InnerFold) -> np.ndarray:
    """Our classical classifiers score all the values of their lists in one pass over a fold."""
    trials, (extractor, train), test = source.features(fold.candidate, fold.number)
    features = tuple(map(torch.cat, zip(train, test, strict=True)))
    targets = np.concatenate([part.targets(trials.classes) for part in (trials, fold.tested)])
    split = Split(np.arange(len(trials)), np.arange(len(trials), len(targets)))
    classifier = _classifier(fold.candidate, extractor)
    return classifier.cross_validate(features, torch.tensor(targets), [split])


def _classifier(candidate: Candidate, extractor: FeatureExtractor) -> Tuned:
    classifier = candidate.pipeline.build_classifier(extractor.shapes, len(extractor.classes))
    assert isinstance(classifier, Tuned)
    return classifier


def _rows(candidate: Candidate, scores: Any) -> list[_Row]:
    lists = combinations(candidate.pipeline.classifier_lists)
    pairs = zip(lists, np.broadcast_to(scores, len(lists)).tolist(), strict=True)
    return [_Row(candidate, listed, None if np.isnan(score) else score) for listed, score in pairs]


def _details(source: Candidates, best: _Row, rows: list[_Row]) -> Description:
    """The record of a search. ``read_as`` lets a stored run load the same trials again."""
    winner = best.candidate
    record: Description = {"chosen": winner.settings | best.listed}
    if len(rows) > 1:
        record["scores"] = [
            row.candidate.settings | row.listed | {"score": row.score} for row in rows
        ]
    if source.pipeline.is_searched:
        record["read_as"] = [one.describe() for one in preprocessings_of(source.trials)]
    if isinstance(count := winner.pipeline.best_channels, int):
        trials = source.with_all_channels(winner.settings, source.trials)
        offered = list(trials.layout.channels)
        if picked := source.picked_channels(winner, trials, None):
            record |= {"channels": picked, "offered": offered}
        elif count > len(offered):
            warn(f"`best_channels` asks for {count} channels, so all {len(offered)} are kept.")
    if not winner.grid:
        return {"search": record}
    record["shortlisted"] = ["representation.order", "representation.lag"]
    cells: dict[tuple[int, int], float] = {}
    for candidate, _, score in rows:
        if candidate.grid is winner.grid and score is not None:
            cell = tuple(candidate.pipeline.representation[key] for key in ("order", "lag"))
            cells[cell] = max(score, cells.get(cell, 0))
    shortlist = [[*cell, score] for cell, score in cells.items()]
    return {"search": record, "grid": winner.grid | {"shortlist": shortlist}}
