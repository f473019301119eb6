import json
import shutil
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
import yaml
from sklearn.metrics import roc_auc_score

from spdnet_lightning import Arrays, Files, Preprocessing, Simulator, fit
from tests.helpers import assert_refused

BARE = ("--report", "false", "--cross_validate", "false", "--controls", "false")
SMALL = ("--config", "demo", "--data.source.trials", 30, *BARE)
VALIDATED = (
    *("--pipeline.training.validation_share", 0.25),
    *("--pipeline.training.max_epochs", 5),
)
EARLY_STOPPING = """{
    class_path: lightning.pytorch.callbacks.EarlyStopping,
    init_args: {monitor: val_loss, stopping_threshold: 99}
}"""
RUN = Path("runs/run_0")


def metrics(folder=RUN):
    return json.loads((folder / "metrics.json").read_text())


def score_lines(output):
    lines = [line for line in output.splitlines() if "interval" in line]
    assert len(lines) == 3
    return lines


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    return Simulator(trials=30).save(tmp_path_factory.mktemp("data"))[0]


@pytest.fixture
def own_files(recording):
    return (
        *("--config", "files", *BARE, "--data.source.path", recording),
        *("--data.source.events", "{left_hand: left, right_hand: right}"),
        *("--data.source.window", "[0, 3]"),
    )


def test_test_and_validate_score_the_stored_model(cli):
    fitted = cli("fit", *SMALL, *VALIDATED)
    config = ("--config", RUN / "config.yaml")
    for way in (
        config,
        (*SMALL, *VALIDATED),
        (*config, "--ckpt_path", RUN / "checkpoints/best.ckpt"),
    ):
        assert score_lines(cli("test", *way).stdout) == score_lines(fitted.stdout)
    curves = pd.read_csv(RUN / "curves.csv")
    best = curves["val_auc"][curves["val_loss"].idxmin()]
    assert f"{best:.3f}" in score_lines(cli("validate", *config).stdout)[0]


def test_test_finds_the_run_of_its_own_config(cli):
    first = cli("fit", *SMALL, "--pipeline", "mdm")
    cli("fit", *SMALL, "--pipeline", "mdm", "--seed_everything", 1)
    again = cli("test", *SMALL, "--pipeline", "mdm")
    assert str(RUN) in again.stdout
    assert score_lines(again.stdout) == score_lines(first.stdout)
    assert_refused(cli("test", *SMALL, "--pipeline", "ts_svm"), "--ckpt_path")
    other_split = cli("test", "--config", RUN / "config.yaml", "--seed_everything", 1)
    assert_refused(other_split, "not the trials and the split")
    assert not again.stderr


def test_a_run_is_scored_on_its_own_trials_wherever_they_lie(cli, own_files, recording):
    """A recording without the events, such as one of rest, gives no trials."""
    Path("data").mkdir()
    shutil.copy(recording, "data/b_raw.fif")
    rest = mne.io.read_raw(recording, verbose="error").set_annotations(None).pick(["C3", "C4"])
    rest.save("data/c_raw.fif", verbose="error")
    fitted = cli("fit", *own_files, "--data.source.path", "data", "--pipeline", "mdm")
    assert "left: 15, right: 15" in fitted.stdout
    assert cli("report", RUN).returncode == 0
    shutil.copytree("data", "moved")
    config = ("--config", RUN / "config.yaml")
    moved = cli("test", *config, "--data.source.path", "moved")
    assert score_lines(moved.stdout) == score_lines(fitted.stdout)
    assert_refused(cli("test", *config, "--pipeline", "ts_svm"), "another pipeline")
    assert_refused(cli("test", *config, "--data.band", "[8, 12]"), "other preprocessing")
    assert_refused(cli("test", *config, "--data.source.window", "[0, 2]"), "window")
    shutil.copy(recording, "data/a_raw.fif")
    assert_refused(cli("test", *config), "not the trials")
    assert_refused(cli("report", RUN), "not the trials")
    alone = cli("test", *config, "--ckpt_path", shutil.copy(RUN / "model.safetensors", "data"))
    assert "cannot be checked" in alone.stderr


