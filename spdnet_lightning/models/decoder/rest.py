"""The stored forms of a rest detector."""

from typing import Annotated, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, model_validator

from spdnet_lightning.core.config import Config, Names
from spdnet_lightning.data.preprocessing import Band


class RestDetector(Config):
    """A linear score on recentred covariance matrices that is higher during a task than at rest.

    Attributes:
        channels: The electrodes that it reads. They need not be the decoder's.
        bands: The frequency band of each matrix, in Hz.
        seconds: The length of its window.
        weights: One for each entry in the upper triangle of each matrix's logarithm.
        spread: The standard deviation of the score at rest, on windows that were held out.
        gap: How much higher the score is during a task, in units of ``spread``.
        pace: By how many such units the score typically changes in a second of rest.
        n_examples: How many windows the weights count as when more are learned.
        is_personal: False if it was learned from several people, for use by anyone.
    """

    channels: Annotated[Names, Field(min_length=1)]
    bands: tuple[Band, ...] = Field(min_length=1)
    seconds: Annotated[float, Field(ge=1, le=10)]
    weights: tuple[float, ...]
    spread: PositiveFloat = 1.0
    gap: NonNegativeFloat = 0.0
    pace: PositiveFloat = 0.8
    n_examples: NonNegativeInt = 0
    is_personal: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        size = len(self.channels)
        if len(self.weights) != len(self.bands) * size * (size + 1) // 2:
            raise ValueError("its weights do not fit its channels and bands")
        return self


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


class BandPowerDetector(Config):
    """The rest detector that release 1.1 stored. It is still used, but no longer learned.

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
