"""What release 1.1.0 stored opens, and gives the same numbers."""

import json
import signal
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
import yaml
from lightning import Trainer

import spdnet_lightning as sl
from spdnet_lightning.callbacks import ConvergenceCurves, RestoreBestWeights
from tests.released.test_stored import assert_same_table, metrics

pytestmark = pytest.mark.usefixtures("stored_1_1")

RECORDING = "sub-1_ses-1_raw.fif"
SOURCE = {"path": RECORDING, "events": ["left_hand", "right_hand"], "window": (0, 2)}
PROBABILITIES = pd.read_csv(Path(__file__).with_name("stored") / "1.1" / "p_right.csv")
RUNS = ("default", "full_cap", "pretrained")
PRACTISED = "practice/derivatives/practice/sub-simulated/ses-01"


def decisions(path):
    return pd.json_normalize(list(map(json.loads, Path(path).read_text("utf-8").splitlines())))


@pytest.mark.filterwarnings("ignore::spdnet_lightning.DataWarning")
@pytest.mark.parametrize("model", PROBABILITIES["model"].unique())
def test_a_model_predicts_the_same_and_can_be_saved_again(model):
    kept = PROBABILITIES[PROBABILITIES["model"] == model]
    decoder = sl.Decoder.load(f"{model}/model.safetensors")
    decoder.save("again.safetensors")
    for one in (decoder, sl.Decoder.load("again.safetensors")):
        found = one.predict_proba(kept["recording"].iloc[0])[:, 1]
        np.testing.assert_allclose(found, kept["p_right"], atol=1e-6, rtol=0)


# The config of "pretrained" names left_right_hand, and means the weights of release 1.1.0 by it.
@pytest.mark.parametrize("name", RUNS)
def test_a_runs_config_repeats_it(name, succeed):
    succeed("fit", "--config", f"{name}/config.yaml", "--report", "false")
    for table in ("predictions.csv", "cv_predictions.csv", "curves.csv"):
        assert_same_table(f"runs/run_0/{table}", f"{name}/{table}")
    new, kept = metrics("runs/run_0"), metrics(name)
    assert set(kept) <= set(new)
    for key in ("fingerprint", "order", "lag", "parameters", "epochs", "test_auc", "cv_auc"):
        assert new[key] == pytest.approx(kept[key]), key


@pytest.mark.parametrize("words", [[], ["--ckpt_path", "best"]], ids=["model", "checkpoint"])
@pytest.mark.parametrize("name", RUNS)
def test_a_run_scores_the_same(name, words, succeed):
    printed = succeed("test", "--config", f"{name}/config.yaml", *words)
    for score in ("test_auc", "test_accuracy"):
        assert f"{metrics(name)[score]:.3f}" in printed


@pytest.mark.parametrize("name", RUNS)
def test_a_runs_last_checkpoint_resumes_to_the_same_end(name, succeed):
    words = ["--report", "false", "--cross_validate", "false", "--controls", "false"]
    words += ["--ckpt_path", f"{name}/checkpoints/last.ckpt", "--out", "resumed"]
    succeed("fit", "--config", f"{name}/config.yaml", *words)
    assert_same_table("resumed/predictions.csv", f"{name}/predictions.csv")


def test_a_runs_report_is_drawn(succeed):
    succeed("report", "default")
    assert "phase_spdnet" in Path("default/report.html").read_text("utf-8")


def test_a_run_is_explained(succeed):
    succeed("explain", "default", RECORDING, "--out", "explained")
    assert Path("explained/report.html").stat().st_size


@pytest.mark.parametrize(("name", "options"), [("rest", []), ("left_right_hand", ["--learn"])])
def test_a_replay_gives_the_same_decisions_and_commands(name, options, succeed):
    words = f"--replay {RECORDING} --duration 40 --interval 0.25 --speed inf --out new.jsonl"
    succeed("stream", f"models/{name}", *words.split(), "--data.source.window", "[0,2]", *options)
    kept = decisions(f"models/{name}/replay.jsonl")
    if "--learn" in options:
        # Learning now gives a better kind of rest detector. One that is stored runs as it did.
        kept = kept.drop(columns=["intent", "command"])
    pd.testing.assert_frame_equal(decisions("new.jsonl")[kept.columns], kept, atol=1e-6, rtol=0)


def test_a_studys_config_repeats_it():
    study = sl.run_benchmark("study/config.yaml")
    assert len(study.failures) == 0
    assert list(study.results["score"]) == pytest.approx(pd.read_csv("study/results.csv")["score"])
    assert_same_table(study.folder / "predictions.csv", "study/predictions.csv")
    for table in ("results.csv", "folds.csv", "curves.csv"):
        assert set(pd.read_csv(f"study/{table}")) <= set(pd.read_csv(study.folder / table))


def test_a_studys_report_is_drawn(succeed):
    succeed("report", "study", "--baseline", "mdm")
    assert "phase_spdnet_pretrained" in Path("study/report.html").read_text("utf-8")


def plain():
    representation = {"kind": "covariance", "order": 3, "lag": 2}
    data = sl.EEGDataModule(sl.Files(**SOURCE), representation=representation, batch_size=8)
    trainer = Trainer(
        max_epochs=8,
        accelerator="cpu",
        callbacks=[RestoreBestWeights(), ConvergenceCurves()],
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    )
    return sl.SPDNetModule(n_classes=2), data, trainer


def from_pipeline():
    """The default pipeline as the release spelled it out, since a later default may differ."""
    pipeline = yaml.safe_load(Path("default/config.yaml").read_text("utf-8"))["pipeline"]
    return sl.from_pipeline(pipeline, sl.Files(**SOURCE), max_epochs=8)


@pytest.mark.parametrize("stage", ["stored", "resumed"])
@pytest.mark.parametrize("build", [plain, from_pipeline])
def test_a_modules_checkpoint_scores_the_same(build, stage):
    path = f"own_trainer/{build.__name__}.ckpt"
    module, data, trainer = build()
    if stage == "stored":
        module = sl.SPDNetModule.load_from_checkpoint(path)
    else:
        trainer.fit(module, data, ckpt_path=path)
    kept = json.loads(Path("own_trainer/results.json").read_text("utf-8"))[build.__name__][stage]
    (scores,) = trainer.test(module, data, verbose=False)
    assert {key: scores[key] for key in kept["scores"]} == pytest.approx(kept["scores"], abs=1e-6)
    predicted = torch.cat(trainer.predict(module, data))
    for found in (predicted, module.to_decoder(data).predict_proba(data.test_trials)):
        np.testing.assert_allclose(found, kept["probabilities"], atol=1e-6, rtol=0)


def test_a_practice_recording_trains(succeed):
    source = "--data.source.path practice --data.source.events [left,right]"
    options = "--data.source.window [0,4] --report false --cross_validate false --controls false"
    succeed("fit", "--config", "files", *source.split(), *options.split())
    assert metrics("runs/run_0")["classes"] == {"left": 5, "right": 5}


def test_practice_goes_on_from_a_session(command):
    words = [*command, "practice", PRACTISED, "--simulate", "--no-open"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert any("http://127.0.0.1:" in line for line in process.stdout)
            assert Path("practice/sub-simulated/ses-02").is_dir()
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 0
        finally:
            process.kill()
