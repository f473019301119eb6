"""Bad-channel interpolation, average reference and ICA, as one spatial matrix.

Each step is linear and the same at every instant, so it commutes with the band filters: a
matrix fitted on one broad band cleans every band of a bank.
"""

from collections.abc import Sequence
from typing import Annotated, Any

import mne
import numpy as np
from pydantic import Field, PositiveFloat

from spdnet_lightning.core.config import Config, Description, Names
from spdnet_lightning.core.errors import InputError, listing, require
from spdnet_lightning.data.channels import bare_names, position, standard_montage

# Columns of ICLabel's output.
ARTEFACTS = {1: "muscle", 2: "eye", 3: "heart"}
FEWEST_CHANNELS = 4
# A direction with less than this share of the largest one's variance is rounding noise.
EMPTY_DIRECTION = 1e-6
# ICA's time grows with the samples, and its quality levels off near 30 for each weight.
SAMPLES_PER_WEIGHT = 30
FEWEST_ICA_SAMPLES = 10_000
VOLTS = 1e-6


class CleaningConfig(Config):
    """The ``cleaning`` option: interpolate noisy channels, re-reference, and remove artefacts.

    Attributes:
        band: The band of the bank to fit on. It feeds no matrix unless named in ``bands``.
        bad_deviations: Interpolate a channel whose standard deviation lies this many standard
            deviations above the channels' mean. None interpolates nothing.
        ica: Remove the components that ICLabel takes for muscle, eye or heart.
        confidence: How sure of one of these ICLabel must be.
        keep: The channels to decode from afterwards; by default all.
    """

    band: str = "broad"
    bad_deviations: PositiveFloat | None = 2.0
    ica: bool = True
    confidence: Annotated[float, Field(gt=0, lt=1)] = 0.95
    keep: Annotated[Names, Field(min_length=1)] | None = None


def fit_cleaning(
    signals: np.ndarray, channels: Sequence[str], sfreq: float, options: CleaningConfig
) -> tuple[np.ndarray, Description]:
    """The matrix ``(channels, channels)`` that cleans ``(trials, channels, samples)`` in µV.

    Also returns which channels were interpolated and what the removed components were.
    """
    if len(channels) < FEWEST_CHANNELS:
        raise InputError(
            f"Cleaning needs at least {FEWEST_CHANNELS} channels, and has {len(channels)}. Load "
            "them all, and narrow them afterwards with `representation.cleaning.keep`."
        )
    matrix = np.eye(len(channels)) - 1 / len(channels)
    removed: list[str] = []
    with mne.use_log_level("error"):
        if bad := _noisy_channels(signals, options.bad_deviations):
            matrix = matrix @ _interpolation(_placed(channels, sfreq), bad)
        if options.ica:
            info = _placed(channels, sfreq)
            projection, removed = _artefact_removal(matrix @ signals, info, options.confidence)
            matrix = projection @ matrix
    return matrix, {"interpolated": [channels[row] for row in bad], "removed_components": removed}


def _noisy_channels(signals: np.ndarray, deviations: float | None) -> list[int]:
    if deviations is None:
        return []
    sizes = signals.std(axis=(0, 2))
    return np.flatnonzero(sizes > sizes.mean() + deviations * sizes.std()).tolist()


def _placed(channels: Sequence[str], sfreq: float) -> Any:
    """An ``mne.Info`` with the electrodes at their standard places."""
    if unknown := [name for name in channels if position(name) is None]:
        raise InputError(
            f"Cleaning needs 10-05 positions, and {listing(unknown)} has none. "
            "Name the scalp channels with `channels`."
        )
    info = mne.create_info(list(bare_names(channels)), sfreq, "eeg")
    return info.set_montage(standard_montage(), match_case=False)


def _interpolation(info: Any, bad: Sequence[int]) -> np.ndarray:
    """MNE's spherical splines as a matrix: what they make of the identity."""
    identity = mne.io.RawArray(np.eye(info["nchan"]), info)
    identity.info["bads"] = [info["ch_names"][row] for row in bad]
    return identity.interpolate_bads().get_data()


def _artefact_removal(
    signals: np.ndarray, info: Any, confidence: float
) -> tuple[np.ndarray, list[str]]:
    """The projection that removes artefact components from average-referenced trials."""
    iclabel = require("mne_icalabel.iclabel", "ica", "Cleaning by ICA")
    variances = np.linalg.eigvalsh((signals @ signals.mT).sum(0))
    rank = int((variances > EMPTY_DIRECTION * variances[-1]).sum())
    if rank < 2:
        raise InputError(
            f"The channels have rank {rank} after the average reference, too low for ICA. "
            "Set `representation.cleaning.ica=False`."
        )
    epochs = mne.EpochsArray(signals * VOLTS, info)
    ica = mne.preprocessing.ICA(
        rank, method="infomax", fit_params={"extended": True}, random_state=0
    )
    enough = max(SAMPLES_PER_WEIGHT * rank**2, FEWEST_ICA_SAMPLES)
    ica.fit(epochs, decim=max(signals[:, 0].size // enough, 1))
    ratings = iclabel.iclabel_label_components(epochs, ica, inplace=False)
    artefacts = {
        int(component): name
        for column, name in ARTEFACTS.items()
        for component in np.flatnonzero(ratings[:, column] > confidence)
    }
    # MNE puts the channels' means back; a column of zeros measures that offset.
    probe = mne.io.RawArray(VOLTS * np.eye(info["nchan"], info["nchan"] + 1), info)
    response = ica.apply(probe, exclude=list(artefacts)).get_data() / VOLTS
    return response[:, :-1] - response[:, -1:], list(artefacts.values())
