import pytest
import torch
from sklearn.linear_model import Ridge
from torch import nn

from spdnet_lightning.layers import (
    BiMap,
    Covariance,
    DelayEmbedding,
    DomainBatchNorm,
    LogEig,
    ReEig,
    SPDBatchNorm,
    Standardise,
    start_from_labels,
)
from spdnet_lightning.layers.from_data import call_network
from spdnet_lightning.layers.functional.spd import unvectorise
from spdnet_lightning.layers.spd import START_PENALTY
from tests.helpers import assert_close, random_rotation, random_spd


def projection(layer):
    return (layer.weight @ layer.weight.T).detach()


@pytest.mark.parametrize("n_trials", [30, 100], ids=["fewer than entries", "more than entries"])
def test_two_classes_give_the_eigenvectors_of_scikit_learns_ridge(n_trials):
    matrices, targets, layer = random_spd(n_trials, 6), torch.arange(n_trials) % 2, BiMap(6, 2)
    start_from_labels(layer, matrices, targets)
    vectors = LogEig()(matrices).numpy()
    ridge = Ridge(START_PENALTY * vectors.var(0).sum()).fit(vectors, targets)
    values, directions = torch.linalg.eigh(unvectorise(torch.from_numpy(ridge.coef_)))
    largest = directions[:, values.abs().argsort()[-2:]]
    assert_close(projection(layer), largest @ largest.T)


@pytest.mark.parametrize("n_trials", [90, 2100])
def test_two_blocks_find_three_classes_among_far_larger_artefacts(n_trials):
    torch.manual_seed(0)
    targets, logs = torch.arange(n_trials) % 3, 0.1 * torch.randn(n_trials, 8).double()
    logs[:, 3:] *= 10
    logs[torch.arange(n_trials), targets] += 1
    turn, network = random_rotation(8), nn.Sequential(BiMap(8, 5), ReEig(), BiMap(5, 3))
    start_from_labels(network, turn @ torch.diag_embed(logs.exp()) @ turn.T, targets)
    both = (network[0].weight @ network[2].weight).detach()
    assert_close(both @ both.T, turn[:, :3] @ turn[:, :3].T, 1e-6)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_the_layers_train_between_torch_layers_of_either_width(dtype):
    torch.manual_seed(0)
    scaling = Standardise("channel").fit([torch.randn(5, 3, 60).double()])
    network = nn.Sequential(
        *(scaling, nn.Conv1d(3, 3, 5, dtype=dtype), DelayEmbedding(2, 1), Covariance("oas")),
        *(BiMap(6, 4), SPDBatchNorm(4), ReEig(), BiMap(4, 3), DomainBatchNorm(3), LogEig()),
        nn.Linear(6, 2, dtype=dtype),
    )
    signals = torch.randn(10, 3, 60, dtype=dtype)
    network(signals).square().sum().backward()
    assert all(weights.grad.isfinite().all() for weights in network.parameters())
    assert network[4].weight.grad.any() and network.eval()(signals).dtype == dtype


def test_inputs_are_cast_for_the_torch_layers_of_a_network():
    network = nn.Sequential(BiMap(4, 2), ReEig(), LogEig(), nn.Linear(3, 2))
    assert call_network(network, [random_spd(5, 4)]).dtype == torch.float32
    assert call_network(network[:3], [random_spd(5, 4).float()]).dtype == torch.float64
