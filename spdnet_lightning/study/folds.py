"""Fitting and scoring folds, so that one that fails does not stop the others."""

import json
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from spdnet_lightning.core.errors import InputError, first_line
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.evaluation.scores import scores
from spdnet_lightning.evaluation.splits import Split
from spdnet_lightning.explain.used import model_notes
from spdnet_lightning.models.decoder.pretrained import people_seen
from spdnet_lightning.models.decoder.transfer import warn_of_pretraining_trials
from spdnet_lightning.pipelines.config import PipelineConfig
from spdnet_lightning.pipelines.fitting import Fitted, fit_decoders
from spdnet_lightning.results.tables import prediction_table


@dataclass(eq=False)
class Fold:
    """One fit and its outcome. ``keys`` are the columns that identify its rows in the tables."""

    trials: Trials
    split: Split
    seed: int
    keys: dict[str, Any]
    rows: list[dict[str, Any]] = field(default_factory=list)
    predictions: pd.DataFrame | None = None
    curves: pd.DataFrame | None = None

    def fail(self, error: Exception) -> None:
        """Record why there is no score."""
        self.rows = [self.keys | {"error": describe_error(error)}]

    def score(self, fitted: Fitted, seconds: float) -> None:
        """Predict the test trials, and record a row for each session among them."""
        decoder, test = fitted.decoder, self.trials[self.split.test]
        targets = test.targets(decoder.classes)
        if (targets < 0).any():
            raise InputError(
                f"Class '{test.labels[targets < 0][0]}' is only among the test trials. "
                "Leave it out, or use a protocol that trains on it."
            )
        probabilities = decoder.predict_proba(test)
        if not np.isfinite(probabilities).all():
            raise InputError(
                "The probabilities are not finite. Try shrinkage, or a lower learning rate."
            )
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
            facts |= fit_columns(fitted, seconds, len(sessions))
            self.rows.append(self.keys | facts | scored)
        extra = {k: v for k, v in self.keys.items() if k not in ("subject", "session")}
        table = prediction_table(test.table, test.labels, decoder.classes, probabilities)
        self.predictions = table.drop(columns="file").assign(**extra)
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
        "notes": "\n".join(model_notes(decoder)),
        "error": "",
    }
    if "band_pairs" in details:
        columns["band_pairs"] = json.dumps(details["band_pairs"])
    return columns


def describe_error(error: Exception) -> str:
    """One line for the table of folds."""
    if isinstance(error, InputError):
        return str(error)
    return f"{type(error).__name__}: {first_line(error)}"


def run_folds(pipeline: PipelineConfig, folds: Sequence[Fold]) -> None:
    """Fit and score folds. A stack's time is shared out by the epochs that each member ran."""
    for group in _groups(pipeline, folds):
        try:
            started = time.perf_counter()
            fits = fit_decoders(pipeline, ((f.trials[f.split.train], f.seed) for f in group))
            seconds = time.perf_counter() - started
        except Exception as error:
            if len(group) == 1:
                group[0].fail(error)
            else:
                for fold in group:
                    run_folds(pipeline, [fold])
            continue
        epochs = [1 if fitted.curves is None else len(fitted.curves) for fitted in fits]
        for fold, fitted, share in zip(group, fits, epochs, strict=True):
            try:
                fold.score(fitted, seconds * share / sum(epochs))
            except Exception as error:
                fold.fail(error)


def _groups(pipeline: PipelineConfig, folds: Sequence[Fold]) -> Iterator[Sequence[Fold]]:
    """Folds to fit in one call: as many as keeps their matrices within about half a GB."""
    if not folds:
        return
    size = 1
    if pipeline.is_stackable:
        n_rows, options = folds[0].trials.layout.n_rows, pipeline.representation
        rows = n_rows * (options.get("order") or 8)
        if n_rows > (options.get("max_channels") or n_rows):
            # A full cap gives three small matrices, which take as much room as one of this size.
            rows = 3 * n_rows // 2 + 24
        size = max(2**24 // (len(folds[0].split.train) * min(rows, 512) ** 2), 1)
    count = -(-len(folds) // size)
    for start in range(count):
        yield folds[start::count]
