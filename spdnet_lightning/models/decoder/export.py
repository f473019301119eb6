"""A decoder as a ``torch.export`` program, which runs without this package."""

import copy
import io

import numpy as np
import torch
from torch import Tensor, nn

from spdnet_lightning import __version__
from spdnet_lightning.core.config import Description
from spdnet_lightning.core.errors import InputError, first_line
from spdnet_lightning.models.decoder.decoder import Decoder

# Convolutional networks work in float32.
TOLERANCE = 1e-5


def frozen_copy(decoder: Decoder) -> Decoder:
    """A copy on the CPU for prediction alone, whose weights are of torch's own class."""
    plain = {
        id(weights): nn.Parameter(weights.detach().as_subclass(Tensor).clone(), requires_grad=False)
        for weights in decoder.parameters()
    }
    return copy.deepcopy(decoder, plain).cpu().eval()


def reference_matrix(decoder: Decoder) -> np.ndarray:
    """``(channels, recorded channels)``: picking and re-referencing as one product."""
    preprocessing = decoder.info.preprocessing
    assert preprocessing.inputs is not None
    identity = np.eye(len(preprocessing.inputs))
    return preprocessing.rereference(identity, preprocessing.inputs, "The model")


def export_program(decoder: Decoder) -> bytes:
    """A saved program from float64 ``(windows, rows, samples)`` to ``(windows, classes)``.

    It is loaded again and compared with the decoder before it is returned.
    """
    module, layout = nn.Sequential(frozen_copy(decoder), nn.Softmax(-1)).eval(), decoder.info.layout
    generator = torch.Generator().manual_seed(0)
    example, *probes = (
        decoder.info.amplitude
        * torch.randn(n, layout.n_rows, layout.n_samples, generator=generator, dtype=torch.float64)
        for n in (2, 1, 5)
    )
    content = io.BytesIO()
    with torch.no_grad():
        try:
            shapes = ({0: torch.export.Dim.DYNAMIC},)
            torch.export.save(
                torch.export.export(module, (example,), dynamic_shapes=shapes), content
            )
            loaded = torch.export.load(io.BytesIO(content.getvalue())).module()
            for probe in probes:
                torch.testing.assert_close(loaded(probe), module(probe), rtol=0, atol=TOLERANCE)
        except Exception as error:
            # Tracing fails with exceptions of many types, most of them private to torch.
            raise InputError(
                f"torch.export cannot reproduce this {decoder.info.pipeline} model "
                f"({first_line(error)}). Use its model file with Decoder.load instead."
            ) from error
    return content.getvalue()


def describe_program(decoder: Decoder) -> Description:
    """What the program takes and gives, and how to prepare a signal for it, as JSON values."""
    info = decoder.info
    layout, preprocessing = info.layout, info.preprocessing
    # A notch that lies past the model's Nyquist rate was applied before resampling.
    has_sections = preprocessing.filter == "iir" and (preprocessing.notch or 0) < layout.sfreq / 2
    bank = preprocessing.sections(layout.sfreq) if has_sections else None
    return {
        "written_by": f"spdnet_lightning {__version__}",
        "torch_version": torch.__version__,
        "pipeline": info.pipeline,
        "input": {
            "shape": ["windows", layout.n_rows, layout.n_samples],
            "dtype": "float64",
            "unit": "uV",
            "typical_rms": info.amplitude,
            "sfreq": layout.sfreq,
            "seconds_after_cue": layout.start,
            "rows": [
                {"channel": channel, "band": band}
                for band in preprocessing.pass_bands.values()
                for channel in layout.channels
            ],
        },
        "output": {"shape": ["windows", len(info.classes)], "classes": info.classes},
        "preprocessing": {
            **preprocessing.describe(),
            "inputs": preprocessing.inputs,
            "reference_matrix": reference_matrix(decoder).tolist(),
            "sections": bank and [sections.tolist() for sections in bank],
        },
    }
