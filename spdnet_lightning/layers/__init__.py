"""Torch layers for SPD networks. They take float32 or float64, and return the type they get."""

from spdnet_lightning.layers.batch_norm import DomainBatchNorm, SPDBatchNorm
from spdnet_lightning.layers.from_data import adapt_to_domain, in_domains, start_from_labels
from spdnet_lightning.layers.signal import Covariance, DelayEmbedding, Standardise
from spdnet_lightning.layers.spd import BiMap, LogEig, ReEig

__all__ = [
    "BiMap",
    "Covariance",
    "DelayEmbedding",
    "DomainBatchNorm",
    "LogEig",
    "ReEig",
    "SPDBatchNorm",
    "Standardise",
    "adapt_to_domain",
    "in_domains",
    "start_from_labels",
]
