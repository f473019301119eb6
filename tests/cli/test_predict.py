"""The predict command on recordings with and without events."""

import io
import json
import shutil
import subprocess
import sys
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest

from spdnet_lightning import Decoder, Simulator, calibrate, fit
from tests.helpers import assert_refused

SIMULATOR = Simulator(sessions=2, trials=40, weakening=0.7)


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """A model, and a recording that it has not seen."""
    folder = tmp_path_factory.mktemp("predict")
    first, second = SIMULATOR.save(folder)
    source = {"path": first, **SIMULATOR.epoching().describe()}
    run = fit(
        {"data": {"source": source}, "trainer": {"default_root_dir": str(folder)}, "report": False}
    )
    return run.folder, second


@pytest.fixture
def predict(cli, trained):
    def run(path, *flags):
        result = cli("predict", trained[0], path, *flags)
        assert result.returncode == 0, result.stderr
        return pd.read_csv(io.StringIO(result.stdout)), result.stderr

    return run


@pytest.fixture
def unlabelled(trained, tmp_path):
    raw = mne.io.read_raw_fif(trained[1], verbose="error").set_annotations(None)
    raw.save(tmp_path / "bare_raw.fif", verbose="error")
    return tmp_path / "bare_raw.fif"


def test_consecutive_windows_cover_a_recording_without_events(predict, unlabelled):
    table, told = predict(unlabelled)
    assert table["onset"].tolist() == list(range(0, 199, 3)) and table["label"].isna().all()
    assert "67 unlabelled windows" in told and "AUC" not in told
    assert "--data.source.marker" in told


def test_a_window_that_falls_on_a_trial_gives_that_trials_prediction(predict, trained, unlabelled):
    trials, told = predict(trained[1])
    windows, _ = predict(unlabelled, "--data.source.step", 0.5)
    same = windows.set_index("onset").loc[trials["onset"]]
    np.testing.assert_allclose(same["p_left_hand"], trials["p_left_hand"])
    assert (same["predicted"].to_numpy() == trials["label"]).mean() > 0.8 and "AUC" in told


def test_events_can_be_passed_over(predict, trained, unlabelled):
    table, _ = predict(trained[1], "--data.source.events", "null")
    np.testing.assert_array_equal(table["p_left_hand"], predict(unlabelled)[0]["p_left_hand"])


def test_events_that_the_model_does_not_know_are_listed(predict, trained):
    table, told = predict(trained[1], "--data.source.events", "{T1: left_hand}")
    assert "left_hand (20), right_hand (20)" in told and len(table) == 67


def test_no_csv_is_passed_off_as_a_workbook(cli, trained, tmp_path):
    result = cli("predict", *trained, "--out", "a.xlsx")
    assert result.returncode == 2 and not list(tmp_path.iterdir())


def test_a_recording_shorter_than_a_window_is_refused(cli, trained, unlabelled):
    raw = mne.io.read_raw_fif(unlabelled, verbose="error")
    raw.crop(0, 2).save("short_raw.fif", verbose="error")
    result = cli("predict", trained[0], "short_raw.fif")
    assert result.returncode == 2 and "window fits inside" in result.stderr


def test_the_window_can_be_moved_but_not_resized(cli, predict, trained, unlabelled):
    moved, _ = predict(trained[1], "--data.source.window", "[0.5, 3.5]")
    windows = predict(unlabelled, "--data.source.step", 0.5)[0].set_index("onset")
    np.testing.assert_allclose(moved["p_left_hand"], windows["p_left_hand"][moved["onset"] + 0.5])
    result = cli("predict", *trained, "--data.source.window", "[0, 1]")
    assert result.returncode == 2 and "windows of 3 s" in result.stderr


@pytest.mark.parametrize("command", ["predict", "calibrate"])
def test_the_model_of_a_run_folder_is_not_overwritten(cli, trained, command):
    model = trained[0] / "model.safetensors"
    before = model.read_bytes()
    result = cli(command, *trained, "--out", model)
    assert "would overwrite" in result.stderr and model.read_bytes() == before


