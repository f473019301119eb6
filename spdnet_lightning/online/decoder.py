"""Decisions and commands from a signal that arrives in chunks."""

import math
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from pydantic import PositiveFloat

from spdnet_lightning.core.config import Config, Names, parse
from spdnet_lightning.core.errors import InputError, listing
from spdnet_lightning.data.channels import find_channels
from spdnet_lightning.data.fingerprints import remember
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.online.artefacts import HOP_SECONDS
from spdnet_lightning.online.classifying import WindowClassifier
from spdnet_lightning.online.commands import FALSE_ACTIVATIONS, NORMAL, Trigger
from spdnet_lightning.online.config import OnlineConfig
from spdnet_lightning.online.cues import Cues, Trial, cued_spans, known_class, trial_window
from spdnet_lightning.online.decision import Decision, TrialResult
from spdnet_lightning.online.pacing import GAP, Block, DeferredWork, Pacer
from spdnet_lightning.online.rest import RestWatcher
from spdnet_lightning.online.source import Chunk
from spdnet_lightning.online.window import BLINK, SlidingWindow

LOST = "stream lost"


class _Signal(Config):
    sfreq: PositiveFloat
    channels: Names
    scale: PositiveFloat


def for_headset(
    model: Decoder,
    channels: Sequence[str],
    options: OnlineConfig,
    sample: np.ndarray | None = None,
    sfreq: float | None = None,
) -> tuple[Decoder, OnlineConfig]:
    """Fit a model that takes any electrodes to these, without the ones that may be flat."""
    if not model.info.any_montage:
        return model, options
    flat = find_channels(options.allow_flat, channels, "The signal")
    rows = [row for row in range(len(channels)) if row not in flat]
    sample = None if sample is None else sample[rows]
    model = model.for_channels([channels[row] for row in rows], sample, sfreq)
    return model, options.changed({"allow_flat": ()})


