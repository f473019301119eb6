"""Running one job, in whichever process gets it."""

import threading
import time
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spdnet_lightning.core.errors import DataWarning, InputError
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.evaluation.splits import Split
from spdnet_lightning.layers.functional.spectral import batched_eigensolver
from spdnet_lightning.pipelines.calibration import adapt, learns_from_labels
from spdnet_lightning.pipelines.fitting import Fitted, fit_decoders
from spdnet_lightning.representations.trial_cache import sharing_between_folds
from spdnet_lightning.results.study import UnitResult
from spdnet_lightning.study.cross_dataset import matched_trials
from spdnet_lightning.study.energy import EnergyMeter
from spdnet_lightning.study.folds import Fold, describe_error, run_folds
from spdnet_lightning.study.plan import Job, StudyUnit, content_hash
from spdnet_lightning.study.protocols import (
    ACROSS_SUBJECTS,
    calibration_splits,
    protocol_splits,
    shuffled_labels,
)
from spdnet_lightning.study.time_order import replay_unit
from spdnet_lightning.study.warm_up import warm_up

# Seeding is global to a process, so the threads of a Dask worker must take turns.
_ONE_AT_A_TIME = threading.Lock()
_last_loaded: dict[str, Trials] = {}


@dataclass(frozen=True)
class JobResult:
    """The result of each unit by its key, and the notes for the user."""

    units: dict[str, UnitResult]
    notes: list[str]


def failed(job: Job, reason: str) -> JobResult:
    """The result of a job that could not run at all."""
    return JobResult({unit.key: _failure(unit, reason) for unit in job.units}, [])


def _failure(unit: StudyUnit, reason: str) -> UnitResult:
    row = {"subject": unit.subject, "session": unit.session or "", "error": reason}
    return UnitResult(pd.DataFrame([row]), pd.DataFrame(), pd.DataFrame())


def run_job(job: Job, energy: bool) -> JobResult:
    """Fit and score all folds of a job, and estimate their ``energy`` if asked."""
    with _ONE_AT_A_TIME, warnings.catch_warnings(record=True) as caught, batched_eigensolver():
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", DataWarning)
        # The jobs that leave out one subject each have the same data, and share its matrices.
        scope = repr(job.pipeline), frozenset(unit.data_hash for unit in job.units)
        with EnergyMeter(energy) as meter, sharing_between_folds(scope):
            results = _run_units(job)
    timed = [result.folds for result in results.values() if "time" in result.folds]
    seconds = sum(folds["time_share"].sum() for folds in timed)
    for folds in timed:
        folds["energy_kwh"] = meter.kilowatt_hours * folds.pop("time_share") / seconds
    notes = [str(one.message) for one in caught if issubclass(one.category, DataWarning)]
    return JobResult(results, list(dict.fromkeys(notes)))


def _run_units(job: Job) -> dict[str, UnitResult]:
    results: dict[str, UnitResult] = {}
    planned: dict[StudyUnit, list[Fold]] = {}
    for unit in job.units:
        try:
            if job.config.protocol == "pseudo_online":
                results[unit.key] = replay_unit(job, unit)
            else:
                planned[unit] = _plan_folds(job, unit)
        except Exception as error:
            results[unit.key] = _failure(unit, describe_error(error))
    run_folds(job.pipeline, [fold for folds in planned.values() for fold in folds if not fold.rows])
    for unit, folds in planned.items():
        result = results[unit.key] = UnitResult(
            pd.DataFrame([row for fold in folds for row in fold.rows]),
            _joined([fold.predictions for fold in folds]),
            _joined([fold.curves for fold in folds]),
        )
        if job.config.permutations and folds and not result.has_errors:
            observed = result.folds[job.metric or "score"].mean()
            result.folds["permutation_p"] = _permutation_p(job, unit, folds[0].trials, observed)
    return results


