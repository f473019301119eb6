"""Cutting a study into units, which are stored, and jobs, which run."""

import hashlib
import itertools
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from spdnet_lightning import __version__
from spdnet_lightning.core.config import Description
from spdnet_lightning.core.errors import InputError
from spdnet_lightning.core.progress import Progress
from spdnet_lightning.data.sources.files import Files
from spdnet_lightning.evaluation.protocols import ProtocolConfig, Tested
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.pipeline import PipelineConfig
from spdnet_lightning.models.search_space import count_combinations
from spdnet_lightning.pipelines.data_config import DataConfig
from spdnet_lightning.results.study import Metric
from spdnet_lightning.study.config import StudyConfig

# Enough networks in a stack to hide the cost of a step, and few enough to lose little in a crash.
MEMBERS_IN_A_JOB = 120

People = dict[tuple[str, str], str]
"""A name for the person behind each data set's subject."""


class StudyUnit(NamedTuple):
    """The folds of one pipeline that test one part of a data set, such as a session.

    They are stored together under ``key``, a hash of all that they depend on.
    """

    key: str
    tested: Tested
    data_hash: str


@dataclass(frozen=True, eq=False)
class Job:
    """Units of one pipeline on one data set, whose networks train together.

    ``training`` holds the other data sets, on which ``cross_dataset`` trains.
    """

    dataset: DataConfig
    pipeline: PipelineConfig
    config: ProtocolConfig
    units: tuple[StudyUnit, ...]
    metric: Metric | None = None
    training: tuple[DataConfig, ...] = ()
    accelerator: str = "cpu"
    keeps_models: bool = False


class _Survey(NamedTuple):
    data_hash: str
    sessions: list[str]


def content_hash(*values: object) -> str:
    """A short hash of JSON values."""
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:32]


def plan_study(study: StudyConfig, progress: Progress) -> tuple[list[Job], People]:
    """One job for each tested data set and pipeline, with all its units; and who is who."""
    surveys = {data.source.title: _survey_all(data, study, progress) for data in study.data}
    people = _identify(study.data, surveys)
    jobs, config = [], study.protocol_config
    protocol = config.build()
    for dataset in study.data:
        title = dataset.source.title
        if title in config.train_datasets:
            continue
        training = _training_datasets(study, title, people)
        everyone = content_hash([surveys[data.source.title] for data in (dataset, *training)])
        sessions = {subject: survey.sessions for subject, survey in surveys[title].items()}
        hashes = {
            part: everyone
            if protocol.across_subjects
            else surveys[title][part.subjects[0]].data_hash
            for part in protocol.parts(sessions, title)
        }
        for pipeline in study.pipelines:
            settings: list[object] = [__version__, config.describe(), _hashed(pipeline)]
            for data in (dataset, *training):
                settings += [data.preprocessing_for(pipeline).describe()]
                settings += [data.source.epoching().describe()]
            # A fold stores every metric, so only a permutation test depends on the choice.
            settings += [study.metric] if config.permutations else []
            settings += ["keep_models"] if study.keeps_models else []
            units = [StudyUnit(content_hash(settings, *unit), *unit) for unit in hashes.items()]
            jobs.append(
                Job(
                    dataset,
                    pipeline,
                    config,
                    tuple(units),
                    study.metric,
                    training,
                    study.accelerator,
                    study.keeps_models,
                )
            )
    return jobs, people


def _hashed(pipeline: PipelineConfig) -> Description:
    """The settings of a pipeline that go into a unit's key, with a pretrained model by content."""
    values = pipeline.model_dump(mode="json", exclude={"name", "preprocessing"})
    if name := values["classifier"].get("pretrained"):
        weights = Decoder.load(name).to_bytes()
        values["classifier"]["pretrained"] = hashlib.sha256(weights).hexdigest()
    return values


def _survey_all(dataset: DataConfig, study: StudyConfig, progress: Progress) -> dict[str, _Survey]:
    inputs = {
        preprocessing.inputs
        for pipeline in study.pipelines
        for preprocessing in pipeline.preprocessings(dataset.preprocessing_for(pipeline))
    }
    channels = inputs.pop() if len(inputs) == 1 else None
    names, surveys = dataset.source.subject_names(), {}
    for subject in names:
        surveys[subject] = _survey(dataset, subject, channels)
        progress(f"Reading {dataset.source.title}", len(surveys), len(names))
    return surveys


def _survey(dataset: DataConfig, subject: str, channels: Sequence[str] | None) -> _Survey:
    """Hash a subject's signals and events, so that a moved file matches and a changed one not."""
    digest, sessions = hashlib.sha256(), []
    for found in dataset.source.recordings(subject, channels):
        digest.update(np.ascontiguousarray(found.signals).data)
        facts = found.channels, found.sfreq, found.events, found.epoch_start
        digest.update(repr((facts, found.session, found.run, found.label)).encode())
        sessions.append(found.session)
    return _Survey(digest.hexdigest(), list(dict.fromkeys(sessions)))


def _identify(datasets: Sequence[DataConfig], surveys: dict[str, dict[str, _Survey]]) -> People:
    """Subjects are one person if they share a file, their signals, or a name among ``people``."""
    linked = DisjointSet()
    for dataset in datasets:
        source, title = dataset.source, dataset.source.title
        group = dataset.people or getattr(source, "dataset", title)
        files = source.matches if isinstance(source, Files) else []
        for subject, survey in surveys[title].items():
            name = str(int(subject)) if subject.isdecimal() else subject
            marks: list[object] = [("name", group, name), survey.data_hash]
            marks += [Path(one.path).resolve() for one in files if one.subject == subject]
            linked.add((title, subject))
            for mark in marks:
                linked.add(mark)
                linked.merge((title, subject), mark)
    names: dict[object, str] = {}
    return {
        (title, subject): names.setdefault(linked[title, subject], f"{title}/{subject}")
        for title, subjects in surveys.items()
        for subject in subjects
    }


def _training_datasets(study: StudyConfig, tested: str, people: People) -> tuple[DataConfig, ...]:
    """The data sets that train for a test on ``tested``, which must hold none of its people."""
    if study.protocol != "cross_dataset":
        return ()
    titles = set(study.train_datasets or [one.source.title for one in study.data]) - {tested}
    trained = {person: title for (title, _), person in people.items() if title in titles}
    for (title, subject), person in people.items():
        if title == tested and person in trained:
            raise InputError(
                f"Subject {subject} of {tested} is also in {trained[person]}, so the test would "
                "not be on new people. Give each source its own 'subjects'."
            )
    return tuple(data for data in study.data if data.source.title in titles)


def cut_job(job: Job, units: Sequence[StudyUnit], n_workers: int) -> list[Job]:
    """Share ``units`` evenly among jobs: several to a job if their networks can be stacked."""
    config, n_jobs = job.config, len(units)
    if job.pipeline.is_stackable and not config.build().across_subjects:
        folds = config.folds * (1 + config.permutations) * config.seeds
        folds *= count_combinations(job.pipeline.search_space)
        rounds = math.ceil(len(units) * folds / MEMBERS_IN_A_JOB / n_workers)
        n_jobs = min(rounds * n_workers, len(units))
    edges = np.linspace(0, len(units), n_jobs + 1).round().astype(int)
    return [replace(job, units=tuple(units[a:b])) for a, b in itertools.pairwise(edges)]
