"""``stream``: decode a source of signal, and publish the decisions."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TextIO

from spdnet_lightning.core.errors import InputError
from spdnet_lightning.data.channels import find_channels
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.workflows.online.decision import Decision
from spdnet_lightning.workflows.online.decoder import OnlineDecoder
from spdnet_lightning.workflows.online.json_lines import JsonLines
from spdnet_lightning.workflows.online.lsl import LslSource, Outlet
from spdnet_lightning.workflows.online.replay import ReplaySource
from spdnet_lightning.workflows.online.scores import ReplayScore, score_replay
from spdnet_lightning.workflows.online.source import SignalSource

Listener = Callable[[Decision], None]


@dataclass(frozen=True)
class Summary:
    """How many decisions were made, how many abstained for each reason, and a replay's score."""

    n_decisions: int
    abstentions: Counter[str]
    score: ReplayScore | None


def decoder_for(source: SignalSource, decoder: Decoder, **options: Any) -> OnlineDecoder:
    """An online decoder that fits the source's rate and channels, with ``OnlineConfig`` options."""
    inputs = decoder.info.preprocessing.inputs
    assert inputs is not None
    if not source.has_names and not set(inputs) <= set(source.channels):
        raise InputError(
            f"{source.name} does not name its {len(source.channels)} channels. "
            "Name them all, in order, with `channel_names`."
        )
    find_channels(inputs, source.channels, source.name)
    if isinstance(source, ReplaySource):
        # Refuses trials of another length before the replay, not after.
        decoder.info.layout.moved_to(source.epoching.window)
    return OnlineDecoder(decoder, source.sfreq, source.channels, **options)


def decisions(source: SignalSource, online: OnlineDecoder) -> Iterator[Decision]:
    """Decode until the source ends. A paced source gives the newest decision each time."""
    while (chunk := source.read(online.interval)) is not None:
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
) -> Summary:
    """Hand each decision to the listeners, until the end, ``duration`` seconds or Ctrl-C."""
    reasons: Counter[str] = Counter()
    kept: list[Decision] = []
    count, first = 0, None
    with suppress(KeyboardInterrupt):
        for decision in decisions(source, online):
            first = decision.time if first is None else first
            if decision.time - first > duration:
                break
            for listener in listeners:
                listener(decision)
            count += 1
            if decision.reason:
                reasons[decision.reason] += 1
            if isinstance(source, ReplaySource):
                kept.append(decision)
    score = None
    if isinstance(source, ReplaySource):
        score = score_replay(kept, source.recording, source.epoching, online.info, online.interval)
    return Summary(count, reasons, score)
