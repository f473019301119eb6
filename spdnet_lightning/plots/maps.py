"""Maps of the channels: by delay, by frequency, and on the scalp."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import FuncFormatter, MaxNLocator
from scipy.spatial.distance import pdist

from spdnet_lightning.plots.style import (
    BAR_ROOM,
    GREY,
    SIGNED,
    Margins,
    bar_below,
    bar_beside,
    label,
    name_rows,
    placed_panels,
    room_for,
)

LEAST_TO_INTERPOLATE = 16
MOST_CHANNELS = 12
MOST_TICKS = 12
_COLOURS = colormaps["Reds"].with_extremes(bad="#e4e4e4")
# Inches under a panel for its ticks and its title.
_AXIS = 0.42
# The middle of the head in the template's frame, in metres.
_HEAD_CENTRE = np.array([0.0, -0.017, 0.0])
# MNE draws a head only round a map, so discs get a hidden one.
_ANY_POINTS = np.array([[0.0, 0.0], [0.5, 0.0], [0.0, 0.5], [-0.4, -0.3]])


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
    figure, all_axes = placed_panels(len(shares), size, margins, columns=2, beside=BAR_ROOM + 0.2)
    limit = max(values.max() for values in shares.values()) or 1.0
    some = f" ({len(rows)} of {len(channels)})" * (len(rows) < len(channels))
    for axes, (name, values) in zip(all_axes, shares.items(), strict=True):
        shown = np.ma.masked_equal(values[rows], 0)
        image = axes.imshow(shown, _COLOURS, vmin=0, vmax=limit, interpolation="none")
        name_rows(axes, titles[name])
        axes.set_xticks(ticks, [names[n] for n in ticks], rotation=0 if are_delays else 90)
        axes.set(title=f"More power here speaks for {label(name, 16)}", aspect="auto")
        axes.set(xlabel="Delay (ms)" if are_delays else "Delay or band")
        axes.set(ylabel=f"Channel{some}", ylim=(len(rows) - 0.5, -0.5))
        axes.spines[:].set_visible(False)
    bar_beside(all_axes[:2][-1], image, "Share of the map", format=FuncFormatter(_percent))
    return figure


def _percent(share: float, _: object) -> str:
    return f"{100 * share:g}%"


def channel_by_frequency(
    maps: Sequence[tuple[str, str, np.ndarray]],
    channels: Sequence[str],
    frequencies: np.ndarray,
    ambiguous: np.ndarray,
) -> Figure:
    """Signed maps ``(channels, frequencies)``, each with its title and unit, three to a line.

    A hatched strip under each marks the ``ambiguous`` frequencies.
    """
    names = [label(name, 12) for name in channels]
    margins = Margins(room_for(names), _AXIS + BAR_ROOM)
    figure, all_axes = placed_panels(len(maps), (4, 0.13 * max(len(channels), 8)), margins)
    step = frequencies[1] - frequencies[0] if len(frequencies) > 1 else 1.0
    extent = (frequencies[0] - step / 2, frequencies[-1] + step / 2, len(channels) - 0.5, -0.5)
    strip = max(len(channels) / 14, 0.25) if len(channels) < 12 else 0.8
    changes = np.flatnonzero(np.diff(np.r_[False, ambiguous, False])).reshape(-1, 2)
    spans = [(extent[0] + step * start, step * (stop - start)) for start, stop in changes]
    for axes, (title, unit, values) in zip(all_axes, maps, strict=True):
        limit = np.abs(values).max() or 1.0
        image = axes.imshow(
            values, SIGNED, vmin=-limit, vmax=limit, extent=extent, interpolation="none"
        )
        name_rows(axes, names)
        hatched: dict[str, Any] = {
            "facecolor": "white",
            "edgecolor": GREY,
            "hatch": "//////",
            "linewidth": 0,
        }
        axes.broken_barh(spans, (extent[2], strip), hatch_linewidth=0.5, **hatched)
        axes.set_ylim(extent[2] + strip * bool(spans), extent[3])
        axes.set(title=title, xlabel="Frequency (Hz)", aspect="auto", xlim=extent[:2])
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        bar_below(axes, image, unit, _AXIS)
    return figure


def scalp(
    maps: Sequence[tuple[str, str, np.ndarray]],
    places: Mapping[str, np.ndarray],
    signed: bool = True,
) -> Figure:
    """Values ``(channels,)``, each with its title and unit, at ``places`` in metres.

    Few electrodes say nothing of the scalp between them, so they are drawn as discs.
    """
    from mne.viz import plot_topomap

    figure, all_axes = placed_panels(len(maps), (1.9, 1.7), Margins(0.25, BAR_ROOM + 0.05, 0.25))
    x, y, z = (np.array(list(places.values())) - _HEAD_CENTRE).T
    from_top = np.arctan2(np.hypot(x, y), z) / np.radians(105)
    points = np.c_[x, y] * (from_top / np.hypot(x, y).clip(min=1e-9))[:, None]
    sparse = len(places) < LEAST_TO_INTERPOLATE
    covers_head = np.abs([points.min(0), points.max(0)]).min() > 0.7
    for axes, (title, unit, values) in zip(all_axes, maps, strict=True):
        limit = np.abs(values).max() or 1.0
        image, _ = plot_topomap(
            np.zeros(len(_ANY_POINTS)) if sparse else values,
            _ANY_POINTS if sparse else points,
            axes=axes,
            sphere=1.0,
            cmap=SIGNED if signed else "Reds",
            vlim=(-limit * signed, limit),
            sensors=not sparse,
            contours=0,
            image_interp="linear" if sparse else "cubic",
            res=8 if sparse else 96,
            extrapolate="head" if sparse or covers_head else "local",
            show=False,
        )
        if sparse:
            image.set_visible(False)
            _discs(axes, points, list(places), image.to_rgba(values))
        axes.set_title(title)
        bar_below(axes, image, unit, 0.05)
    return figure


def _discs(axes: Axes, points: np.ndarray, names: Sequence[str], colours: np.ndarray) -> None:
    radius = np.clip(pdist(points).min(initial=1) / 2, 0.1, 0.18)
    for point, name, fill in zip(points, names, colours, strict=True):
        axes.add_patch(Circle(point, radius, facecolor=fill, edgecolor=GREY, lw=0.5, zorder=5))
        ink = "white" if fill[:3].mean() < 0.5 else "black"
        look: dict[str, Any] = {"color": ink, "fontsize": 42 * radius, "zorder": 6}
        axes.annotate(label(name, 6), point, ha="center", va="center", **look)
