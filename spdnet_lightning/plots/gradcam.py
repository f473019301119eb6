"""GradCAM++ maps, summed to channels and delays."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from spdnet_lightning.plots.style import label, name_rows, panels

MOST_CHANNELS = 12
MOST_TICKS = 12


def channel_by_delay(
    shares: Mapping[str, np.ndarray], channels: Sequence[str], groups: Sequence[str]
) -> Figure:
    """A panel for each class's ``(channels, groups)``, whose groups are delays or bands.

    A channel's name carries its share of the class's map. Of many channels, the strongest show.
    """
    strength = np.max([values.sum(1) for values in shares.values()], axis=0)
    rows = np.sort(np.argsort(-strength, kind="stable")[:MOST_CHANNELS])
    are_delays = all(re.fullmatch(r"[\d.]+ ms", name) for name in groups)
    names = [name.removesuffix(" ms") if are_delays else label(name, 16) for name in groups]
    ticks = range(0, len(groups), -(-len(groups) // MOST_TICKS))
    height = (1.0 if are_delays else 1.4) + 0.16 * max(len(rows), 5)
    figure, axeses = panels(len(shares), height, columns=2, widest=3.8)
    limit = max(values.max() for values in shares.values()) or 1.0
    for axes, (name, values) in zip(axeses, shares.items(), strict=True):
        image = axes.imshow(values[rows], "Reds", vmin=0, vmax=limit, interpolation="none")
        name_rows(axes, [f"{label(channels[row], 12)} ({values[row].sum():.0%})" for row in rows])
        axes.set_xticks(ticks, [names[n] for n in ticks], rotation=0 if are_delays else 90)
        axes.set(title=f"More power here speaks for {label(name, 18)}", aspect="auto")
        axes.set(xlabel="Delay (ms)" if are_delays else "Delay or band")
        some = f" ({len(rows)} of {len(channels)})" * (len(rows) < len(channels))
        axes.set(ylabel=f"Channel{some}", ylim=(len(rows) - 0.5, -0.5))
        axes.spines[:].set_visible(False)
    bar = figure.colorbar(
        image, ax=axeses, pad=0.02, ticks=MaxNLocator(4), format=FuncFormatter(_percent)
    )
    bar.set_label("Share of the class's map", fontsize=7)
    bar.outline.set_visible(False)
    return figure


def _percent(share: float, _: object) -> str:
    return f"{100 * share:g}%"
