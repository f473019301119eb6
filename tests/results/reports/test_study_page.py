import re
import shutil

import pandas as pd
import pytest
from scipy import stats

from spdnet_lightning import DataWarning, Decoder, Simulator, run_benchmark
from spdnet_lightning.plots.comparison import significance
from spdnet_lightning.results.reports.study import write_study_report
from spdnet_lightning.results.study import StudyFolder, UnitResult
from tests.helpers import assert_refused, quick
from tests.results.reports.reading import DATASET, PIPELINE, drawn, labels, numbers, text

NETWORK = "network (recentred)"
SMALL = {"kind": "simulator", "subjects": 2, "trials": 20, "duration": 2}


def study_in(folder, source=SMALL, **settings):
    usual = {"data": {"source": source}, "out": folder, "folds": 2, "jobs": 1, "energy": False}
    return run_benchmark(usual, settings)


def test_every_figure_is_there_with_its_numbers(study):
    assert drawn(study.folder) == {
        *("subjects", "gain", "significance", "forest"),
        *("convergence", "cost", "choices", "grids"),
    }
    assert all(len(numbers(study.folder, name)) for name in drawn(study.folder))
    assert text(study.folder).count(f"{NETWORK}: ") == 1 and "mirror" in text(study.folder)
    assert "Friedman's test" in text(study.folder)
    assert {PIPELINE, DATASET} <= set(labels(study.folder, "subjects"))


def test_the_ranking_and_the_gains_follow_from_the_results(study):
    scores = study.results.query("dataset == 'simulator'").pivot_table(
        "score", "subject", "pipeline"
    )
    ranks = numbers(study.folder, "ranking").query("`Data set` == 'simulator'")
    assert list(ranks["AUC"]) == pytest.approx(sorted(scores.mean(), reverse=True))
    gain = (
        numbers(study.folder, "gain").set_index(["dataset", "pipeline"]).loc["simulator", NETWORK]
    )
    interval = stats.ttest_rel(scores["network"], scores["mdm"]).confidence_interval()
    assert [gain["low"], gain["high"]] == pytest.approx(list(interval))


def test_only_the_search_has_choices_and_each_fold_counts_once(study):
    counts = numbers(study.folder, "choices").groupby("pipeline")["folds"].sum()
    assert counts.to_dict() == {f"'{PIPELINE}": 12}
    assert len(numbers(study.folder, "grids")) == 6


def test_a_recentred_pipeline_is_marked_wherever_it_is_named(study):
    assert "saw the test signals" in text(study.folder)
    for name in ("subjects", "gain", "significance", "cost"):
        assert NETWORK in labels(study.folder, name) and "network" not in labels(study.folder, name)


def test_report_draws_the_same_page_again_or_takes_another_baseline(study, cli, tmp_path):
    folder = shutil.copytree(study.folder, tmp_path / "moved")
    (folder / "report.html").unlink()
    assert cli("report", folder).returncode == 0
    assert (folder / "report.html").read_bytes() == (study.folder / "report.html").read_bytes()
    assert cli("report", folder, "--baseline", "network").returncode == 0
    assert f"Gain over {NETWORK}" in text(folder)
    assert_refused(cli("report", folder, "--baseline", "netwrk"), "Did you mean 'network'")


def test_one_subject_gets_its_permutation_test_and_the_failures(tmp_path):
    too_long = {"base": "mdm", "name": "long", "representation": {"order": 10, "lag": 100}}
    source = SMALL | {"subjects": 1, "classes": ["left_hand", "right_hand", "feet"]}
    found = study_in(tmp_path, source, pipelines=["mdm", "csp_lda", too_long], permutations=3)
    page = text(tmp_path)
    assert "Accuracy" in page and "need two subjects" in page and "does not fit" in page
    assert list(numbers(tmp_path, "above_chance")["p"]) == list(found.results["permutation_p"])
    assert list(numbers(tmp_path, "subjects")["chance"]) == pytest.approx([2 / 5] * 2)


@pytest.mark.parametrize(
    ("order", "axis"), [("random", "N random trials"), ("recorded", "First N trials")]
)
def test_the_calibration_curve_says_which_trials_it_took(order, axis, tmp_path):
    settings = {"protocol": "calibration", "calibration_trials": [10, 14], "trial_order": order}
    found = study_in(tmp_path, SMALL | {"trials": 24}, pipelines=[quick()], **settings)
    assert axis in labels(tmp_path, "calibration")
    assert ("10 random trials" in text(tmp_path)) == (order == "random")
    means = found.results.groupby(["calibration_trials", "pretrained"])["score"].mean()
    assert list(numbers(tmp_path, "calibration")["score"]) == pytest.approx(list(means))
    gains = means.unstack()[True] - means.unstack()[False]
    assert list(numbers(tmp_path, "pretraining")["Gain"]) == pytest.approx(list(gains))


def test_a_pipeline_gains_nothing_by_failing_on_hard_sessions(study, tmp_path):
    folds = study.results.assign(error="", grid="", score=0.7)
    own = folds["pipeline"] == PIPELINE
    hard = folds["subject"] == "1"
    folds.loc[own, "score"], folds.loc[hard, "score"] = 0.65, 0.1
    folds.loc[own & hard, "error"] = "It broke."
    folder, nothing = StudyFolder(tmp_path), folds[["dataset", "pipeline"]].head(0)
    folder.publish("key", "", [UnitResult(folds, nothing, nothing)])
    write_study_report(folder)
    assert list(numbers(tmp_path, "ranking")["AUC"]) == pytest.approx([0.7, 0.7, 0.65] * 2)
    assert "only the sessions that every pipeline has scored" in text(tmp_path)


