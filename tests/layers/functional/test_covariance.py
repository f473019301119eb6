import numpy as np
import pytest
import torch
from sklearn.covariance import ledoit_wolf, oas

from spdnet_lightning.layers.functional.covariance import covariance, delay_embed, shrink
from tests.helpers import assert_close, random_spd

REFERENCES = {
    "sample": np.cov,
    "ledoit_wolf": lambda trial: ledoit_wolf(trial.T)[0],
    "oas": lambda trial: oas(trial.T)[0],
}


@pytest.mark.parametrize("estimator", REFERENCES)
@pytest.mark.parametrize("n_samples", [4, 200])
@pytest.mark.parametrize("mixing", [0, 1])
def test_agrees_with_numpy_and_scikit_learn(estimator, n_samples, mixing):
    """Unmixed noise is nearly white, which drives the shrinkage to its cap."""
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(5, 6, n_samples))
    signals = 3 + noise + mixing * rng.normal(size=(6, 6)) @ noise
    expected = np.array([REFERENCES[estimator](trial) for trial in signals])
    assert_close(covariance(torch.tensor(signals), estimator), expected)


@pytest.mark.parametrize("estimator", REFERENCES)
def test_a_constant_trial_gives_zeros(estimator):
    assert not covariance(torch.ones(3, 10, dtype=torch.float64), estimator).any()


def test_shrinkage_keeps_the_trace_and_betters_the_condition():
    matrix = random_spd(5)
    assert_close(shrink(matrix, 0.3).trace(), matrix.trace())
    assert torch.linalg.cond(shrink(matrix, 0.3)) < torch.linalg.cond(matrix)


def test_rows_are_delay_major_and_lose_order_times_lag_samples():
    signals = torch.tensor([[0, 1, 2, 3, 4, 5, 6], [10, 11, 12, 13, 14, 15, 16]])
    expected = [[0, 1, 2], [10, 11, 12], [2, 3, 4], [12, 13, 14]]
    assert delay_embed(signals, order=2, lag=2).tolist() == expected
    assert torch.equal(delay_embed(signals, order=1, lag=2), signals)
