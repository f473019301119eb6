"""The ``validate`` and ``test`` commands."""

import argparse
from pathlib import Path
from typing import Any

from spdnet_lightning.cli import fit
from spdnet_lightning.cli.console import say, say_scores
from spdnet_lightning.core.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "run", metavar="RUN", nargs="?", help="a run folder, or its model file or a checkpoint"
    )
    fit.add_arguments(parser)


def _layers_of(run: str) -> list[Any]:
    """The config of the run that ``run`` is or lies in, and the file to score if it names one."""
    path = Path(run).expanduser()
    if not path.exists():
        raise InputError(f"There is no {path}. Give a run folder, such as runs/run_0.")
    folder = path if path.is_dir() else path.parent
    folder = folder.parent if folder.name == "checkpoints" else folder
    if not (config := folder / "config.yaml").is_file():
        raise InputError(
            f"{folder} has no config.yaml, which says what was held out. Give one run's folder, "
            "or score a model on other recordings with predict."
        )
    return [config] if path.is_dir() or path == config else [config, {"ckpt_path": str(path)}]


def run(arguments: argparse.Namespace, overrides: dict[str, Any]) -> int:
    layers = _layers_of(arguments.run) if arguments.run else []
    layers += fit.run_layers(arguments, overrides)
    if arguments.print_config:
        return fit.print_config(layers, arguments.print_config)
    from spdnet_lightning.workflows.evaluate import evaluate

    validation = arguments.command == "validate"
    path, predictions = evaluate(*layers, validation=validation)
    say("Model", str(path))
    say("Data", f"{len(predictions.table)} {'validation' if validation else 'test'} trials")
    say_scores(predictions.scores)
    return 0
