"""Running the band-power rest detectors that release 1.1 stored."""

import numpy as np
from scipy.signal import get_window

from spdnet_lightning.data.trials import TrialInfo
from spdnet_lightning.models.decoder.rest import BandPowerDetector

# How many seconds of signal the stored level and spread count as.
PRIOR_SECONDS = 10.0


class BandPowerScores:
    """Scores each task in standard deviations above rest, while the level of rest may drift.

    The level stays between the running mean of all scores and a little under it, as it must if
    the user rests at least half of the time. A detector that was learned from other people takes
    the running mean and deviation themselves, as if all were rest.
    """

    def __init__(self, detector: BandPowerDetector, layout: TrialInfo, memory: float) -> None:
        self.detector, self._memory, self._seen = detector, memory, 0.0
        self.n_samples = round(detector.seconds * layout.sfreq)
        # A filter bank's bands are added up again.
        picked = np.equal.outer(detector.channels, np.resize(layout.channels, layout.n_rows)) * 1.0
        # What all channels share is mostly the reference, and says little.
        self._mixing = np.vstack([picked, picked - picked.mean(0)])
        self._taper = get_window(("tukey", 0.5), self.n_samples) / self.n_samples
        hertz = np.fft.rfftfreq(self.n_samples, 1 / layout.sfreq)[:, None]
        self._bands = ((hertz >= detector.edges[:-1]) & (hertz < detector.edges[1:])) * 1.0

        self._mean: np.ndarray | None = None
        scores = detector.scores
        self._weights = np.array([score.weights for score in scores])
        self._is_personal = all(score.level is not None for score in scores)
        numbers = [(score.level or 0.0, score.spread**2, score.gap) for score in scores]
        self._levels, self._variances, self._gaps = np.array(numbers).T

    def __call__(self, window: np.ndarray, seconds: float) -> np.ndarray:
        """``(tasks,)``, for a filtered ``(rows, samples)`` with ``seconds`` of new signal."""
        spectra = np.fft.rfft(self._mixing @ window[:, -self.n_samples :] * self._taper)
        powers = (np.abs(spectra) ** 2 @ self._bands).ravel()
        features = np.log(powers + 1e-9 * powers.max() + 1e-30)
        seconds, prior = min(seconds, self.detector.seconds), PRIOR_SECONDS
        self._seen = min(self._seen, self._memory) + seconds
        mean = features if self._mean is None else self._mean
        self._mean = mean + seconds / self._seen * (features - mean)
        scores, levels = self._weights @ features, self._weights @ self._mean
        if self._is_personal:
            # The running mean is noisy at first, and says less than the stored level.
            levels += max(1 - self._seen / prior, 0) * (self._levels - levels)
            levels = np.minimum(np.maximum(self._levels, levels - self._gaps / 3), levels)
        else:
            share = seconds / (self._seen + prior)
            self._variances += share * ((scores - levels) ** 2 - self._variances)
        return (scores - levels) / np.sqrt(self._variances)
