"""The options of the readers."""

from typing import Annotated, Literal

from pydantic import PositiveFloat, StringConstraints

from spdnet_lightning.core.config import Config, Names


class ReadConfig(Config):
    """What a file cannot say about itself.

    Attributes:
        sfreq: Sampling rate of a table or an array, in Hz.
        scale: Factor that brings the values to µV. By default 1, or a power of 1000 where they
            are far too small or too large for EEG.
        marker: The column, channel, XDF stream or array variable that holds the events.
        events_file: A side file of events or labels, found from the recording's folder.
            ``{stem}`` stands for the recording's name without its suffix.
        channel_names: Names for the channels of a table, array or XDF stream, or for all the
            columns of a table.
        decimal: A table's decimal mark, where ``1,234`` could be read either way.
        stream: The XDF stream that holds the EEG.
        variable: The variable of a ``.npz`` or ``.mat`` file that holds the EEG.
        axes: An array's axes in order, from ``trials``, ``channels`` and ``samples``.
        epoch_start: Time of the first sample of an array's trials after the cue, in seconds.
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
