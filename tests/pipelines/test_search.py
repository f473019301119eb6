"""The nested search against GridSearchCV, and the named pipelines that choose an embedding."""

import json

import numpy as np
import pytest
import torch
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.model_selection import GridSearchCV, StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVC

from spdnet_lightning.core.errors import DataWarning, InputError
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.pipelines.estimators import SPDClassifier, SPDFeatures

FOLDS = StratifiedKFold(3, shuffle=True, random_state=42)
GRID = {"orders": [1, 2, 3], "lags": [1, 3, 5]}
TARGETS = np.arange(48) % 2


def echoes(strength=0.08, seed=0):
    """Noise ``(48, 2, 128)`` whose classes differ only in the sign of an echo 5 samples on."""
    noise = 10 * np.random.default_rng(seed).normal(size=(48, 2, 128))
    return noise + strength * (2 * TARGETS - 1)[:, None, None] * np.roll(noise, 5, -1)


def estimator(base, changes=None, **options):
    pipeline = {"base": base, "representation": GRID | options, **(changes or {})}
    return SPDClassifier(pipeline, sfreq=128, prefiltered=True)


def fitted(base, signals, changes=None, **options):
    return estimator(base, changes, **options).fit(signals, TARGETS).decoder_


def embed(signals, order, lag):
    length = signals.shape[-1] - order * lag * (order > 1)
    return np.concatenate([signals[..., k * lag :][..., :length] for k in range(order)], axis=1)


@pytest.mark.parametrize(
    ("name", "steps", "settings"),
    [
        ("acm_mdm", [MDM()], {}),
        (
            "acm_ts_svm",
            [TangentSpace(), SVC()],
            {"svc__C": [0.5, 1, 1.5], "svc__kernel": ["linear", "rbf"]},
        ),
    ],
)
def test_scores_and_choice_are_those_of_grid_search(name, steps, settings):
    cells = [{"order": order, "lag": lag} for order in (2, 3) for lag in (3, 5)]
    peer = GridSearchCV(
        make_pipeline(FunctionTransformer(embed), Covariances(), *steps),
        {"functiontransformer__kw_args": cells, **settings},
        scoring="roc_auc",
        cv=FOLDS,
    ).fit(echoes(), TARGETS)
    expected = peer.cv_results_["mean_test_score"].reshape(4, -1).max(1)
    decoder = fitted(name, echoes(), orders=[2, 3], lags=[3, 5])
    details = decoder.representation.details
    np.testing.assert_allclose([row[2] for row in details["grid"]["shortlist"]], expected)
    np.testing.assert_allclose(np.ravel(details["grid"]["scores"]), expected, atol=0.03)
    cell, *chosen = peer.best_params_.values()
    assert {key: details[key] for key in cell} == cell
    assert list(details["search"]["chosen"].values())[2:] == chosen


@pytest.mark.parametrize(
    ("base", "changes", "options"),
    [
        ("bt_acm", {}, {}),
        ("acm_mdm", {}, {"kind": "covariance", "estimator": "oas", "standardise": "trial"}),
        ("acm_mdm", {}, {"estimator": "ledoit_wolf", "skip": 0.1}),
        ("acm_mdm", {}, {"shrinkage": 0.5, "standardise": "channel", "skip": 0.2}),
        ("acm_mdm", {"recentre": True}, {"kind": "toeplitz", "selector": "grid"}),
        ("acm_mdm", {"whiten": True, "classifier": {"kind": "ridge"}}, {}),
        ("acm_mdm", {"whiten": True, "cross_channel": 0.3}, {"taper": 0.6, "levelling": 0.25}),
    ],
)
def test_a_full_score_is_the_cross_validation_of_that_cell(base, changes, options):
    # A shared source keeps OAS from shrinking every trial to the identity.
    signals = np.array([[1, 0], [15, 20]]) @ echoes()
    decoder = fitted(base, signals, changes, shortlist=1, **options)
    ((order, lag, score),) = decoder.representation.details["grid"]["shortlist"]
    fixed = estimator(base, changes, order=order, lag=lag, **options)
    assert score == pytest.approx(
        cross_val_score(fixed, signals, TARGETS, cv=FOLDS, scoring="roc_auc").mean(),
        abs=1e-9,
    )


