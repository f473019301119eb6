"""Which tasks a sitting offers, and which model each of them starts from."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spdnet_lightning.core.errors import InputError, listing
from spdnet_lightning.data.channels import MissingChannelError, find_channels, site_name
from spdnet_lightning.data.labels import class_named
from spdnet_lightning.data.readers.picking import fault_by_name
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.online.cues import tasks_of
from spdnet_lightning.online.decoder import OnlineDecoder
from spdnet_lightning.online.practice.config import PracticeConfig, check_classes
from spdnet_lightning.online.practice.history import earlier_sessions
from spdnet_lightning.online.untrained import untrained_decoder

PRETRAINED = "left_right_hand"
MOTOR_CHANNELS = ("C3", "Cz", "C4")
IMAGERY_SECONDS = 4.0
# A window as long as the trial would show the rest before the cue until the trial is over.
FEEDBACK_SECONDS = 2.0

Classes = tuple[str, ...]


class Start(NamedTuple):
    """A decoder, the signal's rows that it reads, and a sentence on where it comes from."""

    online: OnlineDecoder
    rows: list[int]
    description: str


class StartingPoint:
    """Takes the first model that fits: the given one, the person's latest, or the pretrained one.

    If none fits the classes and the channels, the decoder starts with no model.

    Args:
        model: The path or name of a model that the user asked for, or None.
        config: Says whose sessions to look in, and any classes or channels that were asked for.
        is_person: Whether the signal is a person's own, and not simulated or replayed.

    Attributes:
        classes: The classes of the task to begin with.
        tasks: The classes of two tasks: several movements, and one movement against rest.
        channels: The channels that the first model would best be given.
    """

    def __init__(self, model: str | None, config: PracticeConfig, is_person: bool = True) -> None:
        self._given, self._config, self._is_person = model, config, is_person
        self._n_before = len(self._own_models())
        if model and config.channels:
            raise InputError(f"{model} fixes its channels. Leave out `channels`.")
        if model and not _knows(given := Decoder.load(model), config.classes):
            raise InputError(
                f"{model} knows {listing(given.classes)}. Leave out `classes`, or give no model, "
                "to start with none."
            )
        _, first = next(self._models(config.classes), (None, None))
        defaults = config.classes or Decoder.load(PRETRAINED).classes
        self.classes = tuple(first.classes if first else defaults)
        check_classes(self.classes)
        inputs = first.info.preprocessing.inputs if first else config.channels
        self.channels = inputs or MOTOR_CHANNELS
        self.tasks = self._both_tasks()

    def open(
        self,
        classes: Classes,
        channels: Sequence[str],
        sfreq: float,
        sample: np.ndarray | None = None,
    ) -> Start:
        """Start decoding a task from a signal. A ``sample`` of it reveals faulty electrodes."""
        config, passed_over = self._config, ""
        for name, model in self._models(classes):
            try:
                model = model.for_channels(channels, sample, sfreq)
                rows = find_channels(model.info.preprocessing.inputs or (), channels, "The signal")
            except InputError as error:
                if name == self._given:
                    raise
                passed_over = passed_over or f" It cannot start from {name}. {error}"
                continue
            if name == PRETRAINED:
                # Other people's rest is a poor guide, so commands wait for this person's own.
                model = model.with_info(rest=None)
            if config.imagery:
                model = model.with_window(0, config.imagery)
            origin = f"Starts from {name}"
            break
        else:
            rows, origin = self._rows_without_model(channels), "Starts with no model"
            used = [channels[row] for row in rows]
            model = untrained_decoder(classes, used, sfreq, config.imagery or IMAGERY_SECONDS)
            passed_over = f" Feedback begins after a trial of each class.{passed_over}"
        layout, window = model.info.layout, None
        if model.representation.any_length:
            window = min((layout.n_samples - 1) / layout.sfreq, FEEDBACK_SECONDS)
        # With a stated rate of false activations, there is no command until rest can be told.
        options = {"learn": True, "window": window, "false_activations": config.false_activations}
        description = f"{origin}, on {listing([channels[row] for row in rows])}.{passed_over}"
        return Start(OnlineDecoder(model, sfreq, channels, 1.0, **options), rows, description)

    def _own_models(self) -> list[tuple[Path, Classes]]:
        """The person's models with their classes, oldest first."""
        sessions = earlier_sessions(self._config.out, self._config.subject, self._is_person)
        return [(one.files.model, one.classes) for one in sessions if one.has_model]

    def _models(self, classes: Classes | None) -> Iterator[tuple[str, Decoder]]:
        """The models that know these classes, best first, each with a name for the page."""
        own = self._own_models()
        # A model from this sitting has gone on from the others, as when one returns to a task.
        today, earlier = own[self._n_before :], [] if self._config.fresh else own[: self._n_before]
        named = [(self._given, self._given)] if self._given else []
        for name, path in [*_newest_first(today), *named, *_newest_first(earlier)]:
            if self._fits(model := Decoder.load(path), classes):
                yield name, model
        if self._fits(model := Decoder.load(PRETRAINED), classes):
            yield PRETRAINED, model

    def _fits(self, model: Decoder, classes: Classes | None) -> bool:
        asked, inputs = self._config.channels, model.info.preprocessing.inputs or ()
        is_same_cap = not asked or {*map(site_name, asked)} == {*map(site_name, inputs)}
        return is_same_cap and _knows(model, classes)

    def _both_tasks(self) -> tuple[Classes, Classes]:
        known = [self.classes, *(classes for _, classes in reversed(self._own_models()))]
        several = [one for one in known if len(tasks_of(one)) > 1]
        movements = several[0] if several else Decoder.load(PRETRAINED).classes
        # Most people are right-handed, and imagine their better hand more vividly.
        right = [name for name in tasks_of(movements) if name.casefold().startswith("right")]
        switches = [one for one in known if len(tasks_of(one)) == 1]
        return movements, switches[0] if switches else ((right or tasks_of(movements))[0], "rest")

    def _rows_without_model(self, channels: Sequence[str]) -> list[int]:
        try:
            return find_channels(self._config.channels or MOTOR_CHANNELS, channels, "The signal")
        except MissingChannelError:
            if self._config.channels:
                raise
        if rows := [row for row, name in enumerate(channels) if not fault_by_name(name)]:
            return rows
        raise MissingChannelError(f"None of {listing(channels)} is named like an electrode.")


def _newest_first(models: list[tuple[Path, Classes]]) -> list[tuple[str, str]]:
    return [
        (f"your model of session {path.parent.name[4:].lstrip('0')}", str(path))
        for path, _ in reversed(models)
    ]


def _knows(model: Decoder, classes: Classes | None) -> bool:
    known, aliases = model.classes, model.info.aliases
    asked = [class_named(name, known, aliases) or name for name in classes or known]
    return sorted(asked) == sorted(model.classes)
