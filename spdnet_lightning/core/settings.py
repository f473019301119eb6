"""``Settings``, the name of :class:`Config` in release 1.0, which users' own parts may import."""

from spdnet_lightning.core.config import Config as Settings

__all__ = ["Settings"]
