"""A block of cued trials: their order, and what has become of each cue."""

import random
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spdnet_lightning.online.decision import TrialResult
from spdnet_lightning.online.practice.recording import RunRecorder

# How long after a trial's end the signal must go on, so that its last sample is surely there.
MARGIN_SECONDS = 0.1
# How long after its end the decoder's verdict is waited for.
PATIENCE_SECONDS = 1.0


def shuffled_cues(classes: Sequence[str], n_trials: int) -> list[str]:
    """At least ``n_trials`` cues, as many of each class, in random order.

    They are shuffled in groups that hold each class twice, so that a block which is cut short is
    nearly balanced too.
    """
    rounds, cues = -(-n_trials // len(classes)), []
    for done in range(0, rounds, 2):
        group = [*classes] * min(2, rounds - done)
        cues += random.sample(group, len(group))
    return cues


@dataclass
class Trial:
    """A cue, and what the decoder made of its trial before learning from it.

    Attributes:
        label: The cued class.
        time: When the cue was drawn, on the signal's clock.
        block: The number of its block within the session, from 1.
        result: The decoder's verdict, once there is one.
        run: The number of its run, once it is saved.
        onset: Its seconds from the start of that run.
    """

    label: str
    time: float
    block: int
    result: TrialResult | None = None
    run: int = 0
    onset: float = 0.0

    @property
    def predicted(self) -> str | None:
        """The decoded class, or None if the decoder abstained."""
        return self.result.predicted if self.result else None

    @property
    def reason(self) -> str | None:
        """Why it abstained."""
        return self.result.reason if self.result else "the cue reached the decoder too late"


class Run:
    """Trials from a start to the next pause. A trial is finished once its signal is on disk."""

    def __init__(self, recorder: RunRecorder, duration: float, block: int) -> None:
        self._recorder, self._duration, self._block = recorder, duration, block
        self._signal_time = -np.inf
        self._paused = np.inf
        self.unfinished: list[Trial] = []

    @property
    def is_paused(self) -> bool:
        """Whether cues have stopped. The signal of the last one may still be on its way."""
        return self._paused < np.inf

    @property
    def is_over(self) -> bool:
        """Whether it is paused, and no trial that was shown to its end is waiting to be saved."""
        ends = (trial.time + self._duration for trial in self.unfinished)
        return self.is_paused and all(end > self._paused for end in ends)

    def cue(self, label: str, time: float) -> None:
        """Note that a cue was drawn."""
        self.unfinished.append(Trial(label, time, self._block))

    def pause(self, time: float) -> None:
        """Note that the page has stopped giving cues."""
        self._paused = min(self._paused, time)

    def extend(self, signals: np.ndarray, timestamps: np.ndarray) -> None:
        """Record the next samples."""
        self._recorder.extend(signals, timestamps)
        self._signal_time = timestamps[-1]

    def attach(self, result: TrialResult) -> None:
        """Attach the decoder's verdict to its trial."""
        for trial in self.unfinished:
            if abs(trial.time - result.onset) < self._duration / 2:
                trial.result = result

    def save_finished(self) -> list[Trial]:
        """Store the trials whose signal has arrived, and return them."""
        saved = []
        while self.unfinished and self._is_finished(trial := self.unfinished[0]):
            trial.onset = self._recorder.save_trial(trial.label, trial.time, self._duration)
            trial.run = self._recorder.number
            saved.append(self.unfinished.pop(0))
        return saved

    def close(self) -> Path | None:
        """Store the rest, with an unfinished trial marked as abandoned; returns the file if any."""
        self._recorder.close(self.unfinished[0].time if self.unfinished else None)
        return self._recorder.header

    def _is_finished(self, trial: Trial) -> bool:
        end = trial.time + self._duration
        wait = MARGIN_SECONDS if trial.result else PATIENCE_SECONDS
        return end <= self._paused and self._signal_time >= end + wait
