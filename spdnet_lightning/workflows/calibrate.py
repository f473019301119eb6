"""``calibrate``: adapt a decoder to new recordings."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from spdnet_lightning.checks.cautions import data_cautions
from spdnet_lightning.core.errors import InputError, warn
from spdnet_lightning.data.channels import find_channels, site_name
from spdnet_lightning.data.screening import describe_flat
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.decoder.inputs import refusing_singular
from spdnet_lightning.pipelines.calibration import adapt


def calibrate(
    model: Decoder | str | Path, data: Any, *, allow_flat: Sequence[str] = (), **source_options: Any
) -> Decoder:
    """A new decoder for the person and day of ``data``.

    Its reference point moves to the Riemannian mean of the trials (Zanini et al., 2018), in which
    every class counts equally. Its last layer learns from the trials that have a label, and it
    remembers their ``events`` for later recordings. Trials with a flat channel are left out.

    Args:
        model: A decoder that whitens, or what ``Decoder.load`` takes. It is not changed.
        data: Recordings or trials, as ``Decoder.read`` takes them.
        allow_flat: Channels that are flat by design, such as the reference electrode.
        **source_options: Passed to ``Decoder.read``.

    Raises:
        InputError: If a channel is flat in half of the trials or more.

    Examples:
        >>> from spdnet_lightning import Simulator, calibrate, fit
        >>> first, second = Simulator(sessions=2, trials=20).save("data")
        >>> source = {"path": first, "events": ["left_hand", "right_hand"], "window": [0, 3]}
        >>> pipeline = {"base": "mdm", "whiten": True}
        >>> run = fit({"data": {"source": source}, "pipeline": pipeline, "report": False})
        >>> calibrate(run.decoder, second, events=None).save("today.safetensors")
    """
    decoder = model if isinstance(model, Decoder) else Decoder.load(model)
    trials = calibration_trials(decoder, data, allow_flat, **source_options)
    with refusing_singular(trials):
        probabilities = decoder.predict_proba(trials) if trials.classes else None
        for caution in data_cautions(trials, decoder.classes, probabilities).values():
            warn(caution)
        return adapt(decoder, trials)


def calibration_trials(
    decoder: Decoder, data: Any, allow_flat: Sequence[str], **source_options: Any
) -> Trials:
    """The trials of ``data`` in which no channel is flat, but for those in ``allow_flat``."""
    names = [allow_flat] if isinstance(allow_flat, str) else allow_flat
    if not decoder.info.any_montage:
        find_channels(names, decoder.info.preprocessing.inputs or (), "The model")
    trials, allowed = decoder.read(data, **source_options), set(map(site_name, names))
    is_spoilt = np.array([not allowed.issuperset(map(site_name, flat)) for flat in trials.flat])
    if is_spoilt.mean() >= 0.5:
        raise InputError(
            f"{describe_flat(trials)}, and a model calibrated on that would fail. Mend the "
            "electrode and record again or, if it is flat by design, name it in `allow_flat`."
        )
    if is_spoilt.any():
        warn(f"Left out the {is_spoilt.sum()} trials with a flat channel.")
    return trials[~is_spoilt]
