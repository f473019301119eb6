"""The classical classifiers against pyRiemann and scikit-learn, and on hard data."""

import numpy as np
import pytest
import torch
from pyriemann.classification import MDM, FgMDM
from pyriemann.spatialfilters import CSP
from pyriemann.tangentspace import TangentSpace
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV, StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from spdnet_lightning.core.errors import InputError
from spdnet_lightning.evaluation.splits import Split
from spdnet_lightning.layers.functional.covariance import covariance
from spdnet_lightning.models.classical.tuning import selection_score
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.pipeline import load_pipeline
from spdnet_lightning.pipelines.estimators import SPDClassifier

KINDS = ["mdm", "fgmdm", "csp_lda", "svm", "logistic", "ridge"]
FOLDS = StratifiedKFold(3, shuffle=True, random_state=42)


def noise(n_classes=2, gain=1.15, seed=0):
    """Mixed noise ``(48, 5, 128)`` in which each class but the first has one stronger source."""
    signals = np.random.default_rng(seed).normal(size=(48, 5, 128))
    targets = np.arange(48) % n_classes
    for one in range(1, n_classes):
        signals[targets == one, one] *= gain
    return (np.eye(5) + 0.2 * np.random.default_rng(9).normal(size=(5, 5))) @ signals, targets


def matrices(signals):
    return covariance(torch.from_numpy(signals))


def fitted(description, features, targets):
    pipeline = load_pipeline({"base": "mdm", "classifier": description})
    classifier = pipeline.build_classifier([one.shape[1:] for one in features], targets.max() + 1)
    folds = [Split(*fold) for fold in FOLDS.split(targets, targets)]
    classifier.fit(features, torch.from_numpy(targets), lambda: folds)
    return classifier


def lda():
    return LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")


def elastic_net():
    return LogisticRegression(l1_ratio=0.45, solver="saga", max_iter=1000, random_state=0)


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize(
    ("description", "steps"),
    [
        ({"kind": "mdm"}, [MDM()]),
        ({"kind": "fgmdm"}, [FgMDM()]),
        ({"kind": "csp_lda", "filters": 3}, [CSP(3), lda()]),
        ({"kind": "logistic", "c": 0.3}, [TangentSpace(), LogisticRegression(C=0.3)]),
        ({"kind": "logistic", "l1_ratio": 0.45}, [TangentSpace(), elastic_net()]),
        ({"kind": "estimator", "class_path": "pyriemann.classification.MDM"}, [MDM()]),
    ],
)
def test_probabilities_agree_with_the_libraries(description, steps, n_classes):
    signals, targets = noise(n_classes)
    train, test = matrices(signals), matrices(noise(n_classes, seed=1)[0])
    expected = make_pipeline(*steps).fit(train.numpy(), targets).predict_proba(test.numpy())
    found = fitted(description, (train,), targets)(test).softmax(-1)
    # CSP's joint diagonalisation of three classes stops early, so its starting point shows.
    loose = description["kind"] == "csp_lda" and n_classes > 2
    np.testing.assert_allclose(found, expected, atol=5e-3 if loose else 5e-4)


@pytest.mark.parametrize(("n_classes", "ridge_gain"), [(2, 1), (4, 2)])
@pytest.mark.parametrize(
    ("description", "steps"),
    [
        ({"kind": "svm", "c": 1.5}, [SVC(C=1.5)]),
        ({"kind": "svm", "kernel": "linear"}, [SVC(kernel="linear")]),
        ({"kind": "ridge"}, [StandardScaler(), RidgeClassifier()]),
    ],
)
def test_decision_values_agree_with_scikit_learn(description, steps, n_classes, ridge_gain):
    signals, targets = noise(n_classes)
    train, test = matrices(signals), matrices(noise(n_classes, seed=1)[0])
    peer = make_pipeline(TangentSpace(), *steps).fit(train.numpy(), targets)
    expected = peer.decision_function(test.numpy())
    if n_classes == 2:
        expected = np.stack([-expected, expected], axis=1)
    gain = ridge_gain if description["kind"] == "ridge" else 1
    on_matrices = fitted(description, (train,), targets)(test)
    np.testing.assert_allclose(on_matrices, gain * expected, atol=2e-3)
    vectors = [torch.from_numpy(peer[0].transform(one.numpy())) for one in (train, test)]
    on_vectors = fitted(description, (vectors[0],), targets)(vectors[1])
    np.testing.assert_allclose(on_vectors, gain * expected, atol=2e-3)


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize(
    ("description", "steps", "grid"),
    [
        (
            {"kind": "svm", "c": [0.5, 1.5], "kernel": ["linear", "rbf"]},
            [TangentSpace(), SVC()],
            {"svc__C": [0.5, 1.5], "svc__kernel": ["linear", "rbf"]},
        ),
        (
            {"kind": "ridge", "alpha": [0.1, 100]},
            [TangentSpace(), StandardScaler(), RidgeClassifier()],
            {"ridgeclassifier__alpha": [0.1, 100]},
        ),
        ({"kind": "csp_lda", "filters": [1, 2, 8]}, [CSP(), lda()], {"csp__nfilter": [1, 2, 8]}),
    ],
)
def test_tuning_chooses_as_grid_search_does(description, steps, grid, n_classes):
    signals, targets = noise(n_classes)
    scoring = "roc_auc" if n_classes == 2 else "accuracy"
    peer = GridSearchCV(make_pipeline(*steps), grid, scoring=scoring, cv=FOLDS)
    peer.fit(matrices(signals).numpy(), targets)
    model = SPDClassifier({"base": "mdm", "classifier": description}, 128, prefiltered=True)
    model.set_params(pipeline__representation__standardise="none").fit(signals, targets)
    chosen = model.decoder_.representation.details["search"]["chosen"]
    assert list(chosen.values()) == list(peer.best_params_.values())


