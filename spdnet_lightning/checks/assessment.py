"""Assessing a run's model: cross-validation, the headline score and its permutation test."""

import math
import warnings
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import torch

from spdnet_lightning.checks.cautions import data_cautions
from spdnet_lightning.checks.controls import run_controls
from spdnet_lightning.core.errors import first_line, listing
from spdnet_lightning.core.progress import Progress
from spdnet_lightning.data.sources.base import Source
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.data.variants import narrowed
from spdnet_lightning.evaluation.folds import Fold, run_folds
from spdnet_lightning.evaluation.permutation import (
    exchangeable,
    p_value,
    ridge_aucs,
    shuffled_targets,
)
from spdnet_lightning.evaluation.scores import (
    CROSS_VALIDATION_WORTH,
    auc,
    log_odds,
    scores_with_uncertainty,
)
from spdnet_lightning.evaluation.splits import INNER_FOLDS, Split, grouped_folds, unit_kept_whole
from spdnet_lightning.layers.functional.spd import vectorise
from spdnet_lightning.layers.functional.spectral import logm
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.pipeline import PipelineConfig
from spdnet_lightning.models.search_space import count_combinations
from spdnet_lightning.pipelines.fitting import Fitted, fit_decoders
from spdnet_lightning.results.run_folder import RunFolder
from spdnet_lightning.results.tables import prediction_table, write_table

# `cross_validate: auto` goes by the size of the job, never by a clock, so that every computer gives
# the same verdict. This is the most training trials × input values × epochs; see `_work`.
MOST_WORK = 10**8
_ACROSS_SESSIONS = ("subjects", "sessions")


class _SkippedError(Exception):
    """Why a run is not cross-validated."""


class CheckPlan(NamedTuple):
    """What a run's config says about its checks.

    Attributes:
        pipeline: What the folds train.
        source: The recordings, which the controls read again.
        cross_validate: As in the config.
        controls: As in the config.
        not_repeatable: The run's settings that folds could not follow, such as a step limit.
    """

    pipeline: PipelineConfig
    source: Source
    seed: int
    cross_validate: bool | Literal["auto"]
    controls: bool
    not_repeatable: Sequence[str]


def assess(
    plan: CheckPlan,
    folder: RunFolder,
    decoder: Decoder,
    trials: Trials,
    split: Split,
    tested: np.ndarray | None,
    progress: Progress,
) -> dict[str, Any]:
    """Cross-validate and run the controls, as ``plan`` asks; returns the new metrics.

    ``tested`` holds the probabilities of the test trials. Nothing here changes the decoder.
    """
    metrics: dict[str, Any] = {"headline": "test" if len(split.test) else None}
    # Swapped labels show only in predictions by a model that was trained on other sessions.
    from_others = np.full((len(trials), len(decoder.classes)), np.nan)
    if tested is not None and unit_kept_whole(trials, split) in _ACROSS_SESSIONS:
        from_others[split.test] = tested
    training, seed = trials[split.train], plan.seed
    # The folds would repeat every note that the fit has already given.
    with warnings.catch_warnings(action="ignore"):
        try:
            folds = grouped_folds(training, seed) if plan.cross_validate or plan.controls else []
        except ValueError:  # Ours, or scikit-learn's for more folds than trials of a class.
            folds, metrics["cv_skipped"] = [], "a class has too few training trials"
        if folds and plan.cross_validate:
            progress("Cross-validating", 0, 0)
            try:
                _check_worth_repeating(plan, decoder, len(training))
                scores, probabilities = _cross_validate(plan, folder, training, folds)
            except _SkippedError as reason:
                metrics["cv_skipped"] = str(reason)
            else:
                metrics |= scores
                if _is_the_headline(scores["cv_unit"], trials, split):
                    metrics["headline"] = "cv"
                if scores["cv_unit"] in _ACROSS_SESSIONS:
                    from_others[split.train] = probabilities
        if folds and plan.controls:
            progress("Running the controls", 0, 0)
            # The folds needed all that a search chose from, and the controls only what it chose.
            training = narrowed(training, decoder.info.preprocessing, decoder.info.layout)
            if metrics["headline"] == "cv":
                metrics["permutation_p"] = _cv_p(metrics["cv_auc"], decoder, training, folds, seed)
            elif tested is not None:
                metrics["permutation_p"] = _test_p(tested, trials[split.test], seed)
            metrics["controls"] = run_controls(plan.source, training, folds, seed)
    recentres = plan.pipeline.recentre
    trials = narrowed(trials, decoder.info.preprocessing, decoder.info.layout)
    cautions = data_cautions(trials, decoder.classes, from_others, recentres, check_order=False)
    return metrics | {"cautions": cautions}


