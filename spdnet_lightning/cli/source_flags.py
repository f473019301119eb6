"""The flags that open a source of signal, for ``stream`` and ``practice``."""

import argparse
from typing import TYPE_CHECKING, Any

from pydantic import PositiveFloat

from spdnet_lightning.cli.flags import source_options
from spdnet_lightning.core.config import Config, Names, parse
from spdnet_lightning.core.errors import InputError, warn_unused

if TYPE_CHECKING:
    from spdnet_lightning.models.decoder.decoder import Decoder
    from spdnet_lightning.online.source import SignalSource


class _Corrections(Config):
    """What a stream or board does not say about itself, or says wrongly."""

    scale: PositiveFloat | None = None
    channel_names: Names | None = None


def positive(text: str) -> float:
    """A number above zero; argparse quotes this function's name."""
    if not float(text) > 0:
        raise ValueError(text)
    return float(text)


def add_source_arguments(parser: argparse.ArgumentParser) -> Any:
    """Add the flags, and return the group of those that each name a source."""
    signal = parser.add_argument_group("signal")
    origin = signal.add_mutually_exclusive_group()
    origin.add_argument(
        "--name", help="The LSL stream to read. By default, the only one of type EEG."
    )
    origin.add_argument("--board", help="Read a BrainFlow board, such as cyton or synthetic.")
    origin.add_argument(
        "--replay", metavar="RECORDING", help="Play a recording as if it were live."
    )
    signal.add_argument(
        "--board_option",
        metavar="KEY=VALUE",
        action="append",
        default=[],
        help="A board setting, such as serial_port=COM3 or config_board=TEXT. May be repeated.",
    )
    signal.add_argument(
        "--speed", type=positive, help="How many times faster than real time to replay."
    )
    signal.add_argument(
        "--wait",
        metavar="SECONDS",
        type=positive,
        default=10.0,
        help="How long to look for the stream. (default: 10)",
    )
    return origin


def open_source(
    arguments: argparse.Namespace,
    overrides: dict[str, Any],
    decoder: "Decoder | None" = None,
    speed: float = 1.0,
    markers: str | None = None,
) -> "SignalSource":
    """Open what the flags name. A replay runs at ``speed`` unless they set another."""
    from spdnet_lightning.online.board import BoardSource
    from spdnet_lightning.online.lsl import LslSource
    from spdnet_lightning.online.replay import open_replay

    options = source_options(overrides)
    if arguments.board_option and not arguments.board:
        raise InputError("--board_option needs a board. Name it with --board.")
    if arguments.replay:
        info = decoder.info if decoder else None
        return open_replay(arguments.replay, arguments.speed or speed, options, info)
    warn_unused(["speed"] if arguments.speed else [], "without `replay`")
    given = parse(_Corrections, options, "data.source")
    if not arguments.board:
        return LslSource(arguments.name, arguments.wait, markers, given.channel_names, given.scale)
    if faulty := [pair for pair in arguments.board_option if "=" not in pair]:
        raise InputError(f"Write --board_option as KEY=VALUE, not '{faulty[0]}'.")
    pairs = [pair.split("=", 1) for pair in arguments.board_option]
    settings = dict(pairs)
    settings["config_board"] = " ".join(value for key, value in pairs if key == "config_board")
    return BoardSource(
        arguments.board, settings, markers, given.channel_names, given.scale, arguments.wait
    )
