"""From trials to what a classifier takes, usually SPD matrices."""

from collections.abc import Mapping
from typing import Any

from spdnet_lightning.core.config import find_kind, import_class, parse, without_kind
from spdnet_lightning.data.trials import TrialInfo
from spdnet_lightning.representations.base import Representation, Row

__all__ = ["KINDS", "Representation", "Row", "build_representation", "rebuild_representation"]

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
    return _construct(cls, options, layout)


def rebuild_representation(
    cls: type[Representation], options: Any, layout: TrialInfo
) -> Representation:
    """The representation that had this ``kind_class`` and these options once it was fitted."""
    was_split = getattr(options, "embedded_channels", None)
    return _construct(cls, options, layout) if was_split else cls(options, layout)


def _construct(cls: type[Representation], options: Any, layout: TrialInfo) -> Representation:
    if cls.needs_full_cap(options, layout):
        return import_class(KINDS["full_cap"])(options, layout, cls)
    return cls(options, layout)
