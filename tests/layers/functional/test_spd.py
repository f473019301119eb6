import pytest
import torch
from pyriemann.geometry.distance import distance_riemann
from pyriemann.geometry.mean import mean_riemann
from pyriemann.geometry.tangentspace import tangent_space

from spdnet_lightning.layers.functional import spd
from spdnet_lightning.layers.functional.spectral import logm
from tests.helpers import assert_close, random_rotation, random_spd

A, B, C = random_spd(3, 20, 4)
MIXING = random_spd(4, seed=1) @ random_rotation(4, seed=2)


def tangent_vectors(matrices, reference):
    return spd.vectorise(logm(spd.whiten(matrices, reference)))


def mixed(matrices):
    return MIXING @ matrices @ MIXING.T


def test_distance_is_a_metric():
    assert_close(spd.distance(A, B), spd.distance(B, A))
    assert spd.distance(A, A).max() < 1e-9 < spd.distance(A, B).min()
    assert (spd.distance(A, C) <= spd.distance(A, B) + spd.distance(B, C)).all()


@pytest.mark.parametrize("change", [mixed, torch.linalg.inv])
def test_congruence_and_inversion_are_isometries(change):
    assert_close(spd.distance(change(A), change(B)), spd.distance(A, B))
    assert_close(spd.mean(change(A)), change(spd.mean(A)), 1e-6)


def test_a_geodesic_is_walked_at_constant_speed():
    point = spd.geodesic(A, B, 0.3)
    assert_close(spd.distance(A, point), 0.3 * spd.distance(A, B))
    assert_close(spd.distance(point, B), 0.7 * spd.distance(A, B))


def test_the_mean_of_two_is_their_midpoint():
    assert_close(spd.mean(torch.stack([A, B], dim=1)), spd.geodesic(A, B, 0.5), 1e-6)


def test_the_mean_of_widely_spread_matrices_converges():
    spread = torch.linalg.matrix_power(A, 4)
    assert tangent_vectors(spread, spd.mean(spread)).mean(0).norm() < 1e-6


def test_each_set_of_a_stack_has_its_own_mean():
    assert_close(spd.mean(torch.stack([A, B @ B]))[0], spd.mean(A), 1e-13)


def test_vectors_keep_the_norm_and_can_be_undone():
    vectors = spd.vectorise(A)
    assert_close(vectors.norm(dim=-1), torch.linalg.matrix_norm(A))
    assert_close(spd.unvectorise(vectors), A)
    assert_close(tangent_vectors(A, B[0]).norm(dim=-1), spd.distance(B[0], A))


def test_agrees_with_pyriemann():
    assert_close(spd.distance(A, B), distance_riemann(A.numpy(), B.numpy()))
    assert_close(spd.mean(A), mean_riemann(A.numpy()), 1e-6)
    assert_close(tangent_vectors(A, B[0]), tangent_space(A.numpy(), B[0].numpy()))
