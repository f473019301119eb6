"""Which model a session starts from."""

from collections.abc import Sequence
from typing import NamedTuple

from spdnet_lightning.core.errors import InputError, listing
from spdnet_lightning.data.channels import MissingChannelError, find_channels
from spdnet_lightning.data.readers.picking import fault_by_name
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.online.commands import FALSE_ACTIVATIONS
from spdnet_lightning.online.decoder import OnlineDecoder
from spdnet_lightning.online.practice.config import PracticeConfig, check_classes
from spdnet_lightning.online.untrained import untrained_decoder

PRETRAINED = "left_right_hand"
MOTOR_CHANNELS = ("C3", "Cz", "C4")
IMAGERY_SECONDS = 4.0
# A window as long as the trial would show the rest before the cue until the trial is over.
FEEDBACK_SECONDS = 2.0


class Start(NamedTuple):
    """A decoder, the signal's rows that it reads, and a sentence on where it comes from."""

    online: OnlineDecoder
    rows: list[int]
    description: str


class StartingPoint:
    """The given model; else the pretrained one where it fits; else none.

    Attributes:
        classes: The classes that are cued.
        channels: The channels that it would best be given.
    """

    def __init__(self, model: str | None, config: PracticeConfig) -> None:
        self._name, self._is_given, self._config = model or PRETRAINED, bool(model), config
        self._model: Decoder | None = Decoder.load(self._name)
        self.classes, info = tuple(self._model.classes), self._model.info
        asked = [info.aliases.get(name, name) for name in config.classes or self.classes]
        has_other_classes = sorted(asked) != sorted(self.classes)
        if model and has_other_classes:
            raise InputError(
                f"{model} knows {listing(self.classes)}. Leave out `classes`, or give no "
                "model, to start with none."
            )
        if model and config.channels:
            raise InputError(f"{model} fixes its channels. Leave out `channels`.")
        if has_other_classes:
            self.classes = config.classes or ()
        if has_other_classes or (config.channels and set(config.channels) != {*MOTOR_CHANNELS}):
            self._model = None
        if self._model is not None and config.imagery:
            self._model = self._model.with_window(0, config.imagery)
        check_classes(self.classes)
        inputs = info.preprocessing.inputs if self._model is not None else config.channels
        self.channels = inputs or MOTOR_CHANNELS

    def open(self, channels: Sequence[str], sfreq: float) -> Start:
        """Start decoding a signal with these channel names."""
        model, imagery = self._model, self._config.imagery or IMAGERY_SECONDS
        try:
            rows = find_channels(self.channels, channels, "The signal")
        except MissingChannelError:
            if self._is_given or self._config.channels:
                raise
            rows = [row for row, name in enumerate(channels) if not fault_by_name(name)]
            model = None
        if not rows:
            raise MissingChannelError(f"None of {listing(channels)} is named like an electrode.")
        used = [channels[row] for row in rows]
        description = f"Starts from {self._name}, on {listing(used)}."
        if model is None:
            model = untrained_decoder(self.classes, used, sfreq, imagery)
            description = (
                f"Starts with no model, on {listing(used)}: feedback follows a few trials."
            )
            if self._model is not None:
                description += f" {self._name} would need {listing(self.channels)}."
        layout, window = model.info.layout, None
        if model.representation.any_length:
            window = min((layout.n_samples - 1) / layout.sfreq, FEEDBACK_SECONDS)
        # With a stated rate of false activations, there is no command until rest can be told.
        online = OnlineDecoder(
            model, sfreq, channels, learn=True, window=window, false_activations=FALSE_ACTIVATIONS
        )
        return Start(online, rows, description)
