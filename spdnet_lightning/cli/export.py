"""The ``export`` command."""

import argparse
from typing import Any

from spdnet_lightning.cli.console import say
from spdnet_lightning.cli.flags import check_output
from spdnet_lightning.core.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a model.safetensors, or its run folder")
    parser.add_argument("--out", metavar="FILE", required=True, help="such as decoder.pt2")
    parser.epilog = (
        "FILE.json describes the preprocessing that the program expects. The program is tied to\n"
        "this version of torch and can run code when loaded: keep and share the model file."
    )


def run(arguments: argparse.Namespace, overrides: dict[str, Any]) -> int:
    if overrides:
        raise InputError("export takes no dotted flags: the model fixes every setting.")
    check_output(arguments.out, [arguments.model])

    from spdnet_lightning.models.decoder.decoder import Decoder
    from spdnet_lightning.workflows.export import export

    for path in export(Decoder.load(arguments.model), arguments.out):
        say("Saved", str(path))
    return 0
