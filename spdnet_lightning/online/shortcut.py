"""A decoder's forward pass on one window, in stages, and a quicker one for Phase-SPDNet.

For one small window, torch spends most of its time in starting each operation. The decoder's own
layers are the reference: a shortcut is taken only after it has given the same as they do.
"""

from collections.abc import Callable, Sequence
from itertools import zip_longest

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
    """Does the representation's NumPy form and a one-block network, without calling torch."""

    def __init__(
        self,
        decoder: Decoder,
        features: Callable[[np.ndarray], Features],
        weights: Sequence[torch.Tensor],
        floor: float,
    ) -> None:
        super().__init__(decoder)
        self._features = features
        layers = [layer for layer in decoder.whitening if isinstance(layer, Whitening)]
        self._branches = [
            _branch(weight.numpy(), floor, layer) for weight, layer in zip_longest(weights, layers)
        ]

    def features(self, window: np.ndarray) -> Features:
        return self._features(window)

    def vector(self, features: Features) -> np.ndarray:
        pairs = zip(self._branches, features, strict=True)
        return np.concatenate([branch(matrices.numpy()[0]) for branch, matrices in pairs])


def _branch(
    weight: np.ndarray, floor: float, whitening: Whitening | None
) -> Callable[[np.ndarray], np.ndarray]:
    """Whitening, BiMap, ReEig and LogEig of one matrix, with all that is constant made once."""
    mask = whitening.mask().numpy() if whitening else None
    twins = whitening.mirror if whitening else None
    halves = [] if twins is None else _even_and_odd(twins.numpy())
    rows, columns = np.triu_indices(weight.shape[1])
    upper, factors = rows * weight.shape[1] + columns, np.where(rows == columns, 1, 2**0.5)

    def forward(matrix: np.ndarray) -> np.ndarray:
        bimap = weight
        if whitening:
            # Recentring replaces the layer's root, so that is looked up for each window.
            root = whitening.root.numpy()
            matrix = root @ matrix @ root * mask
        if halves:
            even, odd = (_damping(matrix, half, weight) for half in halves)
            bimap = even + odd
        values, vectors = np.linalg.eigh(bimap.T @ matrix @ bimap)
        logarithm = vectors * np.log(np.maximum(values, floor)) @ vectors.T
        return logarithm.take(upper) * factors

    return forward


def _even_and_odd(twins: np.ndarray) -> list[np.ndarray]:
    """Orthonormal bases of the patterns that mirroring keeps, and of those whose sign it flips."""
    signs, patterns = np.linalg.eigh(np.eye(len(twins))[twins])
    return [patterns[:, signs > 0], patterns[:, signs < 0]]


def _damping(matrix: np.ndarray, half: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The part of S^-γ times ``weight`` that lies in one half; see ``damp_symmetric_part``.

    S equals the matrix within each half and is zero between them, and two small
    eigendecompositions are quicker than a large one.
    """
    values, vectors = np.linalg.eigh(half.T @ matrix @ half)
    vectors = half @ vectors
    return vectors * values ** ((SYMMETRIC_SHARE - 1) / 2) @ (vectors.T @ weight)


@torch.no_grad()
def quickest_stages(decoder: Decoder) -> Stages:
    """A shortcut if one reproduces this frozen decoder, or else its own layers."""
    layers, layout = Stages(decoder), decoder.info.layout
    features, bimaps = decoder.representation.numpy_forward(), decoder.classifier.single_bimaps
    if features is None or bimaps is None:
        return layers
    noise = np.random.default_rng(0).normal(size=(layout.n_rows, layout.n_samples))
    probe, shortcut = decoder.info.amplitude * noise, Shortcut(decoder, features, *bimaps)
    found, expected = (one.vector(one.features(probe)) for one in (shortcut, layers))
    return shortcut if np.allclose(found, expected, rtol=0, atol=TOLERANCE) else layers
