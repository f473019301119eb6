"""What a study keeps, what it computes again, and how it fails."""

import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from spdnet_lightning import Arrays, DataWarning, InputError, Simulator
from spdnet_lightning.cli.benchmark import _table
from spdnet_lightning.results.study import StudyFolder
from spdnet_lightning.study import folds as fold_module
from spdnet_lightning.study import worker
from tests.helpers import assert_refused, quick

COMMAND = (
    *("benchmark", "--config", "benchmark_files", "--out", "study", "--data.source.path", "data"),
    *("--data.source.events", "[left_hand, right_hand]", "--data.source.window", "[0, 3]"),
    *("--jobs", 1, "--energy", "false", "--report", "false"),
)


@pytest.fixture
def files(tmp_path):
    Simulator(subjects=2, trials=20).save(tmp_path / "data")
    return {"path": str(tmp_path / "data"), "events": ["left_hand", "right_hand"], "window": [0, 3]}


def reused(before, after):
    """A row that was computed again has another time."""
    return (before.results["time"] == after.results["time"][: len(before.results)]).tolist()


def test_only_what_is_new_is_computed(study, files, tmp_path):
    first = study(files)
    shutil.move(tmp_path / "data", tmp_path / "moved")
    with pytest.warns(DataWarning, match="earlier study"):
        second = study(files | {"path": str(tmp_path / "moved")}, pipelines=["mdm", "fgmdm"])
    assert reused(first, second) == [True, True] and len(second.results) == 4


@pytest.mark.parametrize(
    "change",
    [
        {"data": {"band": [8, 14]}},
        {"data": {"channels": ["C3", "C4"]}},
        {"data": {"source": {"window": [1, 3]}}},
        {"pipeline": {"representation": {"shrinkage": 0.5}}},
        {"seed_everything": 1},
    ],
    ids=str,
)
def test_other_settings_give_new_results_and_keep_the_old(study, files, change):
    first = study(files)
    with pytest.warns(DataWarning, match="earlier study"):
        second = study(files, **change)
    assert (first.results["brier"] != second.results["brier"]).all()
    assert StudyFolder(first.folder / "earlier" / "study_0").results().equals(first.results)


def test_a_changed_file_is_computed_again(study, files, tmp_path):
    first = study(files)
    Simulator(trials=20, seed=1).save(tmp_path / "data")
    with pytest.warns(DataWarning, match="earlier study"):
        second = study(files)
    assert reused(first, second) == [False, True]
    assert first.results["brier"][0] != second.results["brier"][0]


def test_damaged_pieces_and_tables_are_noticed_and_rebuilt(study):
    first = study()
    piece, table = next((first.folder / "pieces").iterdir()), first.folder / "results.csv"
    piece.write_bytes(piece.read_bytes()[:-9])
    table.write_text(table.read_text().splitlines()[0])
    with pytest.raises(InputError, match="0 of 2 rows"):
        StudyFolder(first.folder).results()
    with pytest.warns(DataWarning, match="computed again"):
        second = study()
    assert sorted(reused(first, second)) == [False, True]
    assert second.results["score"].equals(first.results["score"])


def test_names_stay_text(study):
    results = study(data={"source": {"name": "=1+1"}}, pipelines=[{"base": "mdm", "name": "007"}])
    assert results.results[["dataset", "pipeline"]].iloc[0].tolist() == ["=1+1", "007"]
    assert "\n'=1+1,007," in (results.folder / "results.csv").read_text()


def test_one_failing_fold_of_a_stack_stops_no_other_and_is_tried_again(study, monkeypatch):
    fit_decoders = fold_module.fit_decoders

    def faulty(pipeline, tasks):
        tasks = list(tasks)
        if any(tuple(t.table[["subject", "onset"]].iloc[0]) == ("2", 2.0) for t, _ in tasks):
            raise RuntimeError("planted")
        return fit_decoders(pipeline, tasks)

    with monkeypatch.context() as patch:
        patch.setattr(fold_module, "fit_decoders", faulty)
        first = study(pipelines=[quick()])
    assert first.failures[["subject", "error"]].values.tolist() == [["2", "RuntimeError: planted"]]
    assert StudyFolder(first.folder).folds()["score"].notna().sum() == 3
    assert first.results["subject"].tolist() == ["1"]
    second = study(pipelines=[quick()])
    assert second.failures.empty and len(second.results) == 2 and reused(first, second) == [True]


def test_the_command_ranks_the_pipelines(cli, files):
    result = cli(*COMMAND, "--pipelines", "[mdm, fgmdm]", "--folds", 2)
    assert result.returncode == 0, result.stderr
    means = pd.read_csv("study/results.csv").groupby("pipeline")["score"].mean()
    best, worst = (result.stdout.index(f"{score:.3f}") for score in (means.max(), means.min()))
    assert best < worst