def test_the_selection_score_is_the_auc_with_ties():
    rng = np.random.default_rng(0)
    logits, targets = rng.integers(3, size=(4, 30, 2)).astype(float), rng.integers(2, size=30)
    expected = [roc_auc_score(targets, one[:, 1] - one[:, 0]) for one in logits]
    np.testing.assert_allclose(selection_score(logits, targets), expected)


DAMAGE = {
    "average reference": lambda x: x - x.mean(1, keepdims=True),
    "flat channel": lambda x: np.concatenate([x, 0 * x[:, :1]], axis=1),
    "channel twice": lambda x: np.concatenate([x, x[:, :1]], axis=1),
    "flat in one trial": lambda x: x * (np.arange(48 * 5).reshape(48, 5, 1) != 4),
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("kind", KINDS)
def test_singular_matrices_score_well_and_alike_at_any_scale(kind, damage):
    (train, targets), (test, _) = noise(gain=2), noise(gain=2, seed=1)
    results = []
    for scale in (1, 1e-6, 1e3):
        classifier = fitted({"kind": kind}, (matrices(scale * DAMAGE[damage](train)),), targets)
        results.append(classifier(matrices(scale * DAMAGE[damage](test))).softmax(-1)[:, 1])
        np.testing.assert_allclose(results[-1], results[0], atol=2e-3)
    assert roc_auc_score(targets, results[0]) > 0.95


@pytest.mark.parametrize("kind", KINDS)
def test_every_matrix_of_a_trial_is_used(kind):
    def features(seed):
        return matrices(noise(gain=1, seed=seed)[0][:, :3]), matrices(noise(2, 2, seed + 1)[0])

    targets = noise()[1]
    logits = fitted({"kind": kind}, features(0), targets)(*features(2))
    assert (logits.argmax(1).numpy() == targets).mean() > 0.9


@pytest.mark.parametrize("kind", KINDS)
def test_forward_has_correct_gradients(kind):
    signals, targets = noise(3)
    classifier = fitted({"kind": kind}, (matrices(signals),), targets)
    few = torch.from_numpy(signals[:2, :, :12]).requires_grad_()
    assert torch.autograd.gradcheck(lambda x: classifier(covariance(x)), few, fast_mode=True)


@pytest.mark.filterwarnings("ignore::spdnet_lightning.core.errors.DataWarning")
@pytest.mark.parametrize("name", ["mdm", "fgmdm", "csp_lda", "ts_svm", "ts_en", "ridge"])
def test_a_decoder_of_singular_matrices_can_be_saved(name, tmp_path):
    signals, targets = noise(3, gain=2)
    signals = 10 * DAMAGE["average reference"](signals)
    pipeline = {"base": "mdm", "classifier": {"kind": "ridge"}} if name == "ridge" else name
    decoder = SPDClassifier(pipeline, sfreq=128).fit(signals, targets).decoder_
    decoder.save(tmp_path / "model.safetensors")
    loaded = Decoder.load(tmp_path / "model.safetensors")
    np.testing.assert_allclose(loaded.predict_proba(signals), decoder.predict_proba(signals))
    assert (loaded.predict(signals) == targets.astype(str)).mean() > 0.8


def own(path, **arguments):
    return {"kind": "estimator", "class_path": path, "arguments": arguments}


def test_an_own_estimator_takes_its_arguments_and_needs_no_probabilities():
    vectors, targets = np.random.default_rng(0).normal(size=(48, 3)), noise()[1]
    features = (torch.from_numpy(vectors),)
    logits = fitted(own("sklearn.svm.SVC", C=7), features, targets)(*features)
    expected = SVC(C=7).fit(vectors, targets).decision_function(vectors)
    np.testing.assert_allclose(logits[:, 1] - logits[:, 0], expected)


def test_an_own_estimator_is_refused_with_the_reason(tmp_path):
    signals, targets = noise()
    with pytest.raises(InputError, match=r"refused features of shape \(48, 5, 5\)"):
        fitted(own("sklearn.svm.SVC"), (matrices(signals),), targets)
    with pytest.raises(InputError, match="no scikit-learn classifier"):
        fitted(own("sklearn.preprocessing.StandardScaler"), (matrices(signals),), targets)
    pipeline = {"base": "mdm", "classifier": own("pyriemann.classification.MDM")}
    decoder = SPDClassifier(pipeline, sfreq=128).fit(10 * signals, targets).decoder_
    with pytest.raises(InputError, match="never a pickled estimator"):
        decoder.save(tmp_path / "model.safetensors")
