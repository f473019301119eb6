"""The stored form of a rest detector."""

from typing import Annotated, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from spdnet_lightning.core.config import Config, Names


class TaskScore(Config):
    """A linear score on log band powers that is higher during one class's task than at rest.

    Attributes:
        weights: One for each band of each channel, as it is and then less the channels' mean.
        level: The mean score at rest; None if it was learned from several people.
        spread: The standard deviation of the score at rest.
        gap: How much higher the mean score is during the task.
    """

    weights: tuple[float, ...]
    level: float | None = None
    spread: PositiveFloat = 1.0
    gap: NonNegativeFloat = 0.0


class RestDetector(Config):
    """Tells each of a decoder's classes from rest.

    Attributes:
        channels: The decoder's channels that it reads.
        edges: The edges of its adjoining frequency bands, in Hz.
        seconds: The length of its window.
        scores: One for each of the decoder's classes, in their order, but for one called rest.
    """

    channels: Names
    edges: tuple[PositiveFloat, ...]
    seconds: Annotated[float, Field(gt=0, le=10)]
    scores: tuple[TaskScore, ...] = Field(min_length=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        n_features = 2 * len(self.channels) * (len(self.edges) - 1)
        if any(len(score.weights) != n_features for score in self.scores):
            raise ValueError("its weights do not fit its channels and bands")
        return self
