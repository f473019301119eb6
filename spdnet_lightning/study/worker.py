"""Running one job, in whichever process gets it."""

import contextlib
import json
import threading
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spdnet_lightning.checks.cautions import data_cautions
from spdnet_lightning.core.errors import DataWarning, listing
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.evaluation.permutation import p_value, shuffled_targets
from spdnet_lightning.evaluation.protocols import Calibration
from spdnet_lightning.evaluation.splits import unit_kept_whole
from spdnet_lightning.layers.functional.spectral import batched_eigensolver
from spdnet_lightning.models.pipeline import PipelineConfig
from spdnet_lightning.pipelines.calibration import adapt, learns_from_labels
from spdnet_lightning.pipelines.fitting import Fitted, fit_decoders, training_on
from spdnet_lightning.representations.trial_cache import sharing_between_folds
from spdnet_lightning.results.study import UnitResult
from spdnet_lightning.study.cross_dataset import matched_trials
from spdnet_lightning.study.energy import EnergyMeter
from spdnet_lightning.study.fold_models import add_models
from spdnet_lightning.study.folds import (
    StudyFold,
    describe_error,
    fit_and_record,
    joined_result,
    run_and_record,
)
from spdnet_lightning.study.plan import Job, StudyUnit, content_hash
from spdnet_lightning.study.pseudo_online import replay_unit

# Seeding is global to a process, so the threads of a Dask worker must take turns.
_ONE_AT_A_TIME = threading.Lock()
_last_loaded: dict[str, Trials] = {}
_warmed_up: set[str] = set()
WARM_UP_TRIALS_OF_A_CLASS = 6

JobResult = tuple[dict[str, UnitResult], list[str]]
"""The result of each unit by its key, and the notes for the user."""


def failed(job: Job, reason: str) -> JobResult:
    """The result of a job that could not run at all."""
    return {unit.key: _failure(unit, reason) for unit in job.units}, []


def _failure(unit: StudyUnit, reason: str) -> UnitResult:
    row = _keys(unit) | {"error": reason}
    return UnitResult(pd.DataFrame([row]), pd.DataFrame(), pd.DataFrame())


def _keys(unit: StudyUnit) -> dict[str, Any]:
    """The columns that identify a unit's curves and failures."""
    return {"subject": listing(unit.tested.subjects), "session": unit.tested.session or ""}


def run_job(job: Job, energy: bool) -> JobResult:
    """Fit and score all folds of a job, and estimate their ``energy`` if asked."""
    with _ONE_AT_A_TIME, warnings.catch_warnings(record=True) as caught, batched_eigensolver():
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", DataWarning)
        # The jobs that leave out one subject each have the same data, and share its matrices.
        scope = repr(job.pipeline), frozenset(unit.data_hash for unit in job.units)
        with (
            EnergyMeter(energy) as meter,
            sharing_between_folds(scope),
            training_on(job.accelerator),
        ):
            results = _run_units(job)
    timed = [result.folds for result in results.values() if "time" in result.folds]
    seconds = sum(folds["time_share"].sum() for folds in timed)
    for folds in timed:
        folds["energy_kwh"] = meter.kilowatt_hours * folds.pop("time_share") / seconds
    notes = [str(one.message) for one in caught if issubclass(one.category, DataWarning)]
    return results, list(dict.fromkeys(notes))


def _run_units(job: Job) -> dict[str, UnitResult]:
    """Plan the folds of every unit first, so that all their networks can train as one stack."""
    results: dict[str, UnitResult] = {}
    planned: dict[StudyUnit, list[StudyFold]] = {}
    for unit in job.units:
        try:
            if job.config.protocol == "pseudo_online":
                results[unit.key] = replay_unit(job, unit)
            else:
                planned[unit] = _plan_folds(job, unit)
        except Exception as error:
            results[unit.key] = _failure(unit, describe_error(error))
    waiting = [fold for folds in planned.values() for fold in folds if not fold.rows]
    for fold in waiting:
        fold.keeps_decoder = job.keeps_models
    fit_and_record(job.pipeline, waiting)
    for unit, folds in planned.items():
        add_models(folds)
        result = results[unit.key] = joined_result(folds)
        if folds and not result.has_errors:
            result.folds["cautions"] = _cautions(job, folds, result.folds)
        if job.config.permutations and folds and not result.has_errors:
            observed = result.folds[job.metric or "score"].mean()
            result.folds["permutation_p"] = _permutation_p(job, unit, folds[0].trials, observed)
    return results


