"""A page as data, and its way into ``report.html`` and ``figures/``."""

import contextlib
import platform
import re
from base64 import b64encode
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
import yaml
from markupsafe import Markup
from matplotlib.figure import Figure

from spdnet_lightning import __version__
from spdnet_lightning.core.config_files import dump_config
from spdnet_lightning.core.errors import ARGUMENT, InputError, spelling
from spdnet_lightning.core.files import write_atomically
from spdnet_lightning.plots.style import render, stamp
from spdnet_lightning.results.latex import to_latex
from spdnet_lightning.results.tables import to_csv

MOST_ROWS = 120
_LIBRARIES = ("torch", "lightning", "geoopt", "captum", "mne", "scikit-learn", "scipy", "numpy")
_ENDS = ("svg", "pdf", "tex", "csv")
_SIGNATURE = "<dt>Drawn with</dt><dd>spdnet_lightning "
_FIGURE_ID = re.compile(r'<figure id="([a-z0-9_]+)"')


@dataclass(frozen=True)
class Picture:
    """A figure, a sentence on how to read it, and its numbers; ``name`` names its files."""

    name: str
    title: str
    reading: str
    figure: Figure
    numbers: pd.DataFrame
    caution: str = ""

    def files(self) -> dict[str, bytes]:
        """Its figure by file ending, with the caution written on it."""
        stamp(self.figure, self.caution)
        return {"pdf": render(self.figure, "pdf"), "svg": render(self.figure)}


@dataclass(frozen=True)
class Table:
    """A table that is shown as it is, with ``formats`` for some columns."""

    name: str
    title: str
    reading: str
    numbers: pd.DataFrame
    formats: Mapping[str, str] = field(default_factory=dict)
    caution: str = ""

    def files(self) -> dict[str, bytes]:
        """Its LaTeX by file ending, rounded as on the page and with the caution in its caption."""
        caption = f"{self.title.rstrip('?')}. {self.reading} {self.caution}"
        rows = [list(map(str, self.numbers.columns)), *self.cells(None)]
        return {"tex": to_latex(self.name, caption, rows, self.numeric()).encode()}

    def cells(self, most: int | None = MOST_ROWS) -> list[list[str]]:
        """The first rows as text."""
        specs = [self.formats.get(name, ".3f") for name in self.numbers]
        return [
            [_cell(value, spec) for value, spec in zip(row, specs, strict=True)]
            for row in self.numbers.iloc[:most].itertuples(index=False)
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
    """A heading, then those of these that it has, in order. A click opens a ``folded`` one."""

    title: str
    lead: Sequence[str] = ()
    cautions: Sequence[str] = ()
    facts: Mapping[str, str] = field(default_factory=dict)
    items: Sequence[Picture | Table] = ()
    code: str = ""
    folded: bool = False

    def __bool__(self) -> bool:
        return any((self.lead, self.cautions, self.facts, self.items, self.code))

    def with_caution(self, caution: str) -> "Section":
        """The section with a caution on each of its figures and tables, and in their files."""
        return replace(self, items=[replace(item, caution=caution) for item in self.items])


def grid_table(axes: Mapping[str, Sequence[str] | np.ndarray]) -> pd.DataFrame:
    """A row for each cell of an array whose axes have these names and labels."""
    return pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)


def settings_section(config: str) -> Section:
    """The settings that are set in a YAML config, and the versions that are drawing this page."""
    versions = [f"spdnet_lightning {__version__}", f"Python {platform.python_version()}"]
    versions += [f"{name} {metadata.version(name)}" for name in _LIBRARIES]
    with contextlib.suppress(yaml.YAMLError):
        config = dump_config(_without_unset(yaml.safe_load(config)))
    return Section("Settings", facts={"Drawn with": ", ".join(versions)}, code=config, folded=True)


def _without_unset(value: Any) -> Any:
    if isinstance(value, list):
        return [_without_unset(one) for one in value]
    if not isinstance(value, dict):
        return value
    pruned = {key: _without_unset(one) for key, one in value.items()}
    return {key: one for key, one in pruned.items() if one not in (None, {}, [])}


def check_replaceable(folder: Path, names: Iterable[str] = ()) -> None:
    """Refuse to write over a ``report.html``, or figures of these ``names``, from elsewhere."""
    page = folder / "report.html"
    text = page.read_text("utf-8", "replace") if page.is_file() else ""
    earlier = _FIGURE_ID.findall(text)
    others = [] if _SIGNATURE in text else [page]
    others += [
        folder / "figures" / f"{n}.{end}" for n in names if n not in earlier for end in _ENDS
    ]
    if taken := next(filter(Path.exists, others), None):
        raise InputError(f"{taken} is not from an earlier report, and would be lost. Change `out`.")


def write_page(
    folder: Path,
    title: str,
    sections: Sequence[Section],
    spare_others: bool = False,
    spell: Callable[[str], str] | None = None,
) -> Path:
    """Write the page and its figures, in place of an earlier page's. Empty sections drop out.

    ``spare_others`` is for a folder that may hold other files of these names. ``spell`` rewrites
    an option in backticks; by default as the flag of the running command, if there is one.
    """
    page, figures = folder / "report.html", folder / "figures"
    items = [item for section in sections for item in section.items]
    if spare_others:
        check_replaceable(folder, [item.name for item in items])
    files = {item.name: item.files() | {"csv": _csv(item)} for item in items}
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["with_code"] = partial(_with_code, spell or spelling.get())
    html = environment.get_template("page.html").render(
        title=title,
        sections=[section for section in sections if section],
        files=files,
        drawings={
            name: b64encode(its["svg"]).decode() for name, its in files.items() if "svg" in its
        },
    )
    earlier = _FIGURE_ID.findall(page.read_text("utf-8", "replace")) if page.is_file() else []
    for name, by_ending in files.items():
        for ending, content in by_ending.items():
            write_atomically(figures / f"{name}.{ending}", content)
    write_atomically(page, html.encode(errors="replace"))
    for name in set(earlier) - {item.name for item in items}:
        for suffix in _ENDS:
            (figures / f"{name}.{suffix}").unlink(missing_ok=True)
    return page


def _csv(item: Picture | Table) -> bytes:
    numbers = item.numbers.assign(caution=item.caution) if item.caution else item.numbers
    return to_csv(numbers, digits=8).encode(errors="replace")


def _with_code(spell: Callable[[str], str], text: str) -> Markup:
    """Spell the options that a sentence names as the user would type them, in a code font."""
    html, done = Markup(), 0
    for option in ARGUMENT.finditer(text):
        spelled = spell(option[0]).strip("`")
        html += Markup("{}<code>{}</code>").format(text[done : option.start()], spelled)
        done = option.end()
    return html + text[done:]
