"""Decisions and commands from a signal that arrives in chunks."""

import math
from collections import deque
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from statistics import NormalDist
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from pydantic import PositiveFloat

from spdnet_lightning.core.config import Config, Names, parse
from spdnet_lightning.core.errors import InputError, listing, warn
from spdnet_lightning.data.channels import find_channels
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.decoder.export import frozen_copy
from spdnet_lightning.models.decoder.rest import RestDetector
from spdnet_lightning.online.blank import is_blank
from spdnet_lightning.online.commands import Dwell, threshold_for
from spdnet_lightning.online.config import OnlineConfig
from spdnet_lightning.online.cues import (
    Cues,
    Trial,
    cued_spans,
    known_class,
    trial_window,
)
from spdnet_lightning.online.decision import Decision, TrialResult
from spdnet_lightning.online.learning import Learner, Steps, with_state_of
from spdnet_lightning.online.potato import HOP_SECONDS
from spdnet_lightning.online.recentring import RunningCentre
from spdnet_lightning.online.rest import (
    BandPowers,
    Intent,
    is_rest,
    untrained_detector,
)
from spdnet_lightning.online.shortcut import quickest_stages
from spdnet_lightning.online.source import Chunk
from spdnet_lightning.online.window import BLINK, SlidingWindow

GAP = "gap in the signal"
LOST = "stream lost"
UNSURE = "below the threshold"
UNDEFINED = "the model is undefined on this window"
UNTRAINED = "waiting for a trial of each class"
FALSE_ACTIVATIONS = 4.0


class _Signal(Config):
    sfreq: PositiveFloat
    channels: Names
    scale: PositiveFloat


