"""Tables with a row for each trial, as machine-learning data sets often have."""

import re

import numpy as np

from spdnet_lightning.core.errors import InputError, listing, warn
from spdnet_lightning.data.readers.array_roles import AXES, FEWEST_SAMPLES
from spdnet_lightning.data.readers.arrays import from_variables
from spdnet_lightning.data.readers.delimited import Table
from spdnet_lightning.data.readers.options import Request
from spdnet_lightning.data.readers.picking import find_marker, is_marker_name
from spdnet_lightning.data.readers.variables import Variables, is_label_name
from spdnet_lightning.data.recording import Recording

MOST_CLASSES = 12
# The title of a column of samples: a number, perhaps after the name of its channel.
_SAMPLE = re.compile(r"(?P<channel>.*?)[\s_.-]*t?-?\d+([.,]\d+)?([eE][-+]\d+)?")


def has_trial_rows(table: Table, marker: str | None) -> bool:
    """Whether many numbered columns share a label that changes from one row to the next."""
    if table.width <= FEWEST_SAMPLES:
        return False
    column = _named_label_column(table, marker)
    if column is None and table.names and table.is_wide:
        column = _likely_label_column(table)
    if column is None:
        return False
    labels = np.array(table.first_cells(column))
    keeps_changing = len(labels) > 20 and np.mean(labels[1:] != labels[:-1]) > 0.25
    return bool(
        _sample_columns(table, column) and all(labels) and (keeps_changing or table.is_wide)
    )


def read_trial_rows(table: Table, request: Request) -> Recording:
    """Read each row as one trial. It holds one channel, or several that its titles name."""
    path, options = request.path, request.options
    label = _named_label_column(table, options.marker)
    if label is None and options.marker:
        find_marker(options.marker, _titles(table), "column", request.origin)
    if label is None and (label := _likely_label_column(table)) is not None:
        warn(f"Column {label + 1} of {path} is read as the labels. Choose with `marker`.")
    channels = _sample_columns(table, label)
    if not channels:
        raise InputError(
            f"The columns of {path} are not numbered as the samples of a trial are. Title them "
            "0, 1, 2, ... or, for several channels, C3_0, C3_1, ..., C4_0, C4_1, ..."
        )
    columns = np.array(list(channels.values()))
    unused = set(table.numeric) - {label, *columns.ravel().tolist()}
    if titles := [title for column in sorted(unused) if (title := _titles(table)[column])]:
        warn(f"Left out the columns {listing(titles)} of {path}: they are not numbered as samples.")
    if len(columns) == 1 and (count := len(options.channel_names or ())) > 1:
        if len(options.axis_order) < 3 or columns.size % count:
            raise InputError(
                f"{path} has {columns.size} samples in a row, for {count} `channel_names`. If the "
                "channels follow each other, set `axes=[trials, channels, samples]`; if they take "
                "turns, `axes=[trials, samples, channels]`."
            )
        take_turns = options.axis_order[-1] == "channels"
        columns = columns.reshape(-1, count).T if take_turns else columns.reshape(count, -1)
    if not options.axes:
        warn(
            f"Each row of {path} is read as a trial of {len(columns)} × {columns.shape[1]} "
            "(channels × samples). If each row is a sample, set `axes=[samples, channels]`."
        )
    numbers, texts = table.read(columns.ravel().tolist(), [] if label is None else [label])
    variables: Variables = {"X": numbers.T.reshape(-1, *columns.shape)}
    if label is not None:
        variables["y"] = texts[label].astype(str)
    if len(channels) > 1:
        variables["channels"] = np.array(list(channels))
    options = options.model_copy(update={"axes": AXES, "marker": None, "variable": "X"})
    return from_variables(variables, request._replace(options=options))


def _titles(table: Table) -> list[str]:
    return table.names or [str(column + 1) for column in range(table.width)]


def _named_label_column(table: Table, marker: str | None) -> int | None:
    names = [name.casefold() for name in _titles(table)]
    if marker:
        return names.index(marker.casefold()) if marker.casefold() in names else None
    return next((c for c, n in enumerate(names) if is_marker_name(n) or is_label_name(n)), None)


def _likely_label_column(table: Table) -> int | None:
    """The last or the first column, if it holds a few values that come again and again."""
    for column in (table.width - 1, 0):
        cells = table.first_cells(column)
        if 1 < len(set(cells)) <= min(MOST_CLASSES, len(cells) / 4):
            return column
    return None


def _sample_columns(table: Table, label: int | None) -> dict[str, list[int]]:
    """The columns of each channel. There are none unless each has enough, and all as many."""
    channels: dict[str, list[int]] = {}
    for column, title in enumerate(_titles(table)):
        if column != label and (match := _SAMPLE.fullmatch(title)):
            channels.setdefault(match["channel"], []).append(column)
    channels = {name: found for name, found in channels.items() if len(found) >= FEWEST_SAMPLES}
    return channels if len({len(found) for found in channels.values()}) == 1 else {}
