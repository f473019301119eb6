"""Learning while in use, in small steps that fit between decisions."""

import copy
from collections import deque
from collections.abc import Callable
from functools import partial

import numpy as np

from spdnet_lightning.core.errors import warn
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.decoder.rest import RestDetector
from spdnet_lightning.online.cues import Trial
from spdnet_lightning.online.rest import RestLearner
from spdnet_lightning.pipelines.calibration import LastLayerLearner, learns_from_labels

# One step is taken for this much signal.
STEP_SECONDS = 0.1


class Steps:
    """Work that waits its turn, so that no one decision pays for much of it."""

    def __init__(self) -> None:
        self._waiting: deque[Callable[[], object]] = deque()
        self._n_allowed = 0

    def add(self, step: Callable[[], object]) -> None:
        """Queue a step that takes a fraction of a millisecond."""
        self._waiting.append(step)

    def allow(self, seconds: float) -> None:
        """Say that a decision has been made, on ``seconds`` of new signal."""
        self._n_allowed = max(round(seconds / STEP_SECONDS), 1)

    def take(self, everything: bool = False) -> None:
        """Take the steps that the last decision allowed, unless they have been taken."""
        while self._waiting and (everything or self._n_allowed > 0):
            self._n_allowed -= 1
            self._waiting.popleft()()
        self._n_allowed = 0


class Learner:
    """Updates a frozen decoder's last layer in place, and hands new rest detectors to ``use``."""

    def __init__(
        self,
        decoder: Decoder,
        detector: RestDetector,
        steps: Steps,
        use: Callable[[RestDetector], None],
    ) -> None:
        self._classes, self._steps, self._use = decoder.classes, steps, use
        self._head = LastLayerLearner(decoder) if learns_from_labels(decoder) else None
        if self._head is None:
            warn(f"Only SPD networks learn classes: {decoder.info.pipeline} learns only rest.")
        self.rest = RestLearner(detector, decoder.classes)
        self._is_rest_queued = False
        self.counts = dict.fromkeys(self._classes, 0)

    def observe(self, time: float, seconds: float, features: np.ndarray) -> None:
        """Take a window's band powers, and queue the learning of rest if it completes a stretch."""
        self.rest.observe(time, seconds, features)
        self._queue_rest()

    def _queue_rest(self) -> None:
        if self.rest.has_stretch and not self._is_rest_queued:
            self._is_rest_queued = True
            self._steps.add(self.rest.learn_stretch)
            self._steps.add(self._renew_detector)

    def add_trial(self, trial: Trial) -> None:
        """Queue the learning of a trial that has ended, and has been predicted."""
        self.rest.add_trial(trial.label, trial.onset, trial.end)
        if self._head and trial.n_windows and trial.label in self._classes:
            vector = np.divide(trial.total, trial.n_windows)
            self._steps.add(partial(self._learn_class, self._head, vector, trial.label))

    def _learn_class(self, head: LastLayerLearner, vector: np.ndarray, label: str) -> None:
        head.learn_vector(vector, self._classes.index(label))
        self.counts[label] += 1

    def _renew_detector(self) -> None:
        if detector := self.rest.detector():
            self._use(detector)
        self._is_rest_queued = False
        self._queue_rest()


def with_state_of(original: Decoder, running: Decoder) -> Decoder:
    """A copy of ``original`` with the references and the last layer of its ``running`` copy."""
    adapted = copy.deepcopy(original).cpu()
    adapted.whitening.load_state_dict(running.whitening.state_dict())
    if (head := adapted.classifier.last_layer) and (learned := running.classifier.last_layer):
        head.load_state_dict(learned.state_dict())
    return adapted
