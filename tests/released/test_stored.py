"""Released models, runs, checkpoints and studies open, and give the same numbers."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spdnet_lightning as sl

pytestmark = pytest.mark.usefixtures("stored")

RECORDING = "sub-1_ses-1_raw.fif"
PROBABILITIES = pd.read_csv(Path(__file__).with_name("stored") / "p_right_hand.csv")
RUNS = PROBABILITIES.columns.drop("calibrated")
# These come from iterative solvers, which stop at a tolerance of their own.
SOLVED = ("svm", "logistic", "filter_bank", "siegel")


def assert_same_table(new, kept, tolerance=1e-6):
    """``new`` may have further columns, and names its recordings by absolute paths."""
    expected = pd.read_csv(kept).drop(columns="file", errors="ignore")
    found = pd.read_csv(new)[expected.columns]
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, atol=tolerance, rtol=0)


def metrics(run):
    return json.loads(Path(run, "metrics.json").read_text("utf-8"))


@pytest.mark.parametrize("name", PROBABILITIES.columns)
def test_a_model_predicts_the_same_and_can_be_saved_again(name):
    from own_parts import LogVariance, Slopes

    trusted = [LogVariance, Slopes] if name.startswith("own_") else []
    decoder = sl.Decoder.load(f"{name}/model.safetensors", trusted=trusted)
    decoder.save("again.safetensors")
    tolerance = 1e-4 if name in ("eegnet", "own_module") else 1e-6  # Those two are float32.
    for one in (decoder, sl.Decoder.load("again.safetensors", trusted=trusted)):
        found = one.predict_proba(RECORDING)[:, 1]
        np.testing.assert_allclose(found, PROBABILITIES[name], atol=tolerance, rtol=0)


# EEGNet draws its dropout from torch's generator, whose stream is not ours to promise.
@pytest.mark.parametrize("name", RUNS.drop("eegnet"))
def test_a_runs_config_repeats_it(name, succeed):
    succeed("fit", "--config", f"{name}/config.yaml")
    tolerance = 1e-3 if name in SOLVED else 1e-4 if name == "own_module" else 1e-6
    assert_same_table("runs/run_0/predictions.csv", f"{name}/predictions.csv", tolerance)
    new, kept = metrics("runs/run_0"), metrics(name)
    assert set(kept) <= set(new)
    for key in ("fingerprint", "order", "lag", "epochs", "test_auc"):
        assert new[key] == pytest.approx(kept[key]), key


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("default", None),
        ("recentring", None),
        ("svm", None),
        ("validated", "model.safetensors"),
        ("validated", "checkpoints/best.ckpt"),
        ("eegnet", None),
        ("eegnet", "checkpoints/best.ckpt"),
    ],
)
def test_a_run_scores_the_same(name, model, succeed):
    words = ["--ckpt_path", f"{name}/{model}"] if model else []
    printed = succeed("test", "--config", f"{name}/config.yaml", *words)
    for score in ("test_auc", "test_accuracy"):
        assert f"{metrics(name)[score]:.3f}" in printed


@pytest.mark.parametrize(("checkpoint", "epoch"), [("before_best", 8), ("best", 10)])
def test_a_checkpoint_is_scored_on_the_same_validation_trials(checkpoint, epoch, succeed):
    path = f"validated/checkpoints/{checkpoint}.ckpt"
    printed = succeed("validate", "--config", "validated/config.yaml", "--ckpt_path", path)
    assert f"{pd.read_csv('validated/curves.csv')['val_auc'][epoch]:.3f}" in printed


@pytest.mark.parametrize("checkpoint", ["before_best", "after_best", "last"])
def test_resuming_ends_as_the_unbroken_run_did(checkpoint, succeed):
    # The rate comes from the checkpoint, so a run that started afresh would end elsewhere.
    words = ["--config", "validated/config.yaml", "--pipeline.training.learning_rate", 0.001]
    succeed("fit", *words, "--ckpt_path", f"validated/checkpoints/{checkpoint}.ckpt")
    for table in ("predictions.csv", "curves.csv"):
        assert_same_table(f"runs/run_0/{table}", f"validated/{table}")


def test_a_convnet_resumes(succeed):
    words = ["--config", "eegnet/config.yaml", "--pipeline.training.max_epochs", 10]
    succeed("fit", *words, "--ckpt_path", "eegnet/checkpoints/last.ckpt")
    new, kept = pd.read_csv("runs/run_0/curves.csv"), pd.read_csv("eegnet/curves.csv")
    assert (len(kept), len(new)) == (8, 10)
    np.testing.assert_allclose(new[kept.columns][:8], kept, atol=1e-6)


def test_a_studys_config_repeats_it():
    study = sl.run_benchmark("study/config.yaml")
    assert len(study.failures) == 0
    assert list(study.results["score"]) == pytest.approx(pd.read_csv("study/results.csv")["score"])
    assert_same_table(study.folder / "predictions.csv", "study/predictions.csv")
    for table in ("results.csv", "folds.csv", "curves.csv"):
        assert set(pd.read_csv(f"study/{table}")) <= set(pd.read_csv(study.folder / table))


def test_a_studys_report_is_drawn(succeed):
    succeed("report", "study", "--baseline", "mdm")
    assert "mdm" in Path("study/report.html").read_text("utf-8")
