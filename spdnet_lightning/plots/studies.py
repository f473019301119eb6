"""What a study cost, what its searches chose, and how many calibration trials it needs."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from spdnet_lightning.plots.style import (
    UNSIGNED,
    colour,
    label,
    legend_below,
    marker,
    panels,
    reference_line,
)

MOST_TICKS = 12
# A chance line far below the curves would only flatten them.
NEAR_CHANCE = 0.1


def cost(
    means: pd.DataFrame, costs: Mapping[str, str], pipelines: Sequence[str], metric: str
) -> Figure:
    """``score`` against each column of ``costs``; markers grow with ``parameters``."""
    figure, all_axes = panels(len(costs), 2.6 + 0.04 * len(pipelines), widest=4.8, sharey=True)
    keys = {}
    for axes, (column, title) in zip(all_axes, costs.items(), strict=True):
        for mean in means.to_dict("records"):
            number = pipelines.index(mean["pipeline"])
            size = 3 + 1.5 * np.log10(np.fmax(mean["parameters"], 1))
            look: dict[str, Any] = {
                "marker": marker(number),
                "color": colour(number),
                "linestyle": "",
            }
            axes.plot(mean[column], mean["score"], markersize=size, **look)
            keys[mean["pipeline"]] = Line2D([], [], markersize=5, **look)
        spent = means[column][means[column] > 0]
        axes.set(xscale="log", xlabel=title, xlim=(spent.min() / 2, spent.max() * 2), ymargin=0.15)
        narrow = spent.max() / spent.min() < 30
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3) if narrow else (1,)))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.grid()
    all_axes[0].set_ylabel(metric)
    legend_below(figure, keys)
    return figure


def choices(counts: pd.DataFrame, pipelines: Sequence[str]) -> Figure:
    """For each pipeline, a disc at each ``order`` and ``lag``, with an area for its ``folds``."""
    groups = list(counts.groupby("pipeline", sort=False))
    figure, all_axes = panels(len(groups), 2.5, widest=3.4)
    for axes, (name, own) in zip(all_axes, groups, strict=True):
        areas, shade = 130 * own["folds"] / own["folds"].max(), colour(pipelines.index(str(name)))
        axes.scatter(own["lag"], own["order"], areas.clip(lower=3), shade, alpha=0.7, linewidths=0)
        title = f"{label(name)}\nlargest disc: {own['folds'].max()} of {own['folds'].sum()} folds"
        axes.set(title=title, xlabel="Lag (samples)", ylabel="Order")
        axes.set_xlim(own["lag"].min() - 1, own["lag"].max() + 1)
        axes.set_ylim(own["order"].min() - 0.7, own["order"].max() + 0.7)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(6, integer=True))
        axes.grid()
    return figure


def grids(cells: pd.DataFrame, measures: Mapping[str, str]) -> Figure:
    """For each pipeline, a heat map by ``order`` and ``lag`` of each column of ``measures``."""
    maps = list(itertools.product(cells.groupby("pipeline"), measures.items()))
    figure, all_axes = panels(len(maps), 2.6, columns=len(measures))
    for axes, ((name, own), (column, unit)) in zip(all_axes, maps, strict=True):
        table = own.pivot(index="order", columns="lag", values=column)
        image = axes.imshow(table, UNSIGNED, origin="lower", aspect="auto", interpolation="none")
        for axis, values in ((axes.xaxis, table.columns), (axes.yaxis, table.index)):
            step = -(-len(values) // MOST_TICKS)
            axis.set_ticks(range(0, len(values), step), map(str, values[::step]))
        axes.set(title=label(name), xlabel="Lag (samples)", ylabel="Order")
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
        figure.colorbar(image, label=unit).outline.set_visible(False)
    return figure


def calibration(points: pd.DataFrame, pipelines: Sequence[str], metric: str, trials: str) -> Figure:
    """``score ± standard_error`` by ``calibration_trials``; solid if ``pretrained``."""
    groups = list(points.groupby("dataset", sort=False))
    figure, all_axes = panels(len(groups), 3.0 + 0.1 * len(pipelines), widest=5.2, sharey=True)
    lines = {}
    for axes, (dataset, part) in zip(all_axes, groups, strict=True):
        for (name, pretrained), curve in part.groupby(["pipeline", "pretrained"], sort=False):
            number = pipelines.index(name)
            sizes, means, errors = (
                curve["calibration_trials"],
                curve["score"],
                curve["standard_error"],
            )
            shade = colour(number)
            axes.fill_between(sizes, means - errors, means + errors, color=shade, alpha=0.1, lw=0)
            title = f"{label(name)}, {'pretrained' if pretrained else 'not pretrained'}"
            (lines[title],) = axes.plot(
                sizes,
                means,
                "-" if pretrained else "--",
                color=shade,
                marker=marker(number),
                markerfacecolor=shade if pretrained else "white",
            )
        sizes = sorted(part["calibration_trials"].unique())
        axes.set(xscale="log", xlabel=trials, title=label(dataset) if len(groups) > 1 else "")
        axes.set_xticks(sizes, map(str, sizes))
        axes.minorticks_off()
        if part["score"].min() < part["chance"].mean() + NEAR_CHANCE:
            reference_line(axes, y=part["chance"].mean())
        axes.grid(axis="y")
    all_axes[0].set_ylabel(metric)
    legend_below(figure, lines)
    return figure
