"""Where trials come from."""

from collections.abc import Mapping
from typing import Any

from spdnet_lightning.core.config import Description, find_kind, kind_of, parse, without_kind
from spdnet_lightning.core.errors import InputError
from spdnet_lightning.data.sources.base import Source

KINDS = {
    "files": f"{__name__}.files.Files",
    "moabb": f"{__name__}.moabb.Moabb",
    "simulator": f"{__name__}.simulator.Simulator",
}


def source_class(description: Mapping[str, Any]) -> type[Source]:
    """The class that a config describes: ``Files``, unless it names another kind."""
    return find_kind({"kind": "files", **description}, KINDS, "data.source")


def build_source(description: Any) -> Source:
    """The source that a config describes."""
    if isinstance(description, Source):
        return description
    if not isinstance(description, dict):
        raise InputError("'data.source' holds settings, such as `path='FILE'`.")
    return parse(source_class(description), without_kind(description), "data.source")


def describe_source(source: Source) -> Description:
    """Invert :func:`build_source`."""
    return {"kind": kind_of(type(source), KINDS), **source.describe()}
