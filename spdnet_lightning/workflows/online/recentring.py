"""Following the signal's drift without labels."""

import numpy as np
import torch

from spdnet_lightning.layers.functional import spd
from spdnet_lightning.layers.functional.spectral import powm
from spdnet_lightning.layers.whitening import Whitening
from spdnet_lightning.models.decoder.decoder import Decoder

# Windows overlap, so more frequent updates would add cost and no information.
UPDATE_SECONDS = 1.0
# The training reference counts as this much signal, or the first trial would whiten itself away.
PRIOR_SECONDS = 4.0


class RunningCentre:
    """Moves a decoder's references along geodesics toward the matrices that it meets.

    It is a running Riemannian mean at first, and then forgets with the time constant ``memory``.
    """

    def __init__(self, decoder: Decoder, memory: float) -> None:
        self._representation, self._memory = decoder.representation, memory
        self._layers = [layer for layer in decoder.whitening if isinstance(layer, Whitening)]
        self._centres = [powm(layer.root, -2) for layer in self._layers]
        self._seen, self._waited = PRIOR_SECONDS, 0.0

    def update(self, window: np.ndarray, seconds: float) -> None:
        """Learn from ``(rows, samples)``, which stands for ``seconds`` of new signal."""
        self._waited += seconds
        if self._waited < UPDATE_SECONDS:
            return
        share = self._waited / (min(self._seen, self._memory) + self._waited)
        self._seen, self._waited = self._seen + self._waited, 0.0
        features = self._representation(torch.tensor(window[None]))
        for index, (layer, matrices) in enumerate(zip(self._layers, features, strict=True)):
            try:
                centre = spd.geodesic(self._centres[index], matrices[0], share)
                root = powm(centre, -0.5)
            except torch.linalg.LinAlgError:
                continue
            # A singular window, as from bridged electrodes, must not spoil the reference for good.
            if root.isfinite().all():
                self._centres[index], layer.root = centre, root
