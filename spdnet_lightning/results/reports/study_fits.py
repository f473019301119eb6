"""The sections of a study's page on how its fits went: convergence, cost and choices."""

import json

import pandas as pd

from spdnet_lightning.plots import studies as plots
from spdnet_lightning.plots.scores import convergence
from spdnet_lightning.results.reports.page import Picture, Section, Table
from spdnet_lightning.results.reports.study_tables import (
    StudyTables,
    without_lone_dataset,
)

NEAR_BEST = 0.99
_COSTS = {"time": "Seconds per fold", "carbon_emission": "Estimated CO₂ per fold (g)"}


def convergence_section(study: StudyTables) -> Section:
    """Each network's learning curves, averaged over its folds."""
    curves = study.curves[study.curves["pipeline"].isin(study.pipelines)]
    if not len(curves):
        return Section("Convergence")
    measures = [name for name in curves if name.startswith(("train_", "val_"))]
    means = {}
    for name, of_pipeline in curves.groupby("pipeline"):
        by_fold = of_pipeline.assign(fit=(of_pipeline["epoch"] == 0).cumsum())
        # Dropping a fold once it stops would make the mean jump.
        held = by_fold.pivot(index="epoch", columns="fit", values=measures).ffill()
        means[name] = pd.DataFrame({measure: held[measure].mean(axis=1) for measure in measures})
    numbers = pd.concat(means, names=["pipeline"]).reset_index()
    reading = (
        "Means over all folds; one that has stopped early counts with its last value. Training "
        "has converged where the loss is flat. Any dashed lines are for validation trials."
    )
    figure = convergence(numbers, study.pipelines)
    picture = Picture("convergence", "Loss and AUC by epoch", reading, figure, numbers)
    return Section("Convergence", items=[picture], folded=True)


def cost_section(study: StudyTables) -> Section:
    """Score against time and, where it was estimated, CO2."""
    columns = ["score", "parameters", *_COSTS, "energy_kwh"]
    means = study.comparable.groupby("pipeline")[columns].mean().loc[study.pipelines].reset_index()
    costs = {name: title for name, title in _COSTS.items() if (means[name] > 0).any()}
    if len(study.pipelines) < 2 or not costs:
        return Section("Cost")
    reading = (
        "Up and to the left is better; a larger marker has more parameters. The folds of an SPD "
        "network are trained together and share their time, so one fold alone would take longer."
    )
    if "carbon_emission" in costs:
        reading += " CO₂ is CodeCarbon's estimate: compare it only within this study."
        if study.results["protocol"][0] in ("cross_subject", "fixed_sessions", "cross_dataset"):
            reading += " A fold's CO₂ is divided among the sessions that it tests."
    figure = plots.cost(means, costs, study.pipelines, study.metric)
    picture = Picture("cost", "Score against cost", reading, figure, means)
    return Section("Cost", items=[picture], folded=True)


def choice_section(study: StudyTables) -> Section:
    """The orders and lags that differed between folds, and the grids that were searched."""
    folds = study.folds[study.folds["pipeline"].isin(study.pipelines)].dropna(subset="order")
    folds = folds.astype({"order": int, "lag": int})
    spread = folds.groupby(["pipeline", "dataset"])[["order", "lag"]].transform("nunique")
    chose = folds["pipeline"][(spread > 1).any(axis=1) | (folds["grid"] != "")]
    items = []
    if len(chose):
        groups = folds[folds["pipeline"].isin(chose)].groupby(["pipeline", "order", "lag"])
        counts = groups.size().reset_index(name="folds")
        reading = "A disc's area is the number of folds that made that choice from their "
        reading += "training trials."
        figure = plots.choices(counts, study.pipelines)
        items.append(Picture("choices", "Chosen orders and lags", reading, figure, counts))
    if len(searched := folds[folds["grid"] != ""]):
        items.append(_grids(searched))
    return Section("Order and lag", items=items, folded=True)


def _grids(folds: pd.DataFrame) -> Picture:
    rows = []
    for name, text in zip(folds["pipeline"], folds["grid"], strict=True):
        grid = json.loads(text)
        cells = [
            (order, lag, score)
            for order, line in zip(grid["orders"], grid["scores"], strict=True)
            for lag, score in zip(grid["lags"], line, strict=True)
            if score is not None
        ]
        best = max(score for *_, score in cells)
        rows += [(name, *cell, cell[-1] >= NEAR_BEST * best) for cell in cells]
    table = pd.DataFrame(rows, columns=["pipeline", "order", "lag", "score", "near_best"])
    means = table.groupby(["pipeline", "order", "lag"], as_index=False).mean()
    measures = {"score": "Inner score", "near_best": "Share of folds near the best"}
    return Picture(
        "grids",
        "The grid search",
        "Left: each cell's screening score on inner folds of the training trials, which is no "
        f"estimate of the test score. Right: how often it reached {NEAR_BEST:.0%} of its fold's "
        "best. A broad bright area means that the choice matters little.",
        plots.grids(means, measures),
        means,
    )


def band_section(study: StudyTables) -> Section:
    """How often each pair of bands was chosen for each cross-frequency matrix."""
    if "band_pairs" not in study.folds:
        return Section("Band pairs")
    folds = study.folds[study.folds["band_pairs"] != ""]
    rows = [
        (dataset, name, matrix, *pair)
        for dataset, name, pairs in folds[["dataset", "pipeline", "band_pairs"]].to_numpy()
        for matrix, pair in json.loads(pairs).items()
    ]
    keys = ["Data set", "Pipeline", "Matrix"]
    counts = pd.DataFrame(rows, columns=[*keys, "Slow band", "Fast band"]).value_counts()
    table = counts.reset_index(name="Folds").sort_values(keys, kind="stable")
    reading = (
        "Unless the config fixes it, each fold takes the pair that best tells the classes of its "
        "training trials apart. The slow band has no effect on dpac. folds.csv lists each choice."
    )
    counted = Table("band_pairs", "Chosen pairs of bands", reading, without_lone_dataset(table))
    return Section("Band pairs", items=[counted])


def notes_section(study: StudyTables) -> Section:
    """What the pipelines decided from the data, such as the channels to embed; each note once."""
    folds = study.folds.reindex(columns=["pipeline", "notes"], fill_value="").drop_duplicates()
    lines = [f"{name}: {note}" for name, notes in folds.to_numpy() for note in notes.splitlines()]
    return Section("Notes on the fits", list(dict.fromkeys(lines)), folded=True)
