"""Export a trained model, so that it can run without this package.

Example:
  python -m spdnet_lightning export runs/run_0 --out decoder.onnx
"""

import argparse
import json
from pathlib import Path
from typing import Any

from spdnet_lightning.cli.console import say
from spdnet_lightning.core.errors import InputError, listing, warn
from spdnet_lightning.core.files import EXPORT, EXPORT_DESCRIPTION, check_output, write_atomically

_TRY = "Try --out decoder.onnx, or decoder.pt2."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model", metavar="MODEL", help="A model file, a run folder, or left_right_hand."
    )
    parser.add_argument("--out", metavar="FILE", required=True, help="A .onnx or a .pt2 file.")
    parser.add_argument(
        "--channels",
        metavar="C3,C4,...",
        help="For left_right_hand: your headset's channels, in order. The default is C3,Cz,C4.",
    )
    parser.add_argument(
        "--sfreq",
        type=float,
        metavar="HZ",
        help="For ONNX: the rate of the signal that you will feed it, if that is not the model's.",
    )
    parser.add_argument(
        "--lead",
        type=float,
        default=0.0,
        metavar="SECONDS",
        help="For ONNX: how much signal precedes each trial, to let the filter settle.",
    )
    parser.epilog = (
        "An ONNX graph takes recorded microvolts and needs onnxruntime alone. A .pt2 program\n"
        "takes filtered windows, is tied to this version of torch, and can run code when loaded.\n"
        "FILE.json describes the input and the classes."
    )


def run(arguments: argparse.Namespace, overrides: dict[str, Any]) -> int:
    out = Path(arguments.out)
    is_onnx = out.suffix.lower() == ".onnx"
    if overrides:
        raise InputError("export takes no dotted flags: the model fixes every setting.")
    if out.suffix == ".safetensors" or out.is_dir():
        raise InputError(f"--out {out} names a model file or a folder. {_TRY}")
    if out.suffix.lower() == ".tflite":
        raise InputError(f"TensorFlow Lite is not written. {_TRY}")
    if not is_onnx and (arguments.sfreq or arguments.lead):
        raise InputError("--sfreq and --lead are for ONNX, which holds the filter. Name a .onnx.")
    check_output(out, EXPORT, [arguments.model])
    check_output(f"{out}.json", EXPORT_DESCRIPTION)

    from spdnet_lightning.models.decoder.decoder import Decoder
    from spdnet_lightning.models.decoder.export import describe_program, export_program
    from spdnet_lightning.models.decoder.onnx_graph import GraphConfig, export_graph

    decoder = Decoder.load(arguments.model)
    if decoder.classifier.takes_domains:
        raise InputError(
            "This model normalises each session by itself, which an exported file cannot do. "
            "Run `calibrate` on a recording of the session, and export the result."
        )
    if arguments.channels:
        if not decoder.info.any_montage:
            raise InputError(
                f"{arguments.model} takes {listing(decoder.channels)}. Leave out --channels."
            )
        names = arguments.channels.strip("[]").split(",")
        decoder = decoder.for_channels([name.strip() for name in names])
    say("Channels", listing(decoder.info.preprocessing.inputs or (), most=64))
    if is_onnx:
        config = GraphConfig(sfreq=arguments.sfreq, lead=arguments.lead)
        content, description = export_graph(decoder, config)
        _summarise(description)
    else:
        if decoder.info.recentre:
            warn(
                "This model recentres each session, but a .pt2 program whitens at the stored "
                "reference. Export a model calibrated on the session, or a .onnx, which takes one."
            )
        content, description = export_program(decoder), describe_program(decoder)
    write_atomically(f"{out}.json", f"{json.dumps(description, indent=2)}\n")
    write_atomically(out, content)
    say("Saved", f"{out}, {out}.json")
    return 0


def _summarise(description: dict[str, Any]) -> None:
    given = description["input"]
    shape = ", ".join(map(str, given["shape"]))
    say("Input", f"signal ({shape}), in µV at {given['sfreq']:g} Hz")
    if given["needs_reference"]:
        say("", "reference: 10 or more such windows from the same session, with no labels")
    error, dtype = description["largest_error"], description["computes_in"]
    say("Checked", f"probabilities within {error:.0e} of the model's, computed in {dtype}")
