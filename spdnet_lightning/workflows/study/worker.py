"""Running one job, in whichever process gets it."""

import threading
import time
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spdnet_lightning.core.errors import DataWarning, InputError
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.layers.functional.spectral import batched_eigensolver
from spdnet_lightning.pipelines.calibration import adapt, learns_from_labels
from spdnet_lightning.pipelines.fitting import Fitted, fit_decoders
from spdnet_lightning.results.study import UnitResult
from spdnet_lightning.workflows.study.energy import EnergyMeter
from spdnet_lightning.workflows.study.folds import Fold, describe_error, run_folds
from spdnet_lightning.workflows.study.plan import Job, StudyUnit, content_hash
from spdnet_lightning.workflows.study.protocols import (
    ACROSS_SUBJECTS,
    calibration_splits,
    protocol_splits,
    shuffled_labels,
)
from spdnet_lightning.workflows.study.warm_up import warm_up

# Seeding is global to a process, so the threads of a Dask worker must take turns.
_ONE_AT_A_TIME = threading.Lock()
_last_loaded: dict[str, Trials] = {}


@dataclass(frozen=True)
class JobResult:
    """The result of each piece by its key, and the notes for the user."""

    pieces: dict[str, UnitResult]
    notes: list[str]


def failed(job: Job, reason: str) -> JobResult:
    """The result of a job that could not run at all."""
    return JobResult({piece.key: _failure(piece, reason) for piece in job.pieces}, [])


def _failure(piece: StudyUnit, reason: str) -> UnitResult:
    row = {"subject": piece.subject, "session": piece.session or "", "error": reason}
    return UnitResult(pd.DataFrame([row]), pd.DataFrame(), pd.DataFrame())


def run_job(job: Job, energy: bool) -> JobResult:
    """Fit and score all folds of a job, and estimate their ``energy`` if asked."""
    with _ONE_AT_A_TIME, warnings.catch_warnings(record=True) as caught, batched_eigensolver():
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", DataWarning)
        with EnergyMeter(energy) as meter:
            results = _run_pieces(job)
    timed = [result.folds for result in results.values() if "time" in result.folds]
    seconds = sum(folds["time_share"].sum() for folds in timed)
    for folds in timed:
        folds["energy_kwh"] = meter.kilowatt_hours * folds.pop("time_share") / seconds
    notes = [str(one.message) for one in caught if issubclass(one.category, DataWarning)]
    return JobResult(results, list(dict.fromkeys(notes)))


def _run_pieces(job: Job) -> dict[str, UnitResult]:
    results: dict[str, UnitResult] = {}
    planned: dict[StudyUnit, list[Fold]] = {}
    for piece in job.pieces:
        try:
            trials = _load(job, piece)
            warm_up(job.pipeline, trials)
            plan = _calibration_folds if job.design.protocol == "calibration" else _folds
            planned[piece] = plan(job, piece, trials)
        except Exception as error:
            results[piece.key] = _failure(piece, describe_error(error))
    run_folds(job.pipeline, [fold for folds in planned.values() for fold in folds if not fold.rows])
    for piece, folds in planned.items():
        result = results[piece.key] = UnitResult(
            pd.DataFrame([row for fold in folds for row in fold.rows]),
            _joined([fold.predictions for fold in folds]),
            _joined([fold.curves for fold in folds]),
        )
        if job.design.permutations and folds and not result.has_errors:
            observed = result.folds["score"].mean()
            result.folds["permutation_p"] = _permutation_p(job, piece, folds[0].trials, observed)
    return results


def _joined(tables: list[pd.DataFrame | None]) -> pd.DataFrame:
    present = [table for table in tables if table is not None]
    return pd.concat(present, ignore_index=True) if present else pd.DataFrame()


def _load(job: Job, piece: StudyUnit) -> Trials:
    """The trials that a piece needs. The next piece often needs the same, so one set is kept."""
    preprocessing, source = job.dataset.preprocessing_for(job.pipeline), job.dataset.source
    subjects = None if job.design.protocol in ACROSS_SUBJECTS else [piece.subject]
    key = content_hash(
        piece.data_hash, subjects, preprocessing.describe(), source.epoching().describe()
    )
    if key not in _last_loaded:
        _last_loaded.clear()
        _last_loaded[key] = source.load(preprocessing, subjects)
    return _last_loaded[key]


def _seeds(job: Job) -> range:
    return range(job.design.seed_everything, job.design.seed_everything + job.design.seeds)


def _folds(job: Job, piece: StudyUnit, trials: Trials) -> list[Fold]:
    labels = {"subject": piece.subject, "session": piece.session or ""}
    return [
        Fold(trials, split, seed, labels | {"fold": number, "seed": seed})
        for number, split in enumerate(
            protocol_splits(trials, job.design, piece.subject, piece.session)
        )
        for seed in _seeds(job)
    ]


def _calibration_folds(job: Job, piece: StudyUnit, trials: Trials) -> list[Fold]:
    """Folds still to train from nothing, and scored ones adapted from the other subjects."""
    folds = []
    pretraining = job.pipeline.changed({"recentre": True})
    for whole in _folds(job, piece, trials):
        splits = calibration_splits(trials, whole.split.test, job.design)
        pretrained = fit_decoders(pretraining, [(trials[whole.split.train], whole.seed)])[0].decoder
        for size, split in splits:
            labels = whole.labels | {
                "session": trials.table["session"][split.test[0]],
                "calibration_trials": size,
                "trial_order": job.design.trial_order,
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
                    labels | {"pretrained": flag, "calibration_labels": n},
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


def _permutation_p(job: Job, piece: StudyUnit, trials: Trials, observed: float) -> float:
    """The share of label shuffles, the true labels among them, that score at least as well."""
    rng = np.random.default_rng(job.design.seed_everything)
    trials = trials[(trials.table["session"] == piece.session).to_numpy()]
    shuffles = [
        _folds(job, piece, replace(trials, labels=shuffled_labels(trials, rng)))
        for _ in range(job.design.permutations)
    ]
    run_folds(job.pipeline, [fold for folds in shuffles for fold in folds])
    # A shuffle that failed counts against the true labels, which errs on the safe side.
    null = [np.mean([fold.rows[0].get("score", 1.0) for fold in folds]) for folds in shuffles]
    return (1 + sum(score >= observed - 1e-12 for score in null)) / (1 + len(null))
