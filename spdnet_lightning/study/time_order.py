"""The ``pseudo_online`` protocol: train on the start of a session, and replay its end."""

import time

import pandas as pd

from spdnet_lightning.core.config import parse
from spdnet_lightning.data.loading import load_trials
from spdnet_lightning.evaluation.splits import split_in_time
from spdnet_lightning.models.decoder.pretrained import people_seen
from spdnet_lightning.results.study import UnitResult
from spdnet_lightning.study.folds import fit_columns
from spdnet_lightning.study.plan import Job, StudyUnit
from spdnet_lightning.study.pseudo_online import ReplayConfig, fit_online, replay


def replay_unit(job: Job, unit: StudyUnit) -> UnitResult:
    """Fit and replay one session, once for each seed. A row of predictions is one window."""
    source, config = job.dataset.source, job.config
    preprocessing, epoching = job.dataset.preprocessing_for(job.pipeline), source.epoching()
    (subject,), name = unit.tested
    recordings = source.recordings(subject, preprocessing.inputs)
    session = [one for one in recordings if one.session == name]
    train, test = split_in_time(session, epoching, config.folds)
    tested = load_trials(lambda _: test, preprocessing, epoching)
    rows, windows, curves = [], [], []
    for seed in config.seed_range:
        keys = {"subject": subject, "session": name, "fold": 0, "seed": seed}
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
