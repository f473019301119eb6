"""What a reader is told about a file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

from pydantic import PositiveFloat, StringConstraints

from spdnet_lightning.core.config import Config, Names


class ReadConfig(Config):
    """How to read a file, where the file itself does not say.

    An option that cannot apply to a file gets a note.

    Attributes:
        sfreq: Sampling rate of a table, an array or an XDF stream, in Hz.
        scale: Factor that brings the values to µV. By default 1, or a power of 1000 where they
            are far too small or too large for EEG.
        marker: The column, channel, XDF stream, BCI2000 state or variable that holds the events.
        events_file: A side file of events or labels, found from the recording's folder.
            ``{stem}`` stands for the recording's name without its suffix.
        channel_names: New names for the channels, in the file's order: one for each EEG channel,
            or one for every channel or column.
        decimal: A table's decimal mark, where ``1,234`` could be read either way.
        stream: The XDF stream that holds the EEG.
        variable: The variable of a ``.npz`` or ``.mat`` file that holds the EEG.
        axes: An array's or table's axes in order, from ``trials``, ``channels`` and ``samples``.
        epoch_start: Time of the first sample of an array's or table's trials after the cue, in
            seconds.
    """

    sfreq: PositiveFloat | None = None
    scale: PositiveFloat | None = None
    marker: Annotated[str, StringConstraints(min_length=1)] | None = None
    events_file: str | None = None
    channel_names: Names | None = None
    decimal: Literal["point", "comma"] | None = None
    stream: str | None = None
    variable: str | None = None
    axes: Names | None = None
    epoch_start: float = 0.0

    @property
    def axis_order(self) -> tuple[str, ...]:
        """``axes`` in their usual names, in place of synonyms such as ``epochs`` and ``time``."""
        synonyms = {"epochs": "trials", "time": "samples", "times": "samples"}
        return tuple(synonyms.get(axis.casefold(), axis.casefold()) for axis in self.axes or ())


class Request(NamedTuple):
    """The argument of every reader's ``read``.

    Attributes:
        path: The file.
        options: What the file leaves open.
        channels: The channels to read, or None for all good EEG.
        lazy: Whether the samples may stay on disk.
        side_file: The file that holds the recording's events or labels, if there is one.
        needs_events: False if the side file says when the events are, and so replaces those of
            the recording. ``marker`` then names a column of the side file.
    """

    path: Path
    options: ReadConfig
    channels: Sequence[str] | None
    lazy: bool
    side_file: Path | None
    needs_events: bool

    @property
    def origin(self) -> str:
        """The file's name in messages."""
        return str(self.path)

    @property
    def marker(self) -> str | None:
        """The ``marker`` option, if it names a part of the recording itself."""
        return self.options.marker if self.needs_events else None
