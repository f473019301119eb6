"""Pipelines against each other. ``pipelines`` fixes each one's place, colour and marker."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.stats import gaussian_kde

from spdnet_lightning.plots.style import (
    BAND,
    GREY,
    colour,
    label,
    name_rows,
    panels,
    reference_line,
)

LEAST_FOR_DENSITY = 5
SIGNIFICANT = 0.05


def _by_dataset(
    table: pd.DataFrame, rows: Sequence[str], row_height: float
) -> tuple[Figure, list[tuple[Axes, pd.DataFrame]]]:
    """A panel for each dataset, with a named row for each of ``rows``."""
    groups = list(table.groupby("dataset", sort=False))
    figure, all_axes = panels(
        len(groups), 0.7 + row_height * len(rows), widest=5.6, sharex=True, sharey=True
    )
    for axes, (dataset, _) in zip(all_axes, groups, strict=True):
        name_rows(axes, rows)
        axes.set_title(label(dataset) if len(groups) > 1 else "")
        axes.xaxis.set_major_locator(MaxNLocator(5 if len(groups) > 1 else 8, steps=[1, 2, 5, 10]))
        axes.grid(axis="x")
        axes.tick_params(labelbottom=True)
    return figure, [(axes, part) for axes, (_, part) in zip(all_axes, groups, strict=True)]


def raincloud(scores: pd.DataFrame, pipelines: Sequence[str], metric: str) -> Figure:
    """Each subject's ``score`` as a dot, under quartiles and a density, with a ``chance`` line."""
    figure, parts = _by_dataset(scores, pipelines, np.clip(3.6 / len(pipelines), 0.26, 0.48))
    for axes, part in parts:
        for name, of_pipeline in part.groupby("pipeline"):
            row, values = pipelines.index(str(name)), of_pipeline["score"].to_numpy()
            if len(values) >= LEAST_FOR_DENSITY and np.ptp(values) > 1e-9:
                grid = np.linspace(values.min(), values.max(), 64)
                density = gaussian_kde(values)(grid)
                top = row - 0.42 * density / density.max()
                axes.fill_between(grid, row, top, color=colour(row), alpha=0.35, linewidth=0)
            low, median, high = np.quantile(values, [0.25, 0.5, 0.75])
            axes.plot([low, high], [row, row], color="black", linewidth=2.2, solid_capstyle="butt")
            axes.plot(median, row, "o", color="white", markeredgecolor="black", markeredgewidth=0.8)
            # Each subject keeps its height, so that a reader can follow it from row to row.
            heights = row + np.linspace(0.16, 0.36, len(values))
            axes.scatter(values, heights, 9, colour(row), linewidths=0)
        reference_line(axes, x=part["chance"].mean())
        axes.set_xlabel(metric)
    return figure


def gains(table: pd.DataFrame, pipelines: Sequence[str], title: str) -> Figure:
    """Each pipeline's mean ``gain`` as a bar, with its interval from ``low`` to ``high``."""
    rows = [name for name in pipelines if name in set(table["pipeline"])]
    figure, parts = _by_dataset(table, rows, np.clip(2 / len(rows), 0.16, 0.26))
    for axes, part in parts:
        axes.use_sticky_edges = False
        places = [rows.index(name) for name in part["pipeline"]]
        colours = [colour(pipelines.index(name)) for name in part["pipeline"]]
        axes.barh(places, part["gain"], 0.6, color=colours, alpha=0.75)
        axes.hlines(places, part["low"], part["high"], "black", linewidth=0.9)
        axes.axvline(0, color="black", linewidth=0.6)
    if len(parts) > 1:
        figure.supxlabel(title, fontsize=8)
    else:
        axes.set_xlabel(title)
    return figure


def significance(pairs: pd.DataFrame, pipelines: Sequence[str]) -> Figure:
    """Where ``pipe1`` (row) beats ``pipe2``, the effect size ``smd`` as a number and a shade."""
    count = len(pipelines)
    names = 0.06 * max(len(label(name)) for name in pipelines)
    side = min(0.42 * max(count, 4), 6.2 - names)
    figure, (axes,) = panels(1, side + 0.7 * names + 0.35, widest=side + names + 1.1)
    won = pairs[pairs["p"] < SIGNIFICANT]
    shades, limit = np.full((count, count), np.nan), max([1.0, *won["smd"].dropna()])
    for pair in won.to_dict("records"):
        row, column = pipelines.index(pair["pipe1"]), pipelines.index(pair["pipe2"])
        # The same gain for every subject has no spread, and so no finite effect size.
        shades[row, column] = np.nan_to_num(pair["smd"], nan=limit)
        text = "∞" if np.isnan(pair["smd"]) else f"{pair['smd']:.2f}"
        text += "*" * (pair["p_bonferroni"] < SIGNIFICANT)
        ink = "white" if shades[row, column] > 0.65 * limit else "black"
        size = min(7, 20 * side / count)
        axes.annotate(text, (column, row), ha="center", va="center", fontsize=size, color=ink)
    axes.imshow(np.eye(count), "Greys", vmin=0, vmax=6, interpolation="none")
    image = axes.imshow(shades, "Blues", vmin=0, vmax=limit, interpolation="none")
    for rule in (axes.hlines, axes.vlines):
        rule(np.arange(count + 1) - 0.5, -0.5, count - 0.5, color="#bbb", linewidth=0.5)
    name_rows(axes, pipelines)
    axes.set_xticks(
        range(count), map(label, pipelines), rotation=45, ha="right", rotation_mode="anchor"
    )
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    bar = figure.colorbar(image, shrink=0.8, aspect=22, label="Effect size")
    bar.outline.set_visible(False)
    return figure


def forest(effects: pd.DataFrame, title: str) -> Figure:
    """A ``row`` for each effect ``smd ± margin`` and its ``p``; ``pooled`` ones are diamonds."""
    figure, (axes,) = panels(1, 0.8 + 0.2 * len(effects), widest=5.6)
    places, pooled = np.arange(len(effects)), effects["pooled"].to_numpy()
    sizes, margins = effects["smd"].to_numpy(), effects["margin"].to_numpy()
    axes.hlines(places, sizes - margins, sizes + margins, "black", linewidth=0.9)
    axes.plot(sizes[~pooled], places[~pooled], "s", color=colour(0) if not pooled.any() else GREY)
    axes.plot(sizes[pooled], places[pooled], "D", color=colour(0), markersize=6)
    ends = np.r_[-1, places[pooled]] + 0.5
    for start, stop in zip(ends[::2], ends[1::2], strict=False):
        axes.axhspan(start, stop, color=BAND, linewidth=0, zorder=0)
    name_rows(axes, list(effects["row"]), most=56)
    beside = axes.get_yaxis_transform()
    for place, p in enumerate(effects["p"]):
        axes.text(1.02, place, f"p = {p:.2g}", transform=beside, va="center", fontsize=7)
    reference_line(axes, x=0)
    axes.set_xlabel(title)
    return figure
