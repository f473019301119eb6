"""Adapt a trained model to a new person or a new day, and save the result as a new model.

The model adjusts to the new signal even without labels. It also learns from any labelled trials.

Example:
  python -m spdnet_lightning calibrate left_right_hand data --out mine.safetensors
"""

import argparse
from collections import Counter
from typing import Any

from spdnet_lightning.cli.console import say
from spdnet_lightning.cli.flags import add_recording_arguments, source_options
from spdnet_lightning.core.errors import listing
from spdnet_lightning.core.files import MODEL, check_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_arguments(parser)
    parser.add_argument("--out", metavar="MODEL", required=True, help="The new model file.")
    parser.add_argument(
        "--allow_flat",
        metavar="C1,C2",
        default="",
        help="Channels that are meant to be flat, such as a recorded reference.",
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
    if decoder.info.any_montage:
        say("Channels", listing(trials.layout.channels, most=64))
    say("Saved", arguments.out)
    return 0
