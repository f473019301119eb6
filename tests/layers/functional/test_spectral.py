import numpy as np
import pytest
import scipy.linalg
import torch

from spdnet_lightning.layers.functional.spectral import (
    batched_eigensolver,
    eigh,
    eigvalsh,
    expm,
    logm,
    powm,
    rectify,
)
from tests.helpers import assert_close, random_rotation, random_spd

FUNCTIONS = {
    "logm": (logm, scipy.linalg.logm),
    "expm": (expm, scipy.linalg.expm),
    "sqrt": (lambda a: powm(a, 0.5), scipy.linalg.sqrtm),
    "inverse": (lambda a: powm(a, -1), np.linalg.inv),
}


@pytest.fixture(params=["lapack", "batched"])
def solver(request):
    with batched_eigensolver(request.param == "batched"):
        yield


@pytest.mark.parametrize("name", FUNCTIONS)
def test_agrees_with_scipy(name, solver):
    ours, theirs = FUNCTIONS[name]
    matrices = random_spd(2, 3, 5)
    expected = np.array([theirs(one) for one in matrices.flatten(0, 1).numpy()])
    assert_close(ours(matrices), expected.reshape(matrices.shape))


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("gap", [0, 1e-12, 1e-7, 1e-5, 1e-2])
def test_gradient_holds_as_eigenvalues_meet(name, gap, solver):
    """f([[A, E], [0, A]]) holds the derivative along E in its corner, and needs no eigenvectors."""
    ours, theirs = FUNCTIONS[name]
    rotation, direction = random_rotation(4), random_spd(4, seed=1)
    values = torch.tensor([1, 1 + gap, 2, 2 + gap], dtype=torch.float64)
    matrix = (rotation * values) @ rotation.T
    block = torch.block_diag(matrix, matrix)
    block[:4, 4:] = direction
    expected = theirs(block.numpy())[:4, 4:]
    (gradient,) = torch.autograd.grad(ours(matrix.requires_grad_()), matrix, direction)
    assert_close(gradient, expected)


def test_rectify_raises_only_the_small_eigenvalues(solver):
    rotation = random_rotation(4)
    matrix = (rotation * torch.tensor([-1, 0, 0.75, 2])) @ rotation.T
    expected = (rotation * torch.tensor([0.5, 0.5, 0.75, 2])) @ rotation.T
    assert_close(rectify(matrix, 0.5), expected)
    assert_close(logm(matrix, 0.5), logm(expected))


def hard_matrices(size):
    rotation, full = random_rotation(size), random_spd(70, size)
    spectra = [torch.logspace(-12, 0, size), torch.ones(size), torch.arange(size) % 3 - 1.0]
    special = torch.stack([(rotation * values) @ rotation.T for values in spectra])
    return torch.cat([full, special, 0 * full[:1], 1e-12 * full[:1], 1e12 * full[:1]])


@pytest.mark.parametrize("size", [1, 2, 9, 24, 57])
def test_batched_agrees_with_lapack(size):
    matrices = hard_matrices(size)
    scale = matrices.abs().amax((-2, -1)).clamp(min=1e-300)[:, None]
    with batched_eigensolver():
        values, vectors = eigh(matrices)
        assert torch.equal(eigvalsh(matrices), values)
    assert_close(values.sort().values / scale, torch.linalg.eigvalsh(matrices) / scale, 1e-12)
    assert_close(vectors.mT @ vectors, torch.eye(size).double().expand_as(matrices), 1e-12)
    rebuilt = (vectors * values[:, None]) @ vectors.mT
    assert_close(rebuilt / scale[..., None], matrices / scale[..., None], 1e-12)


def test_batched_gives_a_matrix_the_same_bits_in_any_company():
    matrices = hard_matrices(6)
    with batched_eigensolver():
        together, apart = eigh(matrices), eigh(matrices[63:67])
    assert all(torch.equal(many[63:67], few) for many, few in zip(together, apart, strict=True))


def test_batched_does_not_hide_a_nan():
    matrices = random_spd(4, 4)
    matrices[0, 1, 2] = matrices[0, 2, 1] = torch.nan
    with batched_eigensolver():
        result = logm(matrices)
    assert result[0].isnan().any()
    assert_close(result[1], logm(matrices[1]))


def test_float32_stays_float32(solver):
    matrices = random_spd(3, 4)
    assert_close(logm(matrices.float()), logm(matrices).float(), 1e-4)
