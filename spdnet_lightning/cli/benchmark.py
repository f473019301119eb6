"""Run a study: compare several pipelines on the same folds of one or more data sets.

Finished folds are kept, so repeating an interrupted command continues where it stopped.

Example:
  python -m spdnet_lightning benchmark --config benchmark_demo --pipelines phase_spdnet,mdm
"""

import argparse
from typing import Any

from spdnet_lightning.cli.console import printable, progress_bar, say, say_error
from spdnet_lightning.cli.flags import CONFIG_HELP, add_settings
from spdnet_lightning.core.config_files import dump_config
from spdnet_lightning.core.errors import listing

_FAILURES_SHOWN = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", "-c", action="append", default=[], help=CONFIG_HELP)
    add_settings(parser, "study.config.StudyConfig")
    parser.add_argument("--print_config", action="store_true", help="Print the settings and stop.")
    parser.epilog = (
        "Flags that start with --data. work as in fit. Those that start with --pipeline. change\n"
        "every pipeline, as in --pipeline.recentre true."
    )


def run(arguments: argparse.Namespace, overrides: dict[str, Any]) -> int:
    layers = [*arguments.config, arguments.settings, overrides]
    if arguments.print_config:
        from spdnet_lightning.workflows.benchmark import load_study_config

        print(dump_config(load_study_config(*layers).describe()), end="")
        return 0
    with progress_bar() as progress:
        progress("Starting", 0, 0)
        from spdnet_lightning.workflows.benchmark import run_benchmark

        study = run_benchmark(*layers, progress=progress)
    if len(study.results):
        print(printable(_table(study.results)))
        files = [name for name in ("report.html", "results.csv") if (study.folder / name).exists()]
        say("Saved", f"{study.folder}: {listing(files)}")
    failures = list(study.failures.groupby(["pipeline", "error"], sort=False))
    for (pipeline, error), folds in failures[:_FAILURES_SHOWN]:
        places = dict.fromkeys(map(_place, folds["subject"], folds["session"]))
        say_error(f"{pipeline} failed on subject {listing(places, most=6)}: {error}")
    if more := failures[_FAILURES_SHOWN:]:
        say_error(f"{len(more)} more failures are in {study.folder / 'folds.csv'}.")
    return 1 if len(study.failures) else 0


def _place(subject: str, session: str) -> str:
    return f"{subject} (session {session})" if session else subject


def _table(results: Any) -> str:
    from spdnet_lightning.results.statistics import comparable_rows, ranking
    from spdnet_lightning.results.study import ONLINE_SCORES, pretrained_on_tested

    if "calibration_trials" in results:
        rows = ["dataset", "pipeline", "pretrained"]
        table = results.pivot_table("score", rows, "calibration_trials").reset_index()
        title = f"Score by number of calibration trials, in {results['trial_order'][0]} order"
        if len(unlabelled := results["pipeline"][results["calibration_labels"] == 0].unique()):
            title += f"; pretrained {listing(unlabelled)} used no labels"
    else:
        ranked = comparable_rows(results)
        table = ranking(ranked)
        if online := [name for name in ONLINE_SCORES if name in ranked]:
            keys = ["dataset", "pipeline"]
            table = table.join(ranked.groupby(keys)[online].mean(), on=keys)
        title = f"{results['protocol'][0]}: {listing(results['metric'].unique())} over sessions"
        if len(ranked) < len(results):
            title += " that every pipeline has scored"
    if results["recentred"].any():
        title += f"; {listing(results['pipeline'][results['recentred']].unique())} recentred"
    if seen := pretrained_on_tested(results):
        title += f"; {listing(seen)} pretrained on tested people, and so too high"
    return f"{title}\n{table.to_string(index=False, float_format='{:.3f}'.format, na_rep='')}"