def test_chosen_bands_are_counted(tmp_path):
    bands = {"theta": [4, 8], "alpha": [8, 13], "beta": [13, 30]}
    coupling = {"base": "cfc_pa", "preprocessing": {"bands": bands}}
    study_in(tmp_path, pipelines=["fgmdm", coupling], metric="balanced_accuracy")
    pairs = numbers(tmp_path, "band_pairs")
    assert pairs["Folds"].sum() == 4 and set(pairs["Fast band"]) <= {"alpha", "beta"}
    assert sum(name.startswith("Balanced") for name in numbers(tmp_path, "ranking")) == 1


def test_the_significance_matrix_shades_the_number_that_it_prints():
    pairs = pd.DataFrame({"pipe1": "a", "pipe2": ["b", "c"], "smd": [0.4, 1.5], "p": 0.01})
    axes, bar = significance(pairs.assign(p_bonferroni=[0.06, 0.04]), ["a", "b", "c"]).axes
    assert [one.get_text() for one in axes.texts] == ["0.40", "1.50*"]
    assert axes.images[-1].get_array().compressed().tolist() == [0.4, 1.5]
    assert bar.get_ylabel() == "Effect size"


def test_a_study_of_the_people_that_a_model_was_pretrained_on_says_so(public_data, tmp_path):
    path = str(public_data / "eegmmidb" / "S{subject}" / "S*R04.edf")
    source = {
        "path": path,
        "subjects": [1],
        "events": {"T1": "left", "T2": "right"},
        "window": [0, 4],
    }
    with pytest.warns(DataWarning, match="pretrained on"):
        found = study_in(tmp_path, source, pipelines=[quick("phase_spdnet_pretrained"), "mdm"])
    assert found.results["seen_in_pretraining"].tolist() == [1, 0]
    assert "phase_spdnet_pretrained was pretrained on people who are tested" in text(tmp_path)


def test_the_page_says_what_was_run(study):
    page = text(study.folder)
    assert "within_session. Shuffled, stratified folds of each session (folds = 2" in page
    assert "3 subjects, 3 sessions, 3 channels, 10 training trials a fold" in page
    described = numbers(study.folder, "pipelines").set_index("Pipeline")
    assert described.loc["mdm", "Purpose"].startswith("The nearest class mean")
    assert described.loc[NETWORK, ["Band (Hz)", "Classifier"]].tolist() == ["9–32", "spdnet"]


@pytest.fixture(scope="module")
def kept(tmp_path_factory):
    """A study of seven people who do the task, and an eighth who does not."""
    folder = tmp_path_factory.mktemp("kept")
    Simulator(subjects=7, trials=40, duration=2, weakening=0.6).save(folder / "lab")
    (idle,) = Simulator(trials=40, duration=2, weakening=0, mu_shift=0, seed=9).save(folder)
    idle.rename(folder / "lab" / "sub-8_ses-1_raw.fif")
    path = str(folder / "lab" / "sub-{subject}_ses-1_raw.fif")
    source = {"path": path, "events": ["left_hand", "right_hand"], "window": [0, 2]}
    deaf = {"base": "mdm", "name": "deaf", "preprocessing": {"band": [45, 55]}}
    return study_in(folder / "study", source, pipelines=[quick(), deaf], keep_models=True)


def test_one_sentence_decides_and_one_names_who_is_at_chance(kept):
    page, (p,) = text(kept.folder), numbers(kept.folder, "differences")["Corrected p"]
    assert "Within-session study of lab" in page
    assert re.search(rf"significantly better than deaf \(\+0\.\d+, p = {p:.2g}\)", page)
    assert "1 of the 8 subjects cannot be told from chance: 8." in page


def test_kept_models_repeat_their_folds_and_carry_their_persons_verdict(kept):
    folder = StudyFolder(kept.folder)
    folds = folder.folds().query("pipeline == 'phase_spdnet' and fold == 0").set_index("subject")
    models = {name: Decoder.load(kept.folder / path) for name, path in folds["model"].items()}
    assert [name for name, one in models.items() if not one.info.verdict.beats_chance] == ["8"]
    rows = folder.predictions().query("pipeline == 'phase_spdnet' and fold == 0 and subject == '1'")
    trials = models["1"].read(kept.folder.parent / "lab" / "sub-1_ses-1_raw.fif")
    again = models["1"].predict_proba(trials[trials.table["onset"].isin(rows["onset"]).to_numpy()])
    assert list(again[:, 0]) == pytest.approx(list(rows["p_left_hand"]))


def test_each_person_has_a_map_and_the_hand_areas_are_marked_across_people(kept, study):
    mean = numbers(kept.folder, "gradcam_people").query("subject == 'mean' and marked == True")
    assert mean[["class", "channel"]].to_numpy().tolist() == [
        ["left_hand", "C3"],
        ["right_hand", "C4"],
    ]
    assert {"1", "8 (at chance)", "Mean"} <= set(labels(kept.folder, "gradcam_people"))
    assert "keep_models: true" in text(study.folder) and not (study.folder / "models").exists()
