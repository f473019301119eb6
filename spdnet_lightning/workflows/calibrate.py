"""``calibrate``: adapt a decoder to new recordings."""

from pathlib import Path
from typing import Any

from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.pipelines.calibration import adapt


def calibrate(model: Decoder | str | Path, data: Any, **source_options: Any) -> Decoder:
    """A new decoder for the person and day of ``data``, which is what ``Decoder.read`` takes.

    It is recentred on all the trials, and its last layer learns from those with a label.
    """
    decoder = model if isinstance(model, Decoder) else Decoder.load(model)
    return adapt(decoder, decoder.read(data, **source_options))
