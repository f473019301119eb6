"""Every command gives the same cautions about faulty data, and none about sound data."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

from spdnet_lightning import Arrays, Files, Simulator, calibrate, fit, run_benchmark
from spdnet_lightning.checks.cautions import data_cautions
from spdnet_lightning.evaluation.permutation import shuffled_targets
from spdnet_lightning.results.verdict import control_cautions, run_scores
from spdnet_lightning.workflows.predict import predict_recordings

CLASSES = np.array(["left_hand", "right_hand"])
PIPELINE = {"base": "mdm", "whiten": True}
WORDS = {
    "time": "one stretch of time",
    "balance": "lopsided",
    "swap": "contradict the model",
    "bridge": "C3 and C4 carry nearly the same signal",
}


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def sound():
    return Simulator(sessions=4, trials=30, duration=2, weakening=0.8).load()


def with_fault(trials, fault):
    """Arrays whose last session has the fault."""
    signals, labels = trials.signals.copy(), trials.labels.copy()
    sessions = trials.table["session"].to_numpy(str)
    rows, last = np.arange(len(trials)), np.flatnonzero(sessions == "4")
    if fault == "time":
        rows[last] = last[np.argsort(labels[last], kind="stable")]
    elif fault == "balance":
        rows = np.delete(rows, np.delete(last[labels[last] == "left_hand"], np.s_[1::4]))
    elif fault == "swap":
        labels[last] = np.where(labels[last] == CLASSES[0], *CLASSES[::-1])
    elif fault == "bridge":
        signals[last, 2] = signals[last, 0] + 0.03 * signals[last, 2]
    return {"signals": signals[rows], "labels": labels[rows], "sessions": sessions[rows]}


def source(arrays, sessions):
    rows = np.isin(arrays["sessions"], list(sessions))
    own = {name: values[rows] for name, values in arrays.items()}
    return Arrays(**own, sfreq=128, channel_names=["C3", "Cz", "C4"])


def fitted(data, **more):
    return fit({"data": {"source": data}, "pipeline": PIPELINE, "report": False}, more)


def cautions_of(command, arrays, fault):
    if command == "fit":
        return control_cautions(fitted(source(arrays, "1234" if fault == "swap" else "4")).metrics)
    with warnings.catch_warnings(record=True, action="always") as caught:
        if command == "study":
            quiet = {"energy": False, "report": False, "jobs": 1, "protocol": "cross_session"}
            run_benchmark({"data": {"source": source(arrays, "1234")}, "pipelines": "mdm"}, quiet)
        else:
            model = fitted(source(arrays, "123"), controls=False, cross_validate=False).decoder
            trials = source(arrays, "4").load(model.info.preprocessing)
            (calibrate if command == "calibrate" else predict_recordings)(model, trials)
    return [str(one.message) for one in caught]


@pytest.mark.parametrize("command", ["fit", "study", "calibrate", "predict"])
@pytest.mark.parametrize("fault", [None, *WORDS])
def test_each_command_names_the_fault_and_no_other(sound, command, fault):
    said = " ".join(cautions_of(command, with_fault(sound, fault), fault))
    said = said.replace("place in time", WORDS["time"])
    assert [name for name, words in WORDS.items() if words in said] == [fault] * bool(fault)


def noise_in_uneven_runs(seed):
    """Two runs of noise with different gains, whose classes are 22:8 and 8:22."""
    rng = np.random.default_rng(seed)
    for run, gain, n_left in ((1, 10, 22), (2, 25, 8)):
        labels = rng.permutation(CLASSES[(np.arange(30) >= n_left).astype(int)])
        np.savez(f"run{run}.npz", X=gain * rng.normal(size=(30, 3, 128)), y=labels, sfreq=128)
    return Files(path="run{run}.npz", axes="trials,channels,samples")


@pytest.mark.filterwarnings("ignore::spdnet_lightning.DataWarning")
def test_runs_that_differ_do_not_pass_for_a_working_decoder():
    runs = [fitted(noise_in_uneven_runs(seed)).metrics for seed in range(5)]
    assert np.mean([metrics["cv_auc"] for metrics in runs]) > 0.65
    for metrics in runs:
        assert "22:8 in run 1, 8:22 in run 2" in metrics["cautions"]["runs"]
        assert not all(run_scores(metrics)["cv"].signs_of_working)


def test_shuffled_labels_stay_in_uneven_runs():
    targets = shuffled_targets(noise_in_uneven_runs(0).load(), (), seed=0)
    assert set(targets[:, :30].sum(1)) == {8} and len(np.unique(targets, axis=0)) > 900


def test_a_recentring_model_warns_of_the_bias_and_of_a_missing_class(sound):
    only_left = sound[(sound.labels == "left_hand") & (sound.domains == 0)]
    assert data_cautions(only_left, sound.classes) == {}
    caution = data_cautions(only_left, sound.classes, recentres=True)["balance"]
    assert "right_hand: 0" in caution and "recentres" in caution


def test_a_drift_in_the_classes_is_found_where_they_still_alternate_a_little(sound):
    labels = CLASSES[(np.arange(60) >= 30).astype(int)]
    labels[[4, 17, 41, 52]] = labels[[41, 52, 4, 17]]
    table = sound.table[:60].assign(session="1", run="1")
    trials = replace(sound[:60], labels=labels, table=table)
    assert "place in time" in data_cautions(trials)["time"]


def test_the_order_that_counts_is_the_one_in_which_trials_were_recorded(sound):
    session = sound[sound.domains == 0]
    by_class = session[np.argsort(session.labels, kind="stable")]
    assert "time" in data_cautions(by_class)
    # As a loader returns it that puts all of one class first.
    assert data_cautions(replace(by_class, file_ranks=None)) == {}
    # Six files of five trials, whose names sort by class although the classes took turns.
    table = by_class.table.assign(file=np.repeat(list("abcdef"), 5))
    took_turns = replace(by_class, table=table, file_ranks={f: n for n, f in enumerate("adbecf")})
    assert "one stretch" not in data_cautions(took_turns).get("time", "")


def test_labels_in_random_order_are_hardly_ever_taken_for_a_drift(sound):
    session, rng = replace(sound, table=sound.table.assign(session="1")), np.random.default_rng(0)
    shuffles = (replace(session, labels=rng.permutation(sound.labels)) for _ in range(50))
    assert sum("time" in data_cautions(trials) for trials in shuffles) <= 1
