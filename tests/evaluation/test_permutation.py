import numpy as np
import pytest
from sklearn.linear_model import Ridge
from sklearn.metrics import roc_auc_score

from spdnet_lightning import Simulator
from spdnet_lightning.evaluation import permutation
from spdnet_lightning.evaluation.permutation import p_value, ridge_aucs, shuffled_targets
from spdnet_lightning.evaluation.splits import grouped_folds


@pytest.fixture(scope="module")
def trials():
    return Simulator(trials=40, duration=1).load()


@pytest.mark.parametrize("size", [3, 100])
def test_each_labelling_scores_as_scikit_learns_ridge_refitted_on_it(size, trials):
    folds, features = grouped_folds(trials, 0), np.random.default_rng(0).normal(size=(40, size))
    targets = shuffled_targets(trials, folds, 0)[:3]

    def score(labels, train, test, _):
        ridge = Ridge(features[train].var(0).sum()).fit(features[train], labels[train])
        return roc_auc_score(labels[test], ridge.predict(features[test]))

    expected = [np.mean([score(labels, *fold) for fold in folds]) for labels in targets]
    assert ridge_aucs(features, targets, folds) == pytest.approx(expected)


def test_labels_move_by_whole_blocks_and_stay_in_their_fold(trials):
    blocked = trials[np.repeat(np.arange(40), 3)]
    folds = grouped_folds(blocked, 0)
    targets = shuffled_targets(blocked, folds, 0)
    assert (targets[0] == blocked.targets(blocked.classes)).all()
    assert (targets == targets[:, ::3].repeat(3, axis=1)).all()
    assert all(np.ptp(targets[:, fold.test].sum(1)) == 0 for fold in folds)
    assert len(np.unique(targets, axis=0)) > 990


def test_p_values_of_noise_are_uniform(trials, monkeypatch):
    monkeypatch.setattr(permutation, "N_PERMUTATIONS", 99)
    folds, rng = grouped_folds(trials, 0), np.random.default_rng(0)
    targets = shuffled_targets(trials, folds, 0)
    aucs = (ridge_aucs(rng.normal(size=(40, 5)), targets, folds) for _ in range(100))
    p = np.array([p_value(one[0], one[1:]) for one in aucs])
    assert np.mean(p <= 0.05) <= 0.1 and p.mean() == pytest.approx(0.5, abs=0.1)
