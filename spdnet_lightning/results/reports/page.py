"""A page as data, and its way into ``report.html`` and ``figures/``."""

import base64
import platform
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from spdnet_lightning import __version__
from spdnet_lightning.core.files import write_atomically
from spdnet_lightning.plots.style import render
from spdnet_lightning.results.tables import write_table

MOST_ROWS = 120
_LIBRARIES = ("torch", "lightning", "geoopt", "captum", "mne", "scikit-learn", "scipy", "numpy")
_FIGURE_ID = re.compile(r'<figure id="([a-z0-9_]+)"')


@dataclass(frozen=True)
class Picture:
    """A figure, a sentence on how to read it, and its numbers; ``name`` names its two files."""

    name: str
    title: str
    reading: str
    figure: Figure
    numbers: pd.DataFrame


@dataclass(frozen=True)
class Table:
    """A table that is shown as it is, with ``formats`` for some columns, and saved as CSV."""

    name: str
    title: str
    reading: str
    numbers: pd.DataFrame
    formats: Mapping[str, str] = field(default_factory=dict)

    def cells(self) -> list[list[str]]:
        """The first rows as text."""
        specs = [self.formats.get(name, ".3f") for name in self.numbers]
        return [
            [_cell(value, spec) for value, spec in zip(row, specs, strict=True)]
            for row in self.numbers.head(MOST_ROWS).itertuples(index=False)
        ]

    def numeric(self) -> list[bool]:
        """For each column, whether it holds numbers."""
        return [dtype.kind in "iuf" for dtype in self.numbers.dtypes]


def _cell(value: Any, spec: str) -> str:
    if pd.isna(value):
        return "–"
    return format(value, spec) if isinstance(value, float) else str(value)


@dataclass(frozen=True)
class Section:
    """A heading, then whichever of these it has, in this order."""

    title: str
    lead: Sequence[str] = ()
    cautions: Sequence[str] = ()
    facts: Mapping[str, str] = field(default_factory=dict)
    items: Sequence[Picture | Table] = ()
    code: str = ""

    def __bool__(self) -> bool:
        return any((self.lead, self.cautions, self.facts, self.items, self.code))


def settings_section(config: str) -> Section:
    """The config, and the versions that are drawing this page."""
    versions = [f"spdnet_lightning {__version__}", f"Python {platform.python_version()}"]
    versions += [f"{name} {metadata.version(name)}" for name in _LIBRARIES]
    return Section("Settings", facts={"Drawn with": ", ".join(versions)}, code=config)


def write_page(folder: Path, title: str, sections: Sequence[Section]) -> Path:
    """Write the page and its figures, in place of an earlier page's. Empty sections drop out."""
    page, figures = folder / "report.html", folder / "figures"
    items = [item for section in sections for item in section.items]
    drawings = {item.name: render(item.figure) for item in items if isinstance(item, Picture)}
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    html = environment.get_template("page.html").render(
        title=title,
        sections=[section for section in sections if section],
        drawings={name: base64.b64encode(svg).decode() for name, svg in drawings.items()},
    )
    earlier = _FIGURE_ID.findall(page.read_text("utf-8", "replace")) if page.is_file() else []
    for item in items:
        write_table(item.numbers, figures / f"{item.name}.csv")
    for name, svg in drawings.items():
        write_atomically(figures / f"{name}.svg", svg)
    write_atomically(page, html.encode(errors="replace"))
    for name in set(earlier) - {item.name for item in items}:
        for suffix in ("svg", "csv"):
            (figures / f"{name}.{suffix}").unlink(missing_ok=True)
    return page
