"""The look that all figures share, their layout, and how they are saved."""

import io
import math
import re
import textwrap
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Literal, NamedTuple

import matplotlib
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import imread
from matplotlib.transforms import Bbox

WIDTH = 7.2
"""Inches: two columns of a journal."""
# Okabe and Ito's colour-blind palette, without its pale yellow. Markers differ where these repeat.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "osD^vPX<"
GREY = "#666666"
CAUTION = "#a34700"
BAND = "#f3f3f3"
SIGNED = "RdBu_r"
UNSIGNED = "viridis"
_LETTER_WIDTH = 0.068
_NOT_IN_XML = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_NO_METADATA: dict[str, dict[str, Any]] = {
    "svg": {"Date": None, "Creator": None},
    "pdf": {"CreationDate": None, "Creator": None},
    "png": {"Software": None},
}
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "spdnet_lightning",
    "font.sans-serif": ["DejaVu Sans", "Arial", "Helvetica"],
    "font.size": 8,
    "axes.titlesize": 8,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.axisbelow": True,
    "axes.titley": 1.0,
    "axes.formatter.useoffset": False,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "grid.color": "#e4e4e4",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "image.composite_image": False,
}


@contextmanager
def paper_style() -> Iterator[None]:
    """Build and render figures inside this block. In it a ``$`` is text, not mathematics."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # An SVG holds text, which the viewer draws with whichever font has the glyph.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def label(name: object, most: int = 32) -> str:
    """A user's text as one line that fits a figure; a long one loses its middle."""
    text = _NOT_IN_XML.sub(" ", str(name))
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def colour(number: int) -> str:
    """The colour of the ``number``-th class or pipeline."""
    return COLOURS[number % len(COLOURS)]


def marker(number: int) -> str:
    """The marker that goes with :func:`colour`."""
    return MARKERS[number % len(MARKERS)]


def panels(
    count: int, height: float, columns: int = 3, widest: float = WIDTH, **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """A figure of ``count`` axes, in rows that are each ``height`` inches high."""
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    figure = Figure((min(WIDTH, widest * columns), height * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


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
    return 0.12 + _LETTER_WIDTH * max(widths, default=0)


def placed_panels(
    count: int, size: tuple[float, float], margins: Margins, columns: int = 3, beside: float = 0.0
) -> tuple[Figure, list[Axes]]:
    """A figure of ``count`` axes of at most ``size``, with ``beside`` inches free on the right.

    Fixed margins are much faster than :func:`panels`, whose layout measures every text.
    """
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


def _add_axes(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    across, up = figure.get_size_inches()
    return figure.add_axes((left / across, bottom / up, width / across, height / up))


def name_rows(axes: Axes, names: Sequence[object], most: int = 32) -> None:
    """Label the y axis with a name at each whole number, the first on top."""
    axes.set_yticks(range(len(names)), [label(name, most) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)


def reference_line(axes: Axes, x: float | None = None, y: float | None = None) -> None:
    """A dotted line for chance, or for no difference."""
    for draw, place in ((axes.axvline, x), (axes.axhline, y)):
        if place is not None:
            draw(place, color=GREY, linestyle=":", linewidth=0.9)


def legend_below(figure: Figure, handles: dict[str, Any]) -> None:
    """One legend under all panels."""
    names = [label(name, 48) for name in handles]
    columns = max(int(figure.get_figwidth() * 15 // (max(map(len, names)) + 8)), 1)
    figure.legend(handles.values(), names, loc="outside lower center", ncols=columns)


def stamp(figure: Figure, caution: str) -> None:
    """Write a caution above a figure, so that it goes wherever the figure is copied to."""
    if caution:
        lines = textwrap.fill(label(caution, 400), int(figure.get_figwidth() * 17))
        figure.suptitle(lines, y=1, va="bottom", size=7, color=CAUTION, in_layout=False)


def render(figure: Figure, kind: Literal["svg", "pdf", "png"] = "svg", dpi: int = 200) -> bytes:
    """The figure as a file; the same figure gives the same bytes."""
    # Fix the layout now. Otherwise savefig draws the figure once more to find it, for each format.
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)
    width, height = figure.get_size_inches()
    stamp_lines = len(figure.get_suptitle().splitlines())
    box = Bbox.from_bounds(0, 0, width, height + 0.06 + 0.12 * stamp_lines) if stamp_lines else None
    stream = io.BytesIO()
    figure.savefig(stream, format=kind, dpi=dpi, bbox_inches=box, metadata=_NO_METADATA[kind])
    return stream.getvalue()


def pixels(figure: Figure) -> np.ndarray:
    """The figure as an RGB image ``(height, width, 3)``."""
    return imread(io.BytesIO(render(figure, "png", dpi=160)))[..., :3]
