"""Preprocessing, representation and classifier as one object."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from spdnet_lightning.core.config import merge, parse
from spdnet_lightning.core.errors import InputError, listing, warn
from spdnet_lightning.core.files import write_atomically
from spdnet_lightning.data.epoching import Epoching
from spdnet_lightning.data.loading import load_trials
from spdnet_lightning.data.readers.mne_objects import from_mne, is_raw
from spdnet_lightning.data.sources.arrays import Arrays
from spdnet_lightning.data.sources.files import Files
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.models.classifier import Classifier
from spdnet_lightning.models.decoder import model_file
from spdnet_lightning.models.decoder.features import (
    DecoderInfo,
    FeatureExtractor,
    typical_amplitude,
)
from spdnet_lightning.representations.base import Representation

PREDICTION_BATCH = 256
SUSPICIOUS_GAIN = 10.0


class Decoder(FeatureExtractor):
    """A trained pipeline. Calling it maps preprocessed float64 signals to logits."""

    def __init__(
        self, info: DecoderInfo, representation: Representation, classifier: Classifier
    ) -> None:
        super().__init__(info, representation, classifier.shapes)
        self.classifier = classifier
        self.eval()

    @classmethod
    def joining(cls, extractor: FeatureExtractor, classifier: Classifier) -> "Decoder":
        """The decoder that feeds ``classifier`` from ``extractor``; it shares their layers."""
        decoder = cls(extractor.info, extractor.representation, classifier)
        decoder.whitening = extractor.whitening
        return decoder

    def extractor(self) -> FeatureExtractor:
        """Everything before the classifier; it shares this decoder's layers."""
        extractor = FeatureExtractor(self.info, self.representation, self.shapes)
        extractor.whitening = self.whitening
        return extractor

    def forward(self, signals: Tensor) -> Tensor:
        """Logits ``(trials, classes)`` of ``(trials, rows, samples)``, each trial by itself."""
        return self.logits(self.features(signals))

    def logits(self, inputs: Features) -> Tensor:
        """Logits of whitened features."""
        return self.classifier(*inputs).double()

    def read(self, data: Any, **source_options: Any) -> Trials:
        """Preprocess and cut ``data`` as in training.

        ``data`` is a path or pattern, a list of those, an ``mne.io.Raw`` or ``mne.Epochs``, or an
        array ``(trials, channels, samples)`` in µV. The options are those of ``Files`` or
        ``Arrays``; a Raw takes ``events``, ``window`` and ``step``.
        """
        info = self.info
        if isinstance(data, Trials):
            _check_prepared(data, info, source_options)
            trials = data
        elif _is_paths(data):
            options = merge(info.epoching.describe(), {**source_options, "path": data})
            trials = parse(Files, options, "data.source").load(info.preprocessing, like=info.layout)
        elif is_raw(data):
            trials = load_trials(
                lambda channels: [from_mne(data, "the recording", channels)],
                info.preprocessing,
                parse(Epoching, merge(info.epoching.describe(), source_options)),
                like=info.layout,
            )
        else:
            layout = info.layout
            given = {"sfreq": layout.sfreq, "epoch_start": layout.start, **source_options}
            given.setdefault("channel_names", info.preprocessing.inputs)
            source = parse(Arrays, {**given, "signals": data})
            trials = source.as_given(source.load(info.preprocessing, like=layout))
        gain = typical_amplitude(trials.signals) / info.amplitude
        if not info.recentre and not 1 / SUSPICIOUS_GAIN < gain < SUSPICIOUS_GAIN:
            warn(
                f"The signal is {gain:.2g} times the size of the training signal, so predictions "
                "may be wrong. Check its unit, or adapt the model with the calibrate command."
            )
        return trials

    @torch.no_grad()
    def predict_proba(self, data: Any, **source_options: Any) -> np.ndarray:
        """Probabilities ``(trials, classes)`` for ``Trials``, or anything that ``read`` takes."""
        trials = self.read(data, **source_options)
        if trials.n_dropped and not (isinstance(data, Trials) or _is_paths(data) or is_raw(data)):
            raise InputError(
                f"{trials.n_dropped} of the trials are damaged (see the warning), so the rows "
                "would not line up. Remove them first."
            )
        batches = zip(
            *(part.split(PREDICTION_BATCH) for part in self.classifier_inputs(trials)), strict=True
        )
        return torch.cat([self.logits(batch) for batch in batches]).softmax(-1).cpu().numpy()

    def predict(self, data: Any, **source_options: Any) -> np.ndarray:
        """The most probable class name of each trial."""
        return np.array(self.classes)[self.predict_proba(data, **source_options).argmax(1)]

    def save(self, path: str | Path) -> None:
        """Write one self-contained safetensors file, all or nothing."""
        write_atomically(path, self.to_bytes())

    def to_bytes(self) -> bytes:
        """The content of its model file."""
        return model_file.encode(self, self.classifier)

    @staticmethod
    def from_bytes(content: bytes, origin: str, trusted: Iterable[type] = ()) -> "Decoder":
        """Invert :meth:`to_bytes`; ``origin`` names the content in errors."""
        return model_file.decode(Decoder, content, origin, trusted)

    @staticmethod
    def load(path: str | Path, trusted: Iterable[type] = ()) -> "Decoder":
        """Open a model file. Classes of your own that it uses must be passed as ``trusted``."""
        return Decoder.from_bytes(*model_file.read_model(Path(path)), trusted)


def _check_prepared(trials: Trials, info: DecoderInfo, source_options: dict[str, Any]) -> None:
    """Refuse trials that were not prepared as in training; only their start may differ."""
    if source_options:
        raise InputError(
            f"These trials are already cut, so {listing(source_options)} cannot apply. "
            "Pass the recordings instead."
        )
    if trials.layout.model_copy(update={"start": info.layout.start}) != info.layout:
        raise InputError("These trials were cut for another decoder. Use decoder.read().")
    for name in ("band", "bands", "reference", "notch", "filter", "causal"):
        given, needed = getattr(trials.preprocessing, name), getattr(info.preprocessing, name)
        if given != needed and not (name == "band" and info.preprocessing.bands):
            raise InputError(
                f"These trials were prepared with {name}={given}, and the decoder with "
                f"{name}={needed}. Pass the recordings, or load with decoder.info.preprocessing."
            )


def _is_paths(data: Any) -> bool:
    first = data[0] if isinstance(data, Sequence) and len(data) else data
    return isinstance(first, str | os.PathLike)
