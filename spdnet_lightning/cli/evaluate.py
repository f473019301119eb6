"""The ``validate`` and ``test`` commands."""

import argparse
from typing import Any

from spdnet_lightning.cli.console import say, say_scores
from spdnet_lightning.cli.fit import add_arguments, print_config, run_layers

__all__ = ["add_arguments", "run"]


def run(arguments: argparse.Namespace, overrides: dict[str, Any]) -> int:
    layers = run_layers(arguments, overrides)
    if arguments.print_config:
        return print_config(layers, arguments.print_config)
    from spdnet_lightning.workflows.evaluate import evaluate

    validation = arguments.command == "validate"
    path, predictions = evaluate(*layers, validation=validation)
    say("Model", str(path))
    say("Data", f"{len(predictions.table)} {'validation' if validation else 'test'} trials")
    say_scores(predictions.scores)
    return 0
