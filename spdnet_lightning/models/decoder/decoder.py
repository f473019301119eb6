"""Preprocessing, representation and classifier as one object."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from spdnet_lightning.core.errors import InputError, first_line
from spdnet_lightning.core.files import write_atomically
from spdnet_lightning.core.progress import Progress, no_progress
from spdnet_lightning.data.cutting import Consumer
from spdnet_lightning.data.trials import TrialInfo, Trials
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.models.classifier import Classifier
from spdnet_lightning.models.decoder import model_file
from spdnet_lightning.models.decoder.features import FeatureExtractor
from spdnet_lightning.models.decoder.info import DecoderInfo
from spdnet_lightning.models.decoder.inputs import is_recording, read_trials, refusing_singular
from spdnet_lightning.representations.base import Representation

PREDICTION_BATCH = 256
# A session's mean is taken over all its sliding windows, up to the larger of these limits.
REFERENCE_VALUES = 2**23
REFERENCE_WINDOWS = 256


class Decoder(FeatureExtractor):
    """A trained pipeline, from a recording to class probabilities.

    It holds the channels, filter, events and window that it was trained with, the fitted
    representation and the classifier. Get one from ``fit``, ``calibrate`` or :meth:`load`. As a
    ``torch.nn.Module`` it maps preprocessed float64 signals to logits, with gradients.

    Args:
        info: Everything about it that is not learned.
        representation: The fitted step from signals to features.
        classifier: The fitted step from features to logits.

    Examples:
        >>> from spdnet_lightning import Decoder, Simulator, fit
        >>> first, second = Simulator(sessions=2, trials=20).save("data")
        >>> source = {"path": first, "events": ["left_hand", "right_hand"], "window": [0, 3]}
        >>> run = fit({"data": {"source": source}, "pipeline": "mdm", "report": False})
        >>> decoder = Decoder.load(run.folder)
        >>> decoder.classes
        ('left_hand', 'right_hand')
        >>> decoder.predict_proba(second).shape
        (20, 2)
    """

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
        """Logits ``(trials, classes)`` of whitened features."""
        return self.classifier(*inputs).double()

    def read(self, data: Any, **source_options: Any) -> Trials:
        """Preprocess and cut ``data`` as in training, and check that it suits the model.

        Channels are found by name, another rate is resampled, and a unit in which no EEG could be
        is corrected. A flat channel, or a signal ten times larger or smaller than in training,
        gives a ``DataWarning``.

        Args:
            data: A path or pattern, a list of those, an ``mne.io.Raw``, ``mne.Epochs``, ``Trials``,
                or an array ``(trials, channels, samples)`` in µV.
            **source_options: Those of ``Files`` for paths, and of ``Arrays`` for epochs and arrays.
                All but ``Trials`` take ``events``, ``window``, ``step`` and ``scale``. An array
                needs ``sfreq`` unless it is as long as the model's trials.

        Raises:
            InputError: If a channel is missing, or the rate or the length cannot be matched.
        """
        return read_trials(self.info, data, source_options)

    def predict_proba(self, data: Any, **source_options: Any) -> np.ndarray:
        """Probabilities ``(trials, classes)``, in the order of ``classes``.

        It takes what :meth:`read` takes. A recording is decoded a stretch at a time, so that its
        windows need not fit in memory.
        """
        trials, probabilities = self.decode(data, source_options)
        if trials.n_dropped and not (isinstance(data, Trials) or is_recording(data)):
            raise InputError(
                f"{trials.n_dropped} of the trials are damaged (see the warning), so the rows "
                "would not line up. Remove them first."
            )
        return probabilities

    def predict(self, data: Any, **source_options: Any) -> np.ndarray:
        """The most probable class name of each trial; it takes what :meth:`read` takes."""
        return np.array(self.classes)[self.predict_proba(data, **source_options).argmax(1)]

    @torch.no_grad()
    def decode(
        self,
        data: Any,
        source_options: Mapping[str, Any],
        on_batch: Consumer | None = None,
        progress: Progress = no_progress,
    ) -> tuple[Trials, np.ndarray]:
        """The trials of ``data`` and their probabilities ``(trials, classes)``.

        The trials of a recording come back without their samples, which ``on_batch`` can look at
        as they pass. ``progress`` is told how many windows of a long recording are done.
        """
        by_session: dict[tuple[str, str], Decoder] = {}
        if self.info.recentre and is_recording(data):
            sample = _SessionSample()
            trials = read_trials(self.info, data, source_options, sample.add)
            if sample.is_complete:
                data, source_options = replace(trials, signals=sample.pop_all()), {}
            for session in list(sample.windows):
                with refusing_singular(trials):
                    by_session[session] = self._centred_on(sample.pop(session), trials.layout)
        parts: list[np.ndarray] = []

        def classify(batch: Trials) -> None:
            decoder = by_session[_session_of(batch)] if by_session else self
            with refusing_singular(batch):
                inputs = [part.split(PREDICTION_BATCH) for part in decoder.classifier_inputs(batch)]
            logits = torch.cat([decoder.logits(some) for some in zip(*inputs, strict=True)])
            parts.append(logits.softmax(-1).cpu().numpy().copy())
            if on_batch:
                on_batch(batch)

        return read_trials(self.info, data, source_options, classify, progress), np.concatenate(
            parts
        )

    def _centred_on(self, signals: np.ndarray, layout: TrialInfo) -> "Decoder":
        """A copy whose reference is fixed at the mean of ``signals``."""
        centred = copy.deepcopy(self.for_layout(layout))
        centred.info = centred.info.model_copy(update={"recentre": False})
        device = next(centred.buffers()).device
        features = centred.representation.transform(torch.as_tensor(signals, device=device))
        centred.set_reference(features)
        return centred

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
        """Open a model. Nothing in the file is run or imported.

        Args:
            path: A model file, a run folder, one of a run's checkpoints, or the name of a
                pretrained model.
            trusted: Classes of your own that the model uses.
        """
        path = Path(path).expanduser()
        if path.suffix == ".ckpt" and path.is_file():
            return Decoder.from_bytes(_model_in_checkpoint(path), str(path), trusted)
        return Decoder.from_bytes(*model_file.read_model(path), trusted)


def _model_in_checkpoint(path: Path) -> bytes:
    try:
        stored = torch.load(path, map_location="cpu", weights_only=True).get("decoder")
    except Exception as error:
        raise InputError(
            f"{path} is damaged or not a checkpoint of this package ({first_line(error)[:80]}). "
            "Give a run's model.safetensors."
        ) from error
    if not isinstance(stored, Tensor):
        raise InputError(
            f"{path} holds a network without its preprocessing. In Python, load it with "
            "load_from_checkpoint and save its to_decoder(data)."
        )
    return stored.numpy().tobytes()


def _session_of(batch: Trials) -> tuple[str, str]:
    return batch.table["subject"].iloc[0], batch.table["session"].iloc[0]


class _SessionSample:
    """Keeps each session's trials or, of too many sliding windows, evenly spaced ones."""

    def __init__(self) -> None:
        self.windows: dict[tuple[str, str], dict[int, np.ndarray]] = {}
        self._strides: dict[tuple[str, str], int] = {}
        self._count = 0

    @property
    def is_complete(self) -> bool:
        return all(stride == 1 for stride in self._strides.values())

    def add(self, batch: Trials) -> None:
        session = _session_of(batch)
        kept, stride = self.windows.setdefault(session, {}), self._strides.setdefault(session, 1)
        for number, window in enumerate(batch.signals, self._count):
            if number % stride == 0:
                kept[number] = window.copy()
        self._count += len(batch)
        is_sliding = batch.epoching.step or not batch.classes
        if is_sliding and len(kept) > max(REFERENCE_VALUES // window.size, REFERENCE_WINDOWS):
            self._strides[session] = stride = 2 * stride
            self.windows[session] = {n: one for n, one in kept.items() if n % stride == 0}

    def pop(self, session: tuple[str, str]) -> np.ndarray:
        return np.stack(list(self.windows.pop(session).values()))

    def pop_all(self) -> np.ndarray:
        numbered = {n: one for kept in self.windows.values() for n, one in kept.items()}
        self.windows.clear()
        return np.stack([numbered[number] for number in range(self._count)])
