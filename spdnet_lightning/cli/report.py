"""Draw the report of a finished run or study again, from what its folder holds.

Example:
  python -m spdnet_lightning report runs/run_0
"""

import argparse
from typing import Any

from spdnet_lightning.cli.console import say
from spdnet_lightning.core.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="The folder of a run or of a study.")
    parser.add_argument(
        "--baseline",
        metavar="PIPELINE",
        help="The pipeline that a study's others are compared with.",
    )


def run(arguments: argparse.Namespace, overrides: dict[str, Any]) -> int:
    if overrides:
        raise InputError(
            "A report is drawn from what its folder holds. Leave the dotted flags out."
        )
    from spdnet_lightning.workflows.report import report

    say("Saved", str(report(arguments.folder, arguments.baseline)))
    return 0
