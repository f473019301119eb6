"""Preprocessing, representation and classifier as one object."""

import copy
from collections.abc import Generator, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from spdnet_lightning.core.errors import InputError
from spdnet_lightning.core.files import write_atomically
from spdnet_lightning.core.progress import Progress, no_progress
from spdnet_lightning.data.channels import bare_names
from spdnet_lightning.data.loading import Batches
from spdnet_lightning.data.recording import Recording
from spdnet_lightning.data.trials import TrialInfo, Trials
from spdnet_lightning.layers.batch_norm import FEWEST_TRIALS
from spdnet_lightning.layers.from_data import adapt_to_domain, in_domains
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.models.base import Classifier
from spdnet_lightning.models.decoder import model_file
from spdnet_lightning.models.decoder.features import FeatureExtractor
from spdnet_lightning.models.decoder.info import DecoderInfo
from spdnet_lightning.models.decoder.inputs import (
    is_recording,
    read_batches,
    read_trials,
    refusing_singular,
)
from spdnet_lightning.models.decoder.pretrained.electrodes import choose_electrodes, good_electrodes
from spdnet_lightning.models.decoder.scalp import ScalpWeights
from spdnet_lightning.representations.base import Representation

PREDICTION_BATCH = 256
# A session's mean is taken over all its sliding windows, up to the larger of these limits.
REFERENCE_VALUES = 2**23
REFERENCE_WINDOWS = 256

