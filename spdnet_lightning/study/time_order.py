"""The ``pseudo_online`` protocol: train on the start of a session, and replay its end."""

import time
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from spdnet_lightning.core.config import parse
from spdnet_lightning.core.errors import InputError, warn
from spdnet_lightning.data.epoching import Epoching, count_events
from spdnet_lightning.data.loading import load_trials
from spdnet_lightning.data.recording import Recording
from spdnet_lightning.models.decoder.pretrained import people_seen
from spdnet_lightning.results.study import UnitResult
from spdnet_lightning.study.folds import fit_columns
from spdnet_lightning.study.plan import Job, StudyUnit
from spdnet_lightning.study.pseudo_online import ReplayConfig, fit_online, replay


def replay_unit(job: Job, unit: StudyUnit) -> UnitResult:
    """Fit and replay one session, once for each seed. A row of predictions is one window."""
    source, config = job.dataset.source, job.config
    preprocessing, epoching = job.dataset.preprocessing_for(job.pipeline), source.epoching()
    recordings = source.recordings(unit.subject, preprocessing.inputs)
    session = [one for one in recordings if one.session == unit.session]
    train, test = split_in_time(session, epoching, config.folds)
    tested = load_trials(lambda _: test, preprocessing, epoching)
    rows, windows, curves = [], [], []
    for seed in config.seed_range:
        keys = {"subject": unit.subject, "session": unit.session, "fold": 0, "seed": seed}
        started = time.perf_counter()
        fitted = fit_online(job.pipeline, train, preprocessing, epoching, seed)
        seconds = time.perf_counter() - started
        online = parse(ReplayConfig, config.online, "online")
        scores, table = replay(fitted.decoder, test, epoching, online)
        facts = {
            "score": scores["nmcc"],
            "metric": "nmcc",
            "chance": 0.5,
            "samples_test": len(tested),
            "seen_in_pretraining": bool(people_seen(fitted.decoder.info, tested)),
        }
        rows.append(keys | facts | fit_columns(fitted, seconds) | scores)
        windows.append(table.assign(**keys))
        curves.append(pd.DataFrame(fitted.curves).round(5).assign(**keys))
    return UnitResult(pd.DataFrame(rows), pd.concat(windows), pd.concat(curves))


def split_in_time(
    recordings: Sequence[Recording], epoching: Epoching, n_stretches: int
) -> tuple[list[Recording], list[Recording]]:
    """The recordings to train on, and the later ones to replay.

    The last run with cues is replayed. If no other has any, that run is cut in two between
    trials, and the last of ``n_stretches`` equal shares of its cues is replayed.
    """
    if any(one.is_epoched for one in recordings) or not (epoching.events and epoching.window):
        raise InputError(
            "The pseudo_online protocol needs continuous recordings, with `events` and a `window`. "
            "For trials that are already cut, use `protocol=ordered`."
        )
    cues = [
        sorted(event.onset for event in one.events if epoching.class_of(event.name))
        for one in recordings
    ]
    cued = [index for index, onsets in enumerate(cues) if onsets]
    if len(cued) > 1:
        return list(recordings[: cued[-1]]), [recordings[cued[-1]]]
    if not cued or len(cues[cued[0]]) < n_stretches:
        raise InputError(
            f"{recordings[-1].origin} has too few cues to train on and to replay. "
            f"Set `events` from: {count_events(recordings[-1])}."
        )
    onsets, (start, stop) = cues[cued[0]], epoching.window
    first = len(onsets) - len(onsets) // n_stretches
    earliest, latest = onsets[first - 1] + stop, onsets[first] + min(start, 0)
    before, after = _cut(recordings[cued[0]], min((earliest + latest) / 2, latest))
    warn(f"A session of one run is cut in two, and its last 1/{n_stretches} is replayed (`folds`).")
    return [*recordings[: cued[0]], before], [after]


def _cut(recording: Recording, seconds: float) -> tuple[Recording, Recording]:
    """The parts of a recording before and after a time. They share no sample."""
    sample = int(seconds * recording.sfreq)
    seconds = sample / recording.sfreq
    early = tuple(event for event in recording.events if event.onset < seconds)
    late = tuple(
        event._replace(onset=event.onset - seconds)
        for event in recording.events
        if event.onset + event.duration * event.is_bad_span >= seconds
    )
    return (
        replace(recording, signals=recording.signals[:, :sample], events=early),
        replace(recording, signals=recording.signals[:, sample:], events=late, clock=None),
    )
