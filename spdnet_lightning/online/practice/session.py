"""One sitting: reads the signal, passes it to the decoder and the recording, and obeys the page."""

import math
import queue
import random
import threading
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from spdnet_lightning.core.errors import InputError
from spdnet_lightning.data.channels import MissingChannelError
from spdnet_lightning.online.practice.block import Run, shuffled_cues
from spdnet_lightning.online.practice.config import PracticeConfig, check_names
from spdnet_lightning.online.practice.monitor import SignalMonitor
from spdnet_lightning.online.practice.recording import RunRecorder, SessionFolder
from spdnet_lightning.online.practice.results import PracticeResults
from spdnet_lightning.online.practice.simulated import SimulatedSource
from spdnet_lightning.online.practice.starting import Start, StartingPoint
from spdnet_lightning.online.source import Chunk, SignalSource

READ_SECONDS = 0.05
VIEW_SECONDS = 0.1
# Samples whose timestamps are always further than this from the present cannot be cued.
LARGEST_LAG_SECONDS = 2.0

WAITING = "Waiting for the signal."
LOST = "The signal is lost. Check the headset; every finished trial is saved."
ENDED = "The recording has ended."
OUT_OF_TIME = (
    "The signal's timestamps are seconds away from its clock, so cues cannot be placed. "
    "Set the sending program to stamp its samples with the LSL clock."
)

Publish = Callable[[str, Any], None]


