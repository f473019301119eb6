"""A decoder's forward pass on one window, in stages, and a quicker one for Phase-SPDNet.

For one small window, torch spends most of its time in starting each operation. The decoder's own
layers are the reference: a shortcut is taken only after it has given the same as they do.
"""

import numpy as np
import torch

from spdnet_lightning.layers.spd import BiMap
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.layers.weighting import QUIETEST
from spdnet_lightning.layers.whitening import SYMMETRIC_SHARE, Whitening
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.spdnet import SPDNet
from spdnet_lightning.representations.covariance import AugmentedCovariance

TOLERANCE = 1e-9


class Stages:
    """Window to features, features to a vector, and vector to probabilities, by the layers.

    The vector is the input of an SPD network's last layer, and for other classifiers the logits.
    """

    def __init__(self, decoder: Decoder) -> None:
        self._decoder, classifier = decoder, decoder.classifier
        self._network = classifier if isinstance(classifier, SPDNet) else None

    def features(self, window: np.ndarray) -> Features:
        """The representation's output for ``(rows, samples)``, before whitening."""
        return self._decoder.representation(torch.tensor(window[None]))

    def vector(self, features: Features) -> np.ndarray:
        """What :meth:`probabilities` takes. Vectors of several windows may be averaged."""
        white = self._decoder.whitened(features)
        output = self._network.vectors(*white) if self._network else self._decoder.logits(white)
        return output.numpy()[0]

    def probabilities(self, vector: np.ndarray) -> np.ndarray:
        """``(classes,)``, by the last layer as it is now."""
        if network := self._network:
            vector = network.head.weight.numpy() @ vector + network.head.bias.numpy()
        return np.exp(vector - np.logaddexp.reduce(vector))


class Shortcut(Stages):
    """Does a sample covariance and a one-block network in NumPy.

    It repeats the layers' arithmetic: calling even the smallest of them would cost more time than
    a decision has. All that is constant is made once.
    """

    def __init__(self, decoder: Decoder, covariance: AugmentedCovariance, network: SPDNet) -> None:
        super().__init__(decoder)
        self._first, self._shrinkage = covariance.first_sample, covariance.covariance.shrinkage
        length = decoder.info.layout.n_samples - self._first
        starts = covariance.lag * np.arange(covariance.order)
        self._copies = [slice(start, start + covariance.n_embedded) for start in starts.tolist()]
        self._taper = covariance.taper(torch.ones(length, dtype=torch.float64)).numpy()

        levelling = covariance.levelling
        self._decorrelate = None if levelling.root is None else levelling.root.numpy()
        places, reach = np.arange(length), (levelling.width or 0) // 2
        self._from, self._to = (places - reach).clip(min=0), (places + reach + 1).clip(max=length)

        scale = covariance.standardise.scale
        self._scale = (1 if scale is None else (scale @ scale.T).numpy()) * (
            covariance.n_embedded - 1
        )
        # Recentring replaces the layer's root, so that is looked up for each window.
        self._whitening = next((m for m in decoder.whitening if isinstance(m, Whitening)), None)
        self._mask, self._mirror = np.ones(()), None
        if layer := self._whitening:
            self._mask = layer.mask().numpy()
            if layer.mirror is not None:
                self._mirror = np.ix_(layer.mirror.numpy(), layer.mirror.numpy())

        self._weight = next(m.weight for m in network.modules() if isinstance(m, BiMap)).numpy()
        self._floor, kept = network.options.floor, self._weight.shape[1]
        rows, columns = np.triu_indices(kept)
        self._upper, self._factors = rows * kept + columns, np.where(rows == columns, 1, 2**0.5)

    def features(self, window: np.ndarray) -> Features:
        signals = window[:, self._first :]
        signals = signals * (self._taper * self._levelling_gain(signals))
        embedded = np.concatenate([signals[:, copy] for copy in self._copies])
        sums = embedded.sum(1)
        matrix = (embedded @ embedded.T - sums[:, None] * (sums / embedded.shape[1])) / self._scale
        level = self._shrinkage * matrix.trace() / len(matrix)
        matrix *= 1 - self._shrinkage
        matrix.flat[:: len(matrix) + 1] += level
        return (torch.from_numpy(matrix[None]),)

    def vector(self, features: Features) -> np.ndarray:
        matrix, weight = features[0].numpy()[0], self._weight
        if self._whitening:
            root = self._whitening.root.numpy()
            matrix = root @ matrix @ root * self._mask
        if self._mirror:
            values, vectors = np.linalg.eigh((matrix + matrix[self._mirror]) / 2)
            weight = vectors * values ** ((SYMMETRIC_SHARE - 1) / 2) @ (vectors.T @ weight)
        values, vectors = np.linalg.eigh(weight.T @ matrix @ weight)
        logarithm = vectors * np.log(np.maximum(values, self._floor)) @ vectors.T
        return logarithm.take(self._upper) * self._factors

    def _levelling_gain(self, signals: np.ndarray) -> np.ndarray | float:
        if self._decorrelate is None:
            return 1.0
        sums = np.zeros(signals.shape[1] + 1)
        np.square(self._decorrelate @ signals).sum(0).cumsum(out=sums[1:])
        power = (sums[self._to] - sums[self._from]) / (self._to - self._from)
        level = np.log(power + QUIETEST * power.mean())
        return np.exp((level.mean() - level) / 2)


@torch.no_grad()
def quickest_stages(decoder: Decoder) -> Stages:
    """A shortcut if one reproduces this frozen decoder, or else its own layers."""
    covariance, network, layout = decoder.representation, decoder.classifier, decoder.info.layout
    layers = Stages(decoder)
    if type(covariance) is not AugmentedCovariance or type(network) is not SPDNet:
        return layers
    if len(network.branches) > 1 or network.options.blocks > 1 or network.options.batch_norm:
        return layers
    noise = np.random.default_rng(0).normal(size=(layout.n_rows, layout.n_samples))
    probe, shortcut = decoder.info.amplitude * noise, Shortcut(decoder, covariance, network)
    found, expected = (one.vector(one.features(probe)) for one in (shortcut, layers))
    return shortcut if np.allclose(found, expected, rtol=0, atol=TOLERANCE) else layers
