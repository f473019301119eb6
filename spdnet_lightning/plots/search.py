"""What a search found: the score by setting, and by the number of electrodes."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from spdnet_lightning.plots.style import (
    colour,
    label,
    legend_below,
    marker,
    name_rows,
    panels,
    reference_line,
)


def score_by_setting(table: pd.DataFrame) -> Figure:
    """For each ``pipeline`` and ``setting``, the ``score`` of each ``value``.

    A value's name is followed by the number of fits that chose it, unless there is only one fit.
    """
    groups = [rows for _, rows in table.groupby(["pipeline", "setting"], sort=False)]
    height = 0.95 + 0.17 * max(map(len, groups))
    figure, all_axes = panels(len(groups), height, widest=3.4)
    pipelines = list(table["pipeline"].unique())
    for axes, rows in zip(all_axes, groups, strict=True):
        pipeline, setting = rows["pipeline"].iloc[0], rows["setting"].iloc[0]
        shade, counts = colour(pipelines.index(pipeline)), rows["chosen"]
        fills = [shade if count == counts.max() else "white" for count in counts]
        axes.scatter(rows["score"], range(len(rows)), 24, fills, edgecolors=shade, zorder=3)
        tallies = [f" ({count}×)" * bool(counts.sum() > 1) for count in counts]
        names = [label(value, 22) + n for value, n in zip(rows["value"], tallies, strict=True)]
        name_rows(axes, names)
        # The panels of one pipeline share a scale, so that the settings that matter stand out.
        scores = table["score"][table["pipeline"] == pipeline]
        margin = max(0.1 * (scores.max() - scores.min()), 0.01)
        title = f"{label(pipeline)}\n" * (len(pipelines) > 1) + label(setting)
        axes.set(title=title, xlabel="Inner score")
        axes.set_xlim(scores.min() - margin, scores.max() + margin)
        axes.xaxis.set_major_locator(MaxNLocator(4))
        axes.grid()
    return figure


def score_by_channels(points: pd.DataFrame, metric: str) -> Figure:
    """For each ``dataset`` and ``method``, ``score ± standard_error`` by number of ``channels``."""
    groups = list(points.groupby("dataset", sort=False))
    methods = list(points["method"].unique())
    figure, all_axes = panels(len(groups), 2.8, widest=4.8, sharey=True)
    lines = {}
    for axes, (dataset, part) in zip(all_axes, groups, strict=True):
        for method, line in part.groupby("method", sort=False):
            number = methods.index(method)
            look: dict[str, Any] = {"color": colour(number), "marker": marker(number), "capsize": 2}
            errors = line["standard_error"].fillna(0)
            lines[str(method)] = axes.errorbar(line["channels"], line["score"], errors, **look)
        counts = sorted(part["channels"].unique())
        axes.set(xscale="log", xlabel="Electrodes", title=label(dataset) * (len(groups) > 1))
        axes.set_xticks(counts, map(str, counts))
        axes.minorticks_off()
        reference_line(axes, y=part["chance"].mean())
        axes.grid(axis="y")
    all_axes[0].set_ylabel(metric)
    legend_below(figure, lines)
    return figure
