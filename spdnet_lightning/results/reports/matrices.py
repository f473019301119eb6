"""The section that shows maps of a decoder's input matrices, cell by cell."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spdnet_lightning.core.errors import listing
from spdnet_lightning.explain.explanation import Explanation, NetworkMaps
from spdnet_lightning.explain.rows import Rows
from spdnet_lightning.plots.matrices import Map, matrix_maps
from spdnet_lightning.plots.style import label
from spdnet_lightning.results.reports.explanation import MOST_CLASSES
from spdnet_lightning.results.reports.page import Picture, Section
from spdnet_lightning.results.verdict import SIGNIFICANT

MOST_ROWS = 32
ROWS_OF_A_PART = 24
FEWEST_CHANNELS = 3
MOST_TABULATED_ROWS = 160
_METHODS = {
    "resize": "Textbook, resized",
    "project": "Textbook, projected",
    "gradient": "Matrix × gradient",
    "integrated": "Integrated gradients",
}


@dataclass(frozen=True)
class _View:
    """The channels, by position, whose rows the figures show."""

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

    def map(self, title: str, values: np.ndarray, signed: bool) -> Map:
        """A panel of these channels, in every group or, for a matrix of one group, in that."""
        index = self.kept if len(values) == len(self.rows.channels) else self.index
        shown = values[np.ix_(index, index)]
        return Map(title, shown, float(np.abs(shown).max()), signed)

    def cells(self, maps: Mapping[str, np.ndarray]) -> pd.DataFrame:
        """The upper triangle of symmetric maps, with a column for each."""
        names = np.array(self.rows.names)
        index = self.rows.used if len(self.rows.used) <= MOST_TABULATED_ROWS else self.index
        first, second = (index[side] for side in np.triu_indices(len(index)))
        values = {name: one[first, second].astype(np.float32) for name, one in maps.items()}
        return pd.DataFrame({"row": names[first], "column": names[second], **values})


def matrix_section(found: Explanation, plain: NetworkMaps | None = None) -> Section:
    """GradCAM++, integrated gradients and t maps, where they apply.

    ``plain`` holds the maps of an SPDNet that was trained without delays, to set beside them.
    """
    if not (found.rows and (found.network or found.t_maps)):
        return Section("Matrices")
    view, items = _view(found, found.rows), []
    if found.network:
        items.append(_class_maps(found.network, plain, view, found.spectra.classes))
        if found.network.of_trial:
            items.append(_trial_maps(found.network, view))
    if found.t_maps:
        items.append(_t_maps(found, view))
    lead = "Each cell pairs two rows of the decoder's input: a channel, at a delay or in a band."
    if len(view.kept) < len(found.rows.channels):
        which = "strongest" if _exists(found.rows).all() else "delay-embedded"
        lead += (
            f" To stay readable, the figures show the {len(view.kept)} {which} of the "
            f"{len(found.rows.channels)} channels."
        )
    lead += f" Within each delay or band, their order is {listing(view.channels, MOST_ROWS)}."
    return Section("Matrices", [lead], items=items, folded=True)


def _exists(rows: Rows) -> np.ndarray:
    """Which channels each delay or band has, ``(channels, groups)``."""
    return rows.by_channel(np.isin(np.arange(len(rows.names)), rows.used))


def _view(found: Explanation, rows: Rows) -> _View:
    if len(rows.names) <= MOST_ROWS:
        return _View(rows, np.arange(len(rows.channels)))
    if 0 < len(complete := np.flatnonzero(_exists(rows).all(1))) < len(rows.channels):
        return _View(rows, complete[: 2 * FEWEST_CHANNELS])
    if found.network:
        by_row = [own["gradcam"].diagonal() for own in found.network.by_class.values()]
    else:
        by_row = [np.nan_to_num(own["welch"].t ** 2).max(1) for own in found.t_maps.values()]
    order = np.argsort(-rows.by_channel(np.sum(by_row, 0)).sum(1), kind="stable")
    return _View(rows, np.sort(order[: max(ROWS_OF_A_PART // len(rows.groups), FEWEST_CHANNELS)]))


def _class_maps(
    network: NetworkMaps, plain: NetworkMaps | None, view: _View, classes: Sequence[str]
) -> Picture:
    groups, count = view.rows.groups, len(view.rows.channels)
    colours = "red for the class"
    if len(classes) == 2:
        colours = f"red for {classes[1]} and blue for {classes[0]}"
    lines = []
    columns: dict[str, np.ndarray] = {}
    for name, own in network.by_class.items():
        # Each for its own class, the two maps would look alike: both signs flip.
        sign = -1 if len(classes) == 2 and name == classes[0] else 1
        grad_cam, integrated = own["gradcam"].clip(min=0), sign * own["integrated"]
        columns |= {f"gradcam_{name}": grad_cam, f"integrated_{name}": integrated}
        maps = [("GradCAM++", grad_cam, False), (_METHODS["integrated"], integrated, True)]
        bands = _whole_cap_maps(view.rows, grad_cam, name)
        if len(groups) > 1 and count > 1 and not bands:
            maps.append((f"GradCAM++, {label(groups[0], 12)}", grad_cam[:count, :count], False))
        if plain and name in plain.by_class:
            alone = plain.by_class[name]["gradcam"].clip(min=0)
            maps.append(("Plain SPDNet", alone, False))
            padded = np.pad(alone, (0, len(grad_cam) - count), constant_values=np.nan)
            columns[f"plain_spdnet_{name}"] = padded
        line = [view.map(f"{title}\n{label(name, 14)}", one, signed) for title, one, signed in maps]
        lines.append(line + bands)
    reading = (
        "A line for each class. GradCAM++ is bright where more power or covariance speaks for the "
        f"class. Integrated gradients are {colours}, and add up to the change in log-odds from "
        "the average trial."
    )
    if plain:
        reading += (
            " As in the Phase-SPDNet paper, the corner without delay stands beside the map of a "
            "plain SPDNet, trained the same way on the same trials: that corner is all it sees."
        )
    figure = matrix_maps(lines[:MOST_CLASSES], groups, view.channels)
    return Picture("class_maps", "Class averages", reading, figure, view.cells(columns))


def _whole_cap_maps(rows: Rows, grad_cam: np.ndarray, name: str) -> list[Map]:
    """Where only some channels have delays: the strongest channels in the bands that all have."""
    if (exists := _exists(rows)).all():
        return []
    groups, strength = np.flatnonzero(exists.all(0))[:2], rows.by_channel(grad_cam.diagonal())
    kept = np.sort(np.argsort(-strength[:, groups].sum(1), kind="stable")[: ROWS_OF_A_PART // 2])
    channels, maps = [rows.channels[number] for number in kept], []
    for group in groups:
        index = group * len(rows.channels) + kept
        title = f"GradCAM++, {label(rows.groups[group], 12)}\n{label(name, 14)}"
        values = grad_cam[np.ix_(index, index)]
        maps.append(Map(title, values, float(values.max()), False, channels=channels))
    return maps


def _trial_maps(network: NetworkMaps, view: _View) -> Picture:
    trial = network.trial
    truth = f"labelled {trial['label']}" if trial["label"] else "unlabelled"
    line = [
        view.map(_METHODS[method], values, signed=method in ("gradient", "integrated"))
        for method, values in network.of_trial.items()
    ]
    return Picture(
        "trial_maps",
        "One trial",
        f"The last trial ({trial['onset']:g} s into its file, {truth}), explained for the "
        f"predicted class, {trial['predicted']}. The textbook GradCAM++ takes ReEig's output as "
        "one feature map, and so is the same for every class; a resized map's cells have no true "
        "link to the channels. The last two maps are red for the class.",
        matrix_maps([line], view.rows.groups, view.channels),
        view.cells(network.of_trial),
    )


def _t_maps(found: Explanation, view: _View) -> Picture:
    lines = []
    columns: dict[str, np.ndarray] = {}
    for (name, other), tests in found.t_maps.items():
        limit = max(float(np.nan_to_num(np.abs(view.cut(one.t))).max()) for one in tests.values())
        line = []
        for (test, result), corrected in itertools.product(tests.items(), (False, True)):
            title = f"{test.capitalize()}, {'FDR' if corrected else 'p'} < {SIGNIFICANT}\n"
            title += f"{label(name, 12)} − {label(other, 12)}"
            kept = (result.q if corrected else result.p) < SIGNIFICANT
            line.append(Map(title, view.cut(np.where(kept, result.t, np.nan)), limit, True, "t"))
            columns |= {f"{test}_{key}_{name}": value for key, value in result._asdict().items()}
        lines.append(line)
    return Picture(
        "t_maps",
        "Where the classes differ",
        "A t test of each cell of the input; red is larger for the first class named, and grey "
        "is not significant. By chance alone one cell in twenty passes the uncorrected test, so "
        "trust the maps that control the false discovery rate (FDR). Pairing trials in order is "
        "arbitrary; Welch's test does without.",
        matrix_maps(lines[:MOST_CLASSES], view.rows.groups, view.channels),
        view.cells(columns),
    )
