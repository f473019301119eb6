import numpy as np
import pytest
import torch
from scipy.stats import binomtest, rankdata
from sklearn import metrics
from torchmetrics.functional.classification import multiclass_auroc

from spdnet_lightning.evaluation.scores import _ranks, auc, scores, scores_with_uncertainty


@pytest.mark.parametrize("n_classes", [2, 4])
def test_scores_agree_with_scikit_learn(n_classes):
    rng = np.random.default_rng(0)
    targets, probabilities = rng.integers(n_classes, size=60), rng.dirichlet([1] * n_classes, 60)
    chosen = probabilities.argmax(1)
    expected = {
        "auc": metrics.roc_auc_score(np.eye(n_classes)[targets], probabilities),
        "accuracy": metrics.accuracy_score(targets, chosen),
        "balanced_accuracy": metrics.balanced_accuracy_score(targets, chosen),
        "kappa": metrics.cohen_kappa_score(targets, chosen),
        "brier": metrics.brier_score_loss(targets, probabilities, scale_by_half=True),
    }
    assert scores(targets, probabilities) == pytest.approx(expected)


def test_always_answering_the_common_class_is_shown_as_chance():
    targets = (np.arange(100) < 10).astype(int)
    found = scores_with_uncertainty(targets, np.tile([0.9, 0.1], (100, 1)), np.arange(100))
    for name, chance in {"accuracy": 0.9, "balanced_accuracy": 0.5, "auc": 0.5}.items():
        assert found[name] == found[f"{name}_chance"] == chance
    wilson = binomtest(90, 100).proportion_ci(method="wilson")
    assert (found["accuracy_low"], found["accuracy_high"]) == pytest.approx(wilson, abs=1e-3)


def test_windows_of_one_block_do_not_narrow_the_interval():
    targets, blocks = np.arange(8) % 2, np.arange(8)
    once, repeated = (
        scores_with_uncertainty(targets.repeat(n), np.eye(2)[targets.repeat(n)], blocks.repeat(n))
        for n in (1, 10)
    )
    assert once == repeated and once["auc_low"] < once["auc"] == 1


def test_many_labellings_at_once_score_as_torchmetrics_scores_each():
    rng = np.random.default_rng(0)
    targets, evidence = rng.integers(3, size=(4, 50)), rng.random((50, 3)).round(1)
    expected = [multiclass_auroc(torch.tensor(evidence), torch.tensor(one), 3) for one in targets]
    assert auc(targets, evidence) == pytest.approx(np.array(expected), abs=1e-6)


def test_cross_validation_averages_its_folds_and_counts_half_the_trials():
    """Each fold's model ranks perfectly, but they disagree on the threshold."""
    targets, second = np.arange(16) % 2, np.r_[[0.1, 0.2] * 4, [0.8, 0.9] * 4]
    probabilities, rows = np.c_[1 - second, second], np.arange(16)
    folded = scores_with_uncertainty(targets, probabilities, rows, np.split(rows, 2))
    half = scores_with_uncertainty(targets[:8], probabilities[:8], rows[:8])
    assert scores(targets, probabilities)["auc"] == 0.75
    assert (folded["auc"], folded["auc_low"]) == (1, half["auc_low"])


def test_ranks_are_scipys_with_ties_infinities_and_missing_values():
    values = np.random.default_rng(0).choice([-np.inf, 0, 1, 2.5, np.inf], (4, 3, 9))
    values[0, 0, 2] = np.nan
    np.testing.assert_array_equal(_ranks(values), rankdata(values, axis=-1))
