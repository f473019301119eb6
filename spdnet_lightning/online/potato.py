"""Finding blinks and muscle bursts with Riemannian potatoes (Barachant et al., 2013)."""

import numpy as np
from scipy.linalg import orth
from scipy.signal import get_window

from spdnet_lightning.online.mains import hum_basis

SECONDS = 0.5
HOP_SECONDS = 0.25
# One potato for slow artefacts and one for muscle, clear of the mu rhythm and of mains.
BANDS = ((2.0, 6.0), (28.0, 42.0))
SHRINKAGE = 0.05
WARM_UP_HOPS = 20
MEMORY_HOPS = 240
# What lasts longer is the new state of the signal, and must not lock its user out.
LONGEST_BURST_HOPS = 12


class Potatoes:
    """Flags half-seconds whose covariance in a band lies far from the running mean of the others.

    The distance is the affine-invariant one, √Σ log² λ, over the eigenvalues λ above 1 alone:
    artefacts add power, whereas imagery takes it away. It is an outlier when its z-score among
    the recent distances exceeds ``limit``.
    """

    def __init__(self, n_channels: int, sfreq: float, limit: float) -> None:
        self.n_samples, self._limit = round(SECONDS * sfreq), limit
        hertz = np.arange(BANDS[1][0], BANDS[1][1] + 1, 1 / SECONDS)
        hertz = hertz + np.array([[BANDS[0][0] - BANDS[1][0]], [0.0]])
        used = (hertz <= np.array(BANDS)[:, 1:]) & (hertz < sfreq / 2)
        waves = np.exp(2j * np.pi * hertz[..., None] * np.arange(self.n_samples) / sfreq)
        waves *= used[..., None] * get_window("hann", self.n_samples)
        basis = np.concatenate([waves.real, waves.imag], axis=1).mT
        hum = hum_basis(self.n_samples, sfreq, above=BANDS[1][1])[0]
        ignored = orth(np.hstack([hum, np.vander(np.linspace(-1, 1, self.n_samples), 2)]))
        # (bands, samples, coefficients); offsets, drifts and mains give no coefficient.
        self._basis = basis - ignored @ (ignored.T @ basis)
        self._identity = np.eye(n_channels)
        self._centres = np.zeros((len(BANDS), n_channels, n_channels))
        self._bands = [_Spread(), _Spread()]

    def __call__(self, signals: np.ndarray) -> list[bool]:
        """Whether unfiltered ``(channels, n_samples)`` holds a slow artefact, and muscle."""
        coefficients = signals @ self._basis
        sizes = self._centres.trace(axis1=1, axis2=2)[:, None, None] / len(self._identity)
        shrunk = self._centres + (SHRINKAGE * sizes + 1e-12) * self._identity
        # These small matrices have the same eigenvalues as the whitened covariances.
        values = np.linalg.eigvalsh(coefficients.mT @ np.linalg.solve(shrunk, coefficients))
        distances = np.sqrt(np.square(np.log(np.maximum(values, 1))).sum(1)).tolist()
        found = []
        for band, spread in enumerate(self._bands):
            found.append(spread.is_outlier(distances[band], self._limit))
            if not found[-1]:
                covariance, centre = coefficients[band] @ coefficients[band].T, self._centres[band]
                centre += (covariance - centre) / min(spread.n_seen, MEMORY_HOPS)
        return found


class _Spread:
    """The running mean and variance of one potato's distances."""

    def __init__(self) -> None:
        self.n_seen = self._n_rejected = 0
        self._mean = self._variance = 0.0

    def is_outlier(self, distance: float, limit: float) -> bool:
        largest = self._mean + limit * self._variance**0.5
        is_outlier = self.n_seen >= WARM_UP_HOPS and distance > largest
        self._n_rejected = self._n_rejected + 1 if is_outlier else 0
        if self._n_rejected > LONGEST_BURST_HOPS:
            self.n_seen, is_outlier = 0, False
        self.n_seen += 1
        # The first distances are from a mean of next to nothing.
        if (count := self.n_seen - WARM_UP_HOPS // 4) > 0:
            # An outlier counts as if it lay at the limit, so that frequent ones raise it.
            step = (largest if is_outlier else distance) - self._mean
            share = 1 / min(count, MEMORY_HOPS)
            self._mean += share * step
            self._variance = (1 - share) * (self._variance + share * step**2)
        return is_outlier
