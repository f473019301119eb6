"""Panels placed by margins in inches: matplotlib's own layout takes longer than the drawing."""

import math
import unicodedata
from collections.abc import Iterable
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from spdnet_lightning.plots.style import WIDTH

BAR_ROOM = 0.5
"""Inches that a colour bar takes, with its ticks and its title."""
_BAR = 0.07
_LETTER = 0.068


class Margins(NamedTuple):
    """Inches round each panel."""

    left: float
    bottom: float
    right: float = 0.12
    top: float = 0.25


def room_for(names: Iterable[str]) -> float:
    """Inches for the longest of these tick labels."""
    widths = (
        sum(1.6 if c in "MWm%@" or unicodedata.east_asian_width(c) in "WF" else 1 for c in name)
        for name in names
    )
    return 0.12 + _LETTER * max(widths)


def placed_panels(
    count: int, size: tuple[float, float], margins: Margins, columns: int = 3, beside: float = 0.0
) -> tuple[Figure, list[Axes]]:
    """A figure of ``count`` axes of at most ``size``, with ``beside`` inches free on the right."""
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    pitch = min(margins.left + size[0] + margins.right, (WIDTH - beside) / columns)
    height = margins.bottom + size[1] + margins.top
    figure = Figure((pitch * columns + beside, height * rows))
    width = pitch - margins.left - margins.right
    corners = (
        (margins.left + pitch * (n % columns), margins.bottom + height * (rows - 1 - n // columns))
        for n in range(count)
    )
    return figure, [_add_axes(figure, *corner, width, size[1]) for corner in corners]


def bar_below(axes: Axes, image: ScalarMappable, title: str, gap: float) -> None:
    """A colour bar ``gap`` inches under a panel."""
    figure, (left, bottom, width, _) = _inches(axes)
    place = _add_axes(figure, left + width / 8, bottom - gap - _BAR, width * 3 / 4, _BAR)
    _bar(figure, image, place, title, orientation="horizontal")


def bar_beside(axes: Axes, image: ScalarMappable, title: str, **look: Any) -> None:
    """A colour bar to the right of a panel."""
    figure, (left, bottom, width, height) = _inches(axes)
    _bar(figure, image, _add_axes(figure, left + width + 0.1, bottom, _BAR, height), title, **look)


def _bar(figure: Figure, image: ScalarMappable, place: Axes, title: str, **look: Any) -> None:
    bar = figure.colorbar(image, cax=place, ticks=MaxNLocator(4), **look)
    bar.set_label(title, fontsize=7)
    bar.outline.set_visible(False)


def _inches(axes: Axes) -> tuple[Figure, tuple[float, float, float, float]]:
    figure = axes.figure
    assert isinstance(figure, Figure)
    box = axes.get_position(original=True).transformed(figure.transFigure - figure.dpi_scale_trans)
    return figure, box.bounds


def _add_axes(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    across, up = figure.get_size_inches()
    return figure.add_axes((left / across, bottom / up, width / across, height / up))
