"""The ``stream`` command."""

import argparse
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spdnet_lightning.cli.console import printable, say
from spdnet_lightning.cli.flags import check_output
from spdnet_lightning.cli.source_flags import add_source_arguments, open_source, positive

if TYPE_CHECKING:
    from spdnet_lightning.workflows.online.decision import Decision
    from spdnet_lightning.workflows.stream import Summary

OUTLET = "spdnet"
BAR_WIDTH = 30
_DECODING: dict[str, dict[str, Any]] = {
    "interval": {"metavar": "SECONDS", "help": "time between decisions (default: 0.1)"},
    "smoothing": {"metavar": "SECONDS", "help": "time constant that smooths the probabilities"},
    "threshold": {"metavar": "P", "help": "abstain unless the best class is this probable"},
    "recentre": {
        "action": argparse.BooleanOptionalAction,
        "help": "follow the signal's drift (default: if the model recentres)",
    },
    "memory": {"metavar": "SECONDS", "help": "time constant of recentring (default: 120)"},
    "max_gap": {"metavar": "SECONDS", "help": "largest jitter of the timestamps (default: 0.1)"},
    "allow_flat": {"metavar": "C1,C2", "help": "channels that may be flat, such as a reference"},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a model.safetensors, or its run folder")
    add_source_arguments(parser)
    parser.add_argument(
        "--duration",
        metavar="SECONDS",
        type=positive,
        default=math.inf,
        help="stop after this much signal (default: at Ctrl-C)",
    )
    decoding = parser.add_argument_group("decoding")
    for name, settings in _DECODING.items():
        decoding.add_argument(f"--{name}", **settings)
    output = parser.add_argument_group("output")
    output.add_argument(
        "--out", metavar="FILE", help="JSON lines (default: standard output, unless a terminal)"
    )
    output.add_argument(
        "--outlet",
        metavar="NAME",
        help=f"the LSL stream to publish, or '' (default: {OUTLET}; none for a replay)",
    )
    parser.epilog = (
        "--data.source.scale (the factor to µV) and --data.source.channel_names overrule what a\n"
        "stream says of itself. A replay takes every --data.source.* flag that predict does."
    )


def run(arguments: argparse.Namespace, overrides: dict[str, Any]) -> int:
    from spdnet_lightning.core.config import parse
    from spdnet_lightning.models.decoder.decoder import Decoder
    from spdnet_lightning.workflows.online.decoder import OnlineConfig
    from spdnet_lightning.workflows.stream import decoder_for, publishers, stream

    outlet = arguments.outlet
    given = {key: value for key in _DECODING if (value := getattr(arguments, key)) is not None}
    options = parse(OnlineConfig, given).model_dump()
    decoder = Decoder.load(arguments.model)
    if outlet is None and not (arguments.replay or arguments.board):
        outlet = OUTLET
    speed = 1 if outlet or sys.stderr.isatty() else math.inf
    with ExitStack() as stack:
        source = stack.enter_context(open_source(arguments, overrides, decoder, speed))
        online = decoder_for(source, decoder, **options)
        lines = None if sys.stdout.isatty() else sys.stdout
        if arguments.out:
            check_output(arguments.out, [arguments.model, source.name])
            Path(arguments.out).parent.mkdir(parents=True, exist_ok=True)
            lines = stack.enter_context(Path(arguments.out).open("w", encoding="utf-8"))
        elif lines:
            stack.enter_context(redirect_stdout(sys.stderr))
        listeners = publishers(source, online, outlet, lines)
        say(
            "Signal",
            f"{source.name}, {online.sfreq:g} Hz; decides every {online.interval:.3g} s",
        )
        if outlet:
            say("Outlet", outlet)
        with _display(online.classes) as show:
            summary = stream(source, online, [*listeners, show], arguments.duration)
        _say_summary(summary, has_threshold=bool(online.options.threshold))
    return 0


@contextmanager
def _display(classes: Sequence[str]) -> Iterator[Callable[["Decision"], None]]:
    """Bars of the newest decision, in a terminal. A thread draws them, so nothing waits for it."""
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    newest: list[Decision] = []

    def show(decision: "Decision") -> None:
        newest[:] = [decision]

    def draw() -> Text:
        return Text(printable(_bars(newest[0], classes)) if newest else "Waiting for the signal")

    if not sys.stderr.isatty():
        yield show
        return
    console = Console(stderr=True)
    with Live(console=console, get_renderable=draw, refresh_per_second=10, transient=True):
        yield show


def _bars(decision: "Decision", classes: Sequence[str]) -> str:
    width = max(map(len, classes))
    rows = [
        f"  {name:<{width}} {'█' * round(BAR_WIDTH * share):░<{BAR_WIDTH}} {share:.2f}"
        for name, share in zip(classes, decision.probabilities, strict=True)
    ]
    return "\n".join([f"Decision  {decision.label or f'none: {decision.reason}'}", *rows])


def _say_summary(summary: "Summary", has_threshold: bool) -> None:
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
    if not score.rest_seconds:
        say("Rest", "too short between the trials to count false activations")
        return
    say(
        "Rest",
        f"{60 * score.n_false_activations / score.rest_seconds:.1f} false activations a minute "
        f"({score.n_false_activations} in {score.rest_seconds:.0f} s), "
        f"active {score.active_seconds / score.rest_seconds:.0%} of the time",
    )
    if not has_threshold:
        say("", "Without --threshold every sound window names a class.")