@pytest.mark.parametrize("kind", ["mdm", "fgmdm"])
def test_screening_for_the_nearest_mean_is_close_to_the_full_score_with_three_classes(kind):
    targets = np.arange(48) % 3
    signals = echoes(0) * (1 + 0.1 * targets[:, None, None])
    model = estimator("acm_mdm", {"classifier": {"kind": kind}}, orders=[2, 3], lags=[3])
    grid = model.fit(signals, targets).decoder_.representation.details["grid"]
    full = [row[2] for row in grid["shortlist"]]
    assert 0.45 < min(full) < 0.95
    np.testing.assert_allclose(np.ravel(grid["scores"]), full, atol=0.05)


def test_screening_survives_a_huge_artefact():
    signals = echoes(0.3)
    signals[7] *= 500
    for name in ("acm_mdm", "acm_ts_svm"):
        grid = fitted(name, signals).representation.details["grid"]
        assert np.isfinite(grid["scores"]).all()
        assert max(grid["shortlist"], key=lambda row: row[2])[1] == 5


@pytest.mark.parametrize("kind", ["covariance", "toeplitz"])
def test_a_network_finds_the_planted_lag(kind):
    changes = {"whiten": True, "classifier": {"kind": "spdnet", "width": 1}}
    changes["training"] = {"max_epochs": 10, "learning_rate": 0.05, "validation_share": 0}
    decoder = fitted("acm_mdm", echoes(0.3), changes, kind=kind, selector="grid", shortlist=2)
    assert decoder.representation.lag == 5
    assert (decoder.predict(echoes(0.3, seed=1)) == TARGETS.astype(str)).mean() > 0.9


def test_a_given_order_is_kept_and_cells_that_do_not_fit_are_left_out():
    details = fitted("acm_mdm", echoes(0.3), order=3, lags=[50, 5]).representation.details
    assert details["grid"]["orders"] == [3]
    assert details["grid"]["lags"] == [5, 50]
    assert details["grid"]["scores"] == [[1, None]]
    with pytest.raises(InputError, match=r"No cell of the grid .* Order 2 × lag 70"):
        fitted("acm_mdm", echoes(), orders=[2, 3], lags=[70])


def test_dependent_channels_give_one_warning():
    signals = np.concatenate([echoes(0.3), echoes(0.3)[:, :1]], axis=1)
    with pytest.warns(DataWarning) as caught:
        decoder = fitted("acm_ts_svm", signals)
    assert decoder.representation.lag == 5
    assert len(caught) == 1


def test_a_step_without_a_classifier_refuses_the_grid():
    with pytest.raises(InputError, match="Use SPDClassifier, or give an order and a lag"):
        SPDFeatures("acm_ts_svm", sfreq=128).fit(echoes(), TARGETS)


def test_test_trials_do_not_reach_the_search(cli, tmp_path):
    def run(folder, signals, targets):
        for subject in (1, 2):
            own = (signals, targets) if subject == 2 else (echoes(), TARGETS)
            np.savez(f"sub-{subject}.npz", X=own[0], y=own[1], sfreq=128)
        pipeline = {"base": "acm_ts_svm", "representation": GRID}
        config = {"data": {"source": {"kind": "files", "path": "sub-*.npz"}}, "pipeline": pipeline}
        (tmp_path / "run.yaml").write_text(json.dumps(config))
        result = cli("fit", "--config", "run.yaml", "--trainer.default_root_dir", folder)
        assert result.returncode == 0, result.stderr
        return Decoder.load(next((tmp_path / folder).rglob("model.safetensors")))

    first, second = run("a", echoes(seed=1), TARGETS), run("b", echoes(0.5, 2), 1 - TARGETS)
    assert first.representation.details == second.representation.details
    torch.testing.assert_close(first.state_dict(), second.state_dict(), atol=0, rtol=0)


@pytest.mark.parametrize(
    "name",
    [
        "acm_mdm",
        "acm_mdm_mdop",
        "acm_ts_svm",
        "acm_ts_svm_cao",
        "acm_ts_svm_mdop",
        "bt_acm",
        "bt_acm_mdop",
    ],
)
def test_named_pipelines_learn_and_are_saved_with_their_choice(name, tmp_path):
    signals, unseen = (echoes(0, seed) * (1 + TARGETS[:, None, None]) for seed in (0, 1))
    decoder = fitted(name, signals, max_delay=10)
    decoder.save(tmp_path / "model.safetensors")
    loaded = Decoder.load(tmp_path / "model.safetensors")
    assert loaded.representation.details == decoder.representation.details
    np.testing.assert_allclose(loaded.predict_proba(unseen), decoder.predict_proba(unseen))
    assert (loaded.predict(unseen) == TARGETS.astype(str)).mean() > 0.9
