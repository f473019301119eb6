"""Following the signal's drift without labels."""

import numpy as np
import torch

from spdnet_lightning.layers.stored import Features
from spdnet_lightning.layers.whitening import Whitening
from spdnet_lightning.models.decoder.decoder import Decoder

# Windows overlap, so more frequent updates would add cost and no information.
UPDATE_SECONDS = 1.0
# The first reference counts as this much signal, or the first trial would whiten itself away.
PRIOR_SECONDS = 4.0


class RunningCentre:
    """Moves a decoder's references along geodesics toward the matrices that it meets.

    It is a running Riemannian mean at first, and then forgets with the time constant ``memory``.
    A model that was trained to recentre starts from the first window, since its stored reference
    belongs to other sessions.
    """

    def __init__(self, decoder: Decoder, memory: float) -> None:
        self._layers = [layer for layer in decoder.whitening if isinstance(layer, Whitening)]
        self._memory, self._seen, self._waited = memory, PRIOR_SECONDS, 0.0
        self.has_reference = not decoder.info.recentre

    def share(self, seconds: float) -> float:
        """How far to move toward a window that brings ``seconds`` of new signal; often 0."""
        self._waited += seconds
        if self._waited < UPDATE_SECONDS:
            return 0.0
        share = self._waited / (min(self._seen, self._memory) + self._waited)
        self._seen, self._waited = self._seen + self._waited, 0.0
        return share

    def move(self, features: Features, share: float) -> None:
        """Go ``share`` of the way to the matrices of one window."""
        for layer, matrices in zip(self._layers, features, strict=True):
            root = layer.root.numpy()
            # With R = G^-½, the geodesic from G to X reaches the inverse of R (RXR)^-share R.
            step = _power(root @ matrices.numpy()[0] @ root, -share)
            moved = None if step is None else _power(root @ step @ root, 0.5)
            # A singular window, as from bridged electrodes, must not spoil the reference for good.
            if moved is not None:
                layer.root, self.has_reference = torch.from_numpy(moved), True


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray | None:
    """A matrix power in NumPy, at a third of torch's cost; None unless the matrix is definite."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values**exponent @ vectors.T if values[0] > 0 else None
