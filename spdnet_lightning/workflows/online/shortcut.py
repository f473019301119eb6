"""Phase-SPDNet on a single window, in NumPy.

For one small window, torch spends most of its time in starting each operation. The decoder's own
layers are the reference: a shortcut is taken only after it has given the same as they do.
"""

import numpy as np
import torch

from spdnet_lightning.layers.functional.covariance import embedded_length
from spdnet_lightning.layers.spd import BiMap
from spdnet_lightning.layers.weighting import QUIETEST
from spdnet_lightning.layers.whitening import Whitening
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.spdnet import SPDNet
from spdnet_lightning.representations.covariance import AugmentedCovariance

TOLERANCE = 1e-9


class Shortcut:
    """Maps a window ``(rows, samples)`` to probabilities. All that is constant is made once."""

    def __init__(self, decoder: Decoder, covariance: AugmentedCovariance, network: SPDNet) -> None:
        self._first, self._shrinkage = covariance.first_sample, covariance.covariance.shrinkage
        length = decoder.info.layout.n_samples - self._first
        n_embedded = embedded_length(length, covariance.order, covariance.lag)
        starts = covariance.lag * np.arange(covariance.order)
        self._copies = [slice(start, start + n_embedded) for start in starts.tolist()]
        self._taper = covariance.taper(torch.ones(length, dtype=torch.float64)).numpy()

        levelling = covariance.levelling
        self._decorrelate = None if levelling.root is None else levelling.root.numpy()
        places, reach = np.arange(length), (levelling.width or 0) // 2
        self._from, self._to = (places - reach).clip(min=0), (places + reach + 1).clip(max=length)

        scale = covariance.standardise.scale
        self._scale = (1 if scale is None else (scale @ scale.T).numpy()) * (n_embedded - 1)
        self._weight = next(m.weight for m in network.modules() if isinstance(m, BiMap)).numpy()
        size, kept = self._weight.shape
        self._identity, self._floor = np.eye(size), network.options.floor
        # Recentring replaces the layer's root, so that is looked up for each window.
        self._whitening = next((m for m in decoder.whitening if isinstance(m, Whitening)), None)
        if self._whitening:
            self._mask = self._whitening.mask().numpy()

        rows, columns = np.triu_indices(kept)
        self._upper = rows * kept + columns
        self._head = network.head.weight.numpy() * np.where(rows == columns, 1, 2**0.5)
        self._bias = network.head.bias.numpy()

    def __call__(self, window: np.ndarray) -> np.ndarray:
        signals = window[:, self._first :]
        signals = signals * (self._taper * self._levelling_gain(signals))
        embedded = np.concatenate([signals[:, copy] for copy in self._copies])
        embedded -= embedded.mean(1, keepdims=True)
        matrix = embedded @ embedded.T / self._scale
        level = self._shrinkage * matrix.trace() / len(matrix)
        matrix = (1 - self._shrinkage) * matrix + level * self._identity
        if self._whitening:
            root = self._whitening.root.numpy()
            matrix = root @ matrix @ root * self._mask
        values, vectors = np.linalg.eigh(self._weight.T @ matrix @ self._weight)
        logarithm = vectors * np.log(np.maximum(values, self._floor)) @ vectors.T
        logits = self._head @ logarithm.take(self._upper) + self._bias
        return np.exp(logits - np.logaddexp.reduce(logits))

    def _levelling_gain(self, signals: np.ndarray) -> np.ndarray | float:
        if self._decorrelate is None:
            return 1.0
        sums = np.zeros(signals.shape[1] + 1)
        np.square(self._decorrelate @ signals).sum(0).cumsum(out=sums[1:])
        power = (sums[self._to] - sums[self._from]) / (self._to - self._from)
        level = np.log(power + QUIETEST * power.mean())
        return np.exp((level.mean() - level) / 2)


def find_shortcut(decoder: Decoder) -> Shortcut | None:
    """A shortcut that reproduces this frozen decoder, or None if it has other parts or options."""
    covariance, network, layout = decoder.representation, decoder.classifier, decoder.info.layout
    if type(covariance) is not AugmentedCovariance or type(network) is not SPDNet:
        return None
    is_plain = network.options.blocks == 1 and not network.options.batch_norm
    is_fixed = covariance.standardise.mode in ("channel", "none")
    if not (is_plain and is_fixed and covariance.covariance.estimator == "sample"):
        return None
    shortcut = Shortcut(decoder, covariance, network)
    noise = np.random.default_rng(0).normal(size=(layout.n_rows, layout.n_samples))
    probe = decoder.info.amplitude * noise
    expected = decoder(torch.from_numpy(probe[None])).softmax(-1).numpy()[0]
    # Relative, since noise may get probabilities that are next to 0 and 1.
    return shortcut if np.allclose(shortcut(probe), expected, rtol=TOLERANCE, atol=0) else None
