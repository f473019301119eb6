import numpy as np
import pytest
import torch
from pyriemann.geometry.base import expm, invsqrtm, logm, powm, sqrtm
from pyriemann.geometry.distance import distance_riemann
from pyriemann.geometry.geodesic import geodesic_riemann
from pyriemann.geometry.mean import mean_riemann
from torch import nn

from spdnet_lightning import InputError
from spdnet_lightning.layers import DomainBatchNorm, adapt_to_domain, in_domains
from tests.helpers import assert_close, random_spd

DOMAINS = torch.tensor([7, 3]).repeat(10)


def two_domains(seed=0):
    """Ten matrices of each domain, in turn. The second has another mean and a wider spread."""
    matrices, mixing = random_spd(20, 4, seed=seed), random_spd(4, seed=9)
    matrices[1::2] = mixing @ matrices[1::2] @ matrices[1::2] @ mixing
    return matrices


def with_spread(spread, **arguments):
    layer = DomainBatchNorm(4, **arguments)
    layer.log_spread.data.fill_(np.log(spread))
    return layer


def test_training_follows_the_papers_algorithm_over_several_batches():
    """Algorithm 1 of Kobler et al. (2022), for each domain, written with pyRiemann."""
    layer, running = with_spread(1.5, memory=25), {7: (np.eye(4), 1), 3: (np.eye(4), 1)}
    for seed, momentum in enumerate([1, 0.5, 0.4, 0.4]):
        matrices = two_domains(seed)
        output = layer(matrices, DOMAINS)
        for domain, (mean, variance) in running.items():
            batch = matrices[domain == DOMAINS].numpy()
            root, inverse = sqrtm(batch.mean(0)), invsqrtm(batch.mean(0))
            one_step = root @ expm(logm(inverse @ batch @ inverse).mean(0)) @ root
            mean = geodesic_riemann(mean, one_step, momentum)
            latest = np.mean([distance_riemann(one, mean) ** 2 for one in batch])
            variance = (1 - momentum) * variance + momentum * latest
            running[domain] = mean, variance
            expected = powm(invsqrtm(mean) @ batch @ invsqrtm(mean), 1.5 / variance**0.5)
            assert_close(output[domain == DOMAINS], expected, 1e-4)


def test_each_domain_is_normalised_as_spd_learn_normalises_a_batch():
    """The gradients differ, since spd_learn passes none through the mean."""
    modules = pytest.importorskip("spd_learn.modules")

    matrices = two_domains()
    for own in (DOMAINS == 7, DOMAINS == 3):
        ours = DomainBatchNorm(4)(matrices, DOMAINS)[own]
        theirs = modules.SPDBatchNormMeanVar(4, affine=False, dtype=torch.float64)
        assert_close(ours, theirs(matrices[own]), 1e-6)


def test_gradcheck():
    factors = random_spd(6, 4).requires_grad_()
    assert torch.autograd.gradcheck(lambda x: DomainBatchNorm(4)(x @ x.mT, DOMAINS[:6]), factors)


def test_new_domains_get_the_identity_as_mean_and_the_learned_spread():
    output = with_spread(2).eval()(two_domains(), DOMAINS).detach().numpy()
    for own in (output[::2], output[1::2]):
        assert_close(mean_riemann(own), np.eye(4), 1e-4)
        assert np.mean([distance_riemann(one, np.eye(4)) ** 2 for one in own]) == pytest.approx(
            4, 1e-4
        )


def test_once_adapted_it_treats_one_trial_as_it_did_within_its_session():
    network, matrices = nn.Sequential(DomainBatchNorm(4)).eval(), two_domains()
    with in_domains(network, DOMAINS):
        expected = network(matrices)
    assert not torch.allclose(network(matrices[1:2]), expected[1:2], atol=0.1)
    adapt_to_domain(network, [matrices[1::2]])
    assert_close(network(matrices[1:2]), expected[1:2])


def test_a_few_trials_get_the_average_of_the_training_domains():
    layer, matrices = DomainBatchNorm(4), 9 * random_spd(20, 4)
    trained = layer(matrices)
    assert_close(layer.eval()(matrices[:3], DOMAINS[:3]), trained[:3], 1e-6)


def test_an_axis_of_bands_is_refused():
    with pytest.raises(InputError, match="each band its own layer"):
        DomainBatchNorm(4)(random_spd(5, 2, 4))
