"""Maps by channel and frequency, and on the scalp."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator
from scipy.spatial.distance import pdist

from spdnet_lightning.plots.style import GREY, SIGNED, label, name_rows, panels

LEAST_TO_INTERPOLATE = 16
# The middle of the head in the template's frame, in metres.
_HEAD_CENTRE = np.array([0.0, -0.017, 0.0])
# MNE draws a head only round a map, so discs get a hidden one.
_ANY_POINTS = np.array([[0.0, 0.0], [0.5, 0.0], [0.0, 0.5], [-0.4, -0.3]])


def channel_by_frequency(
    maps: Sequence[tuple[str, str, np.ndarray]],
    channels: Sequence[str],
    frequencies: np.ndarray,
    ambiguous: np.ndarray,
) -> Figure:
    """Signed maps ``(channels, frequencies)``, each with its title and unit, three to a line.

    A hatched strip under each marks the ``ambiguous`` frequencies.
    """
    figure, axeses = panels(len(maps), 1.6 + 0.13 * max(len(channels), 5), widest=4.5)
    step = frequencies[1] - frequencies[0] if len(frequencies) > 1 else 1.0
    extent = (frequencies[0] - step / 2, frequencies[-1] + step / 2, len(channels) - 0.5, -0.5)
    strip = max(len(channels) / 14, 0.25) if len(channels) < 12 else 0.8
    changes = np.flatnonzero(np.diff(np.r_[False, ambiguous, False])).reshape(-1, 2)
    spans = [(extent[0] + step * start, step * (stop - start)) for start, stop in changes]
    for axes, (title, unit, values) in zip(axeses, maps, strict=True):
        limit = np.abs(values).max() or 1.0
        image = axes.imshow(
            values, SIGNED, vmin=-limit, vmax=limit, extent=extent, interpolation="none"
        )
        name_rows(axes, [label(name, 12) for name in channels])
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
        bar = figure.colorbar(image, location="bottom", aspect=28, pad=0.03, ticks=MaxNLocator(4))
        bar.set_label(unit, fontsize=7)
        bar.outline.set_visible(False)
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

    figure, axeses = panels(len(maps), 2.5, widest=2.4)
    x, y, z = (np.array(list(places.values())) - _HEAD_CENTRE).T
    from_top = np.arctan2(np.hypot(x, y), z) / np.radians(105)
    points = np.c_[x, y] * (from_top / np.hypot(x, y).clip(min=1e-9))[:, None]
    sparse = len(places) < LEAST_TO_INTERPOLATE
    covers_head = np.abs([points.min(0), points.max(0)]).min() > 0.7
    for axes, (title, unit, values) in zip(axeses, maps, strict=True):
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
        bar = figure.colorbar(image, location="bottom", shrink=0.7, pad=0.02, ticks=MaxNLocator(4))
        bar.set_label(unit, fontsize=7)
        bar.outline.set_visible(False)
    return figure


def _discs(axes: Axes, points: np.ndarray, names: Sequence[str], colours: np.ndarray) -> None:
    radius = np.clip(pdist(points).min(initial=1) / 2, 0.1, 0.18)
    for point, name, fill in zip(points, names, colours, strict=True):
        axes.add_patch(Circle(point, radius, facecolor=fill, edgecolor=GREY, lw=0.5, zorder=5))
        ink = "white" if fill[:3].mean() < 0.5 else "black"
        look: dict[str, Any] = {"color": ink, "fontsize": 42 * radius, "zorder": 6}
        axes.annotate(label(name, 6), point, ha="center", va="center", **look)
