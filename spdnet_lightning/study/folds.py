"""A study's folds, and the rows that each adds to its tables."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from spdnet_lightning.core.errors import InputError, first_line
from spdnet_lightning.evaluation.folds import Fold, Outcome, run_folds
from spdnet_lightning.evaluation.scores import scores
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.decoder.pretrained import people_seen
from spdnet_lightning.models.decoder.transfer import warn_of_pretraining_trials
from spdnet_lightning.models.pipeline import PipelineConfig
from spdnet_lightning.pipelines.fitting import Fitted, fit_decoders
from spdnet_lightning.results.study import UnitResult
from spdnet_lightning.results.tables import prediction_table


@dataclass(eq=False)
class StudyFold(Fold):
    """A fold and its rows in the study's tables, which the columns in ``keys`` identify."""

    keys: dict[str, Any]
    rows: list[dict[str, Any]] = field(default_factory=list)
    predictions: pd.DataFrame | None = None
    curves: pd.DataFrame | None = None
    keeps_decoder: bool = False
    decoder: Decoder | None = None

    def fail(self, error: Exception) -> None:
        """Record why there is no score."""
        self.rows = [self.keys | {"error": describe_error(error)}]

    def record(self, outcome: Outcome["StudyFold", Fitted]) -> None:
        """Record the predictions and the curves, and a row for each session that was tested."""
        fitted, test, targets = outcome.fitted, outcome.tested, outcome.targets
        decoder, probabilities = fitted.decoder, outcome.probabilities
        metric = "auc" if len(self.trials.classes) == 2 else "accuracy"
        warn_of_pretraining_trials(decoder, test)
        seen = people_seen(decoder.info, test)
        sessions = test.table.groupby(["subject", "session"], sort=False)
        for (subject, session), table in sessions:
            rows = table.index.to_numpy()
            scored = scores(targets[rows], probabilities[rows])
            facts = {
                "subject": subject,
                "session": session,
                "score": scored[metric],
                "metric": metric,
                "chance": 0.5 if metric == "auc" else np.bincount(targets[rows]).max() / len(rows),
                "samples": len(self.split.train),
                "samples_test": len(rows),
                "seen_in_pretraining": subject in seen,
            }
            facts |= fit_columns(fitted, outcome.seconds, len(sessions))
            self.rows.append(self.keys | facts | scored)
        extra = {k: v for k, v in self.keys.items() if k not in ("subject", "session")}
        table = prediction_table(test.table, test.labels, decoder.classes, probabilities)
        self.predictions = table.drop(columns="file").assign(**extra)
        self.decoder = decoder if self.keeps_decoder else None
        if fitted.curves is not None:
            self.curves = fitted.curves.round(5).assign(**self.keys)


def fit_columns(fitted: Fitted, seconds: float, n_rows: int = 1) -> dict[str, Any]:
    """What a fit cost and what it chose, for each of its ``n_rows`` in the table of folds."""
    decoder = fitted.decoder
    details = decoder.representation.details
    columns = {
        "time": seconds,
        "time_share": seconds / n_rows,
        "n_classes": len(decoder.classes),
        "channels": len(decoder.channels),
        "parameters": decoder.classifier.n_parameters,
        "epochs": None if fitted.curves is None else len(fitted.curves),
        "order": details.get("order"),
        "lag": details.get("lag"),
        "grid": json.dumps(details["grid"]) if "grid" in details else "",
        "notes": "\n".join(decoder.notes),
        "error": "",
    }
    if "band_pairs" in details:
        columns["band_pairs"] = json.dumps(details["band_pairs"])
    if chosen := decoder.classifier.details.get("chosen"):
        columns["chosen"] = json.dumps(chosen)
    if record := details.get("search"):
        columns["chosen"] = json.dumps(record["chosen"])
        columns["chosen_channels"] = ", ".join(record.get("channels", ()))
        columns["search"] = json.dumps({k: v for k, v in record.items() if k != "read_as"})
    return columns


def describe_error(error: Exception) -> str:
    """One line for the table of folds."""
    if isinstance(error, InputError):
        return str(error)
    return f"{type(error).__name__}: {first_line(error)}"


def run_and_record(
    folds: Sequence[StudyFold], fit: Callable[[Sequence[StudyFold]], list[Fitted]], at_once: int = 1
) -> None:
    """Run folds and record their rows. One that fails does not stop the others."""
    for outcome in run_folds(folds, fit, at_once, StudyFold.fail):
        try:
            outcome.fold.record(outcome)
        except Exception as error:
            outcome.fold.fail(error)


def fit_and_record(pipeline: PipelineConfig, folds: Sequence[StudyFold]) -> None:
    """Fit the pipeline on each fold, in stacks where it can be, and record the folds' rows."""

    def fit(group: Sequence[StudyFold]) -> list[Fitted]:
        return fit_decoders(pipeline, ((fold.training, fold.seed) for fold in group))

    run_and_record(folds, fit, pipeline.most_at_once(folds[0].training) if folds else 1)


def joined_result(folds: Sequence[StudyFold]) -> UnitResult:
    """The tables of some folds that have run."""

    def joined(tables: list[pd.DataFrame | None]) -> pd.DataFrame:
        present = [table for table in tables if table is not None]
        return pd.concat(present, ignore_index=True) if present else pd.DataFrame()

    return UnitResult(
        pd.DataFrame([row for fold in folds for row in fold.rows]),
        joined([fold.predictions for fold in folds]),
        joined([fold.curves for fold in folds]),
    )
