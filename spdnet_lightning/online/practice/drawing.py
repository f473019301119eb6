"""A person's progress as a chart for the page, and as a section of the report."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from spdnet_lightning.online.practice.progress import (
    Block,
    block_table,
    by_day,
    day_name,
    pooled,
)
from spdnet_lightning.plots.style import (
    GREY,
    WIDTH,
    colour,
    label,
    legend_below,
    marker,
    paper_style,
    render,
)
from spdnet_lightning.results.reports.page import Picture, Section, Table

MOST_BLOCKS_DRAWN = 40
# At this scale the chart's letters are as large as the page's small print.
PIXELS_AN_INCH = 125
ROUND_COLUMNS = {name: name for name in ("day", "task", "targets", "hits", "wrong")} | {
    "false_commands": "false",
    "waiting_seconds": "waited (s)",
    "mean_hit_seconds": "to a hit (s)",
}


def progress_chart(blocks: Sequence[Block], inches: float = WIDTH) -> Figure:
    """Each block as a point and each day as a band, with their 95% intervals, above chance."""
    figure = Figure((inches, 2.6), layout="constrained")
    axes = figure.subplots()
    tasks = list(dict.fromkeys(block.task for block in blocks))
    handles, places, position = {}, dict[date, list[int]](), 0
    for group in by_day(blocks[-MOST_BLOCKS_DRAWN:]):
        first, number = group[0], tasks.index(group[0].task)
        if places and first.day not in places:
            axes.axvline(position - 0.5, color=GREY, linewidth=0.5)
        xs = range(position, position := position + len(group))
        places.setdefault(first.day, []).extend(xs)
        span, day = (xs[0] - 0.4, xs[-1] + 0.4), pooled(group)
        band = axes.fill_between(span, *day.interval, color=colour(number), alpha=0.15, linewidth=0)
        axes.plot(span, [day.share] * 2, color=colour(number), alpha=0.5)
        (chance,) = axes.plot(span, [first.chance] * 2, color="black", linestyle=":")
        lows, highs = zip(*(block.accuracy.interval for block in group), strict=True)
        axes.vlines(xs, lows, highs, color=colour(number))
        shares = [block.accuracy.share for block in group]
        (points,) = axes.plot(xs, shares, marker(number), color=colour(number), clip_on=False)
        handles[f"a block of {label(first.task, 36)}"] = points
    # Only so many dates fit side by side. The newest is always named.
    named = list(places)[:: -max(1, round(0.6 * len(places) / inches + 0.5))]
    axes.set_xticks([sum(places[day]) / len(places[day]) for day in named], map(day_name, named))
    axes.set(xlim=(-0.6, position - 0.4), ylim=(0, 1), ylabel="Trials decoded correctly")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    legend_below(figure, handles | {"the whole day": band, "chance": chance})
    return figure


def chart_for_page(blocks: Sequence[Block], pixels: int) -> bytes:
    """The chart as SVG, laid out for a space of that width."""
    with paper_style():
        return render(progress_chart(blocks, min(max(pixels, 280), 1400) / PIXELS_AN_INCH))


def progress_section(
    subject: str, lead: Sequence[str], blocks: Sequence[Block], rounds: list[dict[str, Any]]
) -> Section:
    """The sentences of ``lead``, and then every block and round that a person has done."""
    items: list[Picture | Table] = []
    if blocks:
        table = block_table(blocks)
        with paper_style():
            chart = progress_chart(blocks)
        reading = (
            "Each point is a block and each band a day, with their 95% intervals. Where an "
            "interval reaches the dotted line, the score could be chance."
        )
        items.append(Picture("progress", "Accuracy over blocks and days", reading, chart, table))
        reading = "The columns low and high give the 95% interval of the accuracy."
        items.append(Table("blocks", "Every block, newest first", reading, table[::-1]))
    if rounds:
        reading = "A false command is one that came while the person was waiting for a target."
        table = pd.DataFrame(rounds[::-1])[[*ROUND_COLUMNS]].rename(columns=ROUND_COLUMNS)
        formats = dict.fromkeys(table, ".3g")
        items.append(Table("rounds", "Every round of targets", reading, table, formats))
    return Section(f"The progress of {subject}", lead=lead, items=items)
