"""The options of online decoding."""

from typing import Annotated

from pydantic import Field, NonNegativeFloat, PositiveFloat

from spdnet_lightning.core.config import Config, Names


class OnlineConfig(Config):
    """How windows become decisions, and decisions become commands.

    Attributes:
        interval: Seconds between decisions, rounded to whole samples of the model.
        window: Seconds of signal that a decision looks at; by default a training trial's length.
        smoothing: Time constant of a running mean of the probabilities, in seconds.
        threshold: Abstain unless the best class is at least this probable, after smoothing.
        recentre: Whiten at a running mean of the signal. By default, if the model recentres.
        memory: Time constant of that mean, and of the level of rest, in seconds.
        max_gap: The largest jump of the timestamps that is taken for jitter, in seconds.
        allow_flat: Channels that may be flat, such as a recorded reference.
        artefacts: Abstain on blinks and muscle bursts above this z-score; 0 turns that off.
        false_activations: How many commands a minute are accepted at rest. By default 4, if the
            model has a rest detector.
        dwell: Seconds for which a class must be held before it becomes a command.
        refractory: The fewest seconds from one command to the next.
        learn: After each cued trial, update the last layer and the rest detector.
    """

    interval: PositiveFloat = 0.1
    window: Annotated[float, Field(ge=0.5, le=60)] | None = None
    smoothing: NonNegativeFloat = 0.0
    threshold: Annotated[float, Field(ge=0, le=1)] = 0.0
    recentre: bool | None = None
    memory: PositiveFloat = 120.0
    max_gap: PositiveFloat = 0.1
    allow_flat: Names = ()
    artefacts: NonNegativeFloat = 5.0
    false_activations: PositiveFloat | None = None
    dwell: NonNegativeFloat = 0.5
    refractory: NonNegativeFloat = 2.0
    learn: bool = False
