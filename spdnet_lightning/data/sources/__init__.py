"""Where trials come from."""

from typing import Any

from spdnet_lightning.core.config import Description, find_kind, kind_of, parse, without_kind
from spdnet_lightning.core.errors import InputError
from spdnet_lightning.data.sources.base import Source

KINDS = {
    "files": f"{__name__}.files.Files",
    "moabb": f"{__name__}.moabb.Moabb",
    "simulator": f"{__name__}.simulator.Simulator",
}


def build_source(description: Any) -> Source:
    """The source that a config describes; ``files`` unless it names another kind."""
    if isinstance(description, Source):
        return description
    if not isinstance(description, dict):
        raise InputError("'data.source' holds settings, such as `path='FILE'`.")
    cls = find_kind({"kind": "files", **description}, KINDS, "data.source")
    return parse(cls, without_kind(description), "data.source")


def describe_source(source: Source) -> Description:
    """Invert :func:`build_source`."""
    return {"kind": kind_of(type(source), KINDS), **source.describe()}