def _cross_validate(
    plan: CheckPlan, folder: RunFolder, trials: Trials, folds: list[Split]
) -> tuple[dict[str, Any], np.ndarray]:
    """The ``cv_`` metrics and the out-of-fold probabilities; it writes the folds' tables."""

    def fit(group: Sequence[Fold]) -> list[Fitted]:
        tasks = ((fold.training, plan.seed) for fold in group)
        return fit_decoders(plan.pipeline, tasks, [fold.tested for fold in group])

    classes, curves, choices = trials.classes, [], []
    probabilities, numbers = np.empty((len(trials), len(classes))), np.empty(len(trials), int)
    try:
        outcomes = run_folds([Fold(trials, split, plan.seed) for split in folds], fit, len(folds))
        for number, (fold, outcome) in enumerate(zip(folds, outcomes, strict=True)):
            probabilities[fold.test], numbers[fold.test] = outcome.probabilities, number
            curves.append(outcome.fitted.curves)
            if record := outcome.fitted.decoder.representation.details.get("search"):
                choices.append({key: record.get(key, []) for key in ("chosen", "channels")})
    except (ValueError, RuntimeError, MemoryError) as error:
        # A fold has fewer trials than the fit had, and its failure must not cost the run.
        raise _SkippedError(f"a fold failed ({first_line(error).rstrip('.')})") from error
    table = prediction_table(trials.table, trials.labels, classes, probabilities)
    write_table(table.assign(fold=numbers), folder.cv_predictions)
    if (mean_curves := _mean_curves([one for one in curves if one is not None])) is not None:
        write_table(mean_curves, folder.cv_curves)
    units, rows = exchangeable(trials).units, [fold.test for fold in folds]
    scores = scores_with_uncertainty(trials.targets(classes), probabilities, units, rows)
    facts = {"folds": len(folds), "unit": unit_kept_whole(trials, folds[0]), **scores}
    facts |= {"choices": choices} if choices else {}
    return {f"cv_{name}": value for name, value in facts.items()}, probabilities


def _check_worth_repeating(plan: CheckPlan, decoder: Decoder, n_trials: int) -> None:
    if plan.not_repeatable:
        settings = listing(plan.not_repeatable)
        raise _SkippedError(f"the folds would train without this run's {settings}")
    if plan.cross_validate == "auto" and _work(plan.pipeline, decoder, n_trials) > MOST_WORK:
        raise _SkippedError(
            "five more fits of this size would be slow (`cross_validate=True` runs them anyway)"
        )


def _work(pipeline: PipelineConfig, decoder: Decoder, n_trials: int) -> float:
    """A rough size of one fit. A classical model counts as 25 epochs."""
    work = n_trials * sum(map(math.prod, decoder.shapes))
    work *= pipeline.training.max_epochs if pipeline.is_network else 25
    # A convolution spends far more on each value than an SPD layer, and a search fits many times.
    is_convolutional = pipeline.is_network and decoder.representation.output == "signals"
    is_grid = "grid" in decoder.representation.details
    n_fits = 1 + INNER_FOLDS * count_combinations(pipeline.search_space) * bool(
        pipeline.search_space
    )
    return work * n_fits * (100 if is_convolutional or is_grid else 1)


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


def _is_the_headline(cv_unit: str, trials: Trials, split: Split) -> bool:
    """Whether cross-validation asks as hard a question as the test does, of more trials."""
    if not len(split.test):
        return True
    test_unit = unit_kept_whole(trials, split)
    is_easier = test_unit in _ACROSS_SESSIONS and cv_unit not in (test_unit, "subjects")
    return not is_easier and CROSS_VALIDATION_WORTH * len(split.train) > len(split.test)


def _test_p(probabilities: np.ndarray, trials: Trials, seed: int) -> float | None:
    """An exact test: the model never saw these labels, so shuffling them needs no refit."""
    if not exchangeable(trials).is_testable:
        return None
    aucs = auc(shuffled_targets(trials, (), seed), log_odds(probabilities))
    return None if np.isnan(aucs[0]) else p_value(aucs[0], aucs[1:])


def _cv_p(
    observed: float, decoder: Decoder, trials: Trials, folds: list[Split], seed: int
) -> float | None:
    """The model's AUC against that of a ridge classifier on its inputs, under shuffled labels."""
    if not exchangeable(trials).is_testable:
        return None
    inputs, kind = decoder.classifier_inputs(trials), decoder.representation.output
    if kind == "matrices":
        inputs = tuple(vectorise(logm(one)) for one in inputs)
    elif kind == "signals":
        inputs = tuple(one.var(-1).clamp(min=1e-30).log() for one in inputs)
    features = torch.cat([one.flatten(1) for one in inputs], 1).numpy()
    return p_value(observed, ridge_aucs(features, shuffled_targets(trials, folds, seed), folds)[1:])
