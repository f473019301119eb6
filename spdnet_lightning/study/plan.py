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
from spdnet_lightning.core.errors import InputError, listing, warn
from spdnet_lightning.core.progress import Progress
from spdnet_lightning.data.sources.base import same_name
from spdnet_lightning.data.sources.files import Files
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.pipelines.config import PipelineConfig
from spdnet_lightning.pipelines.data_config import DataConfig
from spdnet_lightning.results.study import Metric
from spdnet_lightning.study.config import ProtocolConfig, StudyConfig
from spdnet_lightning.study.protocols import ACROSS_SUBJECTS, fixed_sessions

# Enough networks in a stack to hide the cost of a step, and few enough to lose little in a crash.
MEMBERS_IN_A_JOB = 120
EVERY_SUBJECT = "(all)"
# Settings that came after format 1, by section or kind of part, with the value that does what
# was done before. At that value they stay out of a key, so that a stored study still resumes.
_ADDED: dict[str, Description] = {
    "pipeline": {"mirror": False},
    "training": {"learning_rate_decay": 1.0, "momentum": 0.9, "recombined_segments": None},
    "covariance": {"max_channels": None, "embedded_channels": None},
    "spdnet": {"pretrained": None},
    "braindecode": {"arguments": {}, "layout": None},
}

People = dict[tuple[str, str], str]
"""A name for the person behind each data set's subject."""


class StudyUnit(NamedTuple):
    """The folds of one pipeline that test one session, subject or data set.

    They are stored together under ``key``, a hash of all that they depend on.
    """

    key: str
    subject: str
    session: str | None
    data_hash: str


@dataclass(frozen=True)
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


class _Survey(NamedTuple):
    data_hash: str
    sessions: list[str]


def content_hash(*values: object) -> str:
    """A short hash of JSON values."""
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:32]


def plan_study(study: StudyConfig, progress: Progress) -> tuple[list[Job], People]:
    """One job for each tested data set and pipeline, with all its units; and who is who."""
    surveys = {one.source.title: _survey_all(one, study.pipelines, progress) for one in study.data}
    people = _identify(study.data, surveys)
    jobs, config = [], study.protocol_config
    for dataset in study.data:
        title, training = dataset.source.title, []
        if title in config.train_datasets:
            continue
        if config.protocol == "cross_dataset":
            training = _training_datasets(study, title, people)
            data_hash = content_hash([surveys[one.source.title] for one in (dataset, *training)])
            places: list[tuple[str, str | None, str]] = [(EVERY_SUBJECT, None, data_hash)]
        else:
            places = _places(surveys[title], config, title)
        for pipeline in study.pipelines:
            settings: list[object] = [__version__, config.hashed(), _hashed(pipeline)]
            for one in (dataset, *training):
                settings += [one.preprocessing_for(pipeline).describe()]
                settings += [one.source.epoching().describe()]
            # A fold stores every metric, so only a permutation test depends on the choice.
            settings += [study.metric] if study.metric and config.permutations else []
            units = tuple(StudyUnit(content_hash(settings, place), *place) for place in places)
            jobs.append(Job(dataset, pipeline, config, units, study.metric, tuple(training)))
    return jobs, people


def _hashed(pipeline: PipelineConfig) -> Description:
    """The settings of a pipeline that go into a unit's key."""
    values = pipeline.model_dump(mode="json", exclude={"name", "preprocessing"})
    parts = [("pipeline", values), ("training", values["training"])]
    parts += [(values[key]["kind"], values[key]) for key in ("representation", "classifier")]
    for name, part in parts:
        for key, before in _ADDED.get(name, {}).items():
            if part[key] == before:
                del part[key]
    if name := values["classifier"].get("pretrained"):
        values["classifier"]["pretrained"] = hashlib.sha256(
            Decoder.load(name).to_bytes()
        ).hexdigest()
    return values


def _survey_all(
    dataset: DataConfig, pipelines: Sequence[PipelineConfig], progress: Progress
) -> dict[str, _Survey]:
    inputs = {dataset.preprocessing_for(pipeline).inputs for pipeline in pipelines}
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


def _training_datasets(study: StudyConfig, tested: str, people: People) -> list[DataConfig]:
    """The data sets that train for a test on ``tested``, which must hold none of its people."""
    titles = set(study.train_datasets or [one.source.title for one in study.data]) - {tested}
    trained = {person: title for (title, _), person in people.items() if title in titles}
    for (title, subject), person in people.items():
        if title == tested and person in trained:
            raise InputError(
                f"Subject {subject} of {tested} is also in {trained[person]}, so the test would "
                "not be on new people. Give each source its own 'subjects'."
            )
    return [one for one in study.data if one.source.title in titles]


def _places(
    surveys: dict[str, _Survey], config: ProtocolConfig, title: str
) -> list[tuple[str, str | None, str]]:
    """Subject, session and data hash of each unit."""
    if config.protocol in ACROSS_SUBJECTS:
        if len(surveys) < 2:
            raise InputError(
                f"The {config.protocol} protocol needs two subjects or more, and {title} has one. "
                "Put {subject} in the path, or use `protocol=within_session`."
            )
        everyone = content_hash(surveys)
        return [(subject, None, everyone) for subject in surveys]
    if config.protocol == "fixed_sessions":
        return [(name, None, surveys[name].data_hash) for name in _complete(surveys, config, title)]
    if config.protocol == "cross_session":
        single = [subject for subject, survey in surveys.items() if len(survey.sessions) < 2]
        if len(single) == len(surveys):
            raise InputError(
                f"The cross_session protocol needs two sessions or more, and {title} has one. "
                "Put {session} in the path, or use `protocol=within_session`."
            )
        if single:
            warn(f"Left out subject {listing(single)} of {title}: only one session.")
        surveys = {subject: one for subject, one in surveys.items() if subject not in single}
    return [
        (subject, session, survey.data_hash)
        for subject, survey in surveys.items()
        for session in survey.sessions
    ]


def _complete(surveys: dict[str, _Survey], config: ProtocolConfig, title: str) -> list[str]:
    """The subjects that have all the fixed sessions."""
    asked = (*config.train_sessions, *config.test_sessions)
    complete = [
        subject
        for subject, (_, sessions) in surveys.items()
        if all(any(same_name(one, name) for name in sessions) for one in asked)
        and all(fixed_sessions(sessions, config))
    ]
    if not complete:
        present = dict.fromkeys(name for survey in surveys.values() for name in survey.sessions)
        raise InputError(
            f"No subject of {title} has session {listing(asked)}, with one to train on and one to "
            f"test. List `train_sessions` and `test_sessions` from: {listing(present, most=30)}."
        )
    if lacking := [subject for subject in surveys if subject not in complete]:
        warn(f"Left out subject {listing(lacking)} of {title}: a session is missing.")
    return complete


def cut_job(job: Job, units: Sequence[StudyUnit], n_workers: int) -> list[Job]:
    """Share ``units`` evenly among jobs: several to a job if their networks can be stacked."""
    config, n_jobs = job.config, len(units)
    if job.pipeline.is_stackable and (config.protocol not in ACROSS_SUBJECTS):
        folds = config.folds * (1 + config.permutations) * config.seeds
        rounds = math.ceil(len(units) * folds / MEMBERS_IN_A_JOB / n_workers)
        n_jobs = min(rounds * n_workers, len(units))
    edges = np.linspace(0, len(units), n_jobs + 1).round().astype(int)
    return [replace(job, units=tuple(units[a:b])) for a, b in itertools.pairwise(edges)]
