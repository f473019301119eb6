"""The stored form of a rest detector."""

from typing import Self

from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from spdnet_lightning.core.config import Config, Names


class RestDetector(Config):
    """A linear score on log band powers that is higher during a task than at rest.

    Attributes:
        channels: The decoder's channels that it reads.
        edges: The edges of its adjoining frequency bands, in Hz.
        seconds: The length of its window.
        weights: One for each band of each channel, as it is and then less the channels' mean.
        level: The mean score at rest; None if it was learned from several people.
        spread: The standard deviation of the score at rest.
        gap: How much higher the mean score is during a task.
    """

    channels: Names
    edges: tuple[PositiveFloat, ...]
    seconds: PositiveFloat
    weights: tuple[float, ...]
    level: float | None
    spread: PositiveFloat
    gap: NonNegativeFloat

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.weights) != 2 * len(self.channels) * (len(self.edges) - 1) or self.seconds > 10:
            raise ValueError("its weights or its window do not fit its channels and bands")
        return self
