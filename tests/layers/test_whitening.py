import torch

from spdnet_lightning.layers.functional.spectral import expm, logm
from spdnet_lightning.layers.whitening import SYMMETRIC_SHARE, damp_symmetric_part
from tests.helpers import assert_close, random_spd

MIRROR = torch.tensor([2, 1, 0, 5, 4, 3])


def mirrored(matrices):
    return matrices[..., MIRROR, :][..., MIRROR]


def test_near_the_identity_only_the_symmetric_part_shrinks():
    tangent = 1e-4 * logm(random_spd(5, 6))
    symmetric = (tangent + mirrored(tangent)) / 2
    expected = tangent - (1 - SYMMETRIC_SHARE) * symmetric
    assert_close(logm(damp_symmetric_part(expm(tangent), MIRROR)), expected, 1e-7)


def test_it_treats_both_sides_alike_and_keeps_matrices_definite():
    matrices = expm(5 * logm(random_spd(5, 6)))
    damped = damp_symmetric_part(matrices, MIRROR)
    assert_close(damp_symmetric_part(mirrored(matrices), MIRROR), mirrored(damped), 1e-6)
    assert torch.linalg.eigvalsh(damped).min() > 0
