"""A study's results, as every section of its page names and orders them."""

from dataclasses import dataclass

import pandas as pd

from spdnet_lightning.core.errors import InputError, suggest
from spdnet_lightning.results.statistics import by_person, comparable_rows
from spdnet_lightning.results.study import StudyFolder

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
        pipelines: Those with a score, best first among those that cover the most datasets.
        baseline: One of them, chosen without a look at the scores.
        metric: What to call the score.
        config: The text of ``config.yaml``.
    """

    results: pd.DataFrame
    comparable: pd.DataFrame
    folds: pd.DataFrame
    curves: pd.DataFrame
    pipelines: list[str]
    baseline: str
    metric: str
    config: str


def read_study(folder: StudyFolder, baseline: str | None) -> StudyTables:
    """Read a study. Without a ``baseline``, take a usual one, or else the last pipeline."""
    results, folds, curves = folder.results(), folder.folds(), folder.curves()
    if not len(results):
        raise InputError(f"No fold in {folder.path} has a score. folds.csv gives the reasons.")
    known = list(results["pipeline"].unique())
    if baseline is None:
        baseline = next((name for name in USUAL_BASELINES if name in known), known[-1])
    if baseline not in known:
        raise InputError(f"This study has no scores of '{baseline}'. {suggest(baseline, known)}")
    # In the name, the mark goes wherever a figure or a table is copied to.
    marked = {name: name + RECENTRED for name in folds["pipeline"][folds["recentred"]]}
    results, folds, curves = (t.replace({"pipeline": marked}) for t in (results, folds, curves))
    comparable = comparable_rows(results)
    merits = comparable.groupby("pipeline").agg({"dataset": "nunique", "score": "mean"})
    metrics = results["metric"].unique()
    return StudyTables(
        results,
        comparable,
        folds,
        curves,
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