Session = tuple[str, str]
"""A subject and one of their sessions."""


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
        self.scalp = ScalpWeights() if info.any_montage else None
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

    def for_channels(
        self, channels: Sequence[str], sample: ArrayLike | None = None, sfreq: float | None = None
    ) -> "Decoder":
        """The decoder for a headset, if this model takes any electrodes; otherwise itself.

        The result is an ordinary decoder, whose ``channels`` are the electrodes that it uses.
        ``predict`` and ``calibrate`` call this by themselves.

        Args:
            channels: The headset's channel names. Those with no known position are left out.
            sample: A second or more of its signal, ``(channels, samples)``. Electrodes that are
                dead or noisy in it are left out too.
            sfreq: The rate of ``sample`` in Hz; by default the model's.

        Raises:
            InputError: If no working electrode lies over the hand areas.

        Examples:
            >>> cyton = ["Fp1", "Fp2", "C3", "C4", "T5", "T6", "O1", "O2", "Accel X"]
            >>> Decoder.load("left_right_hand").for_channels(cyton).channels
            ('Fp1', 'Fp2', 'C3', 'C4', 'T5', 'T6', 'O1', 'O2')
        """
        if self.scalp is None:
            return self
        faults = None
        if sample is not None:
            rate = sfreq or self.info.layout.sfreq
            recording = Recording(np.asarray(sample, float), tuple(channels), rate, (), "")
            _, faults = good_electrodes([recording], self.info.preprocessing)
        names = bare_names(channels)
        return self._on_channels(
            sorted(choose_electrodes(names, "The signal", faults), key=names.index)
        )

    def for_layout(self, layout: TrialInfo) -> "Decoder":
        """The decoder for these channels and this window, as far as it takes others."""
        return FeatureExtractor.for_layout(self._on_channels(layout.channels), layout)

    def _on_channels(self, channels: Sequence[str]) -> "Decoder":
        if self.scalp is None:
            return self
        if tuple(channels) == self.channels:
            return Decoder.joining(self.with_info(any_montage=False), self.classifier)
        return Decoder.joining(*self.scalp.parts_for(self, self.classifier.options, channels))

    @property
    def notes(self) -> list[str]:
        """Sentences on what fitting chose to use, such as a prior or some of the channels."""
        parts = self.representation, self.classifier
        return [note for part in parts for note in part.details.get("notes", ())]

    def forward(self, signals: Tensor) -> Tensor:
        """Logits ``(trials, classes)`` of ``(trials, rows, samples)``, each trial by itself."""
        return self.classifier(*self.features(signals)).to(signals.dtype)

    def logits(self, inputs: Features) -> Tensor:
        """Logits ``(trials, classes)`` of whitened features."""
        return self.classifier(*inputs).double()

    @torch.no_grad()
    def trial_logits(self, trials: Trials) -> Tensor:
        """Logits ``(trials, classes)`` of prepared trials, recentred if the decoder does so."""
        decoder = self.for_layout(trials.layout)
        with refusing_singular(trials):
            inputs = decoder.classifier_inputs(trials)
        if self.classifier.takes_domains:
            # Each session must pass whole, since the network takes its mean and spread.
            domains = torch.tensor(trials.domains, device=inputs[0].device)
            with in_domains(decoder.classifier, domains):
                return decoder.logits(inputs)
        batches = zip(*(part.split(PREDICTION_BATCH) for part in inputs), strict=True)
        return torch.cat([decoder.logits(batch) for batch in batches])

    @property
    def follows_sessions(self) -> bool:
        """Whether a trial's answer depends on the other trials of its session."""
        return self.info.recentre or self.classifier.takes_domains

    def for_session(self, features: Features) -> "Decoder":
        """A copy that treats each trial alone as this one treats it among these ``features``."""
        if not self.follows_sessions:
            return self
        centred = copy.deepcopy(self).with_info(recentre=False)
        if self.info.recentre:
            centred.set_reference(features)
        if self.classifier.takes_domains and len(features[0]) >= FEWEST_TRIALS:
            adapt_to_domain(centred.classifier, centred.whitened(features))
        return centred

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
        batches = Batches(self.decode(data, source_options))
        probabilities = np.concatenate([probabilities for _, probabilities in batches])
        trials = batches.trials
        if trials.n_dropped and not (isinstance(data, Trials) or is_recording(data)):
            raise InputError(
                f"{trials.n_dropped} of the trials are damaged (see the warning), so the rows "
                "would not line up. Remove them first."
            )
        return probabilities

    def predict(self, data: Any, **source_options: Any) -> np.ndarray:
        """The most probable class name of each trial; it takes what :meth:`read` takes."""
        return np.array(self.classes)[self.predict_proba(data, **source_options).argmax(1)]

    def decode(
        self, data: Any, source_options: Mapping[str, Any], progress: Progress = no_progress
    ) -> Generator[tuple[Trials, np.ndarray], None, Trials]:
        """Yield the trials of ``data`` in batches, each with its probabilities.

        It returns all the trials, those of a recording without their samples. ``progress`` is told
        how many windows of a long recording are done.
        """
        centred: dict[Session, Decoder] = {}
        if self.follows_sessions and is_recording(data):
            # Each session's mean is needed first, so recordings that are too long are read twice.
            sample = _SessionSample()
            for batch in (batches := Batches(read_batches(self.info, data, source_options))):
                sample.add(batch)
            if sample.is_complete:
                data, source_options = replace(batches.trials, signals=sample.pop_all()), {}
            for session in list(sample.windows):
                centred[session] = self._centred_on(sample.pop(session), batches.trials)
        for batch in (batches := Batches(read_batches(self.info, data, source_options, progress))):
            logits = centred.get(_session_of(batch), self).trial_logits(batch)
            yield batch, logits.softmax(-1).cpu().numpy().copy()
        return batches.trials

    def _centred_on(self, signals: np.ndarray, trials: Trials) -> "Decoder":
        """A copy whose reference is fixed at the mean of ``signals``, a sample of ``trials``."""
        fitted = self.for_layout(trials.layout)
        windows = torch.as_tensor(signals, device=next(fitted.buffers()).device)
        with refusing_singular(trials):
            return fitted.for_session(fitted.representation.transform(windows))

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
        return Decoder.from_bytes(*model_file.read_model(Path(path).expanduser()), trusted)


def _session_of(batch: Trials) -> Session:
    return batch.table["subject"].iloc[0], batch.table["session"].iloc[0]


class _SessionSample:
    """Keeps each session's trials or, of too many sliding windows, evenly spaced ones."""

    def __init__(self) -> None:
        self.windows: dict[Session, dict[int, np.ndarray]] = {}
        self._strides: dict[Session, int] = {}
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
            self.windows[session] = {n: kept[n] for n in kept if n % stride == 0}

    def pop(self, session: Session) -> np.ndarray:
        return np.stack(list(self.windows.pop(session).values()))

    def pop_all(self) -> np.ndarray:
        numbered = {n: kept[n] for kept in self.windows.values() for n in kept}
        self.windows.clear()
        return np.stack([numbered[number] for number in range(self._count)])
