"""One model's predictions, and the learning curves of one fit or many."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from spdnet_lightning.plots.heat_maps import Panel, Scale, Ticks, heat_maps
from spdnet_lightning.plots.style import (
    GREY,
    Margins,
    colour,
    label,
    legend_below,
    panels,
    placed_panels,
)

MOST_ANNOTATED = 12
# By the start of their columns' names: the curves' titles and dashes.
_STAGES = {
    "train": ("training", "-"),
    "val": ("validation", "--"),
    "cv_val": ("validation, mean of the folds", "-."),
}


def confusion(counts: pd.DataFrame) -> Figure:
    """Trials by true class (rows) and predicted class, shaded by their share of the row."""
    names: Ticks = {place: label(name, 16) for place, name in enumerate(counts.columns)}
    values, side = counts.to_numpy(), min(1.7 + 0.15 * len(counts), 5)
    shares = values / values.sum(1, keepdims=True).clip(min=1)
    panel = Panel("", shares, Scale("Blues", 0, 1, ""), names, names)
    is_turned = len("".join(names.values())) > 28
    figure, (cells,) = heat_maps([panel], (side, side), 1, ("Predicted", "True"), is_turned)
    for (row, column), count in np.ndenumerate(values) if len(counts) <= MOST_ANNOTATED else ():
        ink = "white" if shares[row, column] > 0.6 else "black"
        figure.text(column, row, str(count), transform=cells, ha="center", va="center", color=ink)
    return figure


def roc(curves: pd.DataFrame) -> Figure:
    """A curve for each ``class``, from ``false_positive_rate`` and ``true_positive_rate``."""
    crowded = curves["class"].nunique() > 3
    figure, (axes,) = placed_panels(1, (2, 2), Margins(0.55, 0.45, top=0.1), beside=2.2 * crowded)
    axes.plot([0, 1], [0, 1], ":", color=GREY, linewidth=0.9)
    lines = {}
    for number, (name, curve) in enumerate(curves.groupby("class", sort=False)):
        x, y = curve["false_positive_rate"], curve["true_positive_rate"]
        (line,) = axes.plot(x, y, color=colour(number), clip_on=False, zorder=3)
        lines[f"{label(name, 16)}, AUC {np.trapezoid(y, x):.2f}"] = line
    if len(lines) <= MOST_ANNOTATED:
        axes.legend(lines.values(), lines, loc=(1.05, 0) if crowded else "lower right")
    axes.set(xlabel="False positive rate", ylabel="True positive rate", aspect="equal")
    axes.set(xlim=(-0.02, 1), ylim=(0, 1.02), xticks=(0, 0.5, 1), yticks=(0, 0.5, 1))
    return figure


def convergence(
    curves: pd.DataFrame, pipelines: Sequence[str] = (), kept_epoch: int | None = None
) -> Figure:
    """Loss and AUC by ``epoch``: for one fit, or for each ``pipeline`` among ``pipelines``."""
    # One fit's legend has a known size, so its figure can do without the slow layout.
    figure, both = panels(2, 2.5) if pipelines else placed_panels(2, (3, 1.7), Margins(0.6, 0.85))
    groups = [(name, curves[curves["pipeline"] == name]) for name in pipelines] or [("", curves)]
    lines = {}
    for number, (name, table) in enumerate(groups):
        for index, (stage, (title, dashes)) in enumerate(_STAGES.items()):
            if f"{stage}_loss" not in table or table[f"{stage}_loss"].isna().all():
                continue
            look: dict[str, Any] = {
                "color": colour(number if pipelines else index),
                "linestyle": dashes,
            }
            for axes, measure in zip(both, ("loss", "auc"), strict=True):
                dot = "o" if len(table) == 1 else ""
                (line,) = axes.plot(table["epoch"], table[f"{stage}_{measure}"], marker=dot, **look)
            lines[f"{label(name)} {title}".strip()] = line
    if shows_objective := not pipelines and "train_objective" in curves:
        objective = both[0].plot(curves["epoch"], curves["train_objective"], color="black")
        lines = {"minimised: training + penalty": objective[0], **lines}
    if kept_epoch is not None:
        marks = [axes.axvline(kept_epoch, color=GREY, linestyle=":") for axes in both]
        lines[f"the epoch that was kept ({kept_epoch})"] = marks[0]
    for axes, title in zip(
        both, ("Loss" if shows_objective else "Cross-entropy", "AUC"), strict=True
    ):
        axes.set(xlabel="Epoch", ylabel=title)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.yaxis.set_major_locator(MaxNLocator(4))
        axes.grid(axis="y")
    legend_below(figure, lines)
    return figure
