"""``benchmark``: run what is missing of a study, and write its tables and report."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import torch

from spdnet_lightning.core.config import ConfigLayer, merge, parse
from spdnet_lightning.core.config_files import dump_config
from spdnet_lightning.core.devices import choose_accelerator
from spdnet_lightning.core.errors import InputError, if_interrupted, warn, warn_unused
from spdnet_lightning.core.progress import Progress, no_progress
from spdnet_lightning.data.sources.arrays import Arrays
from spdnet_lightning.models.pipeline import warn_of_unused_settings
from spdnet_lightning.results.run_folder import RunFolder
from spdnet_lightning.results.study import StudyFolder, UnitResult
from spdnet_lightning.results.verdict import study_cautions
from spdnet_lightning.study.config import StudyConfig
from spdnet_lightning.study.energy import can_estimate, carbon_intensity
from spdnet_lightning.study.plan import Job, People, content_hash, cut_job, plan_study
from spdnet_lightning.study.scheduling import available_cores, run_locally, run_on_cluster

# A cluster may grow while it runs, so its work is cut for this many workers.
CLUSTER_SHARES = 16


@dataclass(frozen=True)
class Study:
    """A finished study.

    Attributes:
        folder: Holds its tables, its config and its report.
        results: A row for each data set, pipeline, subject and session, in MOABB's columns.
        failures: A row for each fold that failed, with the reason under ``error``.
    """

    folder: Path
    results: pd.DataFrame
    failures: pd.DataFrame


def load_study_config(*configs: ConfigLayer) -> StudyConfig:
    """Validate configs, given as files, shipped names or mappings; later ones win."""
    values = merge(StudyConfig, *map(_with_listed_estimators, configs))
    if "data" not in values:
        raise InputError("No data is given. Set `path`, or try `config=benchmark_demo`.")
    return parse(StudyConfig, values)


def _with_listed_estimators(layer: ConfigLayer) -> ConfigLayer:
    """Take ``pipelines`` as MOABB does too: as a mapping from names to scikit-learn estimators."""
    if not isinstance(layer, Mapping) or not isinstance(named := layer.get("pipelines"), Mapping):
        return layer
    if not all(hasattr(estimator, "get_params") for estimator in named.values()):
        return layer
    return {**layer, "pipelines": [{"base": one, "name": name} for name, one in named.items()]}


def run_benchmark(*configs: ConfigLayer, progress: Progress = no_progress) -> Study:
    """Run a study: every pipeline on every fold of one or more data sets, as ``benchmark`` does.

    Finished folds are stored in the folder ``out``, so a repeated call fits only what is missing.

    Args:
        configs: YAML files, names of shipped configs, or mappings; later ones win. Their keys are
            the flags of ``benchmark``, such as ``data``, ``pipelines``, ``protocol``, ``metric``.
            A pipeline may also be a scikit-learn estimator of ``(trials, channels, samples)``.
        progress: Called with the name of a step, the number done and the total.

    Returns:
        The study's ``folder``, its ``results`` by session, and its ``failures``.

    Examples:
        >>> source = {"kind": "simulator", "sessions": 3, "trials": 10}
        >>> study = run_benchmark(
        ...     {"data": {"source": source}, "pipelines": ["mdm"], "metric": "kappa"},
        ...     {"protocol": "fixed_sessions", "test_sessions": [3]},
        ...     {"energy": False, "report": False},
        ... )
        >>> study.results[["session", "samples", "metric"]].to_numpy().tolist()
        [['3', 20.0, 'kappa']]
    """
    config = load_study_config(*configs)
    folder = StudyFolder(config.out.expanduser())
    if RunFolder(folder.path).metrics.exists():
        raise InputError(f"{folder.path} holds the run of a fit. Choose another `out`.")
    folder.check_is_free()
    _check_options(config)
    plan, people = plan_study(config, progress)
    # A folder that cannot be written should fail now, not after the first job.
    folder.path.mkdir(parents=True, exist_ok=True)
    energy = config.energy and can_estimate()
    intensity = carbon_intensity(config.country) if energy else math.nan
    with if_interrupted(f"{folder.path} holds the finished part. Repeat the command to go on."):
        unstored = _run_missing(config, plan, folder, energy, progress)
    jobs = [(job.dataset.source.title, job.pipeline.name, job.units) for job in plan]
    with folder.lock():
        units = _labelled(plan, people, folder, unstored, intensity)
        folder.publish(content_hash(jobs, config.metric), dump_config(config.describe()), units)
        results, folds = folder.results(), folder.folds()
        for caution in study_cautions(folds.to_dict("records")):
            warn(caution)
        if energy and len(results) and results["energy_kwh"].isna().any():
            warn("Some results were stored without an energy estimate. For one, use a new `out`.")
        if config.report and len(results):
            progress("Drawing the report", 0, 0)
            from spdnet_lightning.workflows.report import report

            report(folder.path)
    return Study(folder.path, results, folds[folds["error"] != ""])


def _check_options(config: StudyConfig) -> None:
    """Refuse what cannot work on this computer, and name the options that will have no effect."""
    if config.scheduler and any(isinstance(data.source, Arrays) for data in config.data):
        raise InputError("A cluster's workers cannot see arrays in memory. Save them as files.")
    reason = f"in the {config.protocol} protocol"
    if config.protocol == "cross_subject" and "folds" in config.ignored:
        reason += ", which takes `subject_folds`"
    warn_unused(config.ignored, reason)
    warn_unused(["jobs"] if config.jobs and config.scheduler else [], "on a cluster")
    warn_unused(["country"] if config.country and not config.energy else [], "without `energy`")
    warn_of_unused_settings(config.pipelines)
    if config.accelerator in ("auto", "cpu"):
        return
    if not any(pipeline.trains_alone for pipeline in config.pipelines):
        warn_unused(["accelerator"], "for SPD networks and classical pipelines, which use the CPU")
    elif not (config.scheduler or torch.cuda.is_available()):
        choose_accelerator(config.accelerator)


def _run_missing(
    config: StudyConfig, plan: list[Job], folder: StudyFolder, energy: bool, progress: Progress
) -> dict[str, UnitResult]:
    """Store each unit as it finishes. Failed ones are returned instead, so a rerun tries again."""
    n_workers = CLUSTER_SHARES if config.scheduler else config.jobs or available_cores()
    jobs = []
    for whole in plan:
        if missing := [unit for unit in whole.units if folder.load_unit(unit.key) is None]:
            jobs += cut_job(whole, missing, n_workers)
    if config.scheduler:
        finished = run_on_cluster(jobs, energy, config.scheduler)
    else:
        finished = run_locally(jobs, energy, n_workers)
    total = sum(len(whole.units) for whole in plan)
    done = total - sum(len(job.units) for job in jobs)
    progress("Fitting", done, total)
    unstored, told = {}, set()
    for units, notes in finished:
        for note in notes:
            if note not in told:
                told.add(note)
                warn(note)
        for key, unit in units.items():
            folder.save_models(unit)
            if unit.has_errors:
                unstored[key] = unit
            else:
                folder.save_unit(key, unit)
        done += len(units)
        progress("Fitting", done, total)
    return unstored


def _labelled(
    plan: list[Job],
    people: People,
    folder: StudyFolder,
    unstored: dict[str, UnitResult],
    intensity: float,
) -> Iterator[UnitResult]:
    """Add to each unit what needs no new fit: names, the metric, and CO2 at ``intensity`` g/kWh."""
    for job in plan:
        names = {"dataset": job.dataset.source.title, "pipeline": job.pipeline.name}
        marks = {"protocol": job.config.protocol, "recentred": job.pipeline.recentre}
        for unit in job.units:
            if found := unstored.get(unit.key) or folder.load_unit(unit.key):
                tables = found.scored_by(job.metric)
                folds, predictions, curves = (table.assign(**names) for table in tables)
                subjects = folds.get("subject", [])
                folds["person"] = [people.get((names["dataset"], one)) for one in subjects]
                if "energy_kwh" in folds:
                    folds["carbon_emission"] = intensity * folds["energy_kwh"]
                yield UnitResult(folds.assign(**marks), predictions, curves)
