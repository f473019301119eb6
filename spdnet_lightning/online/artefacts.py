"""Artefacts in a live signal: mains hum, bridged electrodes, blinks and muscle bursts."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import orth
from scipy.signal import get_window

from spdnet_lightning.core.errors import listing, warn
from spdnet_lightning.data.screening import bridged_pairs, describe_bridges
from spdnet_lightning.models.decoder.info import DecoderInfo
from spdnet_lightning.online.quality import MAINS_HERTZ

HALF_WIDTH_HERTZ = 1.0
# The share of a row's power from which hum can sway a decision.
NOTICEABLE = 0.02

# An artefact can make two channels alike for a moment, so a bridge must last this many windows.
BRIDGED_WINDOWS = 3

POTATO_SECONDS = 0.5
HOP_SECONDS = 0.25
# One potato looks for slow artefacts and one for muscle. Both avoid the mu rhythm and mains.
BANDS = ((2.0, 6.0), (28.0, 42.0))
SHRINKAGE = 0.05
WARM_UP_HOPS = 20
MEMORY_HOPS = 240
# A change that lasts longer is taken for the new normal, so that it cannot block the user for good.
LONGEST_BURST_HOPS = 12


def hum_basis(n_samples: int, sfreq: float, above: float) -> tuple[np.ndarray, int]:
    """Orthonormal columns that span the mains frequencies whose aliases lie ``above`` some Hz.

    Also returns how many of the first columns hold hum alone. The others take its last traces,
    and some of the signal nearby.
    """
    aliases = (abs(mains - sfreq * round(mains / sfreq)) for mains in MAINS_HERTZ)
    offsets = HALF_WIDTH_HERTZ * np.linspace(-1, 1, 2 * round(2 * n_samples / sfreq) + 9)
    hertz = np.ravel([alias + offsets for alias in aliases if alias - HALF_WIDTH_HERTZ > above])
    phases = 2 * np.pi * np.outer(np.arange(n_samples) / sfreq, hertz)
    columns, sizes, _ = np.linalg.svd(np.hstack([np.sin(phases), np.cos(phases)]), False)
    sizes = sizes / sizes.max(initial=1)
    return np.ascontiguousarray(columns[:, sizes > 1e-4]), int((sizes > 0.3).sum())


class MainsRemover:
    """Projects sinusoids near 50 and 60 Hz out of a window. Unlike a notch, it does not ring.

    A model that was trained with the same hum expects it. So hum is removed only if that lowers
    ``mismatch``, a measure of how unlike the training signal a window is; None means always.
    """

    def __init__(
        self, info: DecoderInfo, n_samples: int, mismatch: Callable[[np.ndarray], float] | None
    ) -> None:
        layout, self._mismatch = info.layout, mismatch
        top = max(band[1] if band else np.inf for band in info.preprocessing.pass_bands.values())
        self._basis, self._n_narrow = hum_basis(n_samples, layout.sfreq, above=top)
        self._row_names = np.resize(layout.channels, layout.n_rows)
        self._removes, self._hum_when_judged = False, 0.0
        self._named: set[str] = set()

    def __call__(self, window: np.ndarray) -> np.ndarray:
        """``(rows, n_samples)``, without the hum if it should go."""
        coefficients = window @ self._basis
        narrow = coefficients[:, : self._n_narrow]
        hum, power = np.vecdot(narrow, narrow), np.vecdot(window, window)
        is_noticeable = (hum > NOTICEABLE * power).any()
        if not (is_noticeable or self._removes):
            return window
        cleaned = window - coefficients @ self._basis.T
        # Comparing the two is slow, so it is repeated only when the hum has changed a lot.
        if is_noticeable and not self._hum_when_judged / 4 < hum.sum() < 4 * self._hum_when_judged:
            mismatch, self._hum_when_judged = self._mismatch, hum.sum()
            self._removes = not mismatch or mismatch(cleaned) < mismatch(window)
            if names := set(self._row_names[hum > NOTICEABLE * power].tolist()) - self._named:
                self._named |= names
                warn(f"Strong mains hum on {listing(sorted(names))}. Improve the contact there.")
        return cleaned if self._removes else window


class BridgeWatcher:
    """Names each pair of electrodes once, when it has carried the same signal for a while."""

    def __init__(self, channels: Sequence[str]) -> None:
        self._channels, self._next_start = channels, 0
        self._streaks, self._named = Counter[tuple[str, str]](), set[tuple[str, str]]()

    def __call__(self, window: np.ndarray, start: int) -> None:
        """Check a filtered window that begins at sample ``start``, unless it overlaps the last."""
        if start < self._next_start:
            return
        self._next_start = start + window.shape[1]
        pairs = bridged_pairs(window[: len(self._channels)], self._channels)
        self._streaks = Counter({pair: self._streaks[pair] + 1 for pair in pairs})
        lasting = {pair for pair in pairs if self._streaks[pair] >= BRIDGED_WINDOWS}
        if new := sorted(lasting - self._named):
            self._named |= lasting
            warn(describe_bridges(new))


class Potatoes:
    """Flags half-seconds whose covariance in a band lies far from the running mean of the others.

    The distance is the affine-invariant one, √Σ log² λ, over the eigenvalues λ above 1 alone:
    artefacts add power, whereas imagery takes it away. It is an outlier when its z-score among
    the recent distances exceeds ``limit``. This is the Riemannian potato (Barachant et al., 2013).
    """

    def __init__(self, n_channels: int, sfreq: float, limit: float) -> None:
        self.n_samples, self._limit = round(POTATO_SECONDS * sfreq), limit
        hertz = np.arange(BANDS[1][0], BANDS[1][1] + 1, 1 / POTATO_SECONDS)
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
        # The first distances are left out, because their centre rests on too little signal.
        if (count := self.n_seen - WARM_UP_HOPS // 4) > 0:
            # An outlier counts as if it lay at the limit, so that frequent ones raise it.
            step = (largest if is_outlier else distance) - self._mean
            share = 1 / min(count, MEMORY_HOPS)
            self._mean += share * step
            self._variance = (1 - share) * (self._variance + share * step**2)
        return is_outlier
