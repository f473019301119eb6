"""What a decoder knows about the trials that it takes."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import Field, PositiveFloat

from spdnet_lightning.core.config import Config, Names
from spdnet_lightning.data.epoching import Epoching
from spdnet_lightning.data.preprocessing import Preprocessing
from spdnet_lightning.data.trials import TrialInfo
from spdnet_lightning.models.decoder.rest import BandPowerDetector, RestDetector


class Verdict(Config):
    """Whether a decoder's score beat chance when it was tested.

    Attributes:
        beats_chance: Whether the score's 95% interval lay above chance, and p was 0.05 or less.
        score: The score in words, such as ``AUC 0.55 on 40 held-out trials``.
    """

    beats_chance: bool
    score: str


def is_at_chance(verdict: Verdict | None) -> bool:
    """Whether a decoder was tested and did not beat chance."""
    return verdict is not None and not verdict.beats_chance


def caution_for(verdict: Verdict | None) -> str:
    """What must stand beside each of a decoder's maps; empty if it beat chance."""
    if verdict is None:
        return "This model has not been tested against chance. Check its score before you trust it."
    if verdict.beats_chance:
        return ""
    return (
        f"This model did not beat chance ({verdict.score}), so its maps probably show noise. "
        "Do not draw conclusions from them."
    )


class DecoderInfo(Config):
    """Everything about a decoder that is not learned.

    Attributes:
        pipeline: The name of the pipeline that made it.
        classes: Class names, in the order of the probabilities.
        layout: Channels, rate and length of the trials that it takes.
        preprocessing: What is done to a recording first.
        epoching: The events and window that it was trained on.
        amplitude: Typical size of the training trials, in µV.
        whiten: Whether matrices are whitened at a stored reference.
        recentre: Whether each session is whitened at its own mean instead.
        cross_channel: The factor on whitened entries that join two channels.
        any_length: Whether it takes windows of another length than ``layout`` has.
        any_montage: Whether it takes other electrodes than ``layout`` has.
        aliases: Other names for its classes, such as ``{"left_hand": "left"}``.
        trained_on: For a pretrained model, the subjects of each data set that it learned from.
        fingerprints: Short marks of the training trials, by which scores leave those out.
        prefiltered: Whether it was trained on trials that were filtered elsewhere. Arrays and
            epochs then skip the band-pass, and recordings get it.
        rest: Tells rest from a task in online use, if it has been learned.
        verdict: Whether it beat chance in the run that trained it, if that run tested it.
    """

    pipeline: str
    classes: Names = Field(min_length=2)
    layout: TrialInfo
    preprocessing: Preprocessing
    epoching: Epoching
    amplitude: PositiveFloat
    whiten: bool = False
    recentre: bool = False
    cross_channel: float = Field(1.0, ge=0, le=1)
    any_length: bool = False
    any_montage: bool = False
    aliases: dict[str, str] = {}
    trained_on: dict[str, Names] = {}
    fingerprints: str = Field(default="", repr=False)
    prefiltered: bool = False
    rest: RestDetector | BandPowerDetector | None = Field(default=None, repr=False)
    verdict: Verdict | None = None

    def on_channels(self, channels: Sequence[str]) -> Self:
        """The same for a decoder that takes exactly these channels."""
        named = {"channels": tuple(channels)}
        parts = {key: getattr(self, key).changed(named) for key in ("layout", "preprocessing")}
        return self.model_copy(update={**parts, "any_montage": False})


def trial_amplitudes(signals: np.ndarray) -> np.ndarray:
    """The root mean square of each trial of ``(trials, rows, samples)``."""
    return np.sqrt(np.einsum("nct,nct->n", signals, signals) / signals[0].size)


def typical_amplitude(signals: np.ndarray) -> float:
    """The root of the trials' median power."""
    return float(np.sqrt(np.median(trial_amplitudes(signals) ** 2)))
