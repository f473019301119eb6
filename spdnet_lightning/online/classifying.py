"""From a filtered window to a class, while the model follows the signal's drift."""

import copy
import math
from functools import partial

import numpy as np
import torch

from spdnet_lightning.core.errors import InputError, warn
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.layers.whitening import Whitening
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.decoder.export import frozen_copy
from spdnet_lightning.online.config import OnlineConfig
from spdnet_lightning.online.cues import Trial
from spdnet_lightning.online.decision import Decision, TrialResult
from spdnet_lightning.online.pacing import DeferredWork
from spdnet_lightning.online.shortcut import quickest_stages
from spdnet_lightning.online.untrained import is_untrained
from spdnet_lightning.pipelines.calibration import LastLayerLearner, learns_from_labels

UNSURE = "below the threshold"
UNDEFINED = "the model is undefined on this window"
UNTRAINED = "waiting for a trial of each class"
# Windows overlap, so more frequent updates would add cost and no information.
UPDATE_SECONDS = 1.0
# The first reference counts as this much signal. With less, the reference would follow the first
# trial so closely that the trial looked neutral.
PRIOR_SECONDS = 4.0


class WindowClassifier:
    """Classifies windows with a private copy of a decoder, and learns from cued trials.

    A window first becomes a vector, which is the input of the model's last layer. A trial is
    predicted from the mean vector of its windows, and that mean is what the last layer learns.

    Attributes:
        n_samples: The length of a window, at the model's rate.
        n_learned: How many trials of each class the last layer has learned from.
    """

    def __init__(self, decoder: Decoder, options: OnlineConfig, later: DeferredWork) -> None:
        info = decoder.info
        _check_suits_live_use(decoder, options)
        self._original, self._options, self._later = decoder, options, later
        self._decoder = _with_window(frozen_copy(decoder), options.window)
        self._stages = quickest_stages(self._decoder)
        self.n_samples = self._decoder.info.layout.n_samples
        recentres = info.recentre if options.recentre is None else options.recentre
        self._centre = RunningCentre(self._decoder, options.memory) if recentres else None
        self._smoothed: np.ndarray | None = None
        self._began_untrained = is_untrained(decoder)
        self.n_learned = dict.fromkeys(info.classes, 0)
        self._learner = None
        if options.learn and learns_from_labels(decoder):
            self._learner = LastLayerLearner(self._decoder)
        elif options.learn:
            warn(f"Only SPD networks learn classes: {info.pipeline} learns only rest.")

    @property
    def follows_any_signal(self) -> bool:
        """Whether it takes its reference from the signal alone, and so expects nothing of it."""
        return self._centre is not None and self._decoder.info.recentre

    def vector(self, window: np.ndarray | str, seconds: float) -> np.ndarray | str:
        """The vector of a window that brings ``seconds`` of new signal, or why there is none."""
        if isinstance(window, str):
            return window
        centre = self._centre
        try:
            features = self._stages.features(window[:, -self.n_samples :])
            if centre and not centre.has_reference:
                centre.move(features, 1.0)
            vector = self._stages.vector(features)
        except (torch.linalg.LinAlgError, np.linalg.LinAlgError):
            return UNDEFINED
        if not vector.max() < np.inf:
            return UNDEFINED
        if centre and (share := centre.share(seconds)):
            for number in range(len(features)):
                self._later.add(partial(centre.move_one, number, features, share))
        return vector

    def decide(self, time: float, vector: np.ndarray | str, seconds: float) -> Decision:
        """The smoothed probabilities and the label. A reason in place of a vector abstains."""
        if isinstance(vector, str) or self._is_untrained:
            self._smoothed = None
            reason = vector if isinstance(vector, str) else UNTRAINED
            return Decision(time, self._equal_odds(), None, reason)
        probabilities = self._stages.probabilities(vector)
        if self._options.smoothing:
            if self._smoothed is not None:
                kept = math.exp(-seconds / self._options.smoothing)
                probabilities = kept * self._smoothed + (1 - kept) * probabilities
            self._smoothed = probabilities.copy()
        best = probabilities.argmax()
        if probabilities[best] < self._options.threshold:
            return Decision(time, probabilities, None, UNSURE)
        return Decision(time, probabilities, self._decoder.classes[best], None)

    def predict_and_learn(self, trial: Trial) -> TrialResult:
        """Predict a trial that has ended. It is learned from only afterwards."""
        if not trial.n_windows:
            return TrialResult(trial.onset, trial.label, None, self._equal_odds(), trial.reason)
        vector = np.divide(trial.total, trial.n_windows)
        if self._learner:
            self._later.add(partial(self._learn, self._learner, vector, trial.label))
        if self._is_untrained:
            return TrialResult(trial.onset, trial.label, None, self._equal_odds(), UNTRAINED)
        probabilities = self._stages.probabilities(vector)
        predicted = self._decoder.classes[probabilities.argmax()]
        return TrialResult(trial.onset, trial.label, predicted, probabilities, None)

    def mismatch(self, window: np.ndarray) -> float:
        """How far a window is from the training signal: by its matrices, or else by its size."""
        if not self._decoder.info.whiten:
            return abs(math.log(window.std() / self._decoder.info.amplitude))
        white = self._decoder.whitened(self._stages.features(window[:, -self.n_samples :]))
        spectra = (np.linalg.eigvalsh(matrix.numpy()).clip(min=1e-12) for matrix in white)
        return sum(float(np.square(np.log(values)).sum()) for values in spectra)

    def adapted(self) -> Decoder:
        """A copy of the original decoder with the present references and last layer."""
        adapted = copy.deepcopy(self._original).cpu()
        adapted.whitening.load_state_dict(self._decoder.whitening.state_dict())
        if self._learner:
            adapted.classifier.load_state_dict(self._decoder.classifier.state_dict())
        return adapted

    @property
    def _is_untrained(self) -> bool:
        return self._began_untrained and not all(self.n_learned.values())

    def _equal_odds(self) -> np.ndarray:
        return np.full(len(self.n_learned), 1 / len(self.n_learned))

    def _learn(self, learner: LastLayerLearner, vector: np.ndarray, label: str) -> None:
        learner.learn_vector(vector, self._decoder.classes.index(label))
        self.n_learned[label] += 1


