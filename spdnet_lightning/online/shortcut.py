"""A decoder's forward pass on one window, in stages, and a quicker one for Phase-SPDNet.

For one small window, torch spends most of its time in starting each operation. The decoder's own
layers are the reference: a shortcut is taken only after it has given the same as they do.
"""

from collections.abc import Callable

import numpy as np
import torch

from spdnet_lightning.layers.stored import Features
from spdnet_lightning.layers.whitening import SYMMETRIC_SHARE, Whitening
from spdnet_lightning.models.decoder.decoder import Decoder

TOLERANCE = 1e-9


class Stages:
    """Window to features, features to a vector, and vector to probabilities, by the layers.

    The vector is the input of an SPD network's last layer, and for other classifiers the logits.
    """

    def __init__(self, decoder: Decoder) -> None:
        self._decoder, self._head = decoder, decoder.classifier.last_layer

    def features(self, window: np.ndarray) -> Features:
        """The representation's output for ``(rows, samples)``, before whitening."""
        return self._decoder.representation(torch.tensor(window[None]))

    def vector(self, features: Features) -> np.ndarray:
        """What :meth:`probabilities` takes. Vectors of several windows may be averaged."""
        return self._decoder.classifier.vectors(*self._decoder.whitened(features)).numpy()[0]

    def probabilities(self, vector: np.ndarray) -> np.ndarray:
        """``(classes,)``, by the last layer as it is now."""
        if head := self._head:
            vector = head.weight.numpy() @ vector + head.bias.numpy()
        return np.exp(vector - np.logaddexp.reduce(vector))


class Shortcut(Stages):
    """Does a sample covariance and a one-block network in NumPy.

    It repeats the layers' arithmetic: calling even the smallest of them would cost more time than
    a decision has. All that is constant is made once.
    """

    def __init__(
        self,
        decoder: Decoder,
        features: Callable[[np.ndarray], Features],
        weight: torch.Tensor,
        floor: float,
    ) -> None:
        super().__init__(decoder)
        self._features, self._weight, self._floor = features, weight.numpy(), floor
        # Recentring replaces the layer's root, so that is looked up for each window.
        self._whitening = next((m for m in decoder.whitening if isinstance(m, Whitening)), None)
        self._mask, self._mirror = np.ones(()), None
        if layer := self._whitening:
            self._mask = layer.mask().numpy()
            if layer.mirror is not None:
                self._mirror = np.ix_(layer.mirror.numpy(), layer.mirror.numpy())

        kept = weight.shape[1]
        rows, columns = np.triu_indices(kept)
        self._upper, self._factors = rows * kept + columns, np.where(rows == columns, 1, 2**0.5)

    def features(self, window: np.ndarray) -> Features:
        return self._features(window)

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


@torch.no_grad()
def quickest_stages(decoder: Decoder) -> Stages:
    """A shortcut if one reproduces this frozen decoder, or else its own layers."""
    layers, layout = Stages(decoder), decoder.info.layout
    features, bimap = decoder.representation.numpy_forward(), decoder.classifier.single_bimap
    if features is None or bimap is None:
        return layers
    noise = np.random.default_rng(0).normal(size=(layout.n_rows, layout.n_samples))
    probe, shortcut = decoder.info.amplitude * noise, Shortcut(decoder, features, *bimap)
    found, expected = (one.vector(one.features(probe)) for one in (shortcut, layers))
    return shortcut if np.allclose(found, expected, rtol=0, atol=TOLERANCE) else layers
