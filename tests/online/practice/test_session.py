"""The session without a browser."""

import itertools
import random
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from spdnet_lightning import Decoder, Files, InputError
from spdnet_lightning.online.practice.block import shuffled_cues
from spdnet_lightning.online.practice.config import PracticeConfig
from spdnet_lightning.online.practice.history import session_at, spelled_as_before
from spdnet_lightning.online.practice.monitor import SignalMonitor
from spdnet_lightning.online.practice.starting import StartingPoint
from spdnet_lightning.results.tables import read_table
from spdnet_lightning.workflows.predict import predict_recordings
from tests.helpers import assert_refused
from tests.online.practice.scripted import SIMULATED, Page


@pytest.fixture(autouse=True)
def same_order_each_time(monkeypatch):
    monkeypatch.setattr("spdnet_lightning.online.practice.block.random", random.Random(0))
    monkeypatch.setattr("spdnet_lightning.online.practice.targets.random", random.Random(0))


def test_after_one_block_rest_is_quiet_imagery_is_steady_and_targets_are_hit(tmp_path):
    page = Page(tmp_path, trials=10, targets=4)

    def script():
        assert not (page.state["knows_rest"] or page.state["can_play"])
        yield from page.block()
        page.news[:] = [("state", page.state)]
        yield 300
        assert len(page.all("command")) <= 5
        for label in ("left", "right"):
            page.news[:] = [("state", page.state)]
            page.send("imagine", label=label)
            yield 15
            assert page.all("command") == [label]
            assert {decision["held"] for decision in page.all("decision")[-50:]} == {label}
        page.send("imagine", label=None)
        yield 5
        assert page.all("decision")[-1]["held"] is None
        yield from page.round(lambda target: target)
        yield from page.round({"left": "right", "right": "left"}.get)

    page.play(script())
    assert [trial.predicted == trial.label for trial in page.results.trials[:4]] == [True] * 4
    assert "better than chance" in page.state["progress"]["sentences"][0]
    assert page.state["n_blocks"] == 1
    rounds = read_table(page.results.files.path / "rounds.csv")
    assert rounds["hits"].tolist() == [4, 0] and rounds["wrong"].tolist() == [0, 4]
    assert 0.5 < rounds["mean_hit_seconds"][0] < 4

    # The adapted model has learned from these trials, so it must not be scored on them.
    adapted = Decoder.load(page.results.files.model)
    assert predict_recordings(adapted, tmp_path).trained_on.tolist() == [True] * 10


def test_other_classes_get_feedback_once_there_is_a_model(tmp_path):
    page = Page(tmp_path, classes="feet,sums,rest", trials=12, imagery=3)
    page.play(page.trials(12))
    table = read_table(page.results.files.predictions)
    n_needed = 1 + table["label"].drop_duplicates().index.max()
    assert (table["predicted"] == "").tolist() == [True] * n_needed + [False] * (12 - n_needed)
    (block,) = page.state["progress"]["blocks"]
    assert block["predicted"] == 12 - n_needed and block["accuracy"] > 0.6
    assert "gets 33% right" in page.state["progress"]["sentences"][0]


def test_a_person_who_comes_back_finds_their_own_model_and_history(tmp_path):
    first = Page(tmp_path, subject="anna", trials=2)
    first.play(itertools.chain(first.block(), first.block()))
    assert [row["block"] for row in first.state["progress"]["blocks"]] == [1, 2]

    def visit(**settings):
        page = Page(tmp_path, **settings)
        page.play(iter(()))
        return page.state

    back = visit(subject="anna")
    assert back["session"] == "02" and "your model of session 1" in back["decoder"]
    assert back["progress"]["blocks"] == first.state["progress"]["blocks"]
    assert back["progress"]["headline"].startswith("Your last block")
    assert "left_right_hand" in visit(subject="anna", fresh=True)["decoder"]
    for stranger in (visit(subject="bo"), visit(subject="anna", caveat=SIMULATED)):
        assert "left_right_hand" in stranger["decoder"] and not stranger["progress"]["blocks"]

    whose = {"out": tmp_path.as_posix(), "subject": "anna"}
    for path in (first.results.folder.path, first.results.files.model):
        assert session_at(str(path)) == (str(first.results.files.path), whose)
    assert spelled_as_before(str(tmp_path), "Anna") == "anna"


