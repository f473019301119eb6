"""The options of online decoding."""

from typing import Annotated

from pydantic import Field, NonNegativeFloat, PositiveFloat

from spdnet_lightning.core.config import Config, Names


class OnlineConfig(Config):
    """How windows become decisions, and decisions become commands.

    Attributes:
        interval: The time between two decisions, in seconds.
        window: How many seconds of signal the classifier looks at; by default, a trial's length.
        smoothing: The time constant of a running mean of the probabilities, in seconds.
        threshold: Abstain unless the best class is at least this probable, after smoothing.
        recentre: Follow the signal's drift. By default, this is on if the model recentres.
        memory: The time constant with which drift is followed, in seconds.
        max_gap: A jump of the timestamps by more than this many seconds means lost samples.
        allow_flat: Channels that may be flat, such as a recorded reference.
        artefacts: Abstain on blinks and muscle bursts above this z-score; 0 turns that off.
        false_activations: How many commands a minute you accept at rest, up to about 5. It needs
            a rest detector, and is 4 by default.
        dwell: How many seconds a class must be held to become a command. By default 0.5, or 0
            for one task against rest.
        refractory: The shortest time from one command to the next, in seconds.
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
    dwell: NonNegativeFloat | None = None
    refractory: NonNegativeFloat = 2.0
    learn: bool = False
