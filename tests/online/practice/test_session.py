"""The session without a browser, on a simulated clock that runs as fast as it can."""

import random
import threading
from collections import Counter

import numpy as np
import pytest

from spdnet_lightning import Decoder, InputError
from spdnet_lightning.online.practice.block import shuffled_cues
from spdnet_lightning.online.practice.config import PracticeConfig
from spdnet_lightning.online.practice.monitor import SignalMonitor
from spdnet_lightning.online.practice.recording import SessionFolder
from spdnet_lightning.online.practice.session import PracticeSession
from spdnet_lightning.online.practice.simulated import SimulatedSource
from spdnet_lightning.online.practice.starting import StartingPoint
from spdnet_lightning.online.source import Chunk
from spdnet_lightning.results.tables import read_table
from spdnet_lightning.workflows.predict import predict_recordings
from tests.helpers import assert_refused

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

    def __init__(self, folder, model=None, **settings):
        config = PracticeConfig(**settings)
        starting = StartingPoint(model, config)
        self.source = ScriptedSource(starting.classes, starting.channels)
        self.session = PracticeSession(self.source, starting, config, SessionFolder(folder, "01"))
        self.results, self.news = self.session.results, []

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

    def play(self, script):
        stop = threading.Event()

        def whole():
            yield 4
            yield from script
            stop.set()
            yield 0

        self.source.script = whole()
        self.session.run(lambda *news: self.news.append(news), stop)


@pytest.fixture(autouse=True)
def same_order_each_time(monkeypatch):
    monkeypatch.setattr("spdnet_lightning.online.practice.block.random", random.Random(0))


def test_the_pretrained_model_follows_the_simulated_person_from_the_first_trials(tmp_path):
    page = Page(tmp_path, trials=10)

    def script():
        yield from page.trials(10)
        page.send("pause")
        yield 4
        for label in ("left", "right"):
            page.news[:] = [("state", page.state)]
            page.send("imagine", label=label)
            yield 6
            assert Counter(page.all("command")).most_common(1)[0][0] == label

    page.play(script())
    assert [trial.predicted == trial.label for trial in page.results.trials[:4]] == [True] * 4
    assert page.state["score"]["low"] > page.state["score"]["chance"] == 0.5
    assert page.state["n_blocks"] == 1

    # The adapted model has learned from these trials, so it must not be scored on them.
    adapted = Decoder.load(page.results.files.model)
    assert predict_recordings(adapted, tmp_path).trained_on.tolist() == [True] * 10


def test_other_classes_get_feedback_once_there_is_a_model(tmp_path):
    page = Page(tmp_path, classes="feet,=sums,rest", trials=12, imagery=3)
    page.play(page.trials(12))
    table = read_table(page.results.files.predictions)
    n_needed = 1 + table["label"].drop_duplicates().index.max()
    assert (table["predicted"] == "").tolist() == [True] * n_needed + [False] * (12 - n_needed)
    assert page.state["score"]["n_predicted"] == 12 - n_needed
    assert page.state["score"]["accuracy"] > 0.6
    assert Page(tmp_path, str(page.results.files.path)).session.results.folder.session == "02"


@pytest.mark.parametrize(("seconds", "n_saved"), [(3.8, 1), (4.0, 2)])
def test_a_pause_keeps_a_trial_only_if_it_was_shown_to_its_end(tmp_path, seconds, n_saved):
    page = Page(tmp_path, trials=4)

    def script():
        yield from page.trials(1)
        page.cue()
        yield seconds
        page.source.time += 0.001
        page.send("pause")
        yield 3

    page.play(script())
    labels = [trial.label for trial in page.results.trials]
    assert len(labels) == n_saved and page.state["can_start"]
    assert Counter(labels + page.state["order"]) == {"left": 2, "right": 2}


def test_trials_go_on_in_a_new_run_when_a_lost_signal_returns(tmp_path):
    page = Page(tmp_path, trials=2)

    def script():
        yield from page.trials(1)
        page.cue()
        yield 2
        page.source.is_lost = True
        yield 5
        assert "lost" in page.state["problem"] and not page.state["can_start"]
        page.source.is_lost = False
        yield 3
        yield from page.trials(1)

    page.play(script())
    assert [(trial.run, bool(trial.predicted)) for trial in page.results.trials] == [
        (1, True),
        (2, True),
    ]


def test_timestamps_on_another_clock_stop_the_trials(tmp_path):
    page = Page(tmp_path)
    page.source.lag = -1.7e9
    page.play(iter(()))
    assert "timestamps" in page.state["problem"] and not page.state["can_start"]


def test_malformed_and_untimely_messages_do_nothing(tmp_path):
    page = Page(tmp_path)

    def script():
        page.cue()
        page.send("rename", names=["A", "B", "C"])
        page.send("start")
        for label, time in [("up", 5.0), ("left", float("nan")), (None, 5.0), ("left", "5")]:
            page.send("cue", label=label, time=time)
        page.send("unknown")
        yield 7

    page.play(script())
    assert page.state["is_running"] and page.state["channels"] == ("C3", "Cz", "C4")
    assert not page.results.trials and not list(tmp_path.rglob("*.*"))


def test_cues_are_balanced_and_shuffled():
    orders = {tuple(shuffled_cues("abc", 20)) for _ in range(10)}
    assert len(orders) == 10
    assert all(Counter(order) == dict.fromkeys("abc", 7) for order in orders)


def test_the_starting_model_fits_the_classes_and_channels():
    def start(names, model=None, **settings):
        return StartingPoint(model, PracticeConfig(**settings)).open(names, 250)

    cap = ["Fz", "EEG C4", "CZ", "c3", "AccX"]
    assert start(cap, classes="right_hand,left_hand").description.startswith("Starts from left_")
    assert start(cap, classes="a,b").rows == [3, 2, 1]
    assert start(cap, channels="Fz,C3").rows == [0, 3]
    headband = start(["TP9", "AF7", "AccX"])
    assert headband.rows == [0, 1] and "no model" in headband.description
    with pytest.raises(InputError, match="no channel C3"):
        start(["1", "2", "3"], "left_right_hand")


def test_the_monitor_names_faults_and_finds_a_mu_peak_only_where_there_is_one():
    times = np.arange(3000) / 250
    signals = np.random.default_rng(0).normal(9000, 15, (4, 3000))
    signals[0] += 10 * np.sin(2 * np.pi * 9.5 * times)
    signals[2] += 400 * np.sin(2 * np.pi * 60 * times)
    signals[3, -5] = np.nan
    monitor = SignalMonitor(4, 250)
    assert monitor.view([0]) is None
    monitor.extend(signals)
    view = monitor.view([0])
    assert view["qualities"] == ["good", "good", "mains", "missing"]
    assert "gel" in view["remedies"]["mains"]
    assert view["mu"] == 9.5 and monitor.view([1])["mu"] is None
    assert np.abs(view["traces"][0]).max() < 60


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--classes", "left"], "two or more"),
        (["--classes", "a,A"], "occurs twice"),
        (["--classes", "bad,good"], "'bad'"),
        (["--classes", "a\tb,c"], "printable"),
        (["--subject", "../x"], "--subject"),
        (["--trials", "0"], "trials"),
        (["--speed", "2"], "real time"),
        (["left_right_hand", "--classes", "a,b"], "knows left, right"),
        (["--channels", "E1"], "Cannot simulate E1"),
    ],
)
def test_bad_flags_are_refused_and_leave_nothing(cli, tmp_path, flags, words):
    assert_refused(cli("practice", "--simulate", *flags), words)
    assert not list(tmp_path.iterdir())