def test_a_subject_with_too_few_trials_is_named_and_fails_the_command(cli, files):
    Simulator(trials=4).save("data")
    result = cli(*COMMAND, "--pipelines", "mdm")
    assert result.returncode == 1
    assert "mdm failed on subject 1" in result.stderr and "use 2 folds" in result.stderr
    assert pd.read_csv("study/results.csv")["subject"].tolist() == [2]


def test_a_study_in_which_everything_fails_says_why(cli, files):
    result = cli(
        *COMMAND, "--pipelines", "mdm", "--protocol", "cross_run", "--folds", 30, "--report", "true"
    )
    assert result.returncode == 1 and "Lower --folds" in result.stderr


def test_many_failures_are_cut_short(cli):
    flags = ("--pipelines", "[mdm, fgmdm]", "--data.channels", "Oz", "--jobs", 1)
    result = cli("benchmark", "--config", "benchmark_demo", *flags, "--energy", "false")
    assert result.returncode == 1 and result.stderr.count("no channel Oz") == 5
    assert "5 more failures" in result.stderr


def test_the_printed_config_is_the_one_that_a_study_stores(cli, files):
    words = (*COMMAND, "--pipelines", "mdm", "--folds", 2)
    printed = cli(*words, "--print_config").stdout
    assert not Path("study").exists() and cli(*words).returncode == 0
    assert printed == Path("study/config.yaml").read_text()


def test_a_bad_output_folder_is_refused(cli, files):
    assert_refused(
        cli(*COMMAND, "--pipelines", "mdm", "--out", "data/sub-1_ses-1_raw.fif"), "sub-1"
    )


def test_the_folder_of_a_fit_is_left_alone(cli, files):
    assert cli("fit", "--config", "demo", "--pipeline", "mdm", "--report", "false").returncode == 0
    assert_refused(cli(*COMMAND, "--pipelines", "mdm", "--out", "runs/run_0"), "another --out")
    assert cli("test", "--config", "runs/run_0/config.yaml").returncode == 0


def test_a_users_own_files_in_the_output_folder_are_left_alone(cli, files):
    Path("study").mkdir()
    Path("study/results.csv").write_text("mine")
    assert_refused(cli(*COMMAND, "--pipelines", "mdm"), "results.csv", "another --out")
    Path("study/results.csv").rename("study/mine.yaml")
    assert cli(*COMMAND, "--pipelines", "mdm").returncode == 0
    assert Path("study/mine.yaml").read_text() == "mine"


def test_another_country_changes_the_co2_of_stored_pieces(study):
    world, france = study(energy=True), study(energy=True, country="FRA")
    assert reused(world, france) == [True, True]
    assert (france.results["carbon_emission"] < world.results["carbon_emission"] / 2).all()


def test_a_data_flag_changes_each_data_set_of_a_list(cli):
    flags = ("--config", "benchmark_phase_spdnet", "--data.source.subjects", "[1]")
    data = yaml.safe_load(cli("benchmark", *flags, "--print_config").stdout)["data"]
    assert [list(map(int, one["source"]["subjects"])) for one in data] == [[1]] * 6


def test_the_command_ranks_on_the_sessions_that_all_have_scored(study):
    results = study(pipelines=["mdm", "fgmdm"]).results.assign(score=[0.1, 0.8, 0.1, 0.7])
    table = _table(results.drop(index=2))
    assert table.index("0.800") < table.index("0.700") and "every pipeline" in table


def test_a_pipeline_is_warmed_up_once_and_outside_the_timed_fits(study, monkeypatch):
    sizes = []
    monkeypatch.setattr(worker, "_warmed_up", set())
    monkeypatch.setattr(worker, "fit_decoders", lambda _, tasks: sizes.append(len(tasks[0][0])))
    assert len(study().results) == 2 and sizes == [12]


def test_a_note_that_holds_for_every_fold_is_given_once(study):
    with pytest.warns(DataWarning) as notes:
        study(data={"reference": "average"}, pipelines=["mdm", quick()])
    assert sum("rank 2" in str(note.message) for note in notes) == 1


@pytest.mark.parametrize(
    "pipeline", ["mdm", quick("spdnet", max_epochs=1)], ids=["alone", "stacked"]
)
def test_memory_is_flat_in_the_number_of_subjects(study, tmp_path, monkeypatch, pipeline):
    """NumPy reports its arrays, and so the signals, to tracemalloc. Two subjects fill a job."""
    monkeypatch.setattr("spdnet_lightning.study.plan.MEMBERS_IN_A_JOB", 4)

    def peak(n_subjects):
        signals = np.random.default_rng(0).normal(size=(8 * n_subjects, 3, 2**13))
        rows = np.arange(len(signals))
        source = Arrays(signals=signals, labels=rows % 2, subjects=rows // 8, sfreq=128)
        tracemalloc.start()
        try:
            assert study(
                source, pipelines=[pipeline], out=tmp_path / str(n_subjects)
            ).failures.empty
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    study(pipelines=[pipeline])
    assert peak(8) < 1.3 * peak(2)
