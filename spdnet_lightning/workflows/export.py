"""``export``: write a model as a ``torch.export`` program, with its description beside it."""

import json
from pathlib import Path

from spdnet_lightning.core.errors import InputError, warn
from spdnet_lightning.core.files import write_atomically
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.decoder.export import describe_program, export_program


def export(decoder: Decoder, out: str | Path) -> tuple[Path, Path]:
    """Write the program to ``out`` and its description to ``out.json``; return both paths."""
    program, description = Path(out), Path(f"{out}.json")
    if program.suffix == ".safetensors" or program.is_dir():
        raise InputError(f"--out {out} names a model file or a folder. Try --out decoder.pt2.")
    if program.suffix.lower() in (".onnx", ".tflite"):
        raise InputError(f"Only torch's own format is written, not {out}. Try --out decoder.pt2.")
    if decoder.info.recentre:
        warn(
            "This model recentres each session, but a program sees each window alone and whitens "
            "it at the stored reference. Export a model calibrated on the session instead."
        )
    text = json.dumps(describe_program(decoder), indent=2)
    write_atomically(program, export_program(decoder))
    write_atomically(description, f"{text}\n")
    return program, description
