"""A decoder as an ONNX graph from recorded µV to probabilities, filter included."""

import io
import json
import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr

import numpy as np
import torch
from pydantic import Field, PositiveFloat
from scipy.signal import lfilter
from torch import Tensor, nn

from spdnet_lightning import __version__
from spdnet_lightning.core.config import Config, Description
from spdnet_lightning.core.errors import InputError, first_line, require
from spdnet_lightning.data.trials import TrialInfo
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.decoder.export import frozen_copy, reference_matrix

TOLERANCE = 1e-3
OPSET = 18
MAX_FILTER_VALUES = 2**26
N_PROBES = 24


class GraphConfig(Config):
    """The windows that an ONNX graph takes.

    Attributes:
        sfreq: The rate of the recording, in Hz; by default the model's.
        lead: Seconds of signal before the trial, in which the filter settles.
    """

    sfreq: PositiveFloat | None = None
    lead: float = Field(0.0, ge=0, le=10)


class _WholeDecoder(nn.Module):
    """Referencing, filtering and resampling are linear, so each is one product with a matrix."""

    mixing: Tensor
    filters: Tensor
    offset_gain: Tensor

    def __init__(self, decoder: Decoder, filters: np.ndarray) -> None:
        super().__init__()
        self.decoder = frozen_copy(decoder)
        self.register_buffer("mixing", torch.tensor(reference_matrix(decoder)))
        self.register_buffer("filters", torch.tensor(filters))
        self.register_buffer("offset_gain", torch.tensor(filters.sum(1, keepdims=True)))

    def forward(self, signal: Tensor, reference: Tensor | None = None) -> tuple[Tensor, Tensor]:
        if reference is not None:
            self.decoder.set_reference(self.decoder.representation(self._prepared(reference)))
        logits = self.decoder(self._prepared(signal)).float()
        return logits.softmax(-1), logits

    def _prepared(self, signal: Tensor) -> Tensor:
        # An amplifier's offset can be 10⁴ times the signal. Filtering it apart keeps float32 exact.
        signal = signal.to(self.filters.dtype).unsqueeze(1)
        offset = signal[..., :1]
        filtered = self.mixing @ (signal - offset) @ self.filters
        return (filtered + self.mixing @ offset * self.offset_gain).flatten(1, 2)


def export_graph(decoder: Decoder, config: GraphConfig) -> tuple[bytes, Description]:
    """An ONNX file and its description, once onnxruntime has reproduced the decoder to 1e-3.

    It computes in float32, which every runtime has, unless only float64 is exact enough.
    """
    for module in ("onnxscript", "onnxruntime"):
        require(module, "onnx", "Export to ONNX")
    window = _window(decoder, config)
    filters, probes = _filter_matrices(decoder, window), _probes(decoder, window)
    expected = _logits(decoder, window, probes)
    inputs = {"signal": probes} | ({"reference": probes} if decoder.info.recentre else {})
    for dtype in (torch.float32, torch.float64):
        description = _describe(decoder, window, dtype)
        try:
            content = _convert(_WholeDecoder(decoder, filters).to(dtype), inputs, description)
            error = _worst_error(content, inputs, expected)
        except Exception as failure:
            # Tracing fails with exceptions of many types, most of them private to torch.
            cause = first_line(failure.__cause__ or failure)
            step = re.search(r"aten\._?(\w+)", cause)
            raise InputError(
                f"This {decoder.info.pipeline} model takes a step that ONNX lacks "
                f"({step[1] if step else cause}). Export it as .pt2, or use its model file."
            ) from failure
        if error <= TOLERANCE:
            return content, description | {"largest_error": error}
    raise InputError(
        f"In ONNX, this {decoder.info.pipeline} model's probabilities would be off by up to "
        f"{error:.1g}, and {TOLERANCE:g} is allowed. Export it as .pt2, or use its model file."
    )


def _window(decoder: Decoder, config: GraphConfig) -> TrialInfo:
    layout, channels = decoder.info.layout, decoder.info.preprocessing.inputs
    assert channels is not None
    sfreq, lead = config.sfreq or layout.sfreq, round(config.lead * layout.sfreq)
    n_samples = int(np.ceil((lead + layout.n_samples - 1) * sfreq / layout.sfreq - 1e-6)) + 1
    start = layout.start - lead / layout.sfreq
    return TrialInfo(channels=channels, sfreq=sfreq, n_samples=n_samples, start=start)


