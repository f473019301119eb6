"""Heat maps, drawn straight onto a figure.

A report has a dozen of them, each as SVG and as PDF. Matplotlib's axes, ticks and colour bars would
take much longer than the plain images and texts that are placed here, in inches.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox, BboxTransform, Transform

from spdnet_lightning.plots.style import GREY, SIGNED, WIDTH, room_for

BAR_ROOM = 0.42
"""Inches under a panel for a colour bar and its labels."""
_BAR_SIZE = 1.3, 0.07
_GAP = 0.16
_LINE = 0.14
_MISSING = "#ececec"

Ticks = Mapping[float, str]
"""Labels by their place, counted in cells from the centre of the first."""


class Scale(NamedTuple):
    """The colours of the values from ``low`` to ``high``, and what the values are."""

    colours: str
    low: float
    high: float
    unit: str

    @classmethod
    def signed(cls, values: np.ndarray, unit: str) -> "Scale":
        """Blue to red, far enough each way for all of ``values``."""
        limit = float(np.nan_to_num(np.abs(values)).max()) or 1.0
        return cls(SIGNED, -limit, limit, unit)

    def rgba(self, values: np.ndarray) -> np.ndarray:
        """The colours ``(..., 4)`` of values; grey where they are NaN."""
        colours = colormaps[self.colours].with_extremes(bad=_MISSING)
        return colours(Normalize(self.low, self.high)(values))


class Panel(NamedTuple):
    """A heat map of ``values`` ``(rows, columns)``, with the first row on top."""

    title: str
    values: np.ndarray
    scale: Scale
    across: Ticks
    down: Ticks


def heat_maps(
    panels: Sequence[Panel],
    size: tuple[float, float],
    columns: int,
    axis_titles: tuple[str, str] = ("", ""),
    turn_ticks: bool = False,
) -> tuple[Figure, list[Transform]]:
    """A figure of panels of at most ``size`` inches, and for each its transform from cells.

    A panel does not repeat the row labels of its neighbour. Panels on one scale share a colour
    bar, and a scale without a unit gets none.
    """
    columns, (x_title, y_title) = min(columns, len(panels)), axis_titles
    is_labelled = [n % columns == 0 or p.down != panels[n - 1].down for n, p in enumerate(panels)]
    row_labels = max(room_for(panel.down.values()) for panel in panels)
    lefts = [row_labels * any(is_labelled[column::columns]) for column in range(columns)]
    lefts[0] += _LINE * bool(y_title)
    width, height = min(size[0], (WIDTH - sum(lefts)) / columns - _GAP), size[1]
    ticks = max(room_for(panel.across.values()) for panel in panels) if turn_ticks else 0.2
    below = ticks + _LINE * bool(x_title)
    above = _GAP + _LINE * max(len(panel.title.splitlines()) for panel in panels)
    is_shared = len({panel.scale for panel in panels}) == 1
    shared_bar = BAR_ROOM * (is_shared and bool(panels[0].scale.unit))
    pitch = above + height + below + BAR_ROOM * (not is_shared)
    total = pitch * math.ceil(len(panels) / columns) + shared_bar
    figure, transforms = Figure((sum(lefts) + columns * (width + _GAP), total)), []
    for number, panel in enumerate(panels):
        line, column = divmod(number, columns)
        left = sum(lefts[: column + 1]) + column * (width + _GAP)
        box = Bbox.from_bounds(left, total - line * pitch - above - height, width, height)
        n_rows, n_columns = panel.values.shape
        cells = BboxTransform(Bbox.from_extents(-0.5, n_rows - 0.5, n_columns - 0.5, -0.5), box)
        transforms.append(cells + figure.dpi_scale_trans)
        _image(figure, box, panel.scale.rgba(panel.values))
        write(figure, left + width / 2, box.y1 + 0.05, panel.title, va="bottom", size=8)
        for place, name in panel.across.items():
            x = left + (place + 0.5) * width / n_columns
            write(figure, x, box.y0 - 0.05, name, rotation=90 * turn_ticks)
        for place, name in panel.down.items() if is_labelled[number] else ():
            y, points = box.y1 - (place + 0.5) * height / n_rows, 72 * height / len(panel.down)
            write(
                figure, left - 0.05, y, name, ha="right", va="center_baseline", size=min(7, points)
            )
        write(figure, left + width / 2, box.y0 - ticks, x_title)
        if column == 0:
            write(figure, 0.04, box.y0 + height / 2, y_title, ha="left", va="center", rotation=90)
        if not is_shared:
            colour_bar(figure, left + width / 2, box.y0 - below, panel.scale)
    if shared_bar:
        colour_bar(figure, (lefts[0] + figure.get_figwidth() - _GAP) / 2, BAR_ROOM, panels[0].scale)
    return figure, transforms


def colour_bar(figure: Figure, middle: float, top: float, scale: Scale) -> None:
    """A horizontal colour bar, in the ``BAR_ROOM`` under ``top``."""
    width, height = _BAR_SIZE
    box = Bbox.from_bounds(middle - width / 2, top - 0.06 - height, width, height)
    _image(figure, box, scale.rgba(np.linspace(scale.low, scale.high, 64)[None]))
    for x, value in ((box.x0, scale.low), (box.x1, scale.high)):
        write(figure, x, box.y0 - 0.03, f"{float(f'{value:.2g}'):g}".replace("-", "−"))
    write(figure, middle, box.y0 - 0.15, scale.unit)


def rule(
    figure: Figure, cells: Transform, x: Sequence[float], y: Sequence[float], **look: Any
) -> None:
    """A line over a panel, through places that are counted in its cells."""
    figure.add_artist(Line2D(x, y, transform=cells, **{"color": GREY, "linewidth": 0.5, **look}))


def write(figure: Figure, x: float, y: float, text: str, **look: Any) -> None:
    """Small text that hangs from a place in inches."""
    usual: dict[str, Any] = {"ha": "center", "va": "top", "size": 7}
    if text:
        figure.text(x, y, text, transform=figure.dpi_scale_trans, **usual | look)


def _image(figure: Figure, box: Bbox, colours: np.ndarray) -> None:
    """Embed the pixels as they are, which is much quicker than resampling them for each format."""
    if not (layers := [axes for axes in figure.axes if axes.get_label() == "images"]):
        layers.append(figure.add_axes((0, 0, 1, 1), label="images", zorder=-1))
        layers[0].set_axis_off()
    # Some PDF viewers blur an image between its pixels, so each cell gets several.
    pixels = (255 * colours).round().astype(np.uint8).repeat(4, 0).repeat(4, 1)
    image = AxesImage(layers[0], interpolation="none", extent=(box.x0, box.x1, box.y0, box.y1))
    image.set_data(pixels)
    image.set_transform(figure.dpi_scale_trans)
    layers[0].add_image(image)
