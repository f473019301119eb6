"""Replaying the end of a session through the online decoder (Carrara and Papadopoulo, 2024)."""

import json
import math
import time
from collections.abc import Sequence

import numpy as np
import pandas as pd
from sklearn.metrics import matthews_corrcoef

from spdnet_lightning.checks.cautions import data_cautions
from spdnet_lightning.core.config import parse
from spdnet_lightning.data.epoching import Epoching
from spdnet_lightning.data.loading import load_trials
from spdnet_lightning.data.preprocessing import Preprocessing
from spdnet_lightning.data.recording import Recording
from spdnet_lightning.data.variants import load_variants
from spdnet_lightning.evaluation.splits import split_in_time
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.decoder.pretrained import people_seen
from spdnet_lightning.models.pipeline import PipelineConfig
from spdnet_lightning.online.config import OnlineConfig
from spdnet_lightning.online.cues import REST, Span, cued_spans, is_rest, tasks_of
from spdnet_lightning.online.replay import ReplaySource
from spdnet_lightning.online.rest_recordings import learn_rest
from spdnet_lightning.online.scores import CommandScore, bits_per_command, score_commands
from spdnet_lightning.online.streaming import decisions, decoder_for
from spdnet_lightning.pipelines.fitting import Fitted, fit_decoders
from spdnet_lightning.results.study import UnitResult
from spdnet_lightning.study.folds import fit_columns
from spdnet_lightning.study.plan import Job, StudyUnit


def replay_unit(job: Job, unit: StudyUnit) -> UnitResult:
    """Fit and replay one session, once for each seed. A row of predictions is one window."""
    source, config = job.dataset.source, job.config
    preprocessing, epoching = job.dataset.preprocessing_for(job.pipeline), source.epoching()
    (subject,), name = unit.tested
    recordings = source.recordings(subject, preprocessing.inputs)
    session = [one for one in recordings if one.session == name]
    train, test = split_in_time(session, epoching, config.folds)
    tested = load_trials(lambda _: test, preprocessing, epoching)
    cautions = data_cautions(load_trials(lambda _: session, preprocessing, epoching))
    rows, windows, curves = [], [], []
    for seed in config.seed_range:
        keys = {"subject": subject, "session": name, "fold": 0, "seed": seed}
        started = time.perf_counter()
        fitted = fit_online(job.pipeline, train, preprocessing, epoching, seed)
        seconds = time.perf_counter() - started
        online = parse(OnlineConfig, config.online, "online")
        scores, table = replay(fitted.decoder, test, epoching, online)
        facts = {
            "score": scores["nmcc"],
            "metric": "nmcc",
            "chance": 0.5,
            "samples_test": len(tested),
            "seen_in_pretraining": bool(people_seen(fitted.decoder.info, tested)),
            "cautions": json.dumps(cautions, ensure_ascii=False) if cautions else "",
        }
        rows.append(keys | facts | fit_columns(fitted, seconds) | scores)
        windows.append(table.assign(**keys))
        curves.append(pd.DataFrame(fitted.curves).round(5).assign(**keys))
    return UnitResult(pd.DataFrame(rows), pd.concat(windows), pd.concat(curves))


def fit_online(
    pipeline: PipelineConfig,
    train: Sequence[Recording],
    preprocessing: Preprocessing,
    epoching: Epoching,
    seed: int,
) -> Fitted:
    """Fit a pipeline with causal filters, and a rest detector, on continuous recordings."""
    causal = preprocessing.model_copy(update={"causal": True, "filter": "iir"})
    trials = load_variants(
        lambda one: load_trials(lambda _: train, one, epoching), pipeline.preprocessings(causal)
    )
    (fitted,) = fit_decoders(pipeline, [(trials, seed)])
    # A run without these cues may hold another task, and is not known to be rest.
    cued = [one for one in train if cued_spans(one.events, epoching, fitted.decoder.info)]
    fitted.decoder = learn_rest(fitted.decoder, cued, epoching)
    return fitted


def replay(
    decoder: Decoder, test: Sequence[Recording], epoching: Epoching, config: OnlineConfig
) -> tuple[dict[str, float], pd.DataFrame]:
    """Play recordings through the online decoder, each from the start, and score what it does.

    Returns:
        The scores ``nmcc``, ``itr`` (bits a minute), ``false_activations`` (a minute of rest),
        ``latency`` (median seconds) and ``hit_rate``; and a row for each whole window, with its
        start as ``onset``. A window is predicted as rest unless it counts toward a command.
    """
    tables, scores = [], []
    for recording in test:
        source = ReplaySource(recording, math.inf, epoching)
        online = decoder_for(source, decoder, **config.model_dump())
        made, length = list(decisions(source, online)), online.window_seconds
        times = np.array([one.time for one in made])
        spans = cued_spans(recording.events, epoching, decoder.info)
        commands = [one.command for one in made]
        scores.append(score_commands(times, commands, recording, spans, length))
        probabilities = np.array([one.probabilities for one in made]).T
        columns = {
            "subject": recording.subject,
            "session": recording.session,
            "run": recording.run,
            "onset": times - length,
            "label": majority_labels(times - length, length, spans),
            "predicted": [online.intended(one) or REST for one in made],
            "command": commands,
            "intent": [one.intent for one in made],
            **{f"p_{name}": row for name, row in zip(online.classes, probabilities, strict=True)},
        }
        tables.append(pd.DataFrame(columns)[times > length - online.interval / 2])
    table = pd.concat(tables, ignore_index=True)
    n_tasks = len(tasks_of(decoder.classes))
    nmcc = (matthews_corrcoef(table["label"], table["predicted"]) + 1) / 2
    return {"nmcc": float(nmcc), **command_rates(scores, n_tasks)}, table


def majority_labels(starts: np.ndarray, length: float, spans: Sequence[Span]) -> np.ndarray:
    """The class that fills most of each window, or rest. A task wins a tie, as in MOABB."""
    filled = {REST: np.full(len(starts), length - 1e-9)}
    for label, onset, end in spans:
        if not is_rest(label):
            overlap = (np.minimum(starts + length, end) - np.maximum(starts, onset)).clip(min=0)
            filled[label] = filled.get(label, 0) + overlap
            filled[REST] -= overlap
    return np.array(list(filled))[np.argmax(list(filled.values()), axis=0)]


def command_rates(scores: Sequence[CommandScore], n_tasks: int) -> dict[str, float]:
    """The rates of several replays together; NaN where there is nothing to count."""

    def total(name: str) -> float:
        return sum(getattr(score, name) for score in scores)

    def ratio(count: float, of: str) -> float:
        return count / total(of) if total(of) else math.nan

    latencies = [seconds for score in scores for seconds in score.latencies]
    accuracy = total("n_right") / max(total("n_commands"), 1)
    # With one task, the choice is between it and rest.
    bits = total("n_commands") * bits_per_command(accuracy, max(n_tasks, 2))
    return {
        "itr": ratio(60 * bits, "seconds"),
        "false_activations": ratio(60 * total("n_false_activations"), "rest_seconds"),
        "latency": float(np.median(latencies)) if latencies else math.nan,
        "hit_rate": ratio(len(latencies), "n_trials"),
    }
