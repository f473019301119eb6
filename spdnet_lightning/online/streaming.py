"""Decoding a source of signal, and publishing the decisions."""

import math
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from spdnet_lightning.core.config import parse
from spdnet_lightning.core.errors import InputError
from spdnet_lightning.data.channels import MissingChannelError, find_channels
from spdnet_lightning.data.epoching import Epoching
from spdnet_lightning.data.fingerprints import recognise
from spdnet_lightning.data.loading import load_trials
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.decoder.pretrained import warn_of_people_seen
from spdnet_lightning.online.config import OnlineConfig
from spdnet_lightning.online.cues import cued_spans
from spdnet_lightning.online.decision import Decision
from spdnet_lightning.online.decoder import OnlineDecoder, for_headset
from spdnet_lightning.online.lsl import LslSource
from spdnet_lightning.online.outputs import JsonLines, Outlet
from spdnet_lightning.online.replay import ReplaySource, files_for, with_all_electrodes
from spdnet_lightning.online.rest_recordings import learn_rest
from spdnet_lightning.online.scores import (
    CommandScore,
    ReplayScore,
    score_commands,
    score_replay,
)
from spdnet_lightning.online.source import SignalSource

Listener = Callable[[Decision], None]
# A model that takes any electrodes leaves out those that are dead or noisy in this much signal.
SAMPLE_SECONDS = 3.0
COMPARED_RATES = (0.25, 0.5, 1.0, 2.0, 4.0)


@dataclass
class Summary:
    """What a run has put out.

    Attributes:
        n_decisions: How many decisions were made.
        abstentions: How many of them abstained, by reason.
        commands: How many commands there were, by class.
        n_cued: Cued trials that ended.
        n_predicted: Those that were predicted rightly.
        score: For a replay with events, how its labels matched them.
        command_score: Likewise for its commands.
        by_rate: Likewise for the commands that other settings of ``false_activations`` would
            have given, if there is a rest detector.
        n_trained_on: How many of a replay's trials the model was trained on.
    """

    n_decisions: int = 0
    abstentions: Counter[str] = field(default_factory=Counter)
    commands: Counter[str] = field(default_factory=Counter)
    n_cued: int = 0
    n_predicted: int = 0
    score: ReplayScore | None = None
    command_score: CommandScore | None = None
    by_rate: dict[float, CommandScore] = field(default_factory=dict)
    n_trained_on: int = 0

    def count(self, decision: Decision) -> None:
        """Add one decision."""
        self.n_decisions += 1
        self.abstentions.update([decision.reason] if decision.reason else [])
        self.commands.update([decision.command] if decision.command else [])
        if trial := decision.trial:
            self.n_cued += 1
            self.n_predicted += trial.predicted == trial.label


def with_rest_from(
    decoder: Decoder, paths: Sequence[str], options: Mapping[str, Any], allow_flat: tuple[str, ...]
) -> Decoder:
    """The decoder with a rest detector from one person's files, which ``options`` describe."""
    info = decoder.info
    files = files_for(paths, options, info)
    names = files.subject_names()
    recordings = (one for name in names for one in with_all_electrodes(files, name, info))
    return learn_rest(decoder, recordings, files.epoching(), allow_flat)


def decoder_for(source: SignalSource, decoder: Decoder, **options: Any) -> OnlineDecoder:
    """An online decoder that fits the source's rate and channels, with ``OnlineConfig`` options."""
    config, inputs = parse(OnlineConfig, options), decoder.info.preprocessing.inputs or ()
    if not source.has_names and not set(inputs) <= set(source.channels):
        raise InputError(
            f"{source.name} does not name its {len(source.channels)} channels. "
            "Name them all, in order, with `channel_names`."
        )
    if decoder.info.any_montage:
        sample = source.peek(SAMPLE_SECONDS)
        decoder, config = for_headset(decoder, source.channels, config, sample, source.sfreq)
    try:
        find_channels(decoder.info.preprocessing.inputs or (), source.channels, source.name)
    except MissingChannelError as error:
        remedy = "If the electrodes are elsewhere, name them all, in order, with `channel_names`."
        raise InputError(f"{error} {remedy}") from error
    online = OnlineDecoder(decoder, source.sfreq, source.channels, **config.model_dump())
    if isinstance(source, ReplaySource) and source.epoching != Epoching():
        if not decoder.info.any_length:
            # Refuses trials of another length before the replay, not after.
            decoder.info.layout.moved_to(source.epoching.window)
        online.epoching = source.epoching
    return online