class OnlineDecoder:
    """Decodes a sliding window at a fixed interval, and can learn from cues while it does.

    Each window is filtered causally, checked for faults and classified. A class that is held for
    ``dwell`` seconds, while the model's rest detector sees no rest, becomes a command.

    Args:
        decoder: A decoder, which is left unchanged, or the path or name of a model.
        sfreq: The signal's rate in Hz; by default the model's.
        channels: The names of a chunk's rows; by default ``decoder.info.preprocessing.inputs``.
        scale: The factor that brings the signal to µV.
        **options: The fields of ``OnlineConfig``: ``interval``, ``window``, ``smoothing``,
            ``threshold``, ``recentre``, ``memory``, ``max_gap``, ``allow_flat``, ``artefacts``,
            ``false_activations``, ``dwell``, ``refractory`` and ``learn``.

    Attributes:
        classes: Class names, in the order of the probabilities.
        interval: Seconds between decisions, after rounding.
        window_seconds: The length of the window that is classified.
        epoching: Which events :meth:`feed` takes for cues, and the trials' window.
        intent_threshold: The ``intent`` that a command needs.

    Examples:
        >>> from spdnet_lightning import Simulator
        >>> recording = next(Simulator(trials=2).recordings("1", None))
        >>> online = OnlineDecoder("left_right_hand", recording.sfreq, recording.channels)
        >>> decisions = online.push(recording.signals)
        >>> decisions[0].reason, decisions[-1].label in online.classes
        ('filling the first window', True)
    """

    def __init__(
        self,
        decoder: Decoder | str | Path,
        sfreq: float | None = None,
        channels: Sequence[str] | None = None,
        scale: float = 1.0,
        **options: Any,
    ) -> None:
        self.options = config = parse(OnlineConfig, options)
        self._original = decoder if isinstance(decoder, Decoder) else Decoder.load(decoder)
        self.info = info = self._original.info
        self.classes, self.epoching = info.classes, info.epoching
        inputs = info.preprocessing.inputs
        assert inputs is not None
        given = {
            "sfreq": info.layout.sfreq if sfreq is None else sfreq,
            "channels": inputs if channels is None else channels,
            "scale": scale,
        }
        signal = parse(_Signal, given)
        self.sfreq, self.channels, self._scale = signal.sfreq, signal.channels, signal.scale
        self._rows = np.array(find_channels(inputs, self.channels, "The signal"))
        _check_options(self._original, config)

        self._decoder = _with_window(frozen_copy(self._original), config.window)
        self._stages, self._is_blank = quickest_stages(self._decoder), is_blank(self._decoder)
        self._n_samples, rate = self._decoder.info.layout.n_samples, info.layout.sfreq
        self.window_seconds = (self._n_samples - 1) / rate
        recentres = info.recentre if config.recentre is None else config.recentre
        self._centre = RunningCentre(self._decoder, config.memory) if recentres else None

        detector = info.rest or untrained_detector(info)
        self._is_task = np.array([not is_rest(name) for name in self.classes])
        self._powers = BandPowers(detector, info.layout) if info.rest or config.learn else None
        self._intent = Intent(info.rest, config.memory) if info.rest else None
        accepted = config.false_activations or FALSE_ACTIVATIONS
        z_score = threshold_for(accepted, config.dwell)
        self.intent_threshold = NormalDist().cdf(z_score)
        self._dwell, self._steps = Dwell(config.dwell, config.refractory), Steps()
        self._learner = None
        if config.learn:
            self._learner = Learner(self._decoder, detector, self._steps, self._use_detector)

        length = max(self._n_samples, self._powers.n_samples if self._powers else 0)
        strangeness = None if recentres and info.recentre else self._strangeness
        self._window = SlidingWindow(
            info, self.sfreq, length, config.allow_flat, config.artefacts, strangeness
        )
        # Windows start at multiples of the step, as those that are cut from a file do.
        self._step = max(round(config.interval * rate), 1)
        self._stop = (self._n_samples - 1) % self._step + 1
        self.interval = self._step / rate
        self._cues = Cues(self.interval)
        self._results: deque[TrialResult] = deque()
        self._pending = np.empty((len(inputs), 0))
        self._breaks: deque[tuple[int, str]] = deque()
        self._last_timestamp: float | None = None
        self._smoothed: np.ndarray | None = None
        self._n_steps = 0

    @property
    def trial_seconds(self) -> float:
        """How long after its cue a trial ends."""
        return trial_window(self.epoching, self.info)[1]

    @property
    def n_learned(self) -> int:
        """How many trials the last layer has learned from."""
        return sum(self._learner.counts.values()) if self._learner else 0

    @torch.no_grad()
    def push(
        self, chunk: ArrayLike, timestamps: ArrayLike | None = None, *, latest_only: bool = False
    ) -> list[Decision]:
        """Take the next samples, and return the decisions that have come due.

        Args:
            chunk: ``(channels, samples)``, of any length. How the signal is cut changes nothing.
            timestamps: ``(samples,)``, in seconds. They reveal gaps.
            latest_only: Filter all of the chunk, but decide only on its last window, so that a
                late caller catches up. Cued trials are not skipped.
        """
        chunk = np.asarray(chunk, dtype=np.float64)
        if chunk.ndim != 2 or len(chunk) != len(self.channels):
            raise InputError(
                f"A chunk must be ({len(self.channels)} channels, samples), not {chunk.shape}. "
                "Transpose it, or name its rows with channels=[...]."
            )
        window = self._window
        n_before = window.n_inputs + self._pending.shape[1]
        n_received = n_before + chunk.shape[1]
        times = None if timestamps is None else self._checked(timestamps, chunk.shape[1], n_before)
        pending = np.concatenate([self._pending, chunk[self._rows] * self._scale], axis=1)
        # Most chunks bring no decision, and then learning costs no decision anything.
        self._steps.take()
        decisions = []
        # The signal is worked on from one decision to the next, so its chunking cannot matter.
        while (due := window.inputs_for(self._stop)) <= n_received:
            fault = None
            while self._breaks and self._breaks[0][0] < due:
                fault = self._breaks.popleft()[1]
            size = due - window.n_inputs
            window.extend(pending[:, :size], fault)
            pending = pending[:, size:]
            self._n_steps += 1
            time = float((due - 1) / self.sfreq if times is None else times[due - 1 - n_before])
            if not latest_only or window.inputs_for(self._stop + self._step) > n_received:
                decisions.append(self._decide(time))
            elif self._cues.needs(time):
                self._follow_cues(time, self._vector(window.read(self._stop), 0.0))
            self._stop += self._step
        self._pending = pending
        return decisions

    def feed(self, chunk: Chunk, *, latest_only: bool = False) -> list[Decision]:
        """Take what a source has read: its events as cues, and then its signal or its loss."""
        for span in cued_spans(chunk.events, self.epoching, self.info):
            self.cue(span.label, span.onset, span.end - span.onset)
        if chunk.is_lost:
            return [self.interrupt(LOST, chunk.time)]
        return self.push(chunk.signals, chunk.timestamps, latest_only=latest_only)

    def interrupt(self, reason: str = GAP, time: float = math.nan) -> Decision:
        """Say that samples are missing here. Returns the abstention to act on meanwhile."""
        position = self._window.n_inputs + self._pending.shape[1]
        if not self._breaks or self._breaks[-1][0] != position:
            self._breaks.append((position, reason))
        self._last_timestamp = None
        self._dwell(None, 0.0)
        decision = self._abstain(time, reason)
        if not math.isnan(time):
            self._follow_cues(time, reason)
            decision.trial = self._results.popleft() if self._results else None
        return decision

    def cue(self, label: str, time: float, duration: float | None = None) -> None:
        """Say that a trial began. The decision that ends it carries its result as ``trial``.

        With ``learn``, it is then learned from, and the time since the last trial as rest.

        Args:
            label: One of the classes, or ``rest``.
            time: When it was cued, on the clock of the decisions.
            duration: How many seconds it lasts; by default ``trial_seconds``.
        """
        if (name := known_class(label, self.info)) is None:
            raise InputError(f"The model knows {listing(self.classes)}, not '{label}'.")
        end = time + (self.trial_seconds if duration is None else duration)
        if not time < end < math.inf:
            raise InputError("A cue needs a finite time, and a duration above zero.")
        first = min(time + trial_window(self.epoching, self.info)[0] + self.window_seconds, end)
        self._cues.add(Trial(name, time, first, end))

    def cancel_cues(self) -> None:
        """Forget the trials that have not ended, and learn no rest until the next one has."""
        self._cues.waiting.clear()
        if self._learner:
            self._learner.rest.pause()

    def intended(self, decision: Decision) -> str | None:
        """The class toward whose command a decision counts; None at rest, or if it abstains."""
        if decision.label is None or is_rest(decision.label):
            return None
        if decision.intent is None:
            return None if self.options.false_activations else decision.label
        return decision.label if decision.intent >= self.intent_threshold else None

    @torch.no_grad()
    def adapted(self) -> Decoder:
        """A copy of the model with the present reference, last layer and rest detector."""
        self._steps.take(everything=True)
        adapted = with_state_of(self._original, self._decoder)
        detector = self._intent.detector if self._intent else None
        return adapted.with_info(rest=detector, amplitude=self._window.amplitude)

    def save(self, path: str | Path) -> None:
        """Write :meth:`adapted` as a model file, all or nothing."""
        self.adapted().save(path)

    def _checked(self, timestamps: ArrayLike, n_samples: int, n_before: int) -> np.ndarray:
        """The timestamps as an array, with each jump in them noted as a break."""
        times = np.asarray(timestamps, dtype=np.float64)
        if times.shape != (n_samples,):
            raise InputError(f"Give {n_samples} timestamps, one a sample, not {times.shape}.")
        if n_samples:
            last = times[0] if self._last_timestamp is None else self._last_timestamp
            steps = times - np.concatenate([[last], times[:-1]])
            regular = np.abs(steps) <= self.options.max_gap + 1 / self.sfreq
            if not regular.all():
                self._breaks.extend((n_before + int(at), GAP) for at in np.flatnonzero(~regular))
            self._last_timestamp = times[-1]
        return times

    def _decide(self, time: float) -> Decision:
        seconds, self._n_steps = self._n_steps * self.interval, 0
        self._steps.take()
        window = self._window.read(self._stop)
        vector = self._vector(window, seconds)
        if isinstance(window, str) or isinstance(vector, str):
            decision = self._abstain(time, str(vector))
        else:
            decision = self._classify(time, vector, seconds)
            decision.intent = self._intent_in(window, decision, seconds)
        decision.command = self._dwell(self.intended(decision), seconds)
        self._follow_cues(time, vector)
        decision.trial = self._results.popleft() if self._results else None
        # Where it can, learning leaves the next decision to the potatoes.
        if seconds > HOP_SECONDS / 2 or not self._window.screens_at(self._stop + self._step):
            self._steps.allow(seconds)
        return decision

    def _vector(self, window: np.ndarray | str, seconds: float) -> np.ndarray | str:
        """What the last layer takes from a window, or why there is nothing."""
        if isinstance(window, str):
            return window
        centre = self._centre
        try:
            features = self._stages.features(window[:, -self._n_samples :])
            if centre and not centre.has_reference:
                centre.move(features, 1.0)
            vector = self._stages.vector(features)
        except (torch.linalg.LinAlgError, np.linalg.LinAlgError):
            return UNDEFINED
        if not vector.max() < np.inf:
            return UNDEFINED
        if centre and (share := centre.share(seconds)):
            self._steps.add(partial(centre.move, features, share))
        return vector

    def _classify(self, time: float, vector: np.ndarray, seconds: float) -> Decision:
        if self._is_untrained:
            return self._abstain(time, UNTRAINED)
        # A blink lies under the model's band, so it spoils no window that merely contains it.
        if self._window.has_blink:
            return self._abstain(time, BLINK)
        probabilities = self._stages.probabilities(vector)
        if self.options.smoothing:
            if self._smoothed is not None:
                kept = math.exp(-seconds / self.options.smoothing)
                probabilities = kept * self._smoothed + (1 - kept) * probabilities
            self._smoothed = probabilities.copy()
        best = probabilities.argmax()
        if probabilities[best] < self.options.threshold:
            return Decision(time, probabilities, None, UNSURE)
        return Decision(time, probabilities, self.classes[best], None)

    @property
    def _is_untrained(self) -> bool:
        return self._is_blank and not (self._learner and all(self._learner.counts.values()))

    def _abstain(self, time: float, reason: str) -> Decision:
        self._smoothed = None
        return Decision(time, self._undecided(), None, reason)

    def _undecided(self) -> np.ndarray:
        return np.full(len(self.classes), 1 / len(self.classes))

    def _intent_in(self, window: np.ndarray, decision: Decision, seconds: float) -> float | None:
        """How much more like its most probable task than like rest a window is."""
        if self._powers is None:
            return None
        features = self._powers(window)
        if self._learner:
            self._learner.observe(decision.time, seconds, features)
        if self._intent is None:
            return None
        task = decision.probabilities[self._is_task].argmax()
        return NormalDist().cdf(self._intent(features, seconds)[task])

    def _use_detector(self, detector: RestDetector) -> None:
        self._intent = self._intent or Intent(detector, self.options.memory)
        self._intent.use(detector)

    def _follow_cues(self, time: float, vector: np.ndarray | str) -> None:
        """Predict the trial that ends here, if one does, and only then queue its learning."""
        if (trial := self._cues.take(time, vector)) is None:
            return
        if trial.label in self.classes:
            self._results.append(self._predict(trial))
        if self._learner:
            self._learner.add_trial(trial)

    def _predict(self, trial: Trial) -> TrialResult:
        if self._is_untrained or not trial.n_windows:
            reason = UNTRAINED if trial.n_windows else trial.reason
            return TrialResult(trial.onset, trial.label, None, self._undecided(), reason)
        probabilities = self._stages.probabilities(np.divide(trial.total, trial.n_windows))
        predicted = self.classes[probabilities.argmax()]
        return TrialResult(trial.onset, trial.label, predicted, probabilities, None)

    def _strangeness(self, window: np.ndarray) -> float:
        """How far a window is from the training signal: by its matrices, or else by its size."""
        if not self.info.whiten:
            return abs(math.log(window.std() / self.info.amplitude))
        white = self._decoder.whitened(self._stages.features(window[:, -self._n_samples :]))
        spectra = (np.linalg.eigvalsh(one.numpy()).clip(min=1e-12) for one in white)
        return sum(float(np.square(np.log(values)).sum()) for values in spectra)


def _check_options(decoder: Decoder, config: OnlineConfig) -> None:
    info = decoder.info
    if config.recentre and not info.whiten:
        raise InputError(
            f"This {info.pipeline} model does not whiten its matrices, so it has no "
            "reference to recentre. Leave recentring out, or fit with `whiten=True`."
        )
    if config.false_activations and not (info.rest or config.learn):
        raise InputError(
            "This model has no rest detector, which `false_activations` needs. Learn one from "
            "cued recordings with `rest`, or while in use with `learn`."
        )
    # A pretrained model's user cannot fit it again.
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
