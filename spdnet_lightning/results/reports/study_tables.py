"""A study's results, as every section of its page names and orders them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from spdnet_lightning.core.config_files import parse_yaml
from spdnet_lightning.core.errors import InputError, suggest
from spdnet_lightning.results.statistics import by_person, comparable_rows
from spdnet_lightning.results.study import StudyFolder
from spdnet_lightning.results.verdict import Score, held_out_score

RECENTRED = " (recentred)"
USUAL_BASELINES = ("spdnet_paper", "spdnet", "mdm")
_METRICS = {
    "auc": "AUC",
    "accuracy": "Accuracy",
    "balanced_accuracy": "Balanced accuracy",
    "kappa": "Kappa",
    "nmcc": "nMCC",
}


@dataclass(frozen=True)
class StudyTables:
    """The tables of a study, ready to be drawn.

    Attributes:
        results: ``results.csv``, with recentred pipelines marked by name.
        comparable: Its sessions that all pipelines have scored; all of a dataset without any.
        folds: ``folds.csv``, failures included, under the same names.
        curves: ``curves.csv``, likewise; empty if no network ran.
        predictions: ``predictions.csv``, likewise.
        pipelines: Those with a score, best first among those that cover the most datasets.
        baseline: One of them, chosen without a look at the scores.
        metric: What to call the score.
        config: The text of ``config.yaml``.
    """

    results: pd.DataFrame
    comparable: pd.DataFrame
    folds: pd.DataFrame
    curves: pd.DataFrame
    predictions: pd.DataFrame
    pipelines: list[str]
    baseline: str
    metric: str
    config: str

    @cached_property
    def settings(self) -> dict[str, Any]:
        """The content of ``config.yaml``."""
        return parse_yaml(self.config, "config.yaml") or {}

    def person_scores(self, dataset: object, pipeline: str) -> dict[str, Score]:
        """Each subject's score with its interval, from the trials that the first seed held out."""
        table = self.predictions
        if "fold" not in table or self.results["protocol"][0] == "pseudo_online":
            return {}
        table = table[(table["dataset"] == dataset) & (table["pipeline"] == pipeline)]
        are_sliding = any(data["source"].get("step") for data in self.settings.get("data", []))
        scores = {}
        for subject, rows in table[table["seed"] == table["seed"].min()].groupby(
            "subject", sort=False
        ):
            # Sliding windows are not independent, so a stretch of one class counts as one trial.
            stretch = rows[["session", "run", "fold", "label"]]
            is_new = stretch.ne(stretch.shift()).any(axis=1) | (not are_sliding)
            scores[str(subject)] = held_out_score(rows, is_new.cumsum().to_numpy())
        return scores


def read_study(folder: StudyFolder, baseline: str | None) -> StudyTables:
    """Read a study. Without a ``baseline``, take a usual one, or else the last pipeline."""
    results, folds = folder.results(), folder.folds()
    if not len(results):
        raise InputError(f"No fold in {folder.path} has a score. folds.csv gives the reasons.")
    known = list(results["pipeline"].unique())
    if baseline is None:
        baseline = next((name for name in USUAL_BASELINES if name in known), known[-1])
    if baseline not in known:
        raise InputError(f"This study has no scores of '{baseline}'. {suggest(baseline, known)}")
    # In the name, the mark goes wherever a figure or a table is copied to.
    marked = {name: name + RECENTRED for name in folds["pipeline"][folds["recentred"]]}
    tables = results, folds, folder.curves(), folder.predictions()
    results, folds, curves, predictions = (table.replace({"pipeline": marked}) for table in tables)
    comparable = comparable_rows(results)
    merits = comparable.groupby("pipeline").agg({"dataset": "nunique", "score": "mean"})
    metrics = results["metric"].unique()
    return StudyTables(
        results,
        comparable,
        folds,
        curves,
        predictions,
        list(merits.sort_values(["dataset", "score"], ascending=False).index),
        marked.get(baseline, baseline),
        _METRICS[metrics[0]] if len(metrics) == 1 else "AUC or accuracy",
        folder.config.read_text("utf-8", "replace"),
    )


def count_people(results: pd.DataFrame) -> int:
    """How many different people the rows are of."""
    return by_person(results).groupby(["dataset", "subject"]).ngroups


def without_lone_dataset(table: pd.DataFrame) -> pd.DataFrame:
    """Drop the ``Data set`` column where it would repeat one name."""
    return table.drop(columns="Data set") if table["Data set"].nunique() == 1 else table
