"""The name under which format 1's manual knew :class:`Config`, for users' own parts."""

from spdnet_lightning.core.config import Config as Settings

__all__ = ["Settings"]
