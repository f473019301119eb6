"""Cross-validating a pipeline within a run's training trials."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spdnet_lightning.data.trials import Trials
from spdnet_lightning.evaluation.folds import Fold, run_folds
from spdnet_lightning.evaluation.permutation import exchangeable
from spdnet_lightning.evaluation.scores import scores_with_uncertainty
from spdnet_lightning.evaluation.splits import Split
from spdnet_lightning.models.pipeline import PipelineConfig
from spdnet_lightning.pipelines.fitting import Fitted, fit_decoders
from spdnet_lightning.results.tables import prediction_table


@dataclass(frozen=True)
class CrossValidation:
    """Out-of-fold results.

    Attributes:
        scores: As :func:`~spdnet_lightning.evaluation.scores.scores_with_uncertainty` gives them.
        predictions: A row for each trial, with the ``fold`` that predicted it.
        curves: For a network, ``cv_val_loss`` and ``cv_val_auc`` by ``epoch``, averaged over folds.
    """

    scores: dict[str, float]
    predictions: pd.DataFrame
    curves: pd.DataFrame | None


def cross_validate(
    pipeline: PipelineConfig, trials: Trials, folds: list[Split], seed: int
) -> CrossValidation:
    """Fit the whole pipeline anew on each fold's training side, as one stack where it can be."""

    def fit(group: Sequence[Fold]) -> list[Fitted]:
        tasks = ((fold.training, seed) for fold in group)
        return fit_decoders(pipeline, tasks, [fold.tested for fold in group])

    classes, curves = trials.classes, []
    probabilities, numbers = np.empty((len(trials), len(classes))), np.empty(len(trials), int)
    outcomes = run_folds([Fold(trials, split, seed) for split in folds], fit, len(folds))
    for number, outcome in enumerate(outcomes):
        probabilities[folds[number].test] = outcome.probabilities
        numbers[folds[number].test] = number
        curves.append(outcome.fitted.curves)
    units, rows = exchangeable(trials).units, [fold.test for fold in folds]
    return CrossValidation(
        scores_with_uncertainty(trials.targets(classes), probabilities, units, rows),
        prediction_table(trials.table, trials.labels, classes, probabilities).assign(fold=numbers),
        _mean_curves([table for table in curves if table is not None]),
    )


def _mean_curves(curves: list[pd.DataFrame]) -> pd.DataFrame | None:
    if not curves or not all("val_loss" in one for one in curves):
        return None
    # A fold that stopped early keeps its last value, so the mean does not jump when it leaves.
    means = {
        f"cv_{name}": pd.concat([one.set_index("epoch")[name] for one in curves], axis=1)
        .ffill()
        .mean(axis=1)
        for name in ("val_loss", "val_auc")
    }
    return pd.DataFrame(means).reset_index()
