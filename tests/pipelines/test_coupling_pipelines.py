"""The coherence, filter-bank and cross-frequency pipelines."""

import numpy as np
import pytest
from pyriemann.classification import MDM
from sklearn.pipeline import make_pipeline

from spdnet_lightning import InputError, SPDClassifier, SPDFeatures

SFREQ = 200
CLASSICAL = [
    "coherence_mdm",
    "coherence_ts_svm",
    "imaginary_ts_svm",
    "fb_ts_lr",
    "cfc_theta_alpha",
    "cfc_beta_gamma",
    "cfc_pa",
    "cfc_dpac",
    "cfc_cross_band",
    "cfc_fusion",
]
SHORT = {"max_epochs": 20, "learning_rate": 0.05}
EMBEDDED = {"representation": {"order": 2, "lag": 5}, "training": SHORT}
NETWORKS = [
    {"base": "phase_spdnet_coherence", **EMBEDDED},
    {"base": "phase_spdnet_imaginary", **EMBEDDED},
    {"base": "cfc_fusion_net", "training": SHORT},
    {"base": "fb_ts_lr", "whiten": True, "classifier": {"kind": "spdnet"}, "training": SHORT},
]


@pytest.fixture(scope="module")
def data():
    """In one class the second channel echoes the first, at once and two samples later."""
    signals = 10 * np.random.default_rng(0).normal(size=(60, 4, 3 * SFREQ))
    labels = np.resize(["apart", "linked"], len(signals))
    signals[1::2, 1] += 2 * (signals[1::2, 0] + np.roll(signals[1::2, 0], 2, axis=-1))
    return signals, labels


@pytest.mark.parametrize("pipeline", CLASSICAL + NETWORKS, ids=lambda p: str(p)[:32])
def test_it_learns(pipeline, data):
    signals, labels = data
    model = SPDClassifier(pipeline, sfreq=SFREQ).fit(signals[:40], labels[:40])
    assert model.score(signals[40:], labels[40:]) >= 0.85


@pytest.mark.parametrize(
    ("name", "size"),
    [("coherence_mdm", 4), ("imaginary_ts_svm", 4), ("fb_ts_lr", 12), ("cfc_fusion", 24)],
)
def test_it_is_a_step_for_pyriemann(name, size, data):
    signals, labels = data
    model = make_pipeline(SPDFeatures(name, sfreq=SFREQ), MDM()).fit(signals[:40], labels[:40])
    assert model[0].transform(signals[40:]).shape == (20, size, size)
    assert model.score(signals[40:], labels[40:]) >= 0.85


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 10, "lag": 50}, "needs 128 samples, and a trial has 100"),
        ({"order": 1, "segment": 4, "band": [8, 12]}, "no frequency"),
    ],
)
def test_coherence_refuses_what_it_cannot_resolve(options, message, data):
    with pytest.raises(InputError, match=message):
        SPDFeatures({"kind": "coherence", **options}, sfreq=SFREQ).fit(data[0])


def test_gamma_past_the_nyquist_rate_is_refused_by_name(data):
    with pytest.raises(InputError, match="gamma band"):
        SPDClassifier("cfc_fusion", sfreq=128).fit(*data)
