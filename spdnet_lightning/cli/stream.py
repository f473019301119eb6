"""Decode a live signal from LSL or a BrainFlow board, or replay a recording as if it were live.

Examples:
  python -m spdnet_lightning stream runs/run_0 --name MyAmplifier
  python -m spdnet_lightning stream runs/run_0 --replay data/sub-1_ses-1_raw.fif --out log.jsonl
"""

import argparse
import math
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Any

from spdnet_lightning.cli.console import printable, say
from spdnet_lightning.cli.flags import add_settings, source_options
from spdnet_lightning.cli.source_flags import add_source_arguments, open_source, positive
from spdnet_lightning.core.errors import InputError, listing
from spdnet_lightning.core.files import DECISIONS, check_output, open_lines

if TYPE_CHECKING:
    from spdnet_lightning.online.decision import Decision
    from spdnet_lightning.online.decoder import OnlineDecoder
    from spdnet_lightning.online.streaming import Summary

OUTLET = "spdnet"
BAR_WIDTH = 30
_CUES = ("events", "window")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model", metavar="MODEL", help="A model file, a run folder, or left_right_hand."
    )
    add_source_arguments(parser)
    parser.add_argument(
        "--duration",
        metavar="SECONDS",
        type=positive,
        default=math.inf,
        help="Stop after this much signal. By default, Ctrl-C stops it.",
    )
    decoding = parser.add_argument_group("decoding")
    add_settings(decoding, "online.config.OnlineConfig")
    decoding.add_argument(
        "--markers",
        metavar="NAME",
        help="The LSL stream that carries the cues. With --learn, it is found by itself if "
        "there is only one.",
    )
    decoding.add_argument(
        "--rest",
        metavar="RECORDING",
        nargs="+",
        default=[],
        help="First learn to tell imagery from rest, from these cued recordings of the user.",
    )
    output = parser.add_argument_group("output")
    output.add_argument(
        "--save", metavar="FILE", help="Save the adapted model as a new .safetensors file."
    )
    output.add_argument(
        "--out",
        metavar="FILE",
        help="Write each decision as a line of JSON. By default the lines go to standard output, "
        "unless that is a terminal.",
    )
    output.add_argument(
        "--outlet",
        metavar="NAME",
        help="The name of the LSL stream that publishes the decisions, or '' for none. "
        f"The default is {OUTLET}, or none for a replay.",
    )
    parser.epilog = (
        "--data.source.scale (the factor to µV) and --data.source.channel_names overrule what a\n"
        "stream or board says of itself, and --data.source.events maps markers to classes.\n"
        "A replay takes every --data.source.* flag that predict does."
    )


def run(arguments: argparse.Namespace, overrides: dict[str, Any]) -> int:
    from spdnet_lightning.core.config import parse
    from spdnet_lightning.models.decoder.decoder import Decoder
    from spdnet_lightning.online.config import OnlineConfig
    from spdnet_lightning.online.streaming import decoder_for, publishers, stream, with_rest_from

    config, options = parse(OnlineConfig, arguments.settings), source_options(overrides)
    decoder = Decoder.load(arguments.model)
    _check_files(arguments)
    if arguments.rest:
        decoder = with_rest_from(decoder, arguments.rest, options, config.allow_flat)
    cues = {key: options.pop(key) for key in _CUES if key in options and not arguments.replay}
    epoching = decoder.info.epoching.changed(cues, "data.source")
    outlet = OUTLET if arguments.outlet is None and not arguments.replay else arguments.outlet
    speed = 1 if outlet or sys.stderr.isatty() else math.inf
    markers = "" if config.learn and arguments.markers is None else arguments.markers
    with ExitStack() as stack:
        source = open_source(arguments, {"data": {"source": options}}, decoder, speed, markers)
        online = decoder_for(stack.enter_context(source), decoder, **config.model_dump())
        if cues:
            online.epoching = epoching
        lines = None if sys.stdout.isatty() else sys.stdout
        if arguments.out:
            lines = stack.enter_context(open_lines(arguments.out))
        elif lines:
            stack.enter_context(redirect_stdout(sys.stderr))
        listeners = publishers(source, online, outlet, lines)
        say("Signal", f"{source.name}, {online.sfreq:g} Hz; decides every {online.interval:.3g} s")
        say("Channels", listing(online.info.layout.channels, most=64))
        if outlet:
            say("Outlet", outlet)
        with _display(online.classes) as show:
            summary = stream(source, online, [*listeners, show], arguments.duration, arguments.save)
        _say_labels(summary)
        _say_commands(summary, has_detector=online.can_tell_rest or config.learn)
        if config.learn or markers is not None:
            _say_cues(summary, online)
        if arguments.save:
            say("Model", arguments.save)
    return 0