def decisions(source: SignalSource, online: OnlineDecoder) -> Iterator[Decision]:
    """Decode until the source ends. A paced source gives the newest decision each time."""
    for chunk in source.chunks(online.interval):
        yield from online.feed(chunk, latest_only=source.is_paced)


def publishers(
    source: SignalSource, online: OnlineDecoder, outlet: str | None, lines: TextIO | None
) -> list[Listener]:
    """An LSL outlet of the name ``outlet`` and a writer of JSON lines, where they are asked for."""
    listeners: list[Listener] = []
    if outlet:
        stamped = isinstance(source, LslSource)
        listeners.append(Outlet(outlet, online.classes, online.interval, stamped))
    if lines:
        listeners.append(JsonLines(lines, online.classes, drop_late=source.is_paced))
    return listeners


def stream(
    source: SignalSource,
    online: OnlineDecoder,
    listeners: Sequence[Listener] = (),
    duration: float = math.inf,
    save: str | Path | None = None,
) -> Summary:
    """Hand each decision to the listeners, until the end, ``duration`` seconds or Ctrl-C.

    The adapted model is written to ``save`` at the start, after each cued trial and at the end.
    """
    summary, first = Summary(), None
    kept: list[Decision] = []
    if save:
        online.save(save)
    try:
        for decision in decisions(source, online):
            first = decision.time if first is None else first
            if decision.time - first > duration:
                break
            for listener in listeners:
                listener(decision)
            summary.count(decision)
            if isinstance(source, ReplaySource):
                kept.append(decision)
            # The decision is out, and the next is not due for an interval.
            if save and decision.trial:
                online.save(save)
    except KeyboardInterrupt:
        pass
    finally:
        if save:
            online.save(save)
    if isinstance(source, ReplaySource) and kept:
        trials = _score(summary, kept, source, online)
        if save and trials is not None and online.n_learned:
            online.remember(trials[trials.table["onset"].to_numpy() < kept[-1].time])
            online.save(save)
    return summary


def _score(
    summary: Summary, made: Sequence[Decision], source: ReplaySource, online: OnlineDecoder
) -> Trials | None:
    """Add a replay's scores to ``summary``, and return its trials if it has any."""
    recording, epoching, info = source.recording, source.epoching, online.info
    length = online.window_seconds
    summary.score = score_replay(made, recording, epoching, info, online.interval, length)
    if not summary.score:
        return None
    times, commands = np.array([one.time for one in made]), [one.command for one in made]
    spans = cued_spans(recording.events, epoching, info)
    summary.command_score = score_commands(times, commands, recording, spans, length)
    for rate in COMPARED_RATES if online.can_tell_rest else ():
        commands = online.commands_at(rate, made)
        summary.by_rate[rate] = score_commands(times, commands, recording, spans, length)
    # A model may know several names for a class, and loading refuses those that are absent.
    present = {
        one.name: label for one in recording.events if (label := epoching.class_of(one.name))
    }
    epoching = epoching.model_copy(update={"events": present}) if epoching.events else epoching
    # The replay has already reported any fault that loading its trials would.
    with suppress(InputError):
        with warnings.catch_warnings(action="ignore"):
            trials = load_trials(lambda _: [recording], info.preprocessing, epoching)
        summary.n_trained_on = int(recognise(trials, info.fingerprints).sum())
        warn_of_people_seen(info, trials)
        return trials
    return None