def _filter_matrices(decoder: Decoder, window: TrialInfo) -> np.ndarray:
    """``(bands, recorded samples, trial samples)``: the response to each recorded sample."""
    layout, preprocessing = decoder.info.layout, decoder.info.preprocessing
    n_bands = len(preprocessing.pass_bands)
    if n_bands * window.n_samples**2 > MAX_FILTER_VALUES:
        raise InputError(
            f"Windows of {window.n_samples} samples are too long to export with their filter; "
            f"the limit is {int((MAX_FILTER_VALUES / n_bands) ** 0.5)}. Lower `sfreq` or `lead`."
        )
    responses = preprocessing.apply_filters(np.eye(window.n_samples)[:, None], window.sfreq)
    first = round((layout.start - window.start) * layout.sfreq)
    matrices = responses[..., first : first + layout.n_samples].transpose(1, 0, 2)
    # Far from its impulse a response is subnormal in float32, which is slow to multiply.
    return np.where(np.abs(matrices) < 1e-20, 0, matrices)


def _probes(decoder: Decoder, window: TrialInfo) -> np.ndarray:
    """Noise with what makes EEG hard on rounding: a falling spectrum, shared sources, offsets."""
    generator, n_channels = np.random.default_rng(0), len(window.channels)
    shape = (N_PROBES, n_channels, window.n_samples)
    noise = lfilter([1], [1, -np.exp(-20 / window.sfreq)], generator.normal(size=shape))
    mixed = (noise + 2 * noise[:, :1]) * generator.uniform(0.7, 1.4, (*shape[:2], 1))
    filtered = decoder.info.preprocessing.apply_filters(mixed, window.sfreq)
    mixed *= decoder.info.amplitude / filtered.std()
    if all(band and band[0] for band in decoder.info.preprocessing.pass_bands.values()):
        mixed += generator.uniform(-100, 100, (n_channels, 1)) * decoder.info.amplitude
    return mixed.astype(np.float32)


def _logits(decoder: Decoder, window: TrialInfo, probes: np.ndarray) -> np.ndarray:
    """What the model gives, by the path that ``predict`` takes."""
    with warnings.catch_warnings(action="ignore"):
        # The graph always filters, whereas a prefiltered model takes arrays to be filtered already.
        decoder = decoder.with_info(prefiltered=False)
        trials = decoder.read(probes, sfreq=window.sfreq, epoch_start=window.start)
        return decoder.trial_logits(trials).cpu().numpy()


def _convert(module: nn.Module, inputs: dict[str, np.ndarray], description: Description) -> bytes:
    from spdnet_lightning.models.decoder.onnx_eigh import eigh

    # Unequal lengths keep the tracer from tying the two inputs together.
    examples = tuple(torch.tensor(one[: 2 + place]) for place, one in enumerate(inputs.values()))
    decompositions = torch.ops.aten.linalg_eigh.default, torch.ops.aten._linalg_eigh.default
    with torch.no_grad(), _silenced():
        shapes = tuple({0: torch.export.Dim.DYNAMIC} for _ in examples)
        program = torch.onnx.export(
            torch.export.export(module.eval(), examples, dynamic_shapes=shapes),
            output_names=["probabilities", "logits"],
            opset_version=OPSET,
            custom_translation_table=dict.fromkeys(decompositions, eigh),
            dynamo=True,
            verbose=False,
        )
    assert program is not None
    # torch notes the source file of each node, which would give away the user's paths.
    for node in program.model.graph.all_nodes():
        node.metadata_props.clear()
    program.model.graph.metadata_props.clear()
    program.model.metadata_props["spdnet_lightning"] = json.dumps(description)
    return program.model_proto.SerializeToString()


@contextmanager
def _silenced() -> Iterator[None]:
    """The exporter logs, warns and prints about its own workings."""
    level = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"), redirect_stderr(io.StringIO()):
            yield
    finally:
        logging.disable(level)


def _worst_error(content: bytes, inputs: dict[str, np.ndarray], expected: np.ndarray) -> float:
    """The most that a probability could be off, given how far the logits are.

    On noise a model may be so sure that its probabilities would hide any error. The slope of a
    probability in a difference of logits is at most 1/4.
    """
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.log_severity_level = 4
    session = onnxruntime.InferenceSession(content, options, ["CPUExecutionProvider"])
    together = session.run(["logits"], inputs)[0]
    alone = session.run(["logits"], inputs | {"signal": inputs["signal"][:1]})[0]
    errors = np.vstack([together - expected, alone - expected[:1]])
    return float(np.nan_to_num(np.ptp(errors, axis=1), nan=4).max() / 4)


def _describe(decoder: Decoder, window: TrialInfo, dtype: torch.dtype) -> Description:
    return {
        "written_by": f"spdnet_lightning {__version__}",
        "pipeline": decoder.info.pipeline,
        "input": {
            "shape": ["windows", len(window.channels), window.n_samples],
            "dtype": "float32",
            "unit": "uV",
            "channels": window.channels,
            "sfreq": window.sfreq,
            "seconds_after_cue": window.start,
            "needs_reference": decoder.info.recentre,
        },
        "output": {"shape": ["windows", len(decoder.classes)], "classes": decoder.classes},
        "computes_in": str(dtype).removeprefix("torch."),
    }
