from itertools import count
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.metrics import (
    accuracy_score,
    balanced_accuracy_score,
    cohen_kappa_score,
    roc_auc_score,
)
from sklearn.model_selection import GridSearchCV, StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVC

from spdnet_lightning import (
    Arrays,
    DataWarning,
    EEGDataModule,
    Files,
    InputError,
    Moabb,
    Simulator,
    SPDClassifier,
    run_benchmark,
)
from spdnet_lightning.results.study import StudyFolder
from spdnet_lightning.study import folds as fold_module
from spdnet_lightning.study.energy import EnergyMeter
from tests.helpers import SFREQ, loud_class, own_module, quick

PLACE = ["subject", "session", "run", "onset"]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Two subjects with two sessions of three runs."""
    folder = tmp_path_factory.mktemp("data")
    for index, path in enumerate(Simulator(subjects=2, sessions=6, trials=8).save(folder)):
        path.rename(folder / f"sub-{index // 6 + 1}_ses-{index % 6 // 3}_run-{index % 3}_raw.fif")
    return {"path": str(folder), "events": ["left_hand", "right_hand"], "window": [0, 3]}


@pytest.mark.parametrize(
    ("protocol", "n_train", "n_tested", "apart"),
    [
        ("within_session", 12, 96, PLACE),
        ("cross_run", 16, 96, PLACE[:3]),
        ("ordered", 16, 32, PLACE[:3]),
        ("cross_session", 24, 96, PLACE[:2]),
        ("cross_subject", 48, 96, PLACE[:1]),
    ],
)
def test_each_protocol_keeps_its_test_trials_out_of_training(
    study, files, monkeypatch, protocol, n_train, n_tested, apart
):
    fit_decoders, trained_on = fold_module.fit_decoders, []

    def recorded(pipeline, tasks):
        tasks = list(tasks)
        trained_on.extend(trials.table for trials, _ in tasks)
        return fit_decoders(pipeline, tasks)

    monkeypatch.setattr(fold_module, "fit_decoders", recorded)
    result = study(files, protocol=protocol)
    predictions = StudyFolder(result.folder).predictions()
    assert len(predictions.drop_duplicates(PLACE)) == len(predictions) == n_tested
    assert protocol != "ordered" or set(predictions["run"]) == {"2"}
    unit = PLACE[: min(len(apart), 2)]
    tested = [rows for _, rows in predictions.groupby([*unit, "fold"])]
    for train, test in zip(trained_on, tested, strict=True):
        assert len(train) == n_train and train.merge(test, on=apart).empty
    assert len(result.results) == 4 and result.failures.empty


@pytest.mark.parametrize(("protocol", "first"), [("cross_run", 0), ("ordered", 15)])
def test_a_session_of_one_run_is_held_out_in_stretches(study, tmp_path, protocol, first):
    """The window is longer than the time between cues, so neighbours overlap."""
    path = Simulator(trials=21, duration=2).save(tmp_path / "data")[0]
    source = Files(path=path, events=["left_hand", "right_hand"], window=[0, 5])
    with pytest.warns(DataWarning, match="4 stretches in recorded order"):
        folder = StudyFolder(study(source, protocol=protocol, folds=4).folder)
    onsets, predictions = source.load().table["onset"], folder.predictions()
    assert predictions["onset"].tolist() == pytest.approx(onsets[first:].tolist())
    for fold in folder.folds().itertuples():
        tested = predictions["onset"][predictions["fold"] == fold.fold]
        clear = ~onsets.between(tested.min() - 4.99, tested.max() + 4.99)
        assert fold.samples == clear.sum() < len(onsets) - len(tested)


def test_folds_and_scores_are_moabbs(study):
    from moabb.evaluations.splitters import WithinSessionSplitter

    source = Simulator(subjects=2, sessions=2, trials=23, duration=2)
    trials, result = source.load(), study(source, folds=5)
    splits = WithinSessionSplitter(n_folds=5, random_state=42).split(trials.labels, trials.table)
    expected = {frozenset(trials.table[PLACE].iloc[test].itertuples(False)) for _, test in splits}
    folds = StudyFolder(result.folder).predictions().groupby(["subject", "session", "fold"])
    assert {frozenset(rows[PLACE].itertuples(False)) for _, rows in folds} == expected
    scores = folds.apply(lambda f: roc_auc_score(f["label"] == "left_hand", f["p_left_hand"]))
    expected = scores.groupby(["subject", "session"]).mean()
    assert result.results["score"].tolist() == pytest.approx(expected.tolist())


@pytest.mark.parametrize("stim", [False, True], ids=["annotations", "stim channel"])
def test_a_moabb_interval_that_starts_after_the_trigger_is_cut_as_moabb_does(
    stim, tmp_path, monkeypatch
):
    """As in BNCI2014_004, whose trials run from 3 to 7.5 s."""
    monkeypatch.setenv("MNE_DATA", str(tmp_path))
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    from moabb import datasets, paradigms

    class Late(datasets.fake.FakeDataset):
        def __init__(self):
            events = ["left_hand", "right_hand"]
            super().__init__(events, 2, 1, 1, n_events=10, seed=0, stim=stim, annotations=not stim)
            self.interval = [1, 2.5]

    monkeypatch.setattr(datasets, "Late", Late, raising=False)
    signals, labels, table = paradigms.LeftRightImagery().get_data(Late(), [1])
    trials = Moabb(dataset="Late").load()
    assert trials.labels.tolist() == labels.tolist()
    assert trials.table["session"].tolist() == table["session"].tolist()
    # A session's last trial touches the end of the recording, which MNE's filter pads otherwise.
    inner = table["session"].duplicated(keep="last").to_numpy()
    np.testing.assert_allclose(trials.signals[inner], signals[inner], atol=1e-4)


def test_moabbs_analysis_takes_the_results_of_two_data_sets(study):
    import matplotlib.pyplot as plt
    from moabb.analysis import meta_analysis, plotting

    simulator = {"kind": "simulator", "subjects": 4, "trials": 12, "duration": 1}
    data = [{"source": simulator | {"name": name, "seed": len(name)}} for name in ("a", "bb")]
    results = pd.read_csv(study(data=data, pipelines=["mdm", "fgmdm"]).folder / "results.csv")
    columns = {"score", "time", "samples", "subject", "session", "channels", "n_sessions"}
    assert columns | {"dataset", "pipeline"} <= set(results)
    statistics = meta_analysis.compute_dataset_statistics(results)
    p_values, effects = meta_analysis.find_significant_differences(statistics)
    assert 0 < p_values.loc["mdm", "fgmdm"] < 1
    assert effects.loc["mdm", "fgmdm"] == pytest.approx(-effects.loc["fgmdm", "mdm"])
    plotting.score_plot(results)
    plotting.paired_plot(results, "mdm", "fgmdm")
    plotting.meta_analysis_plot(statistics, "mdm", "fgmdm")
    plt.close("all")


def test_a_subject_scores_the_same_alone_as_after_another(study, files, tmp_path):
    settings = {"pipelines": [quick(batch_size=8)], "seeds": 2}
    both = StudyFolder(study(files, **settings).folder).predictions()
    alone = study(files | {"subjects": [2]}, out=tmp_path / "alone", **settings)
    second = both[both["subject"] == "2"].reset_index(drop=True)
    pd.testing.assert_frame_equal(StudyFolder(alone.folder).predictions(), second)
    assert both.groupby(PLACE)["p_left_hand"].nunique().eq(2).all()


def test_a_stacks_time_and_energy_are_shared_by_epochs(study):
    pipeline = quick("spdnet", max_epochs=30, patience=2, learning_rate=0.1)
    folder = StudyFolder(study(pipelines=[pipeline], energy=True, country="fra").folder)
    folds = folder.folds()
    assert folds["epochs"].nunique() > 1 and folds["epochs"].sum() == len(folder.curves())
    for cost in ("time", "energy_kwh", "carbon_emission"):
        each = folds[cost] / folds["epochs"]
        assert each[0] > 0 and np.allclose(each / each[0], 1)


def test_each_session_of_a_fold_shows_its_whole_time_and_a_share_of_its_energy(study, monkeypatch):
    clock = SimpleNamespace(perf_counter=count().__next__)
    monkeypatch.setattr("spdnet_lightning.evaluation.folds.time", clock)
    monkeypatch.setattr(EnergyMeter, "__exit__", lambda own, *_: setattr(own, "kilowatt_hours", 6))
    results = study(data={"source": {"sessions": 2}}, protocol="cross_subject").results
    assert results["time"].tolist() == [1] * 4 and results["energy_kwh"].tolist() == [3] * 4


def test_chance_is_the_share_of_the_commonest_class(study):
    labels = np.repeat(["a", "b", "c"], [32, 4, 4])
    source = Arrays(signals=loud_class()[0], labels=labels, sfreq=SFREQ)
    assert study(source).results["chance"].tolist() == [0.8]


def test_a_failed_size_of_calibration_leaves_the_others_and_no_labels_is_marked(study):
    signals, labels = loud_class()
    order = np.argsort(np.tile([0, 1, 0, *[1] * 17], 2) + np.arange(40) // 20 * 2, kind="stable")
    subjects = np.arange(40) // 20
    source = Arrays(signals=signals[order], labels=labels[order], sfreq=SFREQ, subjects=subjects)
    found = study(source, protocol="calibration", calibration_trials=[2, 10], report=True)
    assert set(found.failures["calibration_trials"]) == {2}
    assert found.results["calibration_trials"].tolist() == [10] * 4
    assert found.results["calibration_labels"].tolist() == [10, 0] * 2
    assert "Pretrained mdm: only recentred" in (found.folder / "report.html").read_text("utf-8")


def test_a_setting_of_another_protocol_gets_a_note_and_is_not_saved(study, recwarn):
    with pytest.warns(DataWarning, match="`folds` does nothing"):
        first = study(protocol="cross_subject", folds=9)
    assert run_benchmark(first.folder / "config.yaml").results.equals(first.results)
    assert not [note for note in recwarn if note.category is DataWarning]


def test_three_classes_are_scored_by_accuracy(study):
    classes = ["left_hand", "right_hand", "feet"]
    results = study(Simulator(classes=classes, trials=18, weakening=0.8)).results
    assert results["metric"][0] == "accuracy"
    assert results["score"][0] == results["accuracy"][0] > 0.7


def test_a_users_module_and_estimator_take_part(study):
    signals, labels = loud_class()
    estimator = {"kind": "estimator", "class_path": "pyriemann.classification.MDM"}
    pipelines = [own_module(n_channels=4), {"base": "mdm", "classifier": estimator}]
    results = study(
        Arrays(signals=signals, labels=labels, sfreq=SFREQ), pipelines=pipelines
    ).results
    assert len(results) == 2 and results["score"].min() > 0.9


def test_permutations_tell_a_decodable_subject_from_noise(study):
    signals, labels = loud_class(n_trials=48)
    signals[24:] = np.random.default_rng(1).normal(size=signals[24:].shape)
    source = Arrays(signals=signals, labels=labels, sfreq=SFREQ, subjects=np.arange(48) // 24)
    results = study(source, pipelines=[quick(max_epochs=20)], permutations=19).results
    assert results["permutation_p"][0] == 1 / 20 < results["permutation_p"][1]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"protocol": "cross_session"}, "two sessions.*within_session"),
        ({"protocol": "cross_subject", "data": {"source": {"subjects": 1}}}, "two subjects"),
        ({"protocol": "cross_subject", "permutations": 9}, "within_session"),
        ({"protocol": "calibration", "pipeline": {"recentre": True}}, "Turn recentre off"),
        ({"protocol": "fixed_sessions"}, "needs the sessions"),
        ({"protocol": "fixed_sessions", "test_sessions": [1]}, "one to train on.*from: 1"),
        ({"protocol": "fixed_sessions", "train_sessions": "01", "test_sessions": 1}, "both train"),
        ({"protocol": "cross_dataset"}, "another to test"),
        ({"protocol": "cross_dataset", "train_datasets": "simulater"}, "mean 'simulator'"),
        ({"metric": "f1"}, "kappa"),
        ({"protocol": "random"}, "cross_session"),
        ({"pipelines": ["mdm", "mdm"]}, "Two pipelines"),
        ({"pipeline": "mdm"}, "`pipelines="),
        ({"source": Arrays(signals=[]), "scheduler": "tcp://127.0.0.1:1"}, "Save them as files"),
    ],
)
def test_a_study_that_cannot_work_is_refused_before_it_starts(study, tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        study(**settings)
    assert not (tmp_path / "study").exists()


def test_a_subject_with_one_session_is_left_out_of_a_cross_session_study(study):
    signals, labels = loud_class(n_trials=30)
    columns = {"subjects": np.arange(30) // 20, "sessions": np.arange(30) // 10}
    with pytest.warns(DataWarning, match="Left out subject 1"):
        source = Arrays(signals=signals, labels=labels, sfreq=SFREQ, **columns)
        assert study(source, protocol="cross_session").results["subject"].tolist() == ["0", "0"]


def with_sessions(labels=None, signals=None):
    """Two subjects with sessions 1 to 4 of 10 trials, and a third who lacks session 4."""
    usual = loud_class(n_trials=110)
    return Arrays(
        signals=usual[0] if signals is None else signals,
        labels=usual[1] if labels is None else labels,
        sfreq=SFREQ,
        subjects=np.arange(110) // 40,
        sessions=np.arange(110) % 40 // 10 + 1,
    )


@pytest.mark.filterwarnings("ignore:Left out subject 2")
def test_fixed_sessions_learn_nothing_from_the_tested_or_the_unlisted_sessions(study):
    settings = {"protocol": "fixed_sessions", "train_sessions": [1, "02"], "test_sessions": [4]}
    with pytest.warns(DataWarning, match="Left out subject 2"):
        first = study(with_sessions(), pipelines=[quick()], **settings)
    assert first.results[["session", "samples"]].to_numpy().tolist() == [["4", 20]] * 2
    expected = StudyFolder(first.folder).predictions()
    signals, labels = loud_class(n_trials=110)
    session = np.arange(110) % 40 // 10 + 1
    labels[session > 2] = labels[session > 2][::-1]
    altered = (session == 3) | (session == 4) & (np.arange(110) % 10 < 5)
    signals[altered, 0] *= 3
    changed = study(with_sessions(labels, signals), pipelines=[quick()], **settings)
    found, kept = StudyFolder(changed.folder).predictions(), ~altered[session == 4]
    assert (found["label"] != expected["label"]).all()
    assert found["p_loud"][kept].tolist() == expected["p_loud"][kept].tolist()


def test_the_sessions_that_are_not_named_take_the_other_side(study):
    results = study(with_sessions(), protocol="fixed_sessions", train_sessions=[1, 2]).results
    assert results["session"].tolist() == ["3", "4", "3", "4", "3"]


@pytest.mark.parametrize(
    ("metric", "reference", "chance"),
    [
        ("accuracy", accuracy_score, 0.75),
        ("balanced_accuracy", balanced_accuracy_score, 0.5),
        ("kappa", cohen_kappa_score, 0),
    ],
)
def test_another_metric_is_scikit_learns_and_needs_no_new_fit(
    study, monkeypatch, metric, reference, chance
):
    source = Arrays(signals=loud_class()[0], labels=list("abbb" * 10), sfreq=SFREQ)
    study(source)
    monkeypatch.delattr(fold_module, "fit_decoders")
    found = study(source, metric=metric)
    folds = StudyFolder(found.folder).predictions().groupby("fold")
    expected = folds.apply(lambda fold: reference(fold["label"], fold["predicted"])).mean()
    row = found.results.iloc[0]
    assert (row["metric"], row["chance"], row["score"]) == (metric, chance, pytest.approx(expected))


def test_a_test_session_of_one_class_has_an_accuracy_and_no_auc(study):
    labels = loud_class(n_trials=110)[1]
    labels[30:40] = "loud"
    settings = {"protocol": "fixed_sessions", "train_sessions": [1, 2]}
    failures = study(with_sessions(labels), **settings).failures
    assert (
        failures["session"].tolist() == ["4"] and "session 4 hold one" in failures["error"].item()
    )
    assert len(study(with_sessions(labels), metric="accuracy", **settings).results) == 5


def test_subjects_are_one_person_by_their_files_or_their_people(study, files):
    simulator = {"kind": "simulator", "subjects": 2, "trials": 12, "duration": 1}
    data = [
        {"source": files | {"name": "motor"}, "channels": ["C3", "C4"]},
        {"source": files | {"name": "left", "subjects": [2]}, "channels": ["C3", "Cz"]},
        {"source": simulator | {"name": "monday", "seed": 10}, "people": "students"},
        {"source": simulator | {"name": "friday", "seed": 20}, "people": "students"},
        {"source": simulator | {"name": "visitors", "seed": 30}},
    ]
    people = study(data=data).results.groupby("dataset")["person"].unique().map(list)
    assert people["left"] == ["motor/2"] and people["friday"] == ["monday/1", "monday/2"]
    assert people["visitors"] == ["visitors/1", "visitors/2"]


def test_scikit_learn_estimators_take_part_and_the_stored_config_builds_them_again(study, tmp_path):
    steps = make_pipeline(Covariances("oas"), TangentSpace(), SVC(class_weight={0: 1, 1: 2}))
    tuned = GridSearchCV(steps, {"svc__C": np.array([0.1, 1])}, cv=StratifiedKFold(2))
    ours = GridSearchCV(SPDClassifier("mdm"), {"pipeline__representation__order": [1, 2]}, cv=2)
    first = study(pipelines={"Tuned SVM": tuned, "ours": ours, "plain": SPDClassifier("fgmdm")})
    folder = StudyFolder(first.folder)
    assert first.failures.empty and "svc__C" in folder.folds()["chosen"][0]
    trials = Simulator(subjects=2, trials=20, duration=2).load(subjects=["1"])
    folds = StratifiedKFold(2, shuffle=True, random_state=42)
    targets = trials.targets(trials.classes)
    expected = cross_val_score(tuned, trials.signals, targets, cv=folds, scoring="roc_auc")
    assert first.results.loc[0, ["pipeline", "score"]].tolist() == [
        "Tuned SVM",
        pytest.approx(expected.mean()),
    ]
    again = run_benchmark(folder.config, {"out": tmp_path / "again"})
    assert again.results["brier"].tolist() == first.results["brier"].tolist()
    assert study(pipelines=[tuned], out=tmp_path / "list").results["pipeline"][0] == "GridSearchCV"
    with pytest.raises(InputError, match=r"lambda.*Build it in a function"):
        study(pipelines=[make_pipeline(FunctionTransformer(lambda x: x), steps)])


def test_subject_folds_test_everyone_once_and_are_the_datamodules_folds(study):
    source = Simulator(subjects=5, trials=8, duration=1)
    found = study(source, protocol="cross_subject", subject_folds=2)
    assert sorted(found.results["subject"]) == list("12345")
    groups = found.results.groupby("samples")["subject"].agg(frozenset).to_dict()
    assert {samples: len(names) for samples, names in groups.items()} == {16: 3, 24: 2}
    data = EEGDataModule(source, protocol={"protocol": "cross_subject", "subject_folds": 2})
    tested = {frozenset(fold.test_trials.table["subject"]) for fold in data.folds()}
    assert tested == set(groups.values())
