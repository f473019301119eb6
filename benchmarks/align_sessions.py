"""Whiten each epochs file by its mean covariance: Euclidean alignment (He and Wu, 2020).

It gives a network on signals what recentring gives an SPD network: each session's signals, those
of the test included, but none of their labels.

    python benchmarks/align_sessions.py FOLDER OUT
"""

import sys
from pathlib import Path

import mne
import numpy as np
from scipy.linalg import fractional_matrix_power

# Aligned signals have no unit. This keeps them at the size of EEG, in volts.
AMPLITUDE = 1e-5


def align(signals: np.ndarray) -> np.ndarray:
    """Give ``(trials, channels, samples)`` a mean covariance proportional to the identity."""
    mean = np.einsum("nct,ndt->cd", signals, signals) / signals[:, 0].size
    return AMPLITUDE * fractional_matrix_power(mean, -0.5) @ signals


if __name__ == "__main__":
    folder, out = map(Path, sys.argv[1:])
    out.mkdir(parents=True)
    mne.set_log_level("error")
    for path in sorted(folder.glob("*epo.fif")):
        epochs = mne.read_epochs(path)
        epochs.apply_function(align, channel_wise=False).save(out / path.name)