@pytest.mark.parametrize(
    ("flags", "note"),
    [
        (["--pipeline", "fb_ts_lr", "--data.band", "[1, 4]"], "--data.band does nothing"),
        (["--pipeline", "mdm", "--pipeline.cross_channel", 0.1], "cross_channel does nothing"),
    ],
)
def test_a_setting_without_effect_gets_a_note(cli, flags, note):
    result = cli("fit", *SMALL, *flags)
    assert result.returncode == 0 and note in result.stderr


def test_scoring_what_is_not_there_is_refused(cli):
    assert_refused(cli("test", *SMALL), "Fit one")
    everything = (*SMALL, "--pipeline", "mdm", "--data.test_share", 0)
    assert cli("fit", *everything).returncode == 0
    assert metrics()["n_train"] == 30 and "test_auc" not in metrics()
    assert_refused(cli("test", *everything), "No trial is held out")
    assert_refused(cli("validate", *everything), "none is left")


def test_predict_needs_only_the_model_and_repeats_the_held_out_rows(cli, own_files, recording):
    assert cli("fit", *own_files).returncode == 0
    (RUN / "model.safetensors").rename("moved")
    assert cli("predict", "moved", recording, "--out", "all.csv").returncode == 0
    held, everything = pd.read_csv(RUN / "predictions.csv"), pd.read_csv("all.csv")
    assert len(everything) == 30
    pd.testing.assert_frame_equal(
        everything.query("not trained_on")[held.columns].reset_index(drop=True), held
    )
    assert roc_auc_score(held["label"] == "left", held["p_left"]) == metrics()["test_auc"]


def test_out_names_the_runs_folder_and_loses_nothing(cli):
    flags = (*SMALL, "--pipeline", "mdm", "--out", "007")
    fitted = cli("fit", *flags)
    before = contents(Path("007"))
    assert metrics(Path("007"))["n_test"] == 6 and not Path("runs").exists()
    assert score_lines(cli("test", *flags).stdout) == score_lines(fitted.stdout)
    assert_refused(cli("fit", *flags), "007 already holds", "--out")
    assert_refused(cli("fit", *SMALL, "--out", "007/config.yaml"), "is a file")
    assert cli("fit", "--config", "007/config.yaml").returncode == 0
    assert metrics()["n_test"] == 6 and contents(Path("007")) == before


def test_three_classes(cli):
    classes = ("--data.source.classes", "[left_hand, right_hand, feet]")
    result = cli("fit", *SMALL, *classes, "--data.source.weakening", 0.7)
    assert "chance 0.33" in result.stdout and metrics()["test_accuracy"] > 0.8


def test_later_configs_and_flags_win(cli):
    Path("mine.yaml").write_text("pipeline: {training: {patience: 9, max_epochs: 7}}")
    layers = ("-c", "demo", "-c", "paper", "-c", "mine.yaml", "--pipeline.training.patience=3")
    pipeline = yaml.safe_load(cli("fit", *layers, "--print_config").stdout)["pipeline"]
    assert pipeline["name"] == "phase_spdnet_paper"
    assert (pipeline["training"]["patience"], pipeline["training"]["max_epochs"]) == (3, 7)
    assert not Path("runs").exists()


def test_a_users_callbacks_reach_the_trainer(cli):
    saving = "{class_path: lightning.pytorch.callbacks.ModelCheckpoint, init_args: {filename: own}}"
    result = cli("fit", *SMALL, *VALIDATED, "--trainer.callbacks", f"[{EARLY_STOPPING}, {saving}]")
    assert result.returncode == 0 and metrics()["epochs"] == 1
    scored = cli("test", *SMALL, *VALIDATED, "--ckpt_path", RUN / "checkpoints/own.ckpt")
    assert score_lines(scored.stdout) == score_lines(result.stdout)


