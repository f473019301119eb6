"""What the rest detector sees: the tangent vectors of each band's covariance, at a running mean."""

from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction

import numpy as np
import torch
from scipy import signal
from scipy.ndimage import uniform_filter1d

from spdnet_lightning.core.errors import InputError, listing, warn
from spdnet_lightning.data.causal import CausalFilter
from spdnet_lightning.data.channels import bare_name, find_channels
from spdnet_lightning.data.readers.headsets import electrode_columns
from spdnet_lightning.data.readers.picking import fault_by_name
from spdnet_lightning.layers.functional.spd import unvectorise, vectorise
from spdnet_lightning.models.decoder.rest import RestDetector
from spdnet_lightning.online.pacing import Block
from spdnet_lightning.online.window import IMPOSSIBLE_MICROVOLTS

BANDS = ((8.0, 13.0), (13.0, 20.0), (20.0, 30.0))
LONGEST_SECONDS = 3.0
SHORTEST_SECONDS = 1.5
# The weight of a window's oldest sample; the newest has 1. This shortens the delay.
OLDEST_WEIGHT = 0.2
LEVELLING_SECONDS = 0.2
# The cost grows with the cube of the number of electrodes.
MOST_ELECTRODES = 64
# Gentle band-pass filters have the shortest delay, but let mains through, so a low-pass follows.
FILTER_ORDER = 2
LOW_PASS_HERTZ = 35.0
# Above this rate, only every second or later sample is kept. Aliasing changes no covariance.
ENOUGH_HERTZ = 100.0
# A short window gives a rough covariance, so it is blended with the running mean.
SHRINKAGE = 0.2
# Keeps the running mean definite if the channels are dependent, as after an average reference.
RANK_SHRINKAGE = 1e-3
# Vectors are shortened smoothly to under this length, so that a wild window cannot score high.
LONGEST_VECTOR = 2.0
UPDATE_SECONDS = 1.0
# The vectors lose their own running mean too, whose memory is this share of the matrices' memory.
# Without that, a change of alertness would shift the score for minutes.
MEMORY_SHARE = 0.25
# An electrode is left out while its power is this many times that of the median one, or as many
# times less again. To come back it must be within a quarter of that.
NOISY_POWER = 100.0


