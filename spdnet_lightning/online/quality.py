"""How each electrode is doing, judged from its raw signal and without a model."""

import numpy as np
from scipy import signal

from spdnet_lightning.data.screening import bridged_pairs

MAINS_HERTZ = (50.0, 60.0)
MAINS_HALF_WIDTH = 2.0
EEG_BAND = (4.0, 40.0)
BRIDGE_BAND = (8.0, 30.0)
# Root mean squares in µV. Scalp EEG has 2 to 40 in its band.
FLAT_BELOW = 0.2
NOISY_ABOVE = 75.0
MAINS_ABOVE = 25.0

REMEDIES = {
    "good": "",
    "noisy": "Keep still and relax your jaw. If it stays, press the electrode down or add gel.",
    "mains": "Its contact is poor: part the hair and add gel. Move away from power cables.",
    "flat": "Check that it is plugged in and touches the skin. If all are flat, check the unit.",
    "bridged": "It carries the same signal as another. Wipe away any gel or sweat between them.",
    "missing": "Samples are being lost. Check the battery and the connection.",
}


def electrode_quality(signals: np.ndarray, sfreq: float) -> list[str]:
    """Call each electrode ``good``, ``noisy``, ``mains``, ``flat``, ``bridged`` or ``missing``.

    Offsets and slow drifts do not count against it. ``REMEDIES`` says what to do about each.

    Args:
        signals: The last two seconds or so, ``(channels, samples)``, unfiltered, in µV.
        sfreq: Their rate in Hz.

    Examples:
        >>> signals = np.random.default_rng(0).normal(5000, 10, (3, 500))
        >>> signals[1] += 300 * np.sin(2 * np.pi * 50 * np.arange(500) / 250)
        >>> signals[2] = 187500
        >>> electrode_quality(signals, 250)
        ['good', 'mains', 'flat']
    """
    if signals.shape[1] < sfreq / 4:
        return ["missing"] * len(signals)
    is_missing = ~np.isfinite(signals).all(1)
    finite = np.where(is_missing[:, None], 0.0, signals)
    hertz, density = signal.periodogram(finite, sfreq, "blackmanharris", detrend="linear")
    near_mains = (np.abs(hertz[:, None] - MAINS_HERTZ) <= MAINS_HALF_WIDTH).any(1)
    in_band = (hertz >= EEG_BAND[0]) & (hertz <= EEG_BAND[1])
    eeg, mains = (np.sqrt(density[:, bins].sum(1) * hertz[1]) for bins in (in_band, near_mains))
    faults = {
        "missing": is_missing,
        "mains": mains > np.maximum(MAINS_ABOVE, eeg),
        "flat": eeg < FLAT_BELOW,
        "noisy": eeg > NOISY_ABOVE,
        "bridged": _is_bridged(finite, sfreq),
    }
    return np.select(list(faults.values()), list(faults), "good").tolist()


def _is_bridged(signals: np.ndarray, sfreq: float) -> np.ndarray:
    """Mask of the electrodes that are in a bridged pair during most of the signal."""
    band = BRIDGE_BAND[0], min(BRIDGE_BAND[1], 0.45 * sfreq)
    sections = signal.butter(8, band, "bandpass", fs=sfreq, output="sos")
    filtered = signal.sosfilt(sections, signals - signals[:, :1])
    thirds = np.stack(np.split(filtered[:, filtered.shape[1] % 3 :], 3, axis=1))
    rows = [str(row) for row in range(len(signals))]
    return np.isin(rows, [row for pair in bridged_pairs(thirds, rows) for row in pair])
