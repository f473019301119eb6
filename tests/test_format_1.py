"""Files of format version 1 still open and give the same numbers.

Release 1.0.0 wrote the folder ``format_1`` from simulated data. Users hold such files, so when one
of these tests fails, mend the code and leave the folder as it is.
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from spdnet_lightning import InputError
from spdnet_lightning.evaluation.scores import scores
from spdnet_lightning.results.run_folder import RunFolder
from spdnet_lightning.results.statistics import ranking
from spdnet_lightning.results.study import StudyFolder, session_results
from spdnet_lightning.results.tables import read_table
from spdnet_lightning.workflows.benchmark import load_study_config
from spdnet_lightning.workflows.evaluate import evaluate

KEPT = Path(__file__).with_name("format_1")
STUDY = StudyFolder(KEPT / "study")


def assert_same_table(actual, expected):
    pd.testing.assert_frame_equal(
        actual[expected.columns].reset_index(drop=True), expected, check_dtype=False, atol=1e-7
    )


@pytest.fixture
def run(cli):
    """A command that succeeds, in a copy of the kept folder."""
    shutil.copytree(KEPT, ".", dirs_exist_ok=True)

    def succeed(*words):
        result = cli(*words)
        assert result.returncode == 0, result.stderr
        return result.stdout

    return succeed


def test_the_model_predicts_the_same(run):
    run("predict", "run/model.safetensors", "recording_raw.fif", "--out", "new.csv")
    kept, new = read_table("run/predictions.csv"), read_table("new.csv")
    assert_same_table(new[new["onset"].isin(kept["onset"])], kept.drop(columns="file"))


def test_the_runs_config_scores_its_model_the_same(run):
    kept = RunFolder(Path("run")).read_metrics()["test_auc"]
    assert f"AUC       {kept:.3f}" in run("test", "--config", "run/config.yaml")


def test_the_checkpoint_predicts_the_same(run):
    found = evaluate("run/config.yaml", {"ckpt_path": "epoch_10.ckpt"})[1].table
    assert_same_table(found, read_table("epoch_10.csv").drop(columns="file"))


def test_training_goes_on_from_the_checkpoint_to_the_same_end(run):
    run("fit", "--config", "run/config.yaml", "--ckpt_path", "epoch_10.ckpt")
    kept = read_table("run/predictions.csv").drop(columns="file")
    assert_same_table(read_table("runs/run_0/predictions.csv"), kept)


def test_the_study_gives_the_same_scores_and_ranking():
    folds = STUDY.folds()
    trials = STUDY.predictions().groupby(["pipeline", "subject", "fold"])
    for fold in folds.itertuples():
        rows = trials.get_group((fold.pipeline, fold.subject, fold.fold))
        targets = (rows["label"] == "right_hand").to_numpy(int)
        found = scores(targets, rows[["p_left_hand", "p_right_hand"]].to_numpy())
        assert found == pytest.approx({name: getattr(fold, name) for name in found})
    assert_same_table(session_results(folds), STUDY.results())
    assert_same_table(ranking(STUDY.results()), read_table(KEPT / "ranking.csv"))


def test_the_studys_config_is_valid_and_its_report_can_be_drawn(run):
    config = load_study_config(STUDY.config)
    assert [pipeline.name for pipeline in config.pipelines] == ["phase_spdnet", "mdm"]
    run("report", "study")
    assert "phase_spdnet" in Path("study/report.html").read_text("utf-8")


def test_a_study_of_a_later_version_asks_for_an_upgrade(tmp_path):
    later = StudyFolder(shutil.copytree(STUDY.path, tmp_path / "study"))
    later.manifest.write_text(later.manifest.read_text().replace('version": 1', 'version": 2'))
    with pytest.raises(InputError, match="Upgrade"):
        later.results()
