"""Write simulated recordings of left- and right-hand imagery, to try the other commands on.

Example:
  python -m spdnet_lightning simulate --out data --data.source.subjects 3
"""

import argparse
from typing import Any

from spdnet_lightning.cli.console import say
from spdnet_lightning.cli.flags import source_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", metavar="DIR", required=True, help="The folder to write into.")
    parser.epilog = "Set the size with --data.source.subjects, .sessions and .trials."


def run(arguments: argparse.Namespace, overrides: dict[str, Any]) -> int:
    from spdnet_lightning.core.config import parse
    from spdnet_lightning.data.sources.simulator import Simulator

    simulator = parse(Simulator, source_options(overrides, Simulator), "data.source")
    for path in simulator.save(arguments.out):
        say("Saved", str(path))
    return 0
