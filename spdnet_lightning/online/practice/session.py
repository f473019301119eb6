"""One sitting: reads the signal, passes it to the decoder and the recording, and obeys the page."""

import math
import queue
import random
import threading
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from spdnet_lightning.core.errors import InputError
from spdnet_lightning.data.channels import MissingChannelError
from spdnet_lightning.online.cues import tasks_of
from spdnet_lightning.online.decision import Decision
from spdnet_lightning.online.practice.block import Run, shuffled_cues
from spdnet_lightning.online.practice.config import (
    MOST_FALSE_ACTIVATIONS,
    PracticeConfig,
    check_names,
)
from spdnet_lightning.online.practice.monitor import SignalMonitor
from spdnet_lightning.online.practice.progress import stays_at_chance, task_name
from spdnet_lightning.online.practice.recording import RunRecorder, SessionFolder
from spdnet_lightning.online.practice.results import PracticeResults
from spdnet_lightning.online.practice.simulated import SimulatedSource
from spdnet_lightning.online.practice.starting import Start, StartingPoint
from spdnet_lightning.online.practice.targets import Round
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
        starting: The tasks on offer, and the model that each starts from.
        config: The trials' timing and number, and where they are stored.
        caveat: A sentence for the page and the recording, if the signal is not a person's own.

    Attributes:
        all_results: One for each session on disk. A model knows one set of classes, so changing
            the task begins a new session.
    """

    def __init__(
        self,
        source: SignalSource,
        starting: StartingPoint,
        config: PracticeConfig,
        caveat: str = "",
    ) -> None:
        self.source, self._starting, self._config, self._caveat = source, starting, config, caveat
        self._person = source.person if isinstance(source, SimulatedSource) else None
        self._monitor = SignalMonitor(len(source.channels), source.sfreq)
        self._messages: queue.SimpleQueue[tuple[dict[str, Any], float]] = queue.SimpleQueue()
        self._publish: Publish = lambda kind, content: None
        self._start: Start | None = None
        self._run: Run | None = None
        self._round: Round | None = None
        self._lags: deque[float] = deque(maxlen=20)
        self._next_view = math.inf
        self._signal_problem: str | None = WAITING
        self._channel_problem: str | None = None
        self._has_changed = True
        self.all_results: list[PracticeResults] = []
        self._take_up(starting.tasks.index(starting.classes))
        RunRecorder(self.results.folder, ["Cz"], source.sfreq, "").rehearse()

    @property
    def results(self) -> PracticeResults:
        """The results of the present task."""
        return self.all_results[-1]

    def submit(self, message: dict[str, Any]) -> None:
        """Queue a message of the page, with the time at which it came."""
        self._messages.put((message, self.source.now()))

    def run(self, publish: Publish, stop: threading.Event) -> None:
        """Work until ``stop`` is set, calling ``publish(kind, content)`` with news for the page."""
        self._publish = publish
        try:
            while not stop.is_set():
                chunk = self.source.read(READ_SECONDS)
                while not self._messages.empty():
                    self._obey(*self._messages.get())
                if chunk is None:
                    self._set_signal_problem(ENDED)
                    stop.wait(READ_SECONDS)
                else:
                    self._take(chunk)
                if self._run and (self._signal_problem or self._run.is_over):
                    self._end_run()
                if self._has_changed:
                    self._has_changed = False
                    publish("state", self._state())
        finally:
            self._end_run()

    def close(self) -> None:
        """Tidy the folders of this sitting's sessions."""
        for results in self.all_results:
            results.folder.close()

    def _take(self, chunk: Chunk) -> None:
        if chunk.is_lost:
            self._set_signal_problem(LOST)
        elif len(chunk.timestamps):
            self._lags.append(abs(self.source.now() - chunk.timestamps[-1]))
            self._set_signal_problem(OUT_OF_TIME if min(self._lags) > LARGEST_LAG_SECONDS else None)
            self._monitor.extend(chunk.signals)
            if self._run:
                self._run.extend(chunk.signals, chunk.timestamps)
        if start := self._start:
            # The only cues are the page's: a replay's own events are not for this decoder.
            for decision in start.online.feed(chunk._replace(events=()), latest_only=True):
                self._act_on(decision, start)
            for trial in self._run.save_finished() if self._run else ():
                self.results.add(trial, start.online)
                self._order.remove(trial.label)
                self._has_changed = True
        if self.source.now() >= self._next_view:
            self._next_view = self.source.now() + VIEW_SECONDS
            if view := self._monitor.view(self._rows()):
                self._publish("signal", view)

    def _act_on(self, decision: Decision, start: Start) -> None:
        shown = {
            "probabilities": decision.probabilities.tolist(),
            "effort": start.online.progress(decision),
            "held": decision.held,
            "reason": decision.reason,
        }
        self._publish("decision", shown)
        if decision.command:
            self._publish("command", decision.command)
        if (trial := decision.trial) and self._run:
            self._run.attach(trial)
            self._publish(
                "verdict",
                {"label": trial.label, "predicted": trial.predicted, "reason": trial.reason},
            )
        if self._round and self._round.advance(self.source.now(), decision.command):
            self._has_changed = True
            if self._round.phase == "release" and self._round.score.n_targets == self._round.size:
                self.results.add_round(self._round.score, self._config.false_activations)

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
                self._rename([str(name).strip() for name in names])
            case {"kind": "task", "number": 0 | 1 as number} if self._is_idle():
                if number != self._task:
                    self._take_up(int(number))
            case {"kind": "rate", "false_activations": float(rate) | int(rate)}:
                self._accept_false_commands(rate)
            case {"kind": "start"} if self._can_start():
                self._begin_run()
            case {"kind": "round", "play": True} if self._can_play():
                self._round = Round(tasks_of(self._classes), self._config.targets, arrival)
            case {"kind": "pause"} | {"kind": "round", "play": False}:
                self._pause(arrival)
        self._has_changed = True

    def _take_up(self, task: int) -> None:
        """Begin a session on disk for one of the two tasks."""
        if self.all_results:
            self.results.folder.close()
        folder = SessionFolder(self._config.out, self._config.subject)
        self.all_results.append(PracticeResults(folder, self._config, self._caveat))
        self._task, self._round, self._n_blocks = task, None, 0
        self._open_decoder()

    def _open_decoder(self, sample: np.ndarray | None = None) -> None:
        """Start the decoder afresh, or tell the page why the channels will not do."""
        self._channel_problem, self._start, source = None, None, self.source
        classes = self._starting.tasks[self._task]
        try:
            check_names(source.channels, "channel")
            self._start = self._starting.open(classes, source.channels, source.sfreq, sample)
            self._start.online.false_activations = self._config.false_activations
            # The model that fits the headset may order or spell the classes in another way.
            classes = tuple(self._start.online.classes)
        except MissingChannelError as error:
            self._channel_problem = f"{error} Name them in step 1."
        except InputError as error:
            self._channel_problem = str(error)
        self._classes = self.results.classes = classes
        self._order = shuffled_cues(classes, self._config.trials)
        self._block_size = len(self._order)

    def _rename(self, names: Sequence[str]) -> None:
        """Take new channel names. Names that no recording could have leave the old ones."""
        try:
            check_names(names, "channel")
        except InputError as error:
            self._publish("naming_error", str(error))
            return
        if len(names) == len(self.source.channels):
            self.source.channels = tuple(names)
            self._open_decoder()

    def _accept_false_commands(self, rate: float) -> None:
        if self._start and self._is_idle() and 0 < rate <= MOST_FALSE_ACTIVATIONS:
            self._config = self._config.changed({"false_activations": rate})
            self._start.online.false_activations = rate

    def _cue(self, label: str, time: float) -> None:
        if not (self._run and self._start and math.isfinite(time)) or self._run.is_paused:
            return
        n_waiting = sum(trial.label == label for trial in self._run.unfinished)
        if self._order.count(label) > n_waiting:
            self._run.cue(label, time)
            self._start.online.cue(label, time)
            if self._person:
                self._person.imagine(label, time, self._start.online.trial_seconds)

    def _pause(self, time: float) -> None:
        if self._run:
            self._run.pause(time)
        if self._is_playing():
            self._round = None
        if self._person:
            self._person.imagine(None, time)

    def _begin_run(self) -> None:
        sample = self._monitor.faulty_sample(self._rows())
        if sample is not None and not self.results.trials:
            # By now the person has mended what they can. The model may do without the rest.
            self._open_decoder(sample)
            if self._start is None:
                self._open_decoder()
        assert self._start is not None
        source, seconds = self.source, self._start.online.trial_seconds
        description = f"Cued imagery, recorded from {source.name}. {self._caveat}".strip()
        recorder = RunRecorder(self.results.folder, source.channels, source.sfreq, description)
        self._run = Run(recorder, seconds, self._n_blocks + 1)

    def _end_run(self) -> None:
        run, self._run = self._run, None
        if not (run and self._start):
            return
        self._start.online.cancel_cues()
        if header := run.close():
            self.results.remember_run(header, self._start.online)
        if run.unfinished:
            random.shuffle(self._order)  # The person has seen which cue would come next.
        if not self._order:
            self._order = shuffled_cues(self._classes, self._config.trials)
            self._n_blocks += 1
        self._has_changed = True

    def _set_signal_problem(self, problem: str | None) -> None:
        self._has_changed |= problem != self._signal_problem
        self._signal_problem = problem
        if problem and self._is_playing():
            self._round = None

    def _rows(self) -> Sequence[int]:
        return self._start.rows if self._start else range(len(self.source.channels))

    def _is_playing(self) -> bool:
        return bool(self._round and self._round.phase != "over")

    def _is_idle(self) -> bool:
        return not (self._run or self._is_playing())

    def _can_start(self) -> bool:
        return bool(self._start and self._is_idle() and not self._signal_problem)

    def _can_play(self) -> bool:
        return bool(self._start and self._start.online.can_tell_rest and self._can_start())

    def _can_rename(self) -> bool:
        has_trials = any(results.trials for results in self.all_results)
        return self._is_idle() and not (has_trials or self._person)

    def _state(self) -> dict[str, Any]:
        """All that the page shows and that changes seldom, so that a reload loses nothing."""
        source, start, results, game = self.source, self._start, self.results, self._round
        tasks, config, files = self._starting.tasks, self._config, results.files
        return {
            "subject": config.subject,
            "session": results.folder.session,
            "source": f"{source.name}, {source.sfreq:g} Hz",
            "is_simulated": self._person is not None,
            "caveat": self._caveat,
            "problem": self._signal_problem or self._channel_problem,
            "channels": source.channels,
            "used": [source.channels[row] for row in self._rows()],
            "can_rename": self._can_rename(),
            "decoder": start.description if start else "",
            "classes": self._classes,
            "tasks": [task_name(classes) for classes in tasks],
            "task": self._task,
            "can_choose_task": self._is_idle(),
            "timing": {
                "cross": config.cross,
                "imagery": start.online.trial_seconds if start else 0,
                "rest": config.rest,
            },
            "order": list(self._order),
            "block_size": self._block_size,
            "n_blocks": self._n_blocks,
            "can_start": self._can_start(),
            "is_running": bool(self._run and not self._run.is_paused),
            "trials": [
                {key: getattr(trial, key) for key in ("label", "block", "predicted", "reason")}
                for trial in results.trials
            ],
            "progress": results.summary(),
            "suggests_switch": self._task == 0
            and stays_at_chance(results.blocks, task_name(self._classes)),
            "commands": tasks_of(self._classes),
            "knows_rest": bool(start and start.online.can_tell_rest),
            "false_activations": config.false_activations,
            "can_play": self._can_play(),
            "round": game
            and {key: getattr(game, key) for key in ("phase", "target", "outcome", "size")}
            | {"score": asdict(game.score)},
            "rounds": results.rounds,
            "files": {
                "recording": str(results.folder.path),
                "model": str(files.model) if files.model.exists() else None,
                "report": str(files.report),
            },
        }
