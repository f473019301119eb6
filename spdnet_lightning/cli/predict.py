"""Apply a trained model to recordings, and write a table with a row for each trial.

If the recordings have labels, the scores are printed too. A recording without events is cut into
consecutive windows.

Example:
  python -m spdnet_lightning predict runs/run_0 data --out predictions.csv
"""

import argparse
import contextlib
import sys
from typing import Any

from spdnet_lightning.cli.console import printable, progress_bar, say, say_scores
from spdnet_lightning.cli.flags import add_recording_arguments, source_options
from spdnet_lightning.cli.startup import import_for_prediction
from spdnet_lightning.core.errors import InputError, listing
from spdnet_lightning.core.files import PREDICTIONS, check_output

NO_LABELS = (
    "No trial has a label. Name the classes' events with --data.source.events, or, if no events "
    "were found, point to them with --data.source.marker or --data.source.events_file."
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_arguments(parser)
    parser.add_argument(
        "--out", metavar="CSV", help="The CSV file to write. By default it is printed."
    )


def run(arguments: argparse.Namespace, overrides: dict[str, Any]) -> int:
    options = source_options(overrides)
    if arguments.out and arguments.out.lower().endswith((".xlsx", ".xls", ".ods")):
        raise InputError("The table is written as CSV, which spreadsheets open. End --out in .csv.")
    if arguments.out:
        check_output(arguments.out, PREDICTIONS, [arguments.model, *arguments.recordings])
    import_for_prediction()
    from spdnet_lightning.models.decoder.decoder import Decoder
    from spdnet_lightning.results.tables import to_csv, write_table
    from spdnet_lightning.workflows.predict import predict_recordings

    decoder = Decoder.load(arguments.model)
    with progress_bar() as progress:
        predictions = predict_recordings(decoder, arguments.recordings, progress, **options)
    table = predictions.table
    if arguments.out:
        write_table(table, arguments.out)
    else:
        print(printable(to_csv(table)), end="")
    with contextlib.redirect_stdout(sys.stdout if arguments.out else sys.stderr):
        is_labelled = (table["label"] != "").any()
        kind = "trial" if is_labelled else "unlabelled window"
        dropped = f", {predictions.n_dropped} more dropped" if predictions.n_dropped else ""
        say("Data", f"{len(table)} {kind}{'s' * (len(table) > 1)}{dropped}")
        if decoder.info.any_montage:
            say("Channels", listing(predictions.channels, most=64))
        if not is_labelled and options.get("events", decoder.info.epoching.events):
            say("Labels", NO_LABELS)
        if predictions.caveat:
            say("", predictions.caveat)
        say_scores(predictions.scores)
        if arguments.out:
            say("Saved", arguments.out)
    return 0