def _plan_folds(job: Job, unit: StudyUnit) -> list[Fold]:
    if job.config.protocol == "cross_dataset":
        trials, split = matched_trials(job.training, job.dataset, job.pipeline)
        warm_up(job.pipeline, trials)
        return _repeated(job, unit, trials, [split])
    trials = _load(job, unit)
    warm_up(job.pipeline, trials)
    plan = _calibration_folds if job.config.protocol == "calibration" else _folds
    return plan(job, unit, trials)


def _joined(tables: list[pd.DataFrame | None]) -> pd.DataFrame:
    present = [table for table in tables if table is not None]
    return pd.concat(present, ignore_index=True) if present else pd.DataFrame()


def _load(job: Job, unit: StudyUnit) -> Trials:
    """The trials that a unit needs. The next unit often needs the same, so one set is kept."""
    preprocessing, source = job.dataset.preprocessing_for(job.pipeline), job.dataset.source
    subjects = None if job.config.protocol in ACROSS_SUBJECTS else [unit.subject]
    key = content_hash(
        unit.data_hash, subjects, preprocessing.describe(), source.epoching().describe()
    )
    if key not in _last_loaded:
        _last_loaded.clear()
        _last_loaded[key] = source.load(preprocessing, subjects)
    return _last_loaded[key]


def _folds(job: Job, unit: StudyUnit, trials: Trials) -> list[Fold]:
    splits = protocol_splits(trials, job.config, unit.subject, unit.session)
    return _repeated(job, unit, trials, splits)


def _repeated(job: Job, unit: StudyUnit, trials: Trials, splits: list[Split]) -> list[Fold]:
    """A fold for each split and seed."""
    keys = {"subject": unit.subject, "session": unit.session or ""}
    return [
        Fold(trials, split, seed, keys | {"fold": number, "seed": seed})
        for number, split in enumerate(splits)
        for seed in job.config.seed_range
    ]


def _calibration_folds(job: Job, unit: StudyUnit, trials: Trials) -> list[Fold]:
    """Two folds for each calibration size.

    One is still to be trained, on the calibration trials alone. The other is already scored, with
    a model that was pretrained on the other subjects and calibrated on those trials.
    """
    folds = []
    pretraining = job.pipeline.changed({"recentre": True})
    for whole in _folds(job, unit, trials):
        splits = calibration_splits(trials, whole.split.test, job.config)
        pretrained = fit_decoders(pretraining, [(trials[whole.split.train], whole.seed)])[0].decoder
        for size, split in splits:
            keys = whole.keys | {
                "session": trials.table["session"][split.test[0]],
                "calibration_trials": size,
                "trial_order": job.config.trial_order,
            }
            n_labels = {
                False: len(split.train),
                True: len(split.train) * learns_from_labels(pretrained),
            }
            alone, adapted = (
                Fold(
                    trials,
                    split,
                    whole.seed,
                    keys | {"pretrained": flag, "calibration_labels": n},
                )
                for flag, n in n_labels.items()
            )
            started = time.perf_counter()
            try:
                decoder = adapt(pretrained, trials[split.train])
                adapted.score(Fitted(decoder), time.perf_counter() - started)
            except InputError as error:
                adapted.fail(error)
            folds += [alone, adapted]
    return folds


def _permutation_p(job: Job, unit: StudyUnit, trials: Trials, observed: float) -> float:
    """The share of label shuffles, the true labels among them, that score at least as well."""
    rng = np.random.default_rng(job.config.seed_everything)
    trials = trials[(trials.table["session"] == unit.session).to_numpy()]
    shuffles = [
        _folds(job, unit, replace(trials, labels=shuffled_labels(trials, rng)))
        for _ in range(job.config.permutations)
    ]
    run_folds(job.pipeline, [fold for folds in shuffles for fold in folds])
    # A shuffle that failed counts against the true labels, which errs on the safe side.
    metric = job.metric or "score"
    null = [np.mean([fold.rows[0].get(metric, np.nan) for fold in folds]) for folds in shuffles]
    return (1 + sum(not score < observed - 1e-12 for score in null)) / (1 + len(null))
