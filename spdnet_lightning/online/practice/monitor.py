"""What the page shows of the raw signal: traces, electrode quality and a spectrum."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import signal

from spdnet_lightning.online.quality import REMEDIES, electrode_quality

TRACE_SECONDS = 4
TRACE_HERTZ = 125
QUALITY_SECONDS = 2
SPECTRUM_SECONDS = 12
SHOWN_BAND = (1.0, 40.0)
MU_BAND = (8.0, 13.0)
SMALLEST_PEAK_DECIBELS = 3.0
LARGEST_MICROVOLTS = 1e6


class SignalMonitor:
    """Keeps the last seconds of a signal, for display only."""

    def __init__(self, n_channels: int, sfreq: float) -> None:
        self._sfreq = sfreq
        self._band = SHOWN_BAND[0], min(SHOWN_BAND[1], 0.45 * sfreq)
        self._filter = signal.butter(4, self._band, "bandpass", fs=sfreq, output="sos")
        self._recent = np.empty((n_channels, 0))

    def extend(self, signals: np.ndarray) -> None:
        """Take the next ``(channels, samples)`` in µV."""
        joined = np.concatenate([self._recent, signals], axis=1)
        self._recent = joined[:, -round(SPECTRUM_SECONDS * self._sfreq) :]

    def view(self, rows: Sequence[int]) -> dict[str, Any] | None:
        """JSON values, with the mean spectrum of ``rows``; None until there is enough signal."""
        n_judged = round(QUALITY_SECONDS * self._sfreq)
        if self._recent.shape[1] < n_judged:
            return None
        qualities = electrode_quality(self._recent[:, -n_judged:], self._sfreq)
        finite = np.nan_to_num(self._recent, posinf=0, neginf=0)
        finite = (finite - finite[:, :1]).clip(-LARGEST_MICROVOLTS, LARGEST_MICROVOLTS)
        traces = signal.sosfilt(self._filter, finite)[:, -round(TRACE_SECONDS * self._sfreq) :]
        stride = max(round(self._sfreq / TRACE_HERTZ), 1)
        hertz, decibels = self._spectrum(finite[list(rows)])
        return {
            "traces": traces[:, ::stride].round().astype(int).tolist(),
            "trace_length": TRACE_SECONDS * self._sfreq / stride,
            "qualities": qualities,
            "remedies": {state: REMEDIES[state] for state in qualities if state != "good"},
            "hertz": hertz.round(2).tolist(),
            "decibels": decibels.round(1).tolist(),
            "mu": mu_peak(hertz, decibels),
        }

    def faulty_sample(self, rows: Sequence[int]) -> np.ndarray | None:
        """The last seconds of all channels, if any electrode of ``rows`` is not good in them."""
        sample = self._recent[:, -round(QUALITY_SECONDS * self._sfreq) :]
        if sample.shape[1] < self._sfreq:
            return None
        qualities = electrode_quality(sample, self._sfreq)
        return sample if any(qualities[row] != "good" for row in rows) else None

    def _spectrum(self, signals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        size = round(self._sfreq)
        hertz, power = signal.welch(signals, self._sfreq, nperseg=size, nfft=2 * size)
        shown = (hertz >= 2 * self._band[0]) & (hertz <= self._band[1])
        # The mean of logarithms, so that one noisy electrode does not drown the others.
        return hertz[shown], 10 * np.log10(power[:, shown].clip(min=1e-6)).mean(0)


def mu_peak(hertz: np.ndarray, decibels: np.ndarray) -> float | None:
    """The frequency of the highest peak in the mu band, if it stands above the 1/f background."""
    inside = (hertz >= MU_BAND[0]) & (hertz <= MU_BAND[1])
    background = np.polyfit(np.log(hertz[~inside]), decibels[~inside], 1)
    excess = decibels - np.polyval(background, np.log(hertz))
    peaks = signal.find_peaks(excess, height=SMALLEST_PEAK_DECIBELS)[0]
    peaks = peaks[inside[peaks]]
    return round(float(hertz[peaks[excess[peaks].argmax()]]), 1) if len(peaks) else None
