"""GradCAM++ maps, summed to channels and delays."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from spdnet_lightning.plots.placement import BAR_ROOM, Margins, bar_beside, placed_panels, room_for
from spdnet_lightning.plots.style import label, name_rows

MOST_CHANNELS = 12
MOST_TICKS = 12
_COLOURS = colormaps["Reds"].with_extremes(bad="#e4e4e4")


def channel_by_delay(
    shares: Mapping[str, np.ndarray], channels: Sequence[str], groups: Sequence[str]
) -> Figure:
    """A panel for each class's ``(channels, groups)``, whose groups are delays or bands.

    A channel's name carries its share of the class's map. Of many channels, the strongest show.
    A cell with no share at all, as where a channel has no delays, is grey.
    """
    strength = np.max([values.sum(1) for values in shares.values()], axis=0)
    rows = np.sort(np.argsort(-strength, kind="stable")[:MOST_CHANNELS])
    are_delays = all(re.fullmatch(r"[\d.]+ ms", name) for name in groups)
    names = [name.removesuffix(" ms") if are_delays else label(name, 16) for name in groups]
    ticks = range(0, len(groups), -(-len(groups) // MOST_TICKS))
    titles = {
        name: [f"{label(channels[row], 12)} ({values[row].sum():.0%})" for row in rows]
        for name, values in shares.items()
    }
    left = 0.2 + max(map(room_for, titles.values()))
    margins = Margins(left, 0.45 if are_delays else 0.25 + room_for(names))
    size = 2.6, 0.16 * max(len(rows), 7)
    figure, axeses = placed_panels(len(shares), size, margins, columns=2, beside=BAR_ROOM + 0.2)
    limit = max(values.max() for values in shares.values()) or 1.0
    some = f" ({len(rows)} of {len(channels)})" * (len(rows) < len(channels))
    for axes, (name, values) in zip(axeses, shares.items(), strict=True):
        shown = np.ma.masked_equal(values[rows], 0)
        image = axes.imshow(shown, _COLOURS, vmin=0, vmax=limit, interpolation="none")
        name_rows(axes, titles[name])
        axes.set_xticks(ticks, [names[n] for n in ticks], rotation=0 if are_delays else 90)
        axes.set(title=f"More power here speaks for {label(name, 16)}", aspect="auto")
        axes.set(xlabel="Delay (ms)" if are_delays else "Delay or band")
        axes.set(ylabel=f"Channel{some}", ylim=(len(rows) - 0.5, -0.5))
        axes.spines[:].set_visible(False)
    bar_beside(axeses[:2][-1], image, "Share of the map", format=FuncFormatter(_percent))
    return figure


def _percent(share: float, _: object) -> str:
    return f"{100 * share:g}%"
