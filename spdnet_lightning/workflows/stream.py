"""``stream``: decode a live stream or a replayed recording, and publish the decisions."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TextIO

from pydantic import PositiveFloat

from spdnet_lightning.core.config import Config, Names, merge, parse
from spdnet_lightning.core.errors import InputError
from spdnet_lightning.data.channels import find_channels
from spdnet_lightning.data.sources.files import Files
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.workflows.online.decoder import Decision, OnlineDecoder
from spdnet_lightning.workflows.online.json_lines import JsonLines
from spdnet_lightning.workflows.online.lsl import Inlet, Outlet
from spdnet_lightning.workflows.online.replay import ReplayScore, play, score_replay

Listener = Callable[[Decision], None]


class _StreamConfig(Config):
    """What a stream does not say about itself, or says wrongly."""

    scale: PositiveFloat | None = None
    channel_names: Names | None = None


@dataclass(frozen=True)
class Session:
    """A signal that is ready to be decoded.

    Attributes:
        origin: The stream's name or the recording's path.
        online: The decoder that it feeds.
        decisions: Decodes as it is iterated.
        is_paced: Whether the signal goes on without waiting for those who listen.
        score: For a replay, scores the decisions that were made.
    """

    origin: str
    online: OnlineDecoder
    decisions: Iterator[Decision]
    is_paced: bool
    score: Callable[[Sequence[Decision]], ReplayScore | None] | None = None


@dataclass(frozen=True)
class Summary:
    """How many decisions were made, how many abstained for each reason, and a replay's score."""

    n_decisions: int
    abstentions: Counter[str]
    score: ReplayScore | None


def open_live(
    decoder: Decoder,
    name: str | None,
    wait: float,
    source: Mapping[str, Any],
    options: Mapping[str, Any],
) -> Session:
    """Connect to an LSL stream, waiting up to ``wait`` seconds for it to appear."""
    given = parse(_StreamConfig, source, "data.source")
    inlet = Inlet(name, wait)
    channels, inputs = inlet.channels(given.channel_names), decoder.info.preprocessing.inputs
    assert inputs is not None
    rows = find_channels(inputs, channels, f"Stream '{inlet.facts.name}'")
    scale = given.scale or inlet.scale(rows)
    online = OnlineDecoder(decoder, inlet.facts.sfreq, channels, scale, **options)
    return Session(inlet.facts.name, online, inlet.decisions(online), is_paced=True)


def open_replay(
    decoder: Decoder, path: str, speed: float, source: Mapping[str, Any], options: Mapping[str, Any]
) -> Session:
    """Read one continuous recording, to be played at ``speed`` times real time."""
    info = decoder.info
    files = parse(Files, merge(info.epoching.describe(), {**source, "path": path}), "data.source")
    info.layout.moved_to(files.window)  # Refuses another length before the replay, not after.
    if len(files.matches) > 1:
        raise InputError(f"{path} matches {len(files.matches)} recordings. Replay one at a time.")
    recording = next(files.recordings(files.matches[0].subject, info.preprocessing.inputs))
    if recording.is_epoched:
        raise InputError(
            f"{recording.origin} is already cut into trials. Replay a continuous recording, or "
            "use the predict command."
        )
    online = OnlineDecoder(decoder, recording.sfreq, recording.channels, **options)
    return Session(
        recording.origin,
        online,
        play(recording, online, speed),
        is_paced=math.isfinite(speed),
        score=lambda made: score_replay(made, recording, files.epoching(), info, online.interval),
    )


def publishers(session: Session, outlet: str | None, lines: TextIO | None) -> list[Listener]:
    """An LSL outlet of the name ``outlet`` and a writer of JSON lines, where they are asked for."""
    classes, interval = session.online.classes, session.online.interval
    listeners: list[Listener] = []
    if outlet:
        listeners.append(Outlet(outlet, classes, interval, stamped=session.score is None))
    if lines:
        listeners.append(JsonLines(lines, classes, drop_late=session.is_paced))
    return listeners


def stream(session: Session, listeners: Sequence[Listener], duration: float = math.inf) -> Summary:
    """Hand each decision to the listeners, until the end, ``duration`` seconds or Ctrl-C."""
    reasons: Counter[str] = Counter()
    kept: list[Decision] = []
    count, first = 0, None
    with suppress(KeyboardInterrupt):
        for decision in session.decisions:
            first = decision.time if first is None else first
            if decision.time - first > duration:
                break
            for listener in listeners:
                listener(decision)
            count += 1
            if decision.reason:
                reasons[decision.reason] += 1
            if session.score:
                kept.append(decision)
    return Summary(count, reasons, session.score(kept) if session.score else None)
