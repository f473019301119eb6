import pickle

import mne
import numpy as np
import pandas as pd
import pytest
from pyriemann.classification import MDM
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline

from spdnet_lightning import DataWarning, Decoder, InputError, SPDClassifier, SPDFeatures
from tests.helpers import SFREQ, assert_close, loud_class, quick

X, Y = loud_class()


def epochs():
    events = np.c_[np.arange(40) * 300, np.zeros(40, int), np.where(Y == "loud", 1, 2)]
    info = mne.create_info(["Fz", "C3", "Cz", "C4"], SFREQ, "eeg")
    return mne.EpochsArray(1e-6 * X, info, events, event_id={"loud": 1, "quiet": 2})


def test_a_clone_is_unfitted_and_learns_the_same():
    model = SPDClassifier(quick("spdnet"), sfreq=SFREQ, random_state=1).fit(X, Y)
    twin = clone(model)
    with pytest.raises(NotFittedError):
        twin.predict(X)
    assert np.array_equal(twin.fit(X, Y).predict_proba(X), model.predict_proba(X))


@pytest.mark.parametrize("change", [{"random_state": 1}, {"prefiltered": True}])
def test_options_change_the_result(change):
    usual, changed = (SPDClassifier(quick("spdnet"), SFREQ, **c).fit(X, Y) for c in ({}, change))
    assert not np.allclose(usual.predict_proba(X), changed.predict_proba(X))


def test_a_fitted_estimator_survives_the_pickling_of_parallel_jobs():
    model = SPDClassifier(quick(), SFREQ).fit(X, Y)
    assert_close(pickle.loads(pickle.dumps(model)).predict_proba(X), model.predict_proba(X))


def test_cross_val_score_on_arrays_and_on_epochs():
    on_arrays = cross_val_score(SPDClassifier(sfreq=SFREQ), X, Y, cv=2, scoring="roc_auc")
    on_epochs = cross_val_score(SPDClassifier(), epochs(), Y, cv=2, scoring="roc_auc")
    assert on_arrays.min() > 0.9
    assert on_epochs == pytest.approx(on_arrays)


def test_epochs_bring_their_own_labels():
    assert SPDClassifier("mdm").fit(epochs()).predict(epochs()).tolist() == Y.tolist()


@pytest.mark.parametrize("names", [(2, 10), (True, False), (0.5, -1.0), ("b", "a")])
def test_labels_keep_their_type_and_order(names):
    labels = np.where(Y == "loud", *names)
    model = SPDClassifier("mdm", SFREQ).fit(X, labels)
    assert model.classes_.tolist() == sorted(names)
    assert np.array_equal(model.predict(X), labels)


@pytest.mark.parametrize(
    ("sfreq", "signals", "labels", "message"),
    [
        (None, X, Y, "sfreq"),
        (SFREQ, X[0], Y[:4], "trials, channels, samples"),
        (SFREQ, X, Y[:9], "40 trials"),
        (SFREQ, X, None, "class for every trial"),
        (SFREQ, X[::2], Y[::2], "one class"),
    ],
)
def test_bad_input_is_named(sfreq, signals, labels, message):
    with pytest.raises(InputError, match=message):
        SPDClassifier("mdm", sfreq).fit(signals, labels)


def test_moabbs_own_evaluation_runs_it(tmp_path, monkeypatch):
    monkeypatch.setenv("MNE_DATA", str(tmp_path))
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    from moabb.datasets.fake import FakeDataset
    from moabb.evaluations import WithinSessionEvaluation
    from moabb.paradigms import LeftRightImagery

    dataset = FakeDataset(["left_hand", "right_hand"], n_sessions=1, n_runs=1, n_subjects=1, seed=0)
    evaluation = WithinSessionEvaluation(
        LeftRightImagery(),
        [dataset],
        random_state=42,
        n_splits=2,
        hdf5_path=str(tmp_path),
        # Without a country, CodeCarbon would ask the network where this computer is.
        codecarbon_config={"country_iso_code": "FRA", "save_to_file": False},
    )
    results = evaluation.process({"ours": SPDClassifier(quick(), SFREQ, prefiltered=True)})
    assert results["pipeline"].tolist() == ["ours"]
    assert 0.2 < results["score"][0] < 0.8


def test_features_are_plain_covariances_if_asked():
    plain = {"kind": "covariance", "order": 1, "standardise": "none"}
    assert_close(SPDFeatures(plain, SFREQ).fit_transform(X), np.array([np.cov(x) for x in X]))


def test_features_feed_pyriemann_in_a_grid_search():
    choices = ["phase_spdnet", "fb_ts_lr", {"kind": "covariance", "order": 2, "lag": 3}]
    search = GridSearchCV(
        make_pipeline(SPDFeatures(sfreq=SFREQ), MDM()),
        {"spdfeatures__representation": choices},
        cv=2,
        error_score="raise",
        refit=False,
    )
    assert search.fit(X[:16, :2], Y[:16]).cv_results_["mean_test_score"].min() > 0.8


def test_a_filter_bank_cannot_be_skipped():
    with pytest.raises(InputError, match="prefiltered=False"):
        SPDClassifier("fb_ts_lr", SFREQ, prefiltered=True).fit(X, Y)


def test_without_a_seed_each_fit_draws_its_own():
    def probabilities(random_state):
        model = SPDClassifier(quick("spdnet"), SFREQ, random_state=random_state)
        return model.fit(X, Y).predict_proba(X)

    assert not np.allclose(probabilities(None), probabilities(None))
    assert_close(*(probabilities(np.random.RandomState(1)) for _ in range(2)))


