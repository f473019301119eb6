"""``benchmark``: run what is missing of a study, and write its tables and report."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from spdnet_lightning.core.config import parse
from spdnet_lightning.core.config_files import dump_config
from spdnet_lightning.core.errors import InputError, warn
from spdnet_lightning.core.progress import Progress, no_progress
from spdnet_lightning.data.sources.arrays import Arrays
from spdnet_lightning.results.run_folder import RunFolder
from spdnet_lightning.results.study import StudyFolder, UnitResult
from spdnet_lightning.workflows.run_config import ConfigLayer, combine
from spdnet_lightning.workflows.study.config import StudyConfig
from spdnet_lightning.workflows.study.energy import can_estimate, carbon_intensity
from spdnet_lightning.workflows.study.plan import Job, content_hash, cut_job, plan_study
from spdnet_lightning.workflows.study.scheduling import available_cores, run_locally, run_on_cluster

# A cluster may grow while it runs, so its work is cut for this many workers.
CLUSTER_SHARES = 16


@dataclass(frozen=True)
class Study:
    """A finished study: its folder, ``results.csv``, and the folds that failed."""

    folder: Path
    results: pd.DataFrame
    failures: pd.DataFrame


def load_study_config(*configs: ConfigLayer) -> StudyConfig:
    """Validate configs, given as files, shipped names or mappings; later ones win."""
    values = combine(*configs)
    if "data" not in values:
        raise InputError(
            "No data is given. Set --data.source.path, or try --config benchmark_demo."
        )
    return parse(StudyConfig, values)


def run_benchmark(*configs: ConfigLayer, progress: Progress = no_progress) -> Study:
    """Run a study from configs given as files, shipped names or mappings; later ones win."""
    config = load_study_config(*configs)
    folder = StudyFolder(config.out.expanduser())
    if RunFolder(folder.path).metrics.exists():
        raise InputError(f"{folder.path} holds the run of a fit. Choose another --out.")
    folder.check_is_free()
    for key in config.ignored:
        warn(f"--{key} does nothing in the {config.protocol} protocol.")
    if config.scheduler and any(isinstance(data.source, Arrays) for data in config.data):
        raise InputError("A cluster's workers cannot see arrays in memory. Save them as files.")
    plan = plan_study(config, progress)
    # A folder that cannot be written should fail now, not after the first job.
    folder.path.mkdir(parents=True, exist_ok=True)
    energy = config.energy and can_estimate()
    intensity = carbon_intensity(config.country) if energy else math.nan
    unstored = _run_missing(config, plan, folder, energy, progress)
    key = content_hash([(j.dataset.source.title, j.pipeline.name, j.pieces) for j in plan])
    with folder.lock():
        pieces = _labelled(plan, folder, unstored, intensity)
        folder.publish(key, dump_config(config.describe()), pieces)
        results, folds = folder.results(), folder.folds()
        if energy and len(results) and results["energy_kwh"].isna().any():
            warn("Some results were stored without an energy estimate. For one, use a new --out.")
        if config.report and len(results):
            progress("Drawing the report", 0, 0)
            from spdnet_lightning.workflows.report import report

            report(folder.path)
    return Study(folder.path, results, folds[folds["error"] != ""])


def _run_missing(
    config: StudyConfig, plan: list[Job], folder: StudyFolder, energy: bool, progress: Progress
) -> dict[str, UnitResult]:
    """Store each piece as it finishes. Failed ones are returned instead, so a rerun tries again."""
    n_workers = CLUSTER_SHARES if config.scheduler else config.jobs or available_cores()
    jobs = []
    for whole in plan:
        if missing := [piece for piece in whole.pieces if folder.load_piece(piece.key) is None]:
            jobs += cut_job(whole, missing, n_workers)
    if config.scheduler:
        finished = run_on_cluster(jobs, energy, config.scheduler)
    else:
        finished = run_locally(jobs, energy, n_workers)
    total = sum(len(whole.pieces) for whole in plan)
    done = total - sum(len(job.pieces) for job in jobs)
    progress("Fitting", done, total)
    unstored, told = {}, set()
    for result in finished:
        for note in result.notes:
            if note not in told:
                told.add(note)
                warn(note)
        for key, piece in result.pieces.items():
            if piece.has_errors:
                unstored[key] = piece
            else:
                folder.save_piece(key, piece)
        done += len(result.pieces)
        progress("Fitting", done, total)
    return unstored


def _labelled(
    plan: list[Job], folder: StudyFolder, unstored: dict[str, UnitResult], intensity: float
) -> Iterator[UnitResult]:
    """The pieces with what their keys do not cover: names, and CO2 at ``intensity`` g/kWh."""
    for job in plan:
        names = {"dataset": job.dataset.source.title, "pipeline": job.pipeline.name}
        marks = {"protocol": job.design.protocol, "recentred": job.pipeline.recentre}
        for piece in job.pieces:
            if found := unstored.get(piece.key) or folder.load_piece(piece.key):
                folds, predictions, curves = (table.assign(**names) for table in found)
                if "energy_kwh" in folds:
                    folds["carbon_emission"] = intensity * folds["energy_kwh"]
                yield UnitResult(folds.assign(**marks), predictions, curves)
