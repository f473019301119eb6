"""From trials to what a classifier takes, usually SPD matrices."""

from collections.abc import Mapping
from typing import Any

from spdnet_lightning.core.config import find_kind, import_class, parse, without_kind
from spdnet_lightning.data.trials import TrialInfo
from spdnet_lightning.representations.base import Representation

KINDS = {
    "coherence": f"{__name__}.coherence.Coherence",
    "covariance": f"{__name__}.covariance.AugmentedCovariance",
    "cross_frequency": f"{__name__}.cross_frequency.CrossFrequency",
    "filter_bank": f"{__name__}.filter_bank.FilterBank",
    "full_cap": f"{__name__}.full_cap.FullCap",
    "siegel": f"{__name__}.toeplitz.SiegelTangent",
    "signals": f"{__name__}.signals.Signals",
    "toeplitz": f"{__name__}.toeplitz.BlockToeplitz",
}


def build_representation(description: Mapping[str, Any], layout: TrialInfo) -> Representation:
    """An unfitted representation from ``{kind: ..., **options}``."""
    where = "pipeline.representation"
    cls = find_kind(description, KINDS, where)
    options = parse(cls.Options, without_kind(description), where)
    if description["kind"] == "covariance" and options.splits(layout):
        cls = import_class(KINDS["full_cap"])
    return cls(options, layout)
