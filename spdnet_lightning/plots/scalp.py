"""Values of electrodes on the head, seen from above with the nose up."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from scipy.spatial.distance import pdist

from spdnet_lightning.plots.heat_maps import BAR_ROOM, Scale, colour_bar
from spdnet_lightning.plots.style import GREY, Margins, label, placed_panels

LEAST_TO_INTERPOLATE = 16
# The middle of the head in the template's frame, in metres.
_HEAD_CENTRE = np.array([0.0, -0.017, 0.0])


class ScalpMap(NamedTuple):
    """A value for each electrode. The ``marked`` ones get a ring and their name."""

    title: str
    values: np.ndarray
    scale: Scale
    marked: Collection[str] = ()


def scalp(
    maps: Sequence[ScalpMap], places: Mapping[str, np.ndarray], discs: bool = False
) -> Figure:
    """Maps of the electrodes at ``places``, which are in metres.

    A few electrodes say nothing of the scalp between them, so they are drawn as discs. Ask for
    ``discs`` also where a value belongs to its electrode alone, as a count does.
    """
    size = 1.9 if len(places) < LEAST_TO_INTERPOLATE or len(maps) > 2 else 2.4
    figure, all_axes = placed_panels(len(maps), (size, size), Margins(0.2, BAR_ROOM, 0.2))
    x, y, z = (np.array(list(places.values())) - _HEAD_CENTRE).T
    from_top = np.arctan2(np.hypot(x, y), z) / np.radians(105)
    points = np.c_[x, y] * (from_top / np.hypot(x, y).clip(min=1e-9))[:, None]
    discs |= len(places) < LEAST_TO_INTERPOLATE
    radius = np.clip(pdist(points).min(initial=1) / 2, 0.1, 0.18)
    for axes, (title, values, scale, marked) in zip(all_axes, maps, strict=True):
        if not discs:
            _interpolate(axes, points, values, scale)
        else:
            axes.add_patch(Circle((0, 0), 1, fill=False))
            axes.plot([-0.17, 0, 0.17], [0.985, 1.15, 0.985], color="black", linewidth=1)
        for point, name, fill in zip(points, places, scale.rgba(values), strict=True):
            if name in marked or discs:
                edge, width = ("black", 1.2) if name in marked else (GREY, 0.5)
                axes.add_patch(
                    Circle(point, radius, fc=fill, ec=edge, lw=width, zorder=5)
                ).set_clip_on(False)
                ink, text = "white" if fill[:3].mean() < 0.5 else "black", label(name, 6)
                points_high = 21 * size * radius
                axes.annotate(
                    text, point, ha="center", va="center", c=ink, size=points_high, zorder=6
                )
        axes.set(title=title, xlim=(-1.2, 1.2), ylim=(-1.2, 1.2), aspect="equal")
        axes.set_axis_off()
        box = axes.get_position().transformed(figure.transFigure - figure.dpi_scale_trans)
        colour_bar(figure, (box.x0 + box.x1) / 2, box.y0, scale)
    return figure


def _interpolate(axes: Axes, points: np.ndarray, values: np.ndarray, scale: Scale) -> None:
    from mne.viz import plot_topomap

    covers_head = np.abs([points.min(0), points.max(0)]).min() > 0.7
    plot_topomap(
        values,
        points,
        axes=axes,
        sphere=1.0,
        cmap=scale.colours,
        vlim=(scale.low, scale.high),
        contours=0,
        res=96,
        extrapolate="head" if covers_head else "local",
        show=False,
    )
