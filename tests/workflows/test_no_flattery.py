"""However a model came to learn from a trial, a score on that trial says so."""

import pytest

from spdnet_lightning import Decoder

DATA = ("--data.source.path", "data", "--data.source.events", "[left_hand, right_hand]")
DATA += ("--data.source.window", "[0, 3]")
START = ("--pipeline.classifier.pretrained", "first/model.safetensors")
STUDY = ("benchmark", "-c", "benchmark_files", *DATA, "--pipelines", "[phase_spdnet]", *START)
STUDY += ("--folds", 2, "--jobs", 1, "--report", "false", "--energy", "false", "--out", "study")


@pytest.fixture
def run(cli):
    def succeed(*arguments):
        done = cli(*arguments)
        assert done.returncode == 0, done.stderr
        return done.stdout + done.stderr

    succeed("simulate", "--out", "data", "--data.source.trials", 20)
    return succeed


def test_a_start_from_a_model_of_the_same_trials_is_named(run, tmp_path):
    run("fit", *DATA, "--data.test_share", 0, "--report", "false", "--out", "first")
    assert "too high" in run("fit", *DATA, *START, "--out", "second")
    assert "20 of 20 were trained on" in run("predict", "second", "data")
    assert "too high" in run(*STUDY)

    before = (tmp_path / "study/predictions.csv").read_text()
    run("fit", "-c", "demo", "--data.source.seed", 5, "--report", "false", "--out", "other")
    Decoder.load("other").save("first/model.safetensors")
    assert "too high" not in run(*STUDY)
    assert (tmp_path / "study/predictions.csv").read_text() != before


def test_a_replay_that_was_learned_from_is_remembered(run):
    replay = ("--replay", "data/sub-1_ses-1_raw.fif", "--data.source.window", "[0, 3]")
    learn = ("--learn", "--save", "me.safetensors", "--interval", 0.5, "--out", "lines.jsonl")
    run("stream", "left_right_hand", *replay, *learn)
    assert "20 of 20 were trained on" in run("predict", "me.safetensors", "data", *DATA[-2:])
