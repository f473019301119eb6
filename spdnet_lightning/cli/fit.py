"""Train a decoder, score it on held-out trials, and write the model and a report to a folder.

Examples:
  python -m spdnet_lightning fit --config demo
  python -m spdnet_lightning fit --config files --data.source.path data \\
      --data.source.events left_hand,right_hand --data.source.window 3
"""

import argparse
from pathlib import Path
from typing import Any

from spdnet_lightning.cli.advice import as_flags
from spdnet_lightning.cli.console import progress_bar, say, say_scores
from spdnet_lightning.cli.flags import CONFIG_HELP, add_settings
from spdnet_lightning.core.config_files import dump_config
from spdnet_lightning.core.errors import InputError, listing, warn_unused
from spdnet_lightning.results.verdict import control_cautions, run_scores

_ONLY_FOR_FIT = ("report", "cross_validate", "controls")
_SCORING = """\
Score a trained model again on the {trials} trials of its run.

Example:
  python -m spdnet_lightning {command} runs/run_0"""
_EPILOG = """\
Every key of a config is also a flag, and --print_config lists them all. The usual ones are:
  --data.source.path 'S{subject}/R{run}.edf'    the recordings: a file, folder, glob or pattern
  --data.source.events '{T1: left, T2: right}'  the events that start a trial, and their classes
  --data.source.window '[0, 4]'                 the trial's start and end, in seconds from its event
  --data.channels C3,Cz,C4                      the electrodes to use
  --data.band '[8, 30]'                         the pass band, in Hz
  --data.test_share 0                           train on every trial
  --pipeline.representation.order 6             any setting of the pipeline
  --trainer.max_epochs 50                       any argument of lightning.Trainer

LightningCLI's flags work too:
  --model.learning_rate 0.01 --data.batch_size 32
  --optimizer RiemannianSGD --optimizer.lr 0.1
  --lr_scheduler StepLR --lr_scheduler.step_size 10
  --trainer.callbacks+=EarlyStopping --trainer.callbacks.monitor train_loss"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    if (command := parser.prog.split()[-1]) in ("validate", "test"):
        trials = "validation" if command == "validate" else "held-out"
        parser.description = _SCORING.format(trials=trials, command=command)
        parser.add_argument(
            "run", metavar="RUN", nargs="?", help="A run's folder, model file or checkpoint."
        )
    else:
        parser.epilog = _EPILOG
    parser.add_argument("--config", "-c", action="append", default=[], help=CONFIG_HELP)
    add_settings(parser, "workflows.run_config.RunConfig")
    parser.add_argument(
        "--print_config",
        nargs="?",
        const="all",
        choices=("all", "skip_null", "skip_default"),
        help="Print the settings that would be used, and stop.",
    )


def run(arguments: argparse.Namespace, overrides: dict[str, Any]) -> int:
    from spdnet_lightning.workflows.run_config import LightningFlags, load_run_config

    layers = _layers_of(arguments.run) if getattr(arguments, "run", None) else []
    layers += [*arguments.config, arguments.settings, overrides]
    layers += [LightningFlags(*one) for one in arguments.lightning.items()]
    if which := arguments.print_config:
        config = load_run_config(*layers)
        shown = config.describe() if which == "all" else config.abridged(which == "skip_null")
        print(dump_config(shown), end="")
    elif arguments.command == "fit":
        _fit(layers)
    else:
        asked = [key for key, text in arguments.settings.items() if text.lower() != "false"]
        for_fit = [key for key in asked if key in _ONLY_FOR_FIT]
        warn_unused(for_fit, f"in {arguments.command}, which only prints scores")
        _evaluate(layers, validation=arguments.command == "validate")
    return 0


def _layers_of(run: str) -> list[Any]:
    """The config of the run that ``run`` is or lies in, and the file to score if it names one."""
    path = Path(run).expanduser()
    if not path.exists():
        raise InputError(f"There is no {path}. Give a run folder, such as runs/run_0.")
    folder = path if path.is_dir() else path.parent
    folder = folder.parent if folder.name == "checkpoints" else folder
    if not (config := folder / "config.yaml").is_file():
        raise InputError(
            f"{folder} has no config.yaml to say which trials were held out. Give a run's folder, "
            "or score a model on other recordings with predict."
        )
    return [config] if path.is_dir() or path == config else [config, {"ckpt_path": str(path)}]


def _evaluate(layers: list[Any], validation: bool) -> None:
    from spdnet_lightning.workflows.evaluate import evaluate

    path, predictions = evaluate(*layers, validation=validation)
    say("Model", str(path))
    say("Data", f"{len(predictions.table)} {'validation' if validation else 'test'} trials")
    say_scores(predictions.scores)


def _fit(layers: list[Any]) -> None:
    with progress_bar() as progress:
        progress("Starting", 0, 0)
        from spdnet_lightning.workflows.fit import fit

        result = fit(*layers, progress=progress)
    _summarise(result.metrics)
    names = ("report.html", "model.safetensors", "metrics.json", "predictions.csv", "config.yaml")
    say("Saved", f"{result.folder}: {listing(n for n in names if (result.folder / n).exists())}")


def _summarise(metrics: dict[str, Any]) -> None:
    classes = listing(f"{name}: {count}" for name, count in metrics["classes"].items())
    dropped = f", {metrics['n_dropped']} more dropped" if metrics["n_dropped"] else ""
    say("Data", f"{metrics['n_trials']} trials ({classes}){dropped}")
    say("From", listing(metrics["files"], most=3))
    say("Channels", f"{listing(metrics['channels'], most=8)} at {metrics['sfreq']:g} Hz")
    facts = [f"{metrics['parameters']} parameters"]
    if metrics["order"]:
        milliseconds = 1000 * metrics["lag"] / metrics["sfreq"]
        facts.insert(0, f"order {metrics['order']}, lag {metrics['lag']} ({milliseconds:.0f} ms)")
    if metrics["epochs"]:
        facts.append(f"{metrics['epochs']} epochs")
    if metrics["recentred"]:
        facts.append("recentred on the test signals")
    say("Model", f"{metrics['pipeline']}: {', '.join(facts)}")
    if chosen := metrics["chosen"]:
        say("Chosen", ", ".join(f"{key} {value}" for key, value in chosen.items()))
    for note in metrics["notes"]:
        say("", as_flags(note))
    say("Split", f"{metrics['n_train']} train, {metrics['n_test']} test: {metrics['split']}")
    say_scores(metrics, "test_")
    _say_verdict(metrics)


def _say_verdict(metrics: dict[str, Any]) -> None:
    scores = run_scores(metrics)
    if "cv" in scores:
        auc, low, high = (metrics[f"cv_auc{end}"] for end in ("", "_low", "_high"))
        say("Folds", f"AUC {auc:.3f} (95%: {low:.2f} to {high:.2f}), {scores['cv'].basis}")
    elif "cv_skipped" in metrics:
        say("Folds", as_flags(f"no cross-validation: {metrics['cv_skipped']}"))
    if headline := next(iter(scores.values()), None):
        p = "" if headline.p is None else f", p = {headline.p:.3f}"
        say("Result", f"{headline.verdict(list(metrics['classes']))}: {headline.brief}{p}")
    for caution in control_cautions(metrics):
        say("Caution", caution)