def test_scores_follow_the_classes_of_whichever_model_fits_the_headset(tmp_path):
    own = {"classes": "right_hand,left_hand", "channels": "fc3,fc4", "trials": 4}
    first = Page(tmp_path, cap=["FC3", "FC4"], **own)
    first.play(first.block())
    again = StartingPoint(None, PracticeConfig(out=str(tmp_path), **own))
    assert "your model" in again.open(again.classes, ["FC3", "FC4"], 250).description

    page = Page(tmp_path, trials=2, cap=["C3", "Cz", "C4"])
    page.play(page.block())
    table = read_table(page.results.files.predictions)
    assert "left_right_hand" in page.state["decoder"]
    assert table["label"].tolist() == table["predicted"].tolist()
    assert ((table["p_left"] > 0.5) == (table["label"] == "left")).all()


def test_one_movement_against_rest_has_its_own_session_and_one_command(tmp_path):
    page = Page(tmp_path, trials=12, targets=3)

    def script():
        yield from page.trials(1)
        page.send("pause")
        yield 1
        page.send("task", number=1)
        yield 4
        assert (page.state["session"], page.state["commands"]) == ("02", ["right"])
        yield from page.block()
        yield from page.round(lambda target: target)
        page.send("task", number=0)
        yield 1

    page.play(script())
    assert page.state["rounds"][0]["hits"] == 3
    assert [row["task"] for row in page.state["progress"]["blocks"]] == page.state["tasks"]
    assert "your model of session 1" in page.state["decoder"]


def test_accepting_more_false_commands_gives_more(tmp_path):
    page, counts = Page(tmp_path, trials=8), []

    def script():
        yield from page.block()
        for rate in (0.25, 4):
            page.send("rate", false_activations=rate)
            yield 1
            page.news[:] = [("state", page.state)]
            yield 120
            counts.append(len(page.all("command")))

    page.play(script())
    assert counts[0] <= 2 and 4 <= counts[1] <= 13 and page.state["false_activations"] == 4


def test_files_that_are_open_elsewhere_end_nothing_and_lose_nothing(tmp_path, monkeypatch):
    page, replace, open_file = Page(tmp_path, trials=4), Path.replace, Path.open
    in_use = PermissionError(13, "The file is used by another process")
    in_use.winerror = 32

    def refuse(action, is_refused):
        def attempt(path, *arguments, **options):
            if is_refused(path, *arguments):
                raise in_use
            return action(path, *arguments, **options)

        return attempt

    def script():
        yield from page.trials(1)
        with monkeypatch.context() as windows:
            locked = (".tsv", ".csv", ".eeg", ".vmrk", ".safetensors")
            windows.setattr(Path, "replace", refuse(replace, lambda _, to: to.suffix in locked))
            windows.setattr(Path, "open", refuse(open_file, lambda _, *how: "r+b" in how))
            for _ in range(3):
                page.cue()
                yield 8
            page.send("pause")
            yield 1

    with pytest.warns(UserWarning, match="open in another program"):
        page.play(script())
    assert len(read_table(page.results.files.predictions)) == 4
    assert len(Files(path=tmp_path, events=["left", "right"], window=(0, 4)).load()) == 4
    assert not list(tmp_path.rglob("*.pending"))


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
        page.send("task", number=1)
        page.send("rate", false_activations=2)
        page.send("round", play=True)
        page.send("unknown")
        yield 7

    page.play(script())
    assert page.state["is_running"] and page.state["channels"] == ("C3", "Cz", "C4")
    assert (page.state["task"], page.state["false_activations"]) == (0, 0.25)
    assert not page.state["round"]
    assert not page.results.trials and not list(tmp_path.rglob("*.*"))


def test_cues_are_balanced_and_shuffled():
    orders = {tuple(shuffled_cues("abc", 20)) for _ in range(10)}
    assert len(orders) == 10
    assert all(Counter(order) == dict.fromkeys("abc", 7) for order in orders)


def test_the_starting_model_fits_the_classes_and_channels(tmp_path):
    def start(names, model=None, **settings):
        starting = StartingPoint(model, PracticeConfig(out=str(tmp_path), **settings))
        return starting.open(starting.classes, names, 250)

    cap = ["Fz", "EEG C4", "CZ", "c3", "AccX"]
    assert start(cap, classes="right_hand,left_hand").description.startswith("Starts from left_")
    assert start(cap, classes="a,b").rows == [3, 2, 1]
    assert start(cap, channels="Fz,C3").rows == [0, 3]
    cyton = start(["Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2"])
    assert cyton.description.startswith("Starts from left_") and len(cyton.rows) == 8
    headband = start(["TP9", "AF7", "AccX"])
    assert headband.rows == [0, 1] and "no model" in headband.description
    with pytest.raises(InputError):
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
        (["--classes", "=1+1,b"], "formula"),
        (["--false_activations", "50"], "false_activations"),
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
