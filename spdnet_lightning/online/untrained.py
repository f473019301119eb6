"""A model that has learned nothing yet, for classes or channels that no other model has."""

from collections.abc import Sequence

import torch

from spdnet_lightning.core.config import parse
from spdnet_lightning.data.epoching import Epoching
from spdnet_lightning.data.preprocessing import Preprocessing
from spdnet_lightning.data.trials import TrialInfo
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.decoder.info import DecoderInfo
from spdnet_lightning.models.spdnet import SPDNet, SPDNetConfig
from spdnet_lightning.representations import build_representation

SFREQ = 125.0
BAND = (9.0, 32.0)
# Larger matrices take longer to decide on, and more trials to learn from.
MATRIX_SIZE = 24
MICROVOLTS = 10.0


def untrained_decoder(
    classes: Sequence[str], channels: Sequence[str], sfreq: float, seconds: float = 4.0
) -> Decoder:
    """A Phase-SPDNet whose last layer is zero, for ``OnlineDecoder(..., learn=True)`` to train.

    It recentres, and its BiMap keeps the whole matrix, so nothing else needs training trials.

    Args:
        classes: The names of the classes.
        channels: The channels to decode from.
        sfreq: The rate of the signal, in Hz.
        seconds: The length of a trial.

    Examples:
        >>> untrained_decoder(["feet", "tongue"], ["Cz", "Pz"], 250).classes
        ('feet', 'tongue')
    """
    rate = min(sfreq, SFREQ)
    preprocessing = Preprocessing(channels=tuple(channels), band=BAND, causal=True, resample=rate)
    layout = TrialInfo(channels=tuple(channels), sfreq=rate, n_samples=round(seconds * rate) + 1)
    described = {
        "pipeline": "phase_spdnet_online",
        "classes": classes,
        "layout": layout,
        "preprocessing": preprocessing,
        "epoching": Epoching(events={name: name for name in classes}, window=(0, seconds)),
        "amplitude": MICROVOLTS,
        "whiten": True,
        "recentre": True,
        "cross_channel": 0.6,
    }
    info = parse(DecoderInfo, described)
    order = min(max(MATRIX_SIZE // len(channels), 1), 8)
    options = {"selector": "rule", "order": order, "standardise": "none", "shrinkage": 0.01}
    representation = build_representation({"kind": "covariance", **options}, layout)
    representation.details = {"order": order, "lag": representation.options.lag}
    size = order * len(channels)
    with torch.random.fork_rng(devices=[]), torch.no_grad():
        network = SPDNet(SPDNetConfig(width=1), [(size, size)], len(info.classes))
        for weights in network.branches.parameters():
            weights.copy_(torch.eye(size))
        for weights in network.head.parameters():
            weights.zero_()
    return Decoder(info, representation, network)


def is_untrained(decoder: Decoder) -> bool:
    """Whether its last layer has learned nothing."""
    head = decoder.classifier.last_layer
    return head is not None and not head.weight.any()
