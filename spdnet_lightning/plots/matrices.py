"""Maps of a matrix whose rows are channels within delays or bands."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.image import BboxImage
from matplotlib.transforms import Bbox, TransformedBbox

from spdnet_lightning.plots.style import SIGNED, UNSIGNED, label

MOST_NAMED_ROWS = 24
MOST_TICKS = 16
_COLUMNS = 2
# Sizes in inches.
_SIDE = 2.2
_TITLE = 0.36
_BAR = 0.06
_GAP = 0.16
_Ticks = dict[float, str]


class Map(NamedTuple):
    """One panel: ``values`` ``(n, n)``, blank where NaN, coloured from 0 or ``-limit`` up."""

    title: str
    values: np.ndarray
    limit: float
    signed: bool


def matrix_maps(maps: Sequence[Map], groups: Sequence[str], channels: Sequence[str]) -> Figure:
    """Maps of the same matrix, two to a line.

    Everything is placed in inches, because matplotlib's layout and tick objects are slow.
    """
    across, down = _ticks(groups, channels)
    left_margin, bottom_margin = _room(down), _room(across)
    height = _TITLE + _SIDE + bottom_margin + _BAR + 0.2
    n_lines = math.ceil(len(maps) / _COLUMNS)
    figure = Figure((left_margin + min(len(maps), _COLUMNS) * (_SIDE + _GAP), n_lines * height))
    cell = _SIDE / len(maps[0].values)
    for number, panel in enumerate(maps):
        line, column = divmod(number, _COLUMNS)
        left, top = left_margin + column * (_SIDE + _GAP), (n_lines - line) * height - _TITLE
        bottom = top - _SIDE
        _draw(figure, Bbox.from_bounds(left, bottom, _SIDE, _SIDE), panel, len(channels))
        for place, name in down.items() if column == 0 else ():
            y = top - (place + 0.5) * cell
            _write(figure, left - 0.04, y, name, ha="right", va="center_baseline")
        for place, name in across.items():
            _write(figure, left + (place + 0.5) * cell, bottom - 0.04, name, rotation=90)
        below = bottom - bottom_margin - _BAR
        _colour_bar(figure, Bbox.from_bounds(left + _SIDE / 6, below, _SIDE * 2 / 3, _BAR), panel)
    return figure


def _ticks(groups: Sequence[str], channels: Sequence[str]) -> tuple[_Ticks, _Ticks]:
    """Names by place, across and down. Where there is room, each row names its channel too."""
    count = len(channels)
    short = [label(name, 10) for name in channels]
    if len(groups) == 1:
        names: _Ticks = dict(enumerate(short))
        return names, names
    shown = range(0, len(groups), math.ceil(len(groups) / MOST_TICKS))
    across = {g * count + (count - 1) / 2: label(groups[g], 14) for g in shown}
    if len(groups) * count > MOST_NAMED_ROWS or count == 1:
        return across, across
    return across, {
        g * count + row: f"{label(group, 14)}  {name}" if row == (count - 1) // 2 else name
        for g, group in enumerate(groups)
        for row, name in enumerate(short)
    }


def _room(ticks: _Ticks) -> float:
    return 0.12 + 0.052 * max(map(len, ticks.values()))


def _write(figure: Figure, x: float, y: float, text: str, **look: Any) -> None:
    usual: dict[str, Any] = {"ha": "center", "va": "top", "fontsize": 6}
    figure.text(x, y, text, transform=figure.dpi_scale_trans, **usual | look)


def _draw(figure: Figure, box: Bbox, panel: Map, n_channels: int) -> None:
    size, limit, inches = len(panel.values), panel.limit or 1.0, figure.dpi_scale_trans
    axes = figure.add_axes(box.transformed(inches - figure.transFigure).bounds)
    axes.set_axis_off()
    axes.imshow(
        panel.values,
        cmap=colormaps[SIGNED if panel.signed else UNSIGNED].with_extremes(bad="#f1f1f1"),
        vmin=-limit if panel.signed else 0,
        vmax=limit,
        interpolation="none",
    )
    edges = np.arange(0, size + 1, n_channels if n_channels > 1 else size) - 0.5
    for rule in (axes.hlines, axes.vlines):
        rule(edges, -0.5, size - 0.5, color="#999", linewidth=0.3, clip_on=False)
    _write(figure, (box.x0 + box.x1) / 2, box.y1 + 0.05, panel.title, va="bottom", fontsize=7)


def _colour_bar(figure: Figure, box: Bbox, panel: Map) -> None:
    ramp = BboxImage(
        TransformedBbox(box, figure.dpi_scale_trans), cmap=SIGNED if panel.signed else UNSIGNED
    )
    ramp.set_data(np.linspace(0, 1, 64)[None])
    figure.add_artist(ramp)
    high = f"{panel.limit:.2g}"
    for place, text in ((0, f"−{high}" if panel.signed else "0"), (1, high)):
        _write(figure, box.x0 + place * box.width, box.y0 - 0.03, text)