class RunningCentre:
    """Moves a decoder's references along geodesics toward the matrices that it meets.

    It is a running Riemannian mean at first, and then forgets with the time constant ``memory``.
    A model that was trained to recentre starts from the first window, since its stored reference
    belongs to other sessions.
    """

    def __init__(self, decoder: Decoder, memory: float) -> None:
        self._layers = [layer for layer in decoder.whitening if isinstance(layer, Whitening)]
        self._memory, self._seen, self._waited = memory, PRIOR_SECONDS, 0.0
        self.has_reference = not decoder.info.recentre

    def share(self, seconds: float) -> float:
        """How far to move toward a window that brings ``seconds`` of new signal; often 0."""
        self._waited += seconds
        if self._waited < UPDATE_SECONDS:
            return 0.0
        share = self._waited / (min(self._seen, self._memory) + self._waited)
        self._seen, self._waited = self._seen + self._waited, 0.0
        return share

    def move(self, features: Features, share: float) -> None:
        """Go ``share`` of the way to the matrices of one window."""
        for number in range(len(features)):
            self.move_one(number, features, share)

    def move_one(self, number: int, features: Features, share: float) -> None:
        """The same for one of the matrices, which is a small enough piece of deferred work."""
        layer = self._layers[number]
        root = layer.root.numpy()
        # With R = G^-½, the geodesic from G to X reaches the inverse of R (RXR)^-share R.
        step = _power(root @ features[number].numpy()[0] @ root, -share)
        moved = None if step is None else _power(root @ step @ root, 0.5)
        # A singular window, as from bridged electrodes, must not spoil the reference for good.
        if moved is not None:
            layer.root, self.has_reference = torch.from_numpy(moved), True


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray | None:
    """A matrix power in NumPy, at a third of torch's cost; None unless the matrix is definite."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values**exponent @ vectors.T if values[0] > 0 else None


def _check_suits_live_use(decoder: Decoder, options: OnlineConfig) -> None:
    info = decoder.info
    if options.recentre and not info.whiten:
        raise InputError(
            f"This {info.pipeline} model does not whiten its matrices, so it has no "
            "reference to recentre. Leave recentring out, or fit with `whiten=True`."
        )
    # Do not advise retraining a pretrained model: the user does not have its training data.
    if not (info.preprocessing.causal or info.trained_on):
        warn(
            "This model was trained with zero-phase filtering, which a live signal cannot have, so "
            "it may score lower than it did offline. Fit it again with `causal=True`."
        )


def _with_window(decoder: Decoder, seconds: float | None) -> Decoder:
    """The decoder for windows of another length, which end where its trials do."""
    layout = decoder.info.layout
    n_samples = layout.n_samples if seconds is None else round(seconds * layout.sfreq) + 1
    if n_samples == layout.n_samples:
        return decoder
    start = layout.start + max(layout.n_samples - n_samples, 0) / layout.sfreq
    return decoder.with_window(start, start + (n_samples - 1) / layout.sfreq)
