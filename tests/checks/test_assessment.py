"""Cross-validation and the permutation test, through ``fit``."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from spdnet_lightning import Arrays, Simulator, fit
from spdnet_lightning.checks import assessment
from spdnet_lightning.evaluation.splits import hold_out
from tests.helpers import SFREQ, assert_same_weights, loud_class, quick

pytestmark = pytest.mark.filterwarnings("ignore::spdnet_lightning.DataWarning")
SMALL = Simulator(trials=30, duration=2, weakening=0.5)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run_on(source, pipeline="mdm", **settings):
    config = {"data": {"source": source}, "pipeline": pipeline, "report": False}
    return fit(config | {"controls": False}, settings)


def folds_of(run):
    return pd.read_csv(run.folder / "cv_predictions.csv")


def test_a_network_is_cross_validated_and_stays_the_same():
    run, alone = (run_on(SMALL, quick(), cross_validate=asked) for asked in (True, False))
    assert_same_weights(run.decoder, alone.decoder, 0)
    assert (run.metrics["headline"], alone.metrics["headline"]) == ("cv", "test")
    assert "cv_auc" not in alone.metrics
    folds, tested = folds_of(run), pd.read_csv(run.folder / "predictions.csv")
    assert len(folds) == 24 and not set(folds["onset"]) & set(tested["onset"])
    aucs = [roc_auc_score(own["label"], own["p_right_hand"]) for _, own in folds.groupby("fold")]
    assert len(aucs) == 5 and run.metrics["cv_auc"] == pytest.approx(np.mean(aucs))

    curves = pd.read_csv(run.folder / "cv_curves.csv")
    assert curves["cv_val_auc"].iloc[-1] == pytest.approx(run.metrics["cv_auc"])
    logged = EventAccumulator(str(run.folder)).Reload().Scalars("cv_val_loss")
    assert [event.value for event in logged] == pytest.approx(curves["cv_val_loss"].tolist())


def test_the_folds_never_see_the_test_trials_or_their_own_labels():
    """A model that had seen a trial's label would get it right: the signals are only noise."""
    signals, labels = np.random.default_rng(0).normal(size=(40, 8, 128)), loud_class()[1]
    source = Arrays(signals=signals, labels=labels, sfreq=SFREQ)
    first = run_on(source, "acm_ts_lr", controls=True)
    signals[hold_out(source.load(), 0.2, 42).test] *= 3
    second = run_on(Arrays(signals=signals, labels=labels, sfreq=SFREQ), "acm_ts_lr")
    pd.testing.assert_frame_equal(folds_of(first), folds_of(second))
    assert first.metrics["cv_auc_low"] < 0.5 and first.metrics["permutation_p"] > 0.05


@pytest.mark.parametrize(
    ("groups", "unit", "headline"),
    [
        ({"subjects": 5}, "subject", "cv"),
        ({"sessions": 5}, "session", "cv"),
        ({"subjects": 2, "sessions": 2}, "session", "test"),
    ],
)
def test_people_and_sessions_stay_whole_and_the_harder_question_leads(groups, unit, headline):
    run = run_on(
        Simulator(trials=12, duration=2, weakening=0.8, **groups),
        {"base": "mdm", "recentre": True},
        controls=True,
    )
    assert folds_of(run).groupby(unit)["fold"].nunique().max() == 1
    assert (run.metrics["cv_unit"], run.metrics["headline"]) == (f"{unit}s", headline)
    assert run.metrics["permutation_p"] < 0.01


def test_people_of_one_class_each_are_shuffled_whole():
    signals, labels = loud_class(n_trials=60)
    run = run_on(
        Arrays(signals=signals, labels=labels, sfreq=SFREQ, subjects=np.arange(60) % 20),
        controls=True,
    )
    assert run.metrics["cv_auc"] == 1 and run.metrics["cv_auc_low"] < 0.7
    assert run.metrics["permutation_p"] < 0.05


def test_a_large_fit_is_cross_validated_only_if_asked(monkeypatch):
    monkeypatch.setattr(assessment, "MOST_WORK", 0)
    skipped = run_on(SMALL, controls=True).metrics
    assert "cross_validate=True" in skipped["cv_skipped"] and "cv_auc" not in skipped
    assert skipped["headline"] == "test" and "auc" in skipped["controls"]["muscle"]
    assert "cv_auc" in run_on(SMALL, cross_validate=True).metrics


def test_folds_that_would_train_in_another_way_are_not_reported():
    metrics = run_on(SMALL, quick(), trainer={"max_steps": 1}, cross_validate=True).metrics
    assert "trainer.max_steps" in metrics["cv_skipped"] and "cv_auc" not in metrics


def test_too_few_trials_for_folds_still_give_a_model():
    run = run_on(Simulator(trials=4, duration=2), controls=True, report=True)
    assert "too few" in run.metrics["cv_skipped"] and run.metrics["n_test"] == 2