def test_a_folder_of_runs_is_answered_with_its_runs(cli, trained):
    result = cli("predict", trained[0].parent, trained[1])
    assert result.returncode == 2 and "holds runs" in result.stderr and "run_0" in result.stderr


def test_calibrate_takes_a_model_or_its_path(trained):
    run, path = trained
    both = (calibrate(model, path).predict_proba(path) for model in (run, Decoder.load(run)))
    np.testing.assert_array_equal(*both)


def test_trials_that_were_trained_on_are_counted_and_not_scored(cli, predict, trained):
    run, new_day = trained
    shutil.copy(new_day.with_name("sub-1_ses-1_raw.fif"), "renamed_raw.fif")
    table, told = predict("renamed_raw.fif")
    assert "32 of 40 were trained on; the scores are of the other 8." in told
    held_out = pd.read_csv(run / "predictions.csv")
    assert table["onset"][~table["trained_on"]].tolist() == held_out["onset"].tolist()
    assert told.partition("AUC")[2] == cli("test", run).stdout.partition("AUC")[2] != ""
    assert "32 of 40" in predict("renamed_raw.fif", "--data.source.window", "[0.5, 3.5]")[1]
    assert "trained on" not in predict(new_day)[1]


def test_a_calibrated_model_gets_no_score_on_its_calibration_trials(cli, trained):
    assert cli("calibrate", *trained, "--out", "new.safetensors").returncode == 0
    told = cli("predict", "new.safetensors", trained[1]).stderr
    assert "40 of 40 were trained on, so there is no score" in told and "AUC" not in told


def test_labels_that_the_model_does_not_know_are_not_scored_silently(predict, trained):
    told = predict(trained[1], "--data.source.events", "{left_hand: L, right_hand: R}")[1]
    assert "trials of L, R are not scored" in told


def test_a_checkpoint_stands_for_its_model(cli, trained):
    run, path = trained
    best = run / "checkpoints" / "best.ckpt"
    assert cli("predict", best, path).stdout == cli("predict", run, path).stdout != ""
    assert str(best) in cli("test", best).stdout
    Path("cut.ckpt").write_bytes(best.read_bytes()[:999])
    assert_refused(cli("predict", "cut.ckpt", path), "damaged")
    assert_refused(cli("test", run.parent), "no config.yaml")


def test_many_windows_show_progress(predict, unlabelled):
    table, told = predict(unlabelled, "--data.source.step", 0.09)
    assert f"bare_raw.fif {len(table)}/{len(table)}" in told


def test_the_parts_of_scipy_that_are_put_off_still_work():
    code = """
import sys
from spdnet_lightning.cli.startup import import_for_prediction
import_for_prediction()
import numpy, scipy.signal, spdnet_lightning.workflows.predict
assert not {"scipy.stats", "scipy.optimize", "scipy.interpolate"} & set(sys.modules)
wave = numpy.sin(numpy.arange(100) / 5)
assert len(scipy.signal.find_peaks_cwt(wave, [5, 10])) >= 3
assert numpy.allclose(scipy.signal.savgol_filter(wave, 5, 3), wave, atol=1e-3)
assert scipy.stats.norm.cdf(0) == 0.5
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_pretrained_model_says_which_electrodes_it_uses(cli):
    (path,) = Simulator(trials=10, channels=["C4", "T3", "C3", "O1"]).save("cap")
    for words in (["predict", "--out", "p.csv"], ["calibrate", "--out", "mine.safetensors"]):
        assert "C3, C4, T3, O1" in cli(words[0], "left_right_hand", path, *words[1:]).stdout
    result = cli("export", "left_right_hand", "--channels", "C4,EOG,C3", "--out", "d.pt2")
    assert "C4, C3\n" in result.stdout
    assert json.loads(Path("d.pt2.json").read_text())["preprocessing"]["inputs"] == ["C4", "C3"]