def blank_detector(available: Sequence[str], needed: Sequence[str], seconds: float) -> RestDetector:
    """A detector without weights, on the ``needed`` channels and the signal's other electrodes.

    Its window is no longer than the ``seconds`` that a task lasts, since more would only add rest.
    """
    seconds = min(max(seconds, SHORTEST_SECONDS), LONGEST_SECONDS)
    first = [available[row] for row in find_channels(needed, available, "The signal")]
    scalp = electrode_columns([name for name in available if not fault_by_name(name)])
    others = [name for name in scalp if name not in first and available.count(name) == 1]
    first = _evenly_spaced(first, MOST_ELECTRODES)
    channels = (*first, *_evenly_spaced(others, MOST_ELECTRODES - len(first)))
    weights = (0.0,) * (len(BANDS) * len(channels) * (len(channels) + 1) // 2)
    return RestDetector(channels=channels, bands=BANDS, seconds=seconds, weights=weights)


def rows_of(detector: RestDetector, available: Sequence[str]) -> dict[int, int]:
    """For each of a detector's electrodes that is ``available``, its position there."""
    found = {}
    for own, name in enumerate(detector.channels):
        with suppress(InputError):
            (found[own],) = find_channels([name], available, "The signal")
    return found


def on_channels(detector: RestDetector, channels: Sequence[str]) -> RestDetector:
    """The detector for other electrodes. New ones get no weight, and absent ones lose theirs.

    Symmetric whitening keeps each row of a matrix at its electrode, so the remaining weights
    keep their meaning. The spread of the score does change, and must be measured again.
    """
    if tuple(channels) == detector.channels:
        return detector
    selection = torch.zeros(len(channels), len(detector.channels), dtype=torch.float64)
    for own, row in rows_of(detector, channels).items():
        selection[row, own] = 1
    before = torch.tensor(detector.weights, dtype=torch.float64).reshape(len(detector.bands), -1)
    after = vectorise(selection @ unvectorise(before) @ selection.T)
    kept = float(after.norm() / before.norm()) if after.any() else 1.0
    changes = {"weights": tuple(after.flatten().tolist()), "spread": detector.spread * kept}
    return detector.model_copy(update={"channels": tuple(channels), "is_personal": False} | changes)


class TangentVectors:
    """Filters a detector's electrodes, and turns the newest window into one vector.

    Each band's covariance C is whitened at the running Riemannian mean G of that band, and the
    vector holds the entries of log(G^-½ C G^-½). The mean follows drift, and makes the vector
    independent of each electrode's gain, so nothing about the day of training is stored.
    """

    def __init__(
        self, detector: RestDetector, sfreq: float, available: Sequence[str], memory: float
    ) -> None:
        self._rows = np.array(find_channels(detector.channels, available, "The signal"))
        self._names, self._memory = np.array(detector.channels), memory
        self._filter = CausalFilter(
            [_sections(band, sfreq) for band in detector.bands], Fraction(1)
        )
        self._stride = max(int(sfreq // ENOUGH_HERTZ), 1)
        self._rate, self._seconds = sfreq / self._stride, detector.seconds
        length, size = round(detector.seconds * self._rate), len(self._rows)
        self._taper = np.linspace(OLDEST_WEIGHT, 1, length)
        self._signals = np.zeros((len(detector.bands), size, length))
        self._n_inputs = self._n_kept = 0
        self._last_values = np.zeros((size, 1))
        self._is_good, self._was_named = np.ones(size, dtype=bool), np.zeros(size, dtype=bool)
        rows, columns = np.triu_indices(size)
        self._upper, self._factors = rows * size + columns, np.where(rows == columns, 1, 2**0.5)
        self._root: np.ndarray | None = None
        self._mean = np.zeros(len(detector.weights))
        self._log_power = self._seen = self._waited = self._share = 0.0

    def extend(self, block: Block) -> None:
        """Filter the next block of the signal."""
        signals = block.signals[self._rows]
        if not signals.size:
            return
        if block.fault:
            self._filter.restart()
            self._n_kept = 0
        # An electrode with missing samples is held still, which leaves it out as flat if it lasts.
        is_usable = np.abs(signals).max(1, keepdims=True) < IMPOSSIBLE_MICROVOLTS
        signals = np.where(is_usable, signals, self._last_values)
        self._last_values = signals[:, -1:]
        kept = self._filter(signals)[:, -self._n_inputs % self._stride :: self._stride]
        kept = kept.reshape(*self._signals.shape[:2], -1)
        self._signals = np.concatenate([self._signals, kept], axis=-1)[..., kept.shape[-1] :]
        self._n_inputs += signals.shape[1]
        self._n_kept += 0 if block.fault else kept.shape[-1]

    def vector(self, seconds: float) -> np.ndarray | None:
        """The newest vector, which counts as ``seconds`` in the means; None until there is one."""
        if self._n_kept < min(SHORTEST_SECONDS, self._seconds) * self._rate:
            return None
        signals = self._signals[..., -self._n_kept :]
        powers = np.einsum("bct,bct->ct", signals, signals)
        self._check_electrodes(powers)
        if not self._is_good.any():
            return None
        if self._root is None:
            self._seen, self._waited, seconds = 0.0, 0.0, self._seconds
        seconds = min(seconds, self._seconds)
        self._seen = min(self._seen, max(self._memory, self._seconds)) + seconds
        self._share = seconds / min(self._seen, max(MEMORY_SHARE * self._memory, self._seconds))
        weights = self._sample_weights(powers[self._is_good].sum(0))
        (good,), size = self._is_good.nonzero(), len(self._is_good)
        matrices = np.array([_covariance(band[good], weights) for band in signals])
        logarithms = np.zeros((len(signals), size, size))
        logarithms[:, good[:, None], good] = self._recentred(matrices, seconds)
        vectors = logarithms.reshape(len(signals), -1).take(self._upper, axis=1) * self._factors
        vector = vectors.ravel() / np.sqrt(1 + np.vdot(vectors, vectors) / LONGEST_VECTOR**2)
        self._mean = self._mean + self._share * (vector - self._mean)
        return vector - self._mean

    def _sample_weights(self, power: np.ndarray) -> np.ndarray:
        """Favour the newest samples, and weigh down the stretches that are louder than usual."""
        power = uniform_filter1d(power, round(LEVELLING_SECONDS * self._rate)).clip(min=1e-30)
        self._log_power += self._share * (np.log(_median(power)) - self._log_power)
        taper = self._taper[-len(power) :]
        return taper / taper.mean() * np.minimum(np.exp(self._log_power) / power, 1)

    def _recentred(self, matrices: np.ndarray, seconds: float) -> np.ndarray:
        """The logarithms of the whitened matrices. About once a second the mean moves to them."""
        if self._root is None:
            self._root, seconds = _power(matrices, -0.5), 0.0
        root = self._root
        values, vectors = np.linalg.eigh(root @ matrices @ root)
        values = (1 - SHRINKAGE) * values + SHRINKAGE
        self._waited += seconds
        if self._waited >= UPDATE_SECONDS:
            step = _compose(values ** (-self._waited / self._seen), vectors)
            self._root, self._waited = _power(root @ step @ root, 0.5), 0.0
        return _compose(np.log(values), vectors)

    def _check_electrodes(self, powers: np.ndarray) -> None:
        """Leave out the flat and the noisy ones. After any change, the mean starts again."""
        # The median over time ignores a brief pop.
        typical = _median(powers[:, ::4])
        middle, limit = _median(typical), np.where(self._is_good, NOISY_POWER, NOISY_POWER / 4)
        is_good = (typical < limit * middle) & (typical > middle / limit**2)
        if (is_good == self._is_good).all():
            return
        self._is_good, self._root = is_good, None
        if (is_news := ~is_good & ~self._was_named).any():
            self._was_named |= is_news
            names = listing(map(bare_name, self._names[is_news]))
            warn(f"The rest detector leaves out {names} for as long as it is flat or very noisy.")


def _covariance(signals: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The shrunk covariance of ``(channels, samples)``, with a weight on each sample's power."""
    weighted = signals * np.sqrt(weights)
    sums, length = weighted.sum(1), len(weights)
    matrix = (weighted @ weighted.T - np.outer(sums, sums / length)) / (length - 1)
    level = RANK_SHRINKAGE * matrix.trace() / len(matrix)
    return (1 - RANK_SHRINKAGE) * matrix + level * np.eye(len(matrix))


def _compose(values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return vectors * values[:, None] @ vectors.mT


def _power(matrices: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrices)
    return _compose(values**exponent, vectors)


def _median(values: np.ndarray) -> np.ndarray:
    """The upper median along the last axis, which is much quicker than ``np.median``."""
    middle = values.shape[-1] // 2
    return np.partition(values, middle)[..., middle]


def _evenly_spaced(names: list[str], most: int) -> list[str]:
    places = np.linspace(0, len(names) - 1, min(most, len(names)))
    return [names[round(place)] for place in places]


def _sections(band: tuple[float, float], sfreq: float) -> np.ndarray:
    if band[1] >= sfreq / 2:
        raise InputError(
            f"The rest detector reads up to {band[1]:g} Hz, which a signal sampled at {sfreq:g} Hz "
            f"does not hold. Record at more than {2 * band[1]:g} Hz."
        )
    sections = signal.butter(FILTER_ORDER, band, "bandpass", fs=sfreq, output="sos")
    if sfreq / 2 <= LOW_PASS_HERTZ:
        return sections
    return np.vstack([sections, signal.ellip(6, 0.5, 70, LOW_PASS_HERTZ, fs=sfreq, output="sos")])