@pytest.mark.filterwarnings("ignore:.*multiplied by")
@pytest.mark.parametrize("start", [-0.5, 0, 1])
@pytest.mark.parametrize(
    ("estimator", "method"), [(SPDClassifier, "predict_proba"), (SPDFeatures, "transform")]
)
def test_epochs_and_arrays_stand_in_for_each_other(estimator, method, start):
    cut = epochs().shift_time(start)
    on_epochs = getattr(estimator("mdm").fit(cut, Y), method)
    on_array = getattr(estimator("mdm", SFREQ).fit(X, Y), method)
    for apply in (on_epochs, on_array):
        assert_close(apply(cut), apply(X))
        assert_close(apply(cut.get_data()), apply(X))
    with pytest.raises(InputError, match="Pass its rate"):
        on_epochs(np.tile(X, 2))


def test_moabbs_epochs_are_treated_as_its_arrays():
    cut = epochs().shift_time(2)
    cut.metadata = pd.DataFrame({"subject": [1] * 40, "session": "0", "run": "0"})
    on_epochs, on_array = (SPDClassifier(quick(), SFREQ).fit(data, Y) for data in (cut, X))
    assert_close(on_epochs.predict_proba(cut), on_array.predict_proba(X), 1e-6)


@pytest.mark.parametrize(("as_epochs", "band"), [(False, "8-32"), (True, "10-20")])
def test_a_model_of_prefiltered_trials_filters_a_recording(tmp_path, as_epochs, band):
    hum = 50 * np.sin(2 * np.pi * 50 * np.arange(40 * 256) / SFREQ) * [[0], [1], [0], [0]]
    raw = mne.io.RawArray(1e-6 * (np.hstack(X) + hum), epochs().info)
    raw.set_annotations(mne.Annotations(2 * np.arange(40), 0, Y))
    edges = map(float, band.split("-"))
    filtered = mne.make_fixed_length_epochs(raw.copy().filter(*edges, method="iir"), 2, True)
    data = filtered if as_epochs else 1e6 * filtered.get_data()
    model = SPDClassifier("mdm", SFREQ, raw.ch_names, prefiltered=True).fit(data, Y)
    model.decoder_.save(tmp_path / "model.safetensors")
    decoder = Decoder.load(tmp_path)
    assert_close(decoder.predict_proba(decoder.read(data)), model.predict_proba(data))
    with pytest.warns(DataWarning, match=f"filtered to {band} Hz"):
        assert (decoder.predict(raw, events=["loud", "quiet"]) == Y).mean() > 0.9


def test_the_default_features_of_a_full_cap_are_one_matrix_and_need_no_labels():
    signals = np.random.default_rng(0).normal(size=(6, 12, 300))
    assert SPDFeatures(sfreq=100).fit_transform(signals).shape == (6, 96, 96)


def test_grid_search_sets_the_settings_within_a_pipeline():
    grid = {"pipeline__representation__order": np.array([2, 4]), "pipeline__whiten": [True]}
    model = SPDClassifier(quick(), SFREQ)
    best = GridSearchCV(model, grid, cv=2).fit(X, Y).best_estimator_
    order = best.get_params()["pipeline__representation__order"]
    assert best.decoder_.representation.details["order"] == order != 8
    assert best.get_params()["pipeline__training__max_epochs"] == quick()["training"]["max_epochs"]
    assert model.pipeline == quick()
    for order in range(1, 30):
        model.set_params(pipeline__representation__order=order)
    assert clone(model).get_params()["pipeline__representation__order"] == 29


def test_a_step_takes_the_options_of_its_representation_as_parameters():
    steps = make_pipeline(SPDFeatures(sfreq=SFREQ), MDM())
    steps.set_params(spdfeatures__representation__order=3).fit(X, Y)
    assert steps[0].transform(X).shape == (40, 12, 12)


@pytest.mark.parametrize("kind", ["mdm", "logistic", "svm", "ridge", "spdnet"])
def test_weights_decide_between_trials_whose_labels_contradict_each_other(kind):
    signals, labels = np.vstack([X, X]), np.r_[Y, np.where(Y == "loud", "quiet", "loud")]
    model = SPDClassifier(quick(max_epochs=15), SFREQ).set_params(pipeline__classifier__kind=kind)
    for first, accuracy in ((9.0, 1), (0.1, 0)):
        model.fit(signals, labels, sample_weight=np.repeat([first, 1], 40))
        assert model.score(X, Y) == pytest.approx(accuracy, abs=0.1)


def test_a_whole_weight_counts_as_so_many_copies_of_a_trial():
    pipeline = {"base": "mdm", "representation": {"standardise": "none"}}
    counts, damaged = np.arange(40) % 3, X.copy()
    damaged[4, 0, 9] = np.nan
    with pytest.warns(DataWarning, match="dropped"):
        weighted = SPDClassifier(pipeline, SFREQ).fit(damaged, Y, sample_weight=counts)
    counts[4] = 0
    repeated = SPDClassifier(pipeline, SFREQ).fit(X.repeat(counts, 0), Y.repeat(counts))
    assert_close(weighted.predict_proba(X), repeated.predict_proba(X), 1e-4)


@pytest.mark.parametrize(
    ("name", "weights", "message"),
    [
        ("csp_lda", [1] * 40, "cannot weight"),
        ("mdm", [1], "each of 40"),
        ("mdm", [-1] * 40, "0 up"),
    ],
)
def test_weights_that_cannot_be_used_are_refused(name, weights, message):
    with pytest.raises(InputError, match=message):
        SPDClassifier(name, SFREQ).fit(X, Y, sample_weight=weights)