class OnlineDecoder:
    """Decodes a sliding window at a fixed interval, and can learn from cues while it does.

    The signal passes through a chain of stages. It is cut into one block for each decision,
    filtered causally and checked for faults, classified, and compared with rest. A class that is
    held for ``dwell`` seconds, while the signal is unlike rest, becomes a command.

    Args:
        decoder: A decoder, which is left unchanged, or the path or name of a model.
        sfreq: The signal's rate in Hz; by default the model's.
        channels: The names of a chunk's rows; by default ``decoder.info.preprocessing.inputs``.
            Give every electrode that you record, because the rest detector uses them all.
        scale: The factor that brings the signal to µV.
        **options: The fields of ``OnlineConfig``: ``interval``, ``window``, ``smoothing``,
            ``threshold``, ``recentre``, ``memory``, ``max_gap``, ``allow_flat``, ``artefacts``,
            ``false_activations``, ``dwell``, ``refractory`` and ``learn``.

    Attributes:
        classes: Class names, in the order of the probabilities.
        interval: Seconds between decisions, after rounding.
        window_seconds: The length of the window that is classified.
        epoching: Which events :meth:`feed` takes for cues, and the trials' window.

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
        model = decoder if isinstance(decoder, Decoder) else Decoder.load(decoder)
        given = {
            "sfreq": model.info.layout.sfreq if sfreq is None else sfreq,
            "channels": model.info.preprocessing.inputs if channels is None else channels,
            "scale": scale,
        }
        signal = parse(_Signal, given)
        self.sfreq, self.channels, self._scale = signal.sfreq, signal.channels, signal.scale
        model, config = for_headset(model, self.channels, parse(OnlineConfig, options))
        self.options, self.info = config, (info := model.info)
        self.classes, self.epoching, rate = info.classes, info.epoching, info.layout.sfreq

        self._later = DeferredWork()
        self._classifier = classifier = WindowClassifier(model, config, self._later)
        self._rest = RestWatcher(info, self.sfreq, self.channels, config, self._later)
        length = max(classifier.n_samples, self._rest.n_samples)
        mismatch = None if classifier.follows_any_signal else classifier.mismatch
        self._window = SlidingWindow(info, self.sfreq, self.channels, length, config, mismatch)
        step, ratio = max(round(config.interval * rate), 1), self._window.ratio
        self._pacer = Pacer(self.sfreq, ratio, classifier.n_samples, step, config.max_gap)
        self.interval, self.window_seconds = step / rate, (classifier.n_samples - 1) / rate
        self._trigger, self._cues = Trigger(info.classes, config, info.rest), Cues(self.interval)
        self._results: deque[TrialResult] = deque()
        self._n_undecided = 0
        self._check_can_tell_rest(config)

    @property
    def false_activations(self) -> float:
        """How many commands a minute are accepted at rest. It can be changed while decoding."""
        return self.options.false_activations or FALSE_ACTIVATIONS

    @false_activations.setter
    def false_activations(self, rate: float) -> None:
        options = self.options.changed({"false_activations": rate})
        self._check_can_tell_rest(options)
        self.options = self._trigger.options = options

    @property
    def can_tell_rest(self) -> bool:
        """Whether it has a rest detector yet."""
        return self._rest.detector is not None

    @property
    def intent_threshold(self) -> float:
        """The ``intent`` that a command needs."""
        return NORMAL.cdf(self._trigger.threshold)

    @property
    def trial_seconds(self) -> float:
        """How long after its cue a trial ends."""
        return trial_window(self.epoching, self.info)[1]

    @property
    def n_learned(self) -> int:
        """How many trials the last layer has learned from."""
        return sum(self._classifier.n_learned.values())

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
        # Most chunks complete no block, so work that is done now usually delays no decision.
        self._later.do()
        decisions = []
        for block in self._pacer.blocks(chunk * self._scale, timestamps):
            self._window.extend(block)
            self._rest.extend(block)
            self._n_undecided += 1
            if block.is_newest or not latest_only:
                decisions.append(self._decide(block))
            elif self._cues.needs(block.time):
                vector = self._classifier.vector(self._window.read(block.stop), 0.0)
                self._follow_cues(block.time, vector)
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
        self._pacer.interrupt(reason)
        decision = self._classifier.decide(time, reason, 0.0)
        self._trigger(decision, 0.0)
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
        if self._rest.learner:
            self._rest.learner.pause()

    def intended(self, decision: Decision) -> str | None:
        """The class toward whose command a decision counts; None at rest, or if it abstains."""
        return self._trigger.intended(decision)

    def commands_at(self, rate: float, decisions: Sequence[Decision]) -> list[str | None]:
        """The commands that past decisions would have given with ``false_activations=rate``."""
        options = self.options.changed({"false_activations": rate})
        trigger = Trigger(self.classes, options, self._rest.detector)
        steps = np.diff([decision.time for decision in decisions], prepend=decisions[0].time)
        seconds = (np.rint(steps / self.interval) * self.interval).tolist()
        return [trigger(*pair)[0] for pair in zip(decisions, seconds, strict=True)]

    def progress(self, decision: Decision) -> float:
        """How far a decision is from the middle of rest to a command, from 0 to 1."""
        if decision.label is None or decision.intent is None:
            return 0.0
        score = NORMAL.inv_cdf(min(max(decision.intent, 0.5), 1 - 1e-9))
        return min(score / max(self._trigger.threshold, 1e-9), 1.0)

    def remember(self, trials: Trials) -> None:
        """Mark trials as learned from, so that no score of the saved model counts them as new."""
        seen = remember(trials, self.info.fingerprints)
        self.info = self.info.model_copy(update={"fingerprints": seen})

    @torch.no_grad()
    def adapted(self) -> Decoder:
        """A copy of the model with the present reference, last layer and rest detector."""
        self._later.do(everything=True)
        learned = {"rest": self._rest.detector, "amplitude": self._window.amplitude}
        return self._classifier.adapted().with_info(
            fingerprints=self.info.fingerprints, verdict=None, **learned
        )

    def save(self, path: str | Path) -> None:
        """Write :meth:`adapted` as a model file, all or nothing."""
        self.adapted().save(path)

    def _check_can_tell_rest(self, options: OnlineConfig) -> None:
        if options.false_activations and not (self.can_tell_rest or options.learn):
            raise InputError(
                "This model has no rest detector, which `false_activations` needs. Learn one from "
                "cued recordings with `rest`, or while in use with `learn`."
            )

    def _decide(self, block: Block) -> Decision:
        seconds, self._n_undecided = self._n_undecided * self.interval, 0
        self._later.do()
        window = self._window.read(block.stop)
        vector = self._classifier.vector(window, seconds)
        # A blink lies below the model's band, so it blocks decisions only while it lasts.
        is_blinking = self._window.has_blink and not isinstance(vector, str)
        decision = self._classifier.decide(block.time, BLINK if is_blinking else vector, seconds)
        if not isinstance(window, str) and not isinstance(vector, str):
            decision.intent = self._rest.intent(window, decision, seconds)
        self._trigger.detector = self._rest.detector
        decision.command, decision.held = self._trigger(decision, seconds)
        self._follow_cues(block.time, vector)
        decision.trial = self._results.popleft() if self._results else None
        # Screening for artefacts is slow too. If the next decision has to do that, and a later
        # one will not, put the learning off so that no decision waits for both.
        if seconds > HOP_SECONDS / 2 or not self._window.will_screen(self._pacer.next_size):
            self._later.allow(seconds)
        return decision

    def _follow_cues(self, time: float, vector: np.ndarray | str) -> None:
        """Count a window toward the cued trials, and finish the one that ends here, if any."""
        if (trial := self._cues.take(time, vector)) is None:
            return
        if trial.label in self.classes:
            self._results.append(self._classifier.predict_and_learn(trial))
        if self._rest.learner:
            self._rest.learner.add_trial(trial.label, trial.onset, trial.end)
