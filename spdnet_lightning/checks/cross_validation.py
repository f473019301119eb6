"""Cross-validating a pipeline within a run's training trials."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spdnet_lightning.core.errors import InputError
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.evaluation.permutation import exchangeable
from spdnet_lightning.evaluation.scores import scores_with_uncertainty
from spdnet_lightning.evaluation.splits import Split, stratified_folds, without_overlap
from spdnet_lightning.pipelines.config import PipelineConfig
from spdnet_lightning.pipelines.fitting import fit_decoders
from spdnet_lightning.results.tables import prediction_table

N_FOLDS = 5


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


def grouped_folds(trials: Trials, seed: int) -> list[Split]:
    """Up to five folds of whole subjects, else of whole sessions, else of trials or blocks."""
    from sklearn.model_selection import StratifiedGroupKFold

    labels, classes = trials.labels, set(trials.classes)
    for column in ("subject", "session"):
        groups = trials.table[column].to_numpy(str)
        for count in range(min(len(set(groups)), N_FOLDS), 1, -1):
            splitter = StratifiedGroupKFold(count, shuffle=True, random_state=seed)
            folds = [Split(*sides) for sides in splitter.split(labels, labels, groups)]
            if all(set(labels[fold.test]) == classes for fold in folds):
                return [without_overlap(trials, fold) for fold in folds]
    # A class of one block is cut into pieces, as it was for the test trials.
    blocks = trials.table.groupby(labels)["block"].agg(["nunique", "size"])
    fewest = blocks["nunique"].where(blocks["nunique"] > 1, blocks["size"]).min()
    if fewest < 2:
        raise InputError("a class has only one training trial")
    return stratified_folds(trials, min(int(fewest), N_FOLDS), seed)


def unit_kept_whole(trials: Trials, split: Split) -> str:
    """The largest unit that never lies on both sides: subjects, sessions, blocks or trials."""
    for column in ("subject", "session"):
        groups = trials.table[column].to_numpy(str)
        if not np.isin(groups[split.test], groups[split.train]).any():
            return f"{column}s"
    return "trials" if trials.table["block"].is_unique else "blocks"


def cross_validate(
    pipeline: PipelineConfig, trials: Trials, folds: list[Split], seed: int
) -> CrossValidation:
    """Fit the whole pipeline anew on each fold's training side, as one stack where it can be."""
    tested = [trials[fold.test] for fold in folds]
    fits = fit_decoders(pipeline, ((trials[fold.train], seed) for fold in folds), tested)
    classes = fits[0].decoder.classes
    probabilities, numbers = np.empty((len(trials), len(classes))), np.empty(len(trials), int)
    for number, (fold, fitted, own) in enumerate(zip(folds, fits, tested, strict=True)):
        probabilities[fold.test], numbers[fold.test] = fitted.decoder.predict_proba(own), number
    if not np.isfinite(probabilities).all():
        raise InputError("a fold's probabilities are not finite")
    units, rows = exchangeable(trials).units, [fold.test for fold in folds]
    return CrossValidation(
        scores_with_uncertainty(trials.targets(classes), probabilities, units, rows),
        prediction_table(trials.table, trials.labels, classes, probabilities).assign(fold=numbers),
        _mean_curves([fitted.curves for fitted in fits if fitted.curves is not None]),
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