class PracticeSession:
    """All work happens in :meth:`run`; other threads only :meth:`submit` messages to it.

    Args:
        source: The signal.
        starting: The model to start from.
        config: The trials' timing and number.
        folder: Where to store the session.
        caveat: A sentence for the page and the recording, if the signal is not a person's own.
    """

    def __init__(
        self,
        source: SignalSource,
        starting: StartingPoint,
        config: PracticeConfig,
        folder: SessionFolder,
        caveat: str = "",
    ) -> None:
        self.source, self._starting, self._config, self._caveat = source, starting, config, caveat
        self.results = PracticeResults(folder, starting.classes, config, caveat)
        self._person = source.person if isinstance(source, SimulatedSource) else None
        self._monitor = SignalMonitor(len(source.channels), source.sfreq)
        self._messages: queue.SimpleQueue[tuple[dict[str, Any], float]] = queue.SimpleQueue()
        self._order = shuffled_cues(starting.classes, config.trials)
        self._block_size, self._n_blocks = len(self._order), 0
        self._run: Run | None = None
        self._lags: deque[float] = deque(maxlen=20)
        self._next_view = math.inf
        self._signal_problem: str | None = WAITING
        self._naming_problem: str | None = None
        self._start: Start | None = None
        self._has_changed = True
        self._name_channels(source.channels)

    def submit(self, message: dict[str, Any]) -> None:
        """Queue a message of the page, with the time at which it came."""
        self._messages.put((message, self.source.now()))

    def run(self, publish: Publish, stop: threading.Event) -> None:
        """Work until ``stop`` is set, calling ``publish(kind, content)`` with news for the page."""
        try:
            while not stop.is_set():
                chunk = self.source.read(READ_SECONDS)
                while not self._messages.empty():
                    self._obey(*self._messages.get())
                if chunk is None:
                    self._set_signal_problem(ENDED)
                    stop.wait(READ_SECONDS)
                else:
                    self._take(chunk, publish)
                if self._run and (self._signal_problem or self._run.is_over):
                    self._end_run()
                if self._has_changed:
                    self._has_changed = False
                    publish("state", self._state())
        finally:
            self._end_run()

    def _take(self, chunk: Chunk, publish: Publish) -> None:
        if chunk.is_lost:
            self._set_signal_problem(LOST)
        elif len(chunk.timestamps):
            self._lags.append(abs(self.source.now() - chunk.timestamps[-1]))
            self._set_signal_problem(OUT_OF_TIME if min(self._lags) > LARGEST_LAG_SECONDS else None)
            self._monitor.extend(chunk.signals)
            if self._run:
                self._run.extend(chunk.signals, chunk.timestamps)
        if self._start:
            self._decode(chunk, self._start, publish)
        if self.source.now() >= self._next_view:
            self._next_view = self.source.now() + VIEW_SECONDS
            if view := self._monitor.view(self._rows()):
                publish("signal", view)

    def _decode(self, chunk: Chunk, start: Start, publish: Publish) -> None:
        # The only cues are the page's: a replay's own events are not for this decoder.
        for decision in start.online.feed(chunk._replace(events=()), latest_only=True):
            shown = {"intent": decision.intent, "reason": decision.reason}
            publish("decision", {"probabilities": decision.probabilities.tolist(), **shown})
            if decision.command:
                publish("command", decision.command)
            if decision.trial and self._run:
                self._run.judge(decision.trial)
        for trial in self._run.save_finished() if self._run else ():
            self.results.add(trial, start.online)
            self._order.remove(trial.label)
            self._has_changed = True

    def _obey(self, message: dict[str, Any], arrival: float) -> None:
        """Act on a message. One that is malformed or comes at the wrong moment does nothing."""
        match message:
            case {"kind": "cue", "label": str(label), "time": float(time) | int(time)}:
                self._cue(label, time)
                return
            case {"kind": "imagine", "label": str() | None as label} if self._person:
                self._person.imagine(label, arrival)
            case {"kind": "watch", "signal": bool(is_watched)}:
                self._next_view = -math.inf if is_watched else math.inf
            case {"kind": "rename", "names": list(names)} if self._can_rename():
                self._name_channels([str(name).strip() for name in names])
            case {"kind": "start"} if self._can_start():
                self._begin_run()
            case {"kind": "pause"}:
                if self._run:
                    self._run.pause(arrival)
                if self._person:
                    self._person.imagine(None, arrival)
        self._has_changed = True

    def _cue(self, label: str, time: float) -> None:
        if not (self._run and self._start and math.isfinite(time)) or self._run.is_paused:
            return
        n_waiting = sum(trial.label == label for trial in self._run.unfinished)
        if self._order.count(label) > n_waiting:
            self._run.cue(label, time)
            self._start.online.cue(label, time)
            if self._person:
                self._person.imagine(label, time, self._start.online.trial_seconds)

    def _begin_run(self) -> None:
        assert self._start is not None
        source, seconds = self.source, self._start.online.trial_seconds
        description = f"Cued imagery, recorded from {source.name}. {self._caveat}".strip()
        recorder = RunRecorder(self.results.folder, source.channels, source.sfreq, description)
        self._run = Run(recorder, seconds)

    def _end_run(self) -> None:
        run, self._run = self._run, None
        if not (run and self._start):
            return
        self._start.online.cancel_cues()
        if header := run.close():
            self.results.remember_run(header, self._start.online)
        if run.unfinished:
            random.shuffle(self._order)  # The next cue has been seen.
        if not self._order:
            self._order = shuffled_cues(self._starting.classes, self._config.trials)
            self._n_blocks += 1
        self._has_changed = True

    def _name_channels(self, names: Sequence[str]) -> None:
        """Start the decoder afresh under these names, or tell the page why they will not do."""
        self._naming_problem, self._start = None, None
        try:
            check_names(names, "channel")
            if len(names) != len(self.source.channels):
                raise InputError(f"Give {len(self.source.channels)} channel names.")
            self.source.channels = tuple(names)
            self._start = self._starting.open(names, self.source.sfreq)
        except MissingChannelError as error:
            self._naming_problem = f"{error} Name them in step 1."
        except InputError as error:
            self._naming_problem = str(error)

    def _set_signal_problem(self, problem: str | None) -> None:
        self._has_changed |= problem != self._signal_problem
        self._signal_problem = problem

    def _rows(self) -> Sequence[int]:
        return self._start.rows if self._start else range(len(self.source.channels))

    def _can_start(self) -> bool:
        return bool(self._start and not self._run and not self._signal_problem)

    def _can_rename(self) -> bool:
        return not (self._run or self.results.trials or self._person)

    def _state(self) -> dict[str, Any]:
        """All that the page shows and that changes seldom, so that a reload loses nothing."""
        source, start, results = self.source, self._start, self.results
        return {
            "source": f"{source.name}, {source.sfreq:g} Hz",
            "is_simulated": self._person is not None,
            "caveat": self._caveat,
            "problem": self._signal_problem or self._naming_problem,
            "channels": source.channels,
            "used": [source.channels[row] for row in self._rows()],
            "can_rename": self._can_rename(),
            "decoder": start.description if start else "",
            "classes": self._starting.classes,
            "intent_needed": start.online.intent_threshold if start else 1,
            "timing": {
                "cross": self._config.cross,
                "imagery": start.online.trial_seconds if start else 0,
                "rest": self._config.rest,
            },
            "order": list(self._order),
            "block_size": self._block_size,
            "n_blocks": self._n_blocks,
            "can_start": self._can_start(),
            "is_running": bool(self._run and not self._run.is_paused),
            "trials": [
                {"label": trial.label, "predicted": trial.predicted, "reason": trial.reason}
                for trial in results.trials
            ],
            "score": results.summary(),
            "files": {
                "recording": str(results.folder.path),
                "model": str(results.files.model) if results.files.model.exists() else None,
            },
        }
