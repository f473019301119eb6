"""The ``predict`` command."""

import argparse
import contextlib
import sys
from typing import Any

from spdnet_lightning.cli.console import printable, say, say_scores
from spdnet_lightning.cli.flags import add_recording_arguments, check_output, source_options
from spdnet_lightning.core.errors import InputError

NO_LABELS = "If it has labels, point to them with --data.source.marker or events_file."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_arguments(parser)
    parser.add_argument("--out", metavar="CSV", help="where to write (default: print the table)")


def run(arguments: argparse.Namespace, overrides: dict[str, Any]) -> int:
    from spdnet_lightning.models.decoder.decoder import Decoder
    from spdnet_lightning.results.tables import to_csv, write_table
    from spdnet_lightning.workflows.predict import predict_trials

    if arguments.out and arguments.out.lower().endswith((".xlsx", ".xls", ".ods")):
        raise InputError("The table is written as CSV, which spreadsheets open. End --out in .csv.")
    decoder = Decoder.load(arguments.model)
    trials = decoder.read(arguments.recordings, **source_options(overrides))
    predictions = predict_trials(decoder, trials)
    if arguments.out:
        check_output(arguments.out, [arguments.model, *trials.table["file"].unique()])
        write_table(predictions.table, arguments.out)
    else:
        print(printable(to_csv(predictions.table)), end="")
    with contextlib.redirect_stdout(sys.stdout if arguments.out else sys.stderr):
        kind = "trial" if predictions.scores else "unlabelled window"
        dropped = f", {trials.n_dropped} more dropped" if trials.n_dropped else ""
        say("Data", f"{len(trials)} {kind}{'s' * (len(trials) > 1)}{dropped}")
        if trials.epoching.events and not predictions.scores:
            say("", NO_LABELS)
        say_scores(predictions.scores)
        if arguments.out:
            say("Saved", arguments.out)
    return 0
