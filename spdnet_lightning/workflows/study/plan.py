"""Cutting a study into pieces, which are stored, and jobs, which run."""

import hashlib
import itertools
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spdnet_lightning import __version__
from spdnet_lightning.core.errors import InputError, listing, warn
from spdnet_lightning.core.progress import Progress
from spdnet_lightning.pipelines.config import PipelineConfig
from spdnet_lightning.pipelines.data_config import DataConfig
from spdnet_lightning.workflows.study.config import ProtocolConfig, StudyConfig
from spdnet_lightning.workflows.study.protocols import ACROSS_SUBJECTS

# Enough networks in a stack to hide the cost of a step, and few enough to lose little in a crash.
MEMBERS_IN_A_JOB = 120


class StudyUnit(NamedTuple):
    """The folds that test one subject or session. ``key`` hashes all that they depend on."""

    key: str
    subject: str
    session: str | None
    data_hash: str


@dataclass(frozen=True)
class Job:
    """Pieces of one pipeline on one data set, whose networks train together."""

    dataset: DataConfig
    pipeline: PipelineConfig
    design: ProtocolConfig
    pieces: tuple[StudyUnit, ...]


class _Survey(NamedTuple):
    data_hash: str
    sessions: list[str]


def content_hash(*values: object) -> str:
    """A short hash of JSON values."""
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:32]


def plan_study(config: StudyConfig, progress: Progress) -> list[Job]:
    """One job for each data set and pipeline, holding all its pieces."""
    jobs, design = [], config.design
    for dataset in config.data:
        inputs = {dataset.preprocessing_for(pipeline).inputs for pipeline in config.pipelines}
        channels = inputs.pop() if len(inputs) == 1 else None
        names, surveys = dataset.source.subject_names(), {}
        for subject in names:
            surveys[subject] = _survey(dataset, subject, channels)
            progress(f"Reading {dataset.source.title}", len(surveys), len(names))
        units = _units(surveys, design, dataset.source.title)
        for pipeline in config.pipelines:
            settings = (
                __version__,
                design.describe(),
                pipeline.model_dump(mode="json", exclude={"name", "preprocessing"}),
                dataset.preprocessing_for(pipeline).describe(),
                dataset.source.epoching().describe(),
            )
            pieces = tuple(StudyUnit(content_hash(settings, unit), *unit) for unit in units)
            jobs.append(Job(dataset, pipeline, design, pieces))
    return jobs


def _survey(dataset: DataConfig, subject: str, channels: Sequence[str] | None) -> _Survey:
    """Hash a subject's signals and events, so that a moved file matches and a changed one not."""
    digest, sessions = hashlib.sha256(), []
    for found in dataset.source.recordings(subject, channels):
        digest.update(np.ascontiguousarray(found.signals).data)
        facts = found.channels, found.sfreq, found.events, found.epoch_start
        digest.update(repr((facts, found.session, found.run, found.label)).encode())
        sessions.append(found.session)
    return _Survey(digest.hexdigest(), list(dict.fromkeys(sessions)))


def _units(
    surveys: dict[str, _Survey], design: ProtocolConfig, title: str
) -> list[tuple[str, str | None, str]]:
    """Subject, session and data hash of each piece."""
    if design.protocol in ACROSS_SUBJECTS:
        if len(surveys) < 2:
            raise InputError(
                f"The {design.protocol} protocol needs two subjects or more, and {title} has one. "
                "Put {subject} in the path, or use --protocol within_session."
            )
        everyone = content_hash(surveys)
        return [(subject, None, everyone) for subject in surveys]
    if design.protocol == "cross_session":
        single = [subject for subject, survey in surveys.items() if len(survey.sessions) < 2]
        if len(single) == len(surveys):
            raise InputError(
                f"The cross_session protocol needs two sessions or more, and {title} has one. "
                "Put {session} in the path, or use --protocol within_session or cross_run."
            )
        if single:
            warn(f"Left out subject {listing(single)} of {title}: only one session.")
        surveys = {subject: one for subject, one in surveys.items() if subject not in single}
    return [
        (subject, session, survey.data_hash)
        for subject, survey in surveys.items()
        for session in survey.sessions
    ]


def cut_job(job: Job, pieces: Sequence[StudyUnit], n_workers: int) -> list[Job]:
    """Share ``pieces`` evenly among jobs: several to a job if their networks can be stacked."""
    design, n_jobs = job.design, len(pieces)
    if job.pipeline.is_stackable and (design.protocol not in ACROSS_SUBJECTS):
        folds = design.folds * (1 + design.permutations) * design.seeds
        rounds = math.ceil(len(pieces) * folds / MEMBERS_IN_A_JOB / n_workers)
        n_jobs = min(rounds * n_workers, len(pieces))
    edges = np.linspace(0, len(pieces), n_jobs + 1).round().astype(int)
    return [
        Job(job.dataset, job.pipeline, design, tuple(pieces[start:stop]))
        for start, stop in itertools.pairwise(edges)
    ]
