"""Practise motor imagery in the browser, with cues and feedback, while the model learns from you.

The trials are saved as a BIDS data set, together with the model and a report.

Example:
  python -m spdnet_lightning practice --simulate
"""

import argparse
import signal
import sys
import threading
import webbrowser
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING, Any

from spdnet_lightning.cli.console import say
from spdnet_lightning.cli.flags import add_settings
from spdnet_lightning.cli.source_flags import add_source_arguments, open_source
from spdnet_lightning.core.errors import InputError, require, warn

if TYPE_CHECKING:
    from spdnet_lightning.online.practice.results import PracticeResults

SIMULATED_TRIALS = 10
# The default subject and the page's notice, for signals that are not the user's own.
_SIMULATED = "simulated", "The signal is simulated. A simulated person follows the cues."
_SYNTHETIC = "simulated", "The signal is simulated, and does not follow the cues: expect chance."
_REPLAYED = "replay", "The signal is replayed, and does not follow the cues: expect chance."


def port(text: str) -> int:
    """A TCP port; argparse quotes this function's name."""
    if not 0 <= int(text) < 2**16:
        raise ValueError(text)
    return int(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model",
        metavar="MODEL",
        nargs="?",
        help="The model file or folder to start from. (default: the latest model of --subject, "
        "or else left_right_hand)",
    )
    add_source_arguments(parser).add_argument(
        "--simulate",
        action="store_true",
        help=f"Simulate a person who follows the cues, in blocks of {SIMULATED_TRIALS} trials.",
    )
    add_settings(parser.add_argument_group("session"), "online.practice.config.PracticeConfig")
    page = parser.add_argument_group("page")
    page.add_argument(
        "--port", type=port, default=0, help="The port on 127.0.0.1. By default, any free one."
    )
    page.add_argument(
        "--open",
        action=argparse.BooleanOptionalAction,
        help="Open the page in a browser. This is the default when run from a terminal.",
    )
    parser.epilog = (
        "--data.source.scale (the factor to µV) and --data.source.channel_names overrule what a\n"
        "stream says of itself."
    )


def run(arguments: argparse.Namespace, overrides: dict[str, Any]) -> int:
    for library in ("aiohttp", "pybv"):
        require(library, "live", "The practice command")
    import asyncio

    from spdnet_lightning.core.config import parse
    from spdnet_lightning.online.practice.config import PracticeConfig
    from spdnet_lightning.online.practice.history import session_at, spelled_as_before
    from spdnet_lightning.online.practice.server import PageServer, listen
    from spdnet_lightning.online.practice.session import PracticeSession
    from spdnet_lightning.online.practice.simulated import SimulatedSource
    from spdnet_lightning.online.practice.starting import StartingPoint

    if arguments.speed not in (None, 1):
        raise InputError("Cues come in real time, and so must the signal. Leave out --speed.")
    if arguments.simulate and (overrides or arguments.board_option):
        raise InputError("The simulator takes no options of a source. Leave them out.")
    subject, caveat = _provenance(arguments)
    defaults = {"subject": subject} | ({"trials": SIMULATED_TRIALS} if arguments.simulate else {})
    model, whose = session_at(arguments.model) if arguments.model else (None, {})
    config = parse(PracticeConfig, defaults | whose | arguments.settings)
    config = config.changed({"subject": spelled_as_before(config.out, config.subject)})
    starting = StartingPoint(model, config, is_person=not caveat)
    with ExitStack() as stack:
        listener = stack.enter_context(listen(arguments.port))
        source = stack.enter_context(
            SimulatedSource(sum(starting.tasks, ()), starting.channels)
            if arguments.simulate
            else open_source(arguments, overrides)
        )
        session = PracticeSession(source, starting, config, caveat)
        stack.callback(session.close)
        server = PageServer(session, listener)
        stop = stack.enter_context(_stopping_at_signals())
        say("Signal", f"{source.name}, {len(source.channels)} channels at {source.sfreq:g} Hz")
        say("Person", f"{config.subject}, session {int(session.results.folder.session)}")
        say("Page", f"{server.address}  (Ctrl-C ends the session)")
        sys.stdout.flush()
        if sys.stdout.isatty() if arguments.open is None else arguments.open:
            # Some browsers do not return until they are closed.
            threading.Thread(target=webbrowser.open, args=[server.address], daemon=True).start()
        asyncio.run(server.serve(stop))
        # Ctrl-C is still held back here, so that pressing it twice cannot cost the report.
        finished = [results for results in session.all_results if results.trials]
        for results in finished:
            _draw_report(results)
    for results in finished:
        _say_results(results)
    if not finished:
        say("Trials", "No trial was finished, so no recording was saved.")
    return 0


def _provenance(arguments: argparse.Namespace) -> tuple[str, str]:
    board = (arguments.board or "").casefold()
    if arguments.simulate:
        return _SIMULATED
    if board.startswith("synthetic") or board == "-1":
        return _SYNTHETIC
    if arguments.replay or board.startswith("playback") or board == "-3":
        return _REPLAYED
    return "01", ""


@contextmanager
def _stopping_at_signals() -> Iterator[threading.Event]:
    """An event that Ctrl-C sets, so that it never cuts into the saving of a trial."""
    stop = threading.Event()
    # A terminal that is closed sends SIGHUP, on the systems that have it.
    numbers = {signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)}
    earlier = [signal.signal(number, lambda *_: stop.set()) for number in numbers]
    try:
        yield stop
    finally:
        for number, handler in zip(numbers, earlier, strict=True):
            signal.signal(number, handler)


def _draw_report(results: "PracticeResults") -> None:
    if results.files.model.exists():
        with suppress(OSError):  # The terminal may be gone.
            say("Report", "Drawing it takes a few seconds.")
        try:
            results.write_report()
        except InputError as error:
            warn(f"There is no report. {error}")


def _say_results(results: "PracticeResults") -> None:
    say("Trials", f"{len(results.trials)} in {results.folder.path}")
    summary = results.summary()
    say("Accuracy", f"{summary['headline']}, each predicted before learning from it.")
    for sentence in summary["sentences"]:
        say("", sentence)
    if saved := [
        file.name for file in (results.files.model, results.files.report) if file.exists()
    ]:
        say("Saved", f"{results.files.path}: {', '.join(saved)}")
