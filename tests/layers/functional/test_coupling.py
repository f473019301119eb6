import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from pyriemann.classification import class_distinctiveness as peer_distinctiveness
from scipy.signal import hilbert
from sklearn.covariance import oas

from spdnet_lightning.layers.functional.coupling import (
    analytic_signal,
    class_distinctiveness,
    coupling_matrices,
)
from spdnet_lightning.layers.functional.covariance import covariance


def labelled_matrices(n_classes, seed=0):
    targets = torch.arange(30) % n_classes
    signals = torch.tensor(np.random.default_rng(seed).normal(size=(30, 4, 40)))
    signals[:, 0] *= 1 + targets[:, None]
    return covariance(signals), targets


@pytest.mark.parametrize("n_samples", [64, 65])
def test_the_analytic_signal_is_scipys(n_samples):
    signals = 2 + np.random.default_rng(0).normal(size=(2, 3, n_samples))
    np.testing.assert_allclose(analytic_signal(torch.tensor(signals)), hilbert(signals), atol=1e-12)


@pytest.mark.parametrize("kind", ["pa", "dpac", "dpac_real", "cross_band"])
def test_matrices_follow_the_published_formulas(kind):
    rng = np.random.default_rng(0)
    low, high = hilbert(rng.normal(size=(3, 3)) @ rng.normal(size=(2, 3, 200)))
    phase, envelope = np.angle(low), np.abs(high)
    norm = np.sqrt((envelope**2).sum(-1, keepdims=True))
    rows = {
        "pa": np.vstack([np.cos(phase), np.sin(phase), envelope]),
        "dpac": np.abs(envelope * np.exp(1j * phase)) / norm,
        "dpac_real": envelope * np.cos(phase) / norm,
        "cross_band": np.vstack([low.real, high.real]),
    }[kind]
    found = coupling_matrices(kind, torch.tensor(low), torch.tensor(high))
    np.testing.assert_allclose(found, oas(rows.T)[0], atol=1e-12)


def test_only_the_real_variant_of_dpac_depends_on_the_slow_band():
    one, other, fast = analytic_signal(
        torch.tensor(np.random.default_rng(0).normal(size=(3, 2, 99)))
    )
    assert torch.equal(*(coupling_matrices("dpac", slow, fast) for slow in (one, other)))
    assert not torch.allclose(*(coupling_matrices("dpac_real", s, fast) for s in (one, other)))


@pytest.mark.parametrize("n_classes", [2, 3])
def test_distinctiveness_agrees_with_pyriemann(n_classes):
    matrices, targets = labelled_matrices(n_classes)
    expected = peer_distinctiveness(matrices.numpy(), targets.numpy())
    assert class_distinctiveness(matrices, targets) == pytest.approx(expected, rel=1e-6)
    assert class_distinctiveness(matrices, targets, 1) == pytest.approx(expected, rel=0.01)


@given(st.integers(0, 1000), st.integers(2, 3), st.integers(0, 3))
def test_distinctiveness_is_unchanged_by_mixing_the_channels(seed, n_classes, steps):
    matrices, targets = labelled_matrices(n_classes, seed)
    mixing = torch.tensor(np.random.default_rng(seed).uniform(-1, 1, (4, 4)) + 4 * np.eye(4))
    mixed = class_distinctiveness(mixing @ matrices @ mixing.T, targets, steps)
    assert mixed == pytest.approx(class_distinctiveness(matrices, targets, steps), rel=1e-6)