def test_a_moabb_data_set_is_trained_on_offline(cli, public_data, tmp_path, monkeypatch):
    monkeypatch.setenv("MNE_DATA", str(shutil.copytree(public_data / "mne_data", tmp_path / "mne")))
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    flags = ("--data.source.dataset", "PhysionetMI", "--pipeline.training.max_epochs", 2)
    result = cli("fit", "--config", "bnci2014_004", *flags, *BARE)
    assert result.returncode == 0, result.stderr
    assert metrics()["classes"] == {"left_hand": 23, "right_hand": 22}
    assert f"order {metrics()['order']}, lag {metrics()['lag']}" in result.stdout


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--data.source.path", "absent.edf"], ["absent.edf"]),
        (["--data.channels", "[C3, Oz]"], ["Oz", "Cz"]),
        (["--data.source.events", "{T1: left, T2: right}"], ["T1", "left_hand"]),
        (["--data.source.events", "[left_hand]"], ["one class"]),
        (["--data.chanels", "C3"], ["data.chanels", "'channels'"]),
        (["--data.band", "[8, 100]"], ["Nyquist"]),
        (["--data.band", "[8"], ["--data.band", "YAML"]),
        (["--data.band", "8,30"], ["data.band", "brackets"]),
        (["--data.band"], ["needs a value"]),
        (["--pipeline", "spdnett"], ["'spdnet'"]),
        (["--pipeline", "spdnet", "--pipeline.representation", "4"], ["representation"]),
        (["--pipeline.representation", "4"], ["representation"]),
        (["--pipeline.representation.order", 30, "--pipeline.representation.lag", 20], ["600"]),
        (["--pipeline.training.learning_rate", "-1"], ["learning_rate", "greater than 0"]),
        (["--pipeline", "mdm", "--pipeline.training.balance_classes", "true"], ["Only networks"]),
        (["--trainer.max_epoch", 3], ["'max_epochs'"]),
        (["--trainer.max_epochs", "many"], ["trainer.max_epochs"]),
        (["--trainer.max_epochs", -5], ["max_epochs"]),
        (["--trainer.accelerator", "abacus"], ["abacus"]),
        (["--trainer.strategy", "hope"], ["hope"]),
        (["--trainer.strategy", "ddp_spawn"], ["Use ddp"]),
        (["--trainer.precision", "bf16-true"], ["float64"]),
        (["--trainer.max_epochs", 0], ["Nothing would be trained"]),
        (["--trainer.callbacks", EARLY_STOPPING], ["val_loss", "validation_share"]),
        (["--trainer.default_root_dir", "runs/run_0/config.yaml"], ["config.yaml"]),
        (["--config", "absent.yaml"], ["absent.yaml", "demo"]),
        (["--seed_everything", "x"], ["seed_everything"]),
        (["--colour"], ["--colour", "--help"]),
    ],
)
def test_bad_input_gets_a_short_error_and_harms_no_run(cli, own_files, flags, words):
    RUN.mkdir(parents=True)
    (RUN / "config.yaml").write_text("earlier")
    assert_refused(cli("fit", *own_files, *flags), *words)
    assert contents(Path("runs")) == {RUN / "config.yaml": b"earlier"}


@pytest.fixture
def subject_7(public_data):
    source = {
        "path": str(public_data / "eegmmidb/S007/S007R{run}.edf"),
        "events": {"T1": "left", "T2": "right"},
        "window": [0, 4],
    }
    return {"source": source, "channels": ["C3", "Cz", "C4"]}


def test_real_imagery_is_decoded(cli, subject_7):
    flags = [f"--data.source.{key}={value}" for key, value in subject_7["source"].items()]
    flags += ["--data.channels", "[C3, Cz, C4]", *BARE]
    for seed in range(5):
        result = cli("fit", "--config", "configs/files.yaml", *flags, "--seed_everything", seed)
        assert result.returncode == 0, result.stderr
    assert np.mean([metrics(run)["test_auc"] for run in Path("runs").iterdir()]) >= 0.85


def test_real_imagery_with_shuffled_labels_is_at_chance(subject_7, tmp_path):
    """With half held out, the mean of twenty has a standard error of 0.03; with a fifth, 0.05."""
    trials = Files(**subject_7["source"]).load(
        Preprocessing(channels=["C3", "Cz", "C4"], band=None)
    )
    rng, scores = np.random.default_rng(0), []
    for _ in range(20):
        source = Arrays(signals=trials.signals, labels=rng.permutation(trials.labels), sfreq=160)
        trainer = {"default_root_dir": str(tmp_path)}
        bare = dict.fromkeys(("report", "cross_validate", "controls"), False)
        run = fit({"data": {"source": source, "test_share": 0.5}, "trainer": trainer, **bare})
        scores.append(run.metrics["test_auc"])
    assert np.mean(scores) == pytest.approx(0.5, abs=0.1)