def _check_files(arguments: argparse.Namespace) -> None:
    """Refuse outputs that would destroy an input, or each other."""
    inputs = [arguments.model, *arguments.rest, *filter(None, [arguments.replay])]
    if arguments.out:
        check_output(arguments.out, DECISIONS, inputs)
    if arguments.markers is not None and arguments.replay:
        raise InputError("A replay's cues are its own events. Leave --markers out.")
    if not arguments.save:
        return
    save = Path(arguments.save)
    if save.suffix != ".safetensors" or save == Path(arguments.out or ""):
        raise InputError("--save takes a model file of its own, such as adapted.safetensors.")
    if save.exists():
        raise InputError(f"--save would overwrite {save}. Choose another name.")


@contextmanager
def _display(classes: Sequence[str]) -> Iterator[Callable[["Decision"], None]]:
    """Bars of the newest decision, in a terminal. A thread draws them, so nothing waits for it."""
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    newest: list[Decision] = []
    commands: deque[str] = deque(maxlen=6)

    def show(decision: "Decision") -> None:
        newest[:] = [decision]
        commands.extend([decision.command] if decision.command else [])

    def draw() -> Text:
        if not newest:
            return Text("Waiting for the signal")
        return Text(printable(_bars(newest[0], classes, " ".join(commands))))

    if not sys.stderr.isatty():
        yield show
        return
    console = Console(stderr=True)
    with Live(console=console, get_renderable=draw, refresh_per_second=10, transient=True):
        yield show


def _bars(decision: "Decision", classes: Sequence[str], command: str) -> str:
    shares = list(zip(classes, decision.probabilities, strict=True))
    if decision.intent is not None:
        shares.append(("(intent)", decision.intent))
    width = max(len(name) for name, _ in shares)
    rows = [
        f"  {name:<{width}} {'█' * round(BAR_WIDTH * share):░<{BAR_WIDTH}} {share:.2f}"
        for name, share in shares
    ]
    label = decision.label or f"none: {decision.reason}"
    return "\n".join([f"Decision  {label}", *rows, f"Command   {command}"])


def _say_labels(summary: "Summary") -> None:
    say("Decisions", f"{summary.n_decisions}, of which {summary.abstentions.total()} abstained")
    for reason, count in summary.abstentions.most_common():
        say("", f"{count} × {reason}")
    if not (score := summary.score):
        return
    say(
        "Trials",
        f"{score.n_correct} of {score.n_trials} right at their end "
        f"({score.n_correct / score.n_trials:.0%}), {score.n_abstained} abstained",
    )
    if summary.n_trained_on:
        say("", f"The model was trained on {summary.n_trained_on} of them, so this is no test.")
    if not score.rest_seconds:
        say("Rest", "too short between the trials to count false activations")
        return
    say(
        "Rest",
        f"by label: {_false_activations(score.n_false_activations, score.rest_seconds)}, "
        f"active {score.active_seconds / score.rest_seconds:.0%} of the time",
    )


def _say_commands(summary: "Summary", has_detector: bool) -> None:
    say("Commands", listing(f"{count} × {name}" for name, count in summary.commands.items()))
    if (score := summary.command_score) and score.n_trials:
        delay = f", {median(score.latencies):.1f} s after the cue" if score.latencies else ""
        say("", f"{len(score.latencies)} of {score.n_trials} trials hit{delay}")
        if score.rest_seconds:
            say("", _false_activations(score.n_false_activations, score.rest_seconds))
    if summary.by_rate and score and score.n_trials and score.rest_seconds:
        say("Settings", "--false_activations   trials hit   false a minute   delay")
        for rate, other in summary.by_rate.items():
            hits = f"{len(other.latencies) / other.n_trials:.0%}"
            false = 60 * other.n_false_activations / other.rest_seconds
            delay = f"{median(other.latencies):.1f} s" if other.latencies else "-"
            say("", f"{rate:>19g}{hits:>13}{false:>17.1f}{delay:>8}")
    if not has_detector:
        say("", "This model has no rest detector. Learn one with --rest or --learn.")


def _say_cues(summary: "Summary", online: "OnlineDecoder") -> None:
    if not summary.n_cued:
        names = listing(dict.fromkeys([*(online.epoching.events or ()), *online.classes]))
        say("Cues", f"none of {names}. Name them with --data.source.events.")
        return
    right = f"{summary.n_predicted} of {summary.n_cued} trials predicted rightly"
    say("Cues", f"{right}; {online.n_learned} learned afterwards")


def _false_activations(count: int, seconds: float) -> str:
    return f"{60 * count / seconds:.1f} false activations a minute ({count} in {seconds:.0f} s)"
