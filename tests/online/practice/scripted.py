"""A stand-in for the page, on a simulated clock that runs as fast as it can."""

import threading

import numpy as np

from spdnet_lightning.online.practice.config import PracticeConfig
from spdnet_lightning.online.practice.session import PracticeSession
from spdnet_lightning.online.practice.simulated import SimulatedSource
from spdnet_lightning.online.practice.starting import StartingPoint
from spdnet_lightning.online.source import Chunk

SIMULATED = "The signal is simulated."
STEP_SECONDS = 0.2


class ScriptedSource(SimulatedSource):
    """Each read advances the clock, and runs a script up to its next ``yield seconds``."""

    time = wakes = lag = 0.0
    is_lost = False

    def now(self):
        return self.time

    def read(self, timeout):
        if self.time >= self.wakes - 1e-6:
            self.wakes = self.time + next(self.script)
        self.time += STEP_SECONDS
        first, self._n_sent = self._n_sent, round(self.time * self.sfreq)
        if self.is_lost:
            return self._no_samples(is_lost=True)
        times = np.arange(first, self._n_sent) / self.sfreq
        return Chunk(self.person.signals(first, self._n_sent), times - self.lag)


class Page:
    """Does what the page does. ``news`` holds all that the session has published."""

    def __init__(self, folder, model=None, caveat="", cap=None, **settings):
        config = PracticeConfig(out=str(folder), **settings)
        starting = StartingPoint(model, config, is_person=not caveat)
        # On another cap the session may fall back to the pretrained model, and cue its classes.
        classes = [*sum(starting.tasks, ()), *(["left", "right"] if cap else [])]
        self.source = ScriptedSource(classes, cap or starting.channels)
        self.session, self.news = PracticeSession(self.source, starting, config, caveat), []

    @property
    def results(self):
        return self.session.results

    @property
    def state(self):
        return self.all("state")[-1]

    def all(self, wanted):
        return [content for kind, content in self.news if kind == wanted]

    def send(self, kind, **content):
        self.session.submit({"kind": kind, **content})

    def cue(self):
        self.send("cue", label=self.state["order"][0], time=self.source.time)

    def trials(self, count):
        self.send("start")
        yield 2
        for _ in range(count):
            self.cue()
            yield self.state["timing"]["imagery"] + 4

    def block(self):
        yield from self.trials(len(self.state["order"]))
        self.send("pause")
        yield 1

    def round(self, answer):
        """Play a round, in which the person imagines ``answer(target)`` while a target shows."""
        self.send("round", play=True)
        yield STEP_SECONDS * 2
        imagined = None
        while (game := self.state["round"])["phase"] != "over":
            wanted = answer(game["target"]) if game["phase"] == "target" else None
            if wanted != imagined:
                self.send("imagine", label=(imagined := wanted))
            yield STEP_SECONDS

    def play(self, script):
        stop = threading.Event()

        def whole():
            yield 4
            yield from script
            stop.set()
            yield 0

        self.source.script = whole()
        self.session.run(lambda *news: self.news.append(news), stop)
        self.session.close()