def _cautions(job: Job, folds: Sequence[StudyFold], rows: pd.DataFrame) -> list[str]:
    """For each of a unit's ``rows``, what the checks of the data say of its session, as JSON."""
    trials, classes = folds[0].trials, folds[0].trials.classes
    from_others = np.full((len(trials), len(classes)), np.nan)
    for fold in folds:
        is_new = unit_kept_whole(trials, fold.split) in ("subjects", "sessions")
        if is_new and fold.predictions is not None:
            from_others[fold.split.test] = fold.predictions.reindex(
                columns=[f"p_{name}" for name in classes]
            )
    sessions = trials.table.groupby(["subject", "session"]).indices
    tested = list(zip(rows["subject"], rows["session"], strict=True))
    found = {}
    for key in set(tested):
        own = sessions[key]
        cautions = data_cautions(trials[own], classes, from_others[own], job.pipeline.recentre)
        found[key] = json.dumps(cautions, ensure_ascii=False) if cautions else ""
    return [found[key] for key in tested]


def _plan_folds(job: Job, unit: StudyUnit) -> list[StudyFold]:
    trials = _load(job, unit)
    _warm_up(job.pipeline, trials)
    folds = _folds(job, unit, trials)
    if job.config.protocol == "calibration":
        return [fold for whole in folds for fold in _calibration_folds(job, whole)]
    return folds


def _load(job: Job, unit: StudyUnit) -> Trials:
    """The trials that a unit needs. The next unit often needs the same, so one set is kept."""
    if job.training:
        return matched_trials(job.training, job.dataset, job.pipeline)
    data, pipeline = job.dataset, job.pipeline
    subjects = None if job.config.build().across_subjects else unit.tested.subjects
    settings = [*pipeline.preprocessings(data.preprocessing_for(pipeline)), data.source.epoching()]
    key = content_hash(unit.data_hash, subjects, [one.describe() for one in settings])
    if key not in _last_loaded:
        _last_loaded.clear()
        _last_loaded[key] = data.load(pipeline, subjects)
    return _last_loaded[key]


def _warm_up(pipeline: PipelineConfig, trials: Trials) -> None:
    """Fit briefly once in each process, so that no fold's time includes imports or compilation."""
    if repr(pipeline) in _warmed_up:
        return
    _warmed_up.add(repr(pipeline))
    # Whatever is wrong with the pipeline, the folds will say so.
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        sample = trials.first_of_each_class(WARM_UP_TRIALS_OF_A_CLASS)
        # MDOP caches its result for each trial. Reversed trials leave a timed fold none to reuse.
        sample = replace(sample, signals=sample.signals[..., ::-1].copy())
        fit_decoders(pipeline.at({"training.max_epochs": 1}), [(sample, 0)])


def _folds(job: Job, unit: StudyUnit, trials: Trials) -> list[StudyFold]:
    """A fold for each of the protocol's splits and each seed."""
    return [
        StudyFold(trials, split, seed, _keys(unit) | {"fold": number, "seed": seed})
        for number, split in enumerate(job.config.build().folds_of(trials, unit.tested))
        for seed in job.config.seed_range
    ]


def _calibration_folds(job: Job, whole: StudyFold) -> list[StudyFold]:
    """Two folds for each calibration size, from the fold that leaves out the ``whole`` subject.

    One is still to be trained, on the calibration trials alone. The other is already scored, with
    a model that was pretrained on the other subjects and calibrated on those trials.
    """
    trials, folds = whole.trials, []
    splits = Calibration(job.config).by_size(trials, whole.split.test)
    pretraining = job.pipeline.changed({"recentre": True})
    pretrained = fit_decoders(pretraining, [(whole.training, whole.seed)])[0].decoder
    for size, split in splits:
        keys = whole.keys | {
            "session": trials.table["session"][split.test[0]],
            "calibration_trials": size,
            "trial_order": job.config.trial_order,
        }
        for is_adapted in (False, True):
            n_labels = len(split.train) * (not is_adapted or learns_from_labels(pretrained))
            variant = {"pretrained": is_adapted, "calibration_labels": n_labels}
            folds.append(StudyFold(trials, split, whole.seed, keys | variant))

    def calibrate(group: Sequence[StudyFold]) -> list[Fitted]:
        return [Fitted(adapt(pretrained, pretrained.read(fold.training))) for fold in group]

    run_and_record([fold for fold in folds if fold.keys["pretrained"]], calibrate)
    return folds


def _permutation_p(job: Job, unit: StudyUnit, trials: Trials, observed: float) -> float:
    """Split, fit and score a session again for each shuffle of its labels."""
    trials, config = trials[(trials.table["session"] == unit.tested.session).to_numpy()], job.config
    targets = shuffled_targets(trials, (), config.seed_everything, config.permutations)[1:]
    shuffles = [
        _folds(job, unit, replace(trials, labels=labels))
        for labels in np.array(trials.classes)[targets]
    ]
    fit_and_record(job.pipeline, [fold for folds in shuffles for fold in folds])
    metric = job.metric or "score"
    scores = [np.mean([fold.rows[0].get(metric, np.nan) for fold in folds]) for folds in shuffles]
    return p_value(observed, np.array(scores))
