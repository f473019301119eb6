"""The ``calibrate`` command."""

import argparse
from collections import Counter
from typing import Any

from spdnet_lightning.cli.console import say
from spdnet_lightning.cli.flags import add_recording_arguments, source_options
from spdnet_lightning.core.errors import listing
from spdnet_lightning.core.files import MODEL, check_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_arguments(parser)
    parser.add_argument("--out", metavar="MODEL", required=True, help="the adapted model file")
    parser.add_argument(
        "--allow_flat", metavar="C1,C2", default="", help="channels that are flat by design"
    )


def run(arguments: argparse.Namespace, overrides: dict[str, Any]) -> int:
    check_output(arguments.out, MODEL, [arguments.model, *arguments.recordings])
    from spdnet_lightning.models.decoder.decoder import Decoder
    from spdnet_lightning.workflows.calibrate import calibrate, calibration_trials

    decoder = Decoder.load(arguments.model)
    names = [name.strip() for name in arguments.allow_flat.strip("[]").split(",") if name.strip()]
    trials = calibration_trials(decoder, arguments.recordings, names, **source_options(overrides))
    calibrate(decoder, trials, allow_flat=names).save(arguments.out)
    if trials.classes:
        counts = Counter(trials.labels.tolist())
        classes = listing(f"{name}: {counts[name]}" for name in trials.classes)
        say("Data", f"{len(trials)} trials ({classes})")
    else:
        say("Data", f"{len(trials)} unlabelled windows, so the model is only recentred")
    say("Saved", arguments.out)
    return 0
