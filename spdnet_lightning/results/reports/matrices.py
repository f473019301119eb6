"""The section that shows maps of a decoder's input matrices, cell by cell."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spdnet_lightning.core.errors import listing
from spdnet_lightning.explain.explanation import Explanation
from spdnet_lightning.explain.rows import Rows
from spdnet_lightning.plots.heat_maps import Scale
from spdnet_lightning.plots.maps import MOST_CLASSES, matrix_maps
from spdnet_lightning.plots.style import UNSIGNED, label
from spdnet_lightning.results.reports.page import Picture, Section
from spdnet_lightning.results.verdict import SIGNIFICANT

MOST_ROWS = 32
ROWS_OF_AN_EXCERPT = 24
FEWEST_CHANNELS = 3
MOST_TABULATED_ROWS = 160


@dataclass(frozen=True)
class _Excerpt:
    """The part of a matrix that the figures show: all rows of the ``kept`` channels."""

    rows: Rows
    kept: np.ndarray

    @property
    def channels(self) -> list[str]:
        return [self.rows.channels[number] for number in self.kept]

    @property
    def index(self) -> np.ndarray:
        return self.rows.by_channel(np.arange(len(self.rows.names)))[self.kept].T.ravel()

    def cut(self, values: np.ndarray) -> np.ndarray:
        return values[np.ix_(self.index, self.index)]

    def cells(self, maps: Mapping[str, np.ndarray]) -> pd.DataFrame:
        """The upper triangle of symmetric maps, with a column for each."""
        names = np.array(self.rows.names)
        index = self.rows.used if len(self.rows.used) <= MOST_TABULATED_ROWS else self.index
        first, second = (index[side] for side in np.triu_indices(len(index)))
        values = {name: one[first, second].astype(np.float32) for name, one in maps.items()}
        return pd.DataFrame({"row": names[first], "column": names[second], **values})


def matrix_section(found: Explanation) -> Section:
    """The GradCAM++ maps and the t maps, where the decoder has them."""
    if not (found.rows and (found.class_maps or found.t_maps)):
        return Section("Matrices")
    excerpt, items = _choose_excerpt(found, found.rows), []
    if found.class_maps:
        items.append(replace(_class_maps(found.class_maps, excerpt), caution=found.caution))
    if found.t_maps:
        items.append(_t_maps(found, excerpt))
    lead = "Each cell pairs two rows of the decoder's input: a channel, at a delay or in a band."
    if len(excerpt.kept) < len(found.rows.channels):
        which = "strongest" if _has_row(found.rows).all() else "delay-embedded"
        lead += (
            f" To stay readable, the figures show the {len(excerpt.kept)} {which} of the "
            f"{len(found.rows.channels)} channels."
        )
    lead += f" Within each delay or band, their order is {listing(excerpt.channels, MOST_ROWS)}."
    return Section("Matrices", [lead], items=items, folded=True)


def _has_row(rows: Rows) -> np.ndarray:
    """Which channels each delay or band has, ``(channels, groups)``."""
    return rows.by_channel(np.isin(np.arange(len(rows.names)), rows.used))


def _choose_excerpt(found: Explanation, rows: Rows) -> _Excerpt:
    """All of a small matrix; else the channels that have delays, or the strongest ones."""
    if len(rows.names) <= MOST_ROWS:
        return _Excerpt(rows, np.arange(len(rows.channels)))
    if 0 < len(complete := np.flatnonzero(_has_row(rows).all(1))) < len(rows.channels):
        return _Excerpt(rows, complete[: 2 * FEWEST_CHANNELS])
    if found.class_maps:
        by_row = [values.diagonal() for values in found.class_maps.values()]
    else:
        by_row = [np.nan_to_num(own["welch"].t ** 2).max(1) for own in found.t_maps.values()]
    order = np.argsort(-rows.by_channel(np.sum(by_row, 0)).sum(1), kind="stable")
    return _Excerpt(
        rows, np.sort(order[: max(ROWS_OF_AN_EXCERPT // len(rows.groups), FEWEST_CHANNELS)])
    )


def _class_maps(class_maps: Mapping[str, np.ndarray], excerpt: _Excerpt) -> Picture:
    positive = {name: values.clip(min=0) for name, values in class_maps.items()}
    shown = {
        f"For {label(name, 24)}": excerpt.cut(positive[name])
        for name in list(positive)[:MOST_CLASSES]
    }
    limit = max(float(values.max()) for values in shown.values()) or 1.0
    return Picture(
        "class_maps",
        "GradCAM++, cell by cell",
        "A cell is bright where more power (on the diagonal) or more covariance (off it) counts "
        "in favour of the class. This is the raw map, which also shows the network's design.",
        matrix_maps(
            shown, Scale(UNSIGNED, 0, limit, "GradCAM++"), excerpt.rows.groups, excerpt.channels
        ),
        excerpt.cells({f"gradcam_{name}": values for name, values in positive.items()}),
    )


def _t_maps(found: Explanation, excerpt: _Excerpt) -> Picture:
    shown: dict[str, np.ndarray] = {}
    columns: dict[str, np.ndarray] = {}
    for (name, other), tests in found.t_maps.items():
        paired, welch = tests["paired"], tests["welch"]
        for title, t, p in (("Welch, FDR", welch.t, welch.q), ("Paired, p", paired.t, paired.p)):
            title += f" < {SIGNIFICANT}\n{label(name, 12)} − {label(other, 12)}"
            if len(shown) < 2 * MOST_CLASSES:
                shown[title] = excerpt.cut(np.where(p < SIGNIFICANT, t, np.nan))
        for test, result in tests.items():
            columns |= {f"{test}_{key}_{name}": value for key, value in result._asdict().items()}
    return Picture(
        "t_maps",
        "Where the classes differ",
        "These maps describe the data, not the model. Each cell shows the t value of a test "
        "between the classes: red is larger for the first class named, and grey is not "
        "significant. Trust the map that controls the false discovery rate (FDR). The paired "
        "test is the one in the Phase-SPDNet paper, and one cell in twenty passes it by chance.",
        matrix_maps(
            shown,
            Scale.signed(np.array([*shown.values()]), "t"),
            excerpt.rows.groups,
            excerpt.channels,
        ),
        excerpt.cells(columns),
    )
