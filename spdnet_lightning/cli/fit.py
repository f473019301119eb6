"""The ``fit`` command."""

import argparse
from pathlib import Path
from typing import Any

from spdnet_lightning.cli.advice import as_flags
from spdnet_lightning.cli.console import progress_bar, say, say_scores
from spdnet_lightning.cli.flags import config_layers
from spdnet_lightning.core.config_files import dump_config
from spdnet_lightning.core.errors import listing
from spdnet_lightning.results.verdict import control_cautions, run_scores

PLAIN_KEYS = ("pipeline", "seed_everything", "ckpt_path", "report", "cross_validate", "controls")
_EPILOG = """\
Any config key is also a flag. The usual ones:
  --data.source.path 'S{subject}/R{run}.edf'   a file, folder, glob or pattern
  --data.source.events '{T1: left, T2: right}' event names and their classes
  --data.source.window '[0, 4]'                seconds after each event
  --data.channels '[C3, Cz, C4]'               also .reference, .notch, .band, .resample, .causal
  --data.test_share 0                          train on everything
  --pipeline.representation.order 6            any setting of the pipeline
  --trainer.default_root_dir runs              any argument of lightning.Trainer
As in LightningCLI:
  --model.learning_rate 0.01, --data.batch_size 32
  --optimizer RiemannianSGD --optimizer.lr 0.1, --lr_scheduler StepLR --lr_scheduler.step_size 10
  --trainer.callbacks+=EarlyStopping --trainer.callbacks.monitor train_loss
--print_config lists the keys."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config",
        "-c",
        action="append",
        default=[],
        help="a YAML file, or a shipped config such as demo or files; may be repeated",
    )
    parser.add_argument("--pipeline", help="a pipeline's name or YAML file (default: phase_spdnet)")
    parser.add_argument("--seed_everything", metavar="SEED", help="default: 42")
    parser.add_argument(
        "--ckpt_path", help="the checkpoint to resume from or to score, or last, or best"
    )
    parser.add_argument("--report", metavar="BOOL", help="false skips report.html")
    parser.add_argument(
        "--cross_validate", metavar="BOOL", help="default: auto, which does if a fit is quick"
    )
    parser.add_argument(
        "--controls", metavar="BOOL", help="false skips the checks for eyes, muscle and time"
    )
    parser.add_argument("--out", metavar="DIR", help="the run's folder (default: runs/run_N)")
    parser.add_argument(
        "--print_config",
        nargs="?",
        const="all",
        choices=("all", "skip_null", "skip_default"),
        help="print the config and stop",
    )
    parser.epilog = _EPILOG


def run_layers(arguments: argparse.Namespace, overrides: dict[str, Any]) -> list[Any]:
    """The configs and flags of ``fit``, ``validate`` or ``test``; later ones win."""
    from spdnet_lightning.workflows.run_config import LightningFlags

    flags = [LightningFlags(*one) for one in arguments.lightning.items()]
    out = {"out": arguments.out} if arguments.out else {}
    return [*config_layers(arguments, PLAIN_KEYS, overrides), out, *flags]


def print_config(layers: list[Any], which: str) -> int:
    """Print the config that the layers amount to: ``all``, or what ``skip_*`` leaves."""
    from spdnet_lightning.workflows.run_config import load_run_config

    config = load_run_config(*layers)
    shown = config.describe() if which == "all" else config.abridged(which == "skip_null")
    print(dump_config(shown), end="")
    return 0


def run(arguments: argparse.Namespace, overrides: dict[str, Any]) -> int:
    if arguments.print_config:
        return print_config(run_layers(arguments, overrides), arguments.print_config)
    with progress_bar() as progress:
        progress("Starting", 0, 0)
        from spdnet_lightning.workflows.fit import fit

        result = fit(*run_layers(arguments, overrides), progress=progress)
    _summarise(result.metrics)
    say("Saved", f"{result.folder}: {listing(_main_files(result.folder))}")
    return 0


def _main_files(folder: Path) -> list[str]:
    names = ("report.html", "model.safetensors", "metrics.json", "predictions.csv", "config.yaml")
    return [name for name in names if (folder / name).exists()]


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
