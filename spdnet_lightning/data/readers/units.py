"""Catching signals that were saved in another unit than their file claims."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from spdnet_lightning.core.errors import warn
from spdnet_lightning.data.recording import LazySignals, Recording

TYPICAL_MICROVOLTS = 10.0
USUAL_MICROVOLTS = (0.2, 500.0)
POSSIBLE_MICROVOLTS = (0.03, 3000.0)


def typical_swing(signals: np.ndarray | LazySignals, sfreq: float) -> float:
    """The median change over 20 ms in ``(..., channels, samples)``, or 0 if all is flat.

    Unlike the variance it ignores offsets, drift, artefacts and most mains hum.
    """
    if isinstance(signals, LazySignals):
        signals = signals.probe()
    lag = max(round(0.02 * sfreq), 1)
    if signals.ndim == 3:
        signals = signals[:: max(len(signals) // 16, 1)]
    stride = max(signals.size // 20_000, 1)
    with np.errstate(invalid="ignore"):
        swings = np.abs(signals[..., lag::stride] - signals[..., :-lag:stride])
    swings = swings[np.isfinite(swings) & (swings > 0)]
    return float(np.median(swings)) if swings.size else 0.0


def in_microvolts(recording: Recording, scale: float | None) -> Recording:
    """Apply ``scale`` in place; without one, correct an impossible size by a power of 1000."""
    signals: Any = recording.signals
    if scale is None:
        scale = _needed_scale(typical_swing(signals, recording.sfreq), recording.origin)
    if isinstance(signals, LazySignals):
        signals = replace(signals, factor=signals.factor * scale)
    elif scale != 1:
        signals *= scale
    return replace(recording, signals=signals, scale=scale)


def _needed_scale(swing: float, origin: str) -> float:
    if not swing or USUAL_MICROVOLTS[0] <= swing <= USUAL_MICROVOLTS[1]:
        return 1.0
    size = f"{origin} swings by about {swing:.2g} µV"
    if POSSIBLE_MICROVOLTS[0] <= swing <= POSSIBLE_MICROVOLTS[1]:
        warn(f"{size}, which is unusual for EEG. If its unit is wrong, set `scale`.")
        return 1.0
    scale = 1000.0 ** round(math.log(TYPICAL_MICROVOLTS / swing, 1000))
    warn(
        f"{size}, which no EEG does, so it was multiplied by {scale:g}. "
        "Set `scale` to choose the factor."
    )
    return scale


def microvolts_per(unit: str) -> float | None:
    """The size of a unit such as ``mV`` or ``microvolts``; None if it is no voltage."""
    prefix = unit.strip().casefold().removesuffix("s").removesuffix("olt")
    sizes = {"v": 1e6, "mv": 1e3, "milliv": 1e3, "nv": 1e-3}
    return 1.0 if prefix in ("uv", "μv", "muv", "microv") else sizes.get(prefix)
