"""Laws of block-Toeplitz matrices and their Verblunsky coefficients."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import fractional_matrix_power, solve_discrete_lyapunov

from spdnet_lightning.layers.functional.covariance import covariance, delay_embed, mean_eigenvalue
from spdnet_lightning.layers.functional.toeplitz import (
    LaggedProducts,
    average_blocks,
    block_toeplitz,
    make_definite,
    verblunsky,
)


def coloured(seed, rows):
    """Four trials in which each row echoes another, so that the blocks are not symmetric."""
    noise = np.random.default_rng(seed).normal(size=(4, rows, 200))
    return torch.from_numpy(noise + np.roll(noise, (1, 1), (1, 2)) + 0.5 * np.roll(noise, 2, 2))


@st.composite
def blocks(draw):
    rows, order = draw(st.integers(1, 4)), draw(st.integers(1, 6))
    signals = coloured(draw(st.integers(0, 999)), rows)
    return average_blocks(covariance(delay_embed(signals, order, 1), "oas"), order)


def test_blocks_are_averaged_along_their_diagonals():
    matrix = covariance(coloured(0, 6))[0]
    expected = (matrix[0:2, 2:4] + matrix[2:4, 4:6]) / 2
    built = block_toeplitz(average_blocks(matrix, 3))
    torch.testing.assert_close(built[2:4, 4:6], expected)
    torch.testing.assert_close(built[2:4, 0:2], expected.T)
    torch.testing.assert_close(built[0:2, 4:6], matrix[0:2, 4:6])


@given(blocks())
def test_coefficients_lie_in_the_disk(blocks):
    coefficients = verblunsky(blocks)
    assert (torch.linalg.svdvals(coefficients[:, 1:]) < 1).all()


@given(blocks())
def test_the_determinant_factorises(blocks):
    order, identity = blocks.shape[1], torch.eye(blocks.shape[-1])
    power, *rest = verblunsky(blocks).unbind(1)
    expected = order * power.logdet()
    for distance, omega in enumerate(rest, 1):
        expected += (order - distance) * (identity - omega @ omega.mT).logdet()
    torch.testing.assert_close(block_toeplitz(blocks).logdet(), expected)


def test_the_recursion_agrees_with_the_explicit_formula():
    blocks = average_blocks(covariance(delay_embed(coloured(1, 3), 5, 1)), 5)[0]
    r, inner = blocks.numpy(), np.linalg.inv(block_toeplitz(blocks[:3]).numpy())
    u, v = np.hstack(r[1:4]), np.hstack([one.T for one in r[3:0:-1]])
    left, right = (fractional_matrix_power(r[0] - x @ inner @ x.T, -0.5) for x in (u, v))
    np.testing.assert_allclose(verblunsky(blocks)[4], left @ (r[4] - u @ inner @ v.T) @ right)


def test_scalars_give_the_partial_autocorrelations():
    blocks = torch.tensor([1, 0.5, 0.1], dtype=torch.float64).view(3, 1, 1)
    assert verblunsky(blocks).flatten().tolist() == pytest.approx([1, 0.5, -0.2])


def test_coefficients_vanish_past_the_order_of_an_autoregression():
    step = np.vstack([0.25 * np.random.default_rng(0).normal(size=(3, 6)), np.eye(3, 6)])
    state = solve_discrete_lyapunov(step, np.diag([1.0, 2, 3, 0, 0, 0]))
    blocks = [(np.linalg.matrix_power(step, k) @ state)[:3, :3].T for k in range(6)]
    sizes = torch.linalg.matrix_norm(verblunsky(torch.tensor(np.stack(blocks))))
    assert sizes[2] > 0.1
    assert sizes[3:].max() < 1e-10


def test_only_indefinite_matrices_are_shrunk():
    blocks = torch.tensor([[1, 0.9, 0.1], [1, 0.5, 0.1]], dtype=torch.float64)
    matrices = block_toeplitz(blocks[..., None, None])
    repaired = make_definite(matrices)
    before, after = (torch.linalg.eigvalsh(one[0])[0] for one in (matrices, repaired))
    assert before < 0
    assert after == pytest.approx(-before)
    assert torch.equal(repaired[1], matrices[1])
    torch.testing.assert_close(mean_eigenvalue(repaired), mean_eigenvalue(matrices))


@given(st.integers(1, 10), st.integers(1, 19), st.integers(1, 3))
def test_the_table_of_lagged_products_gives_the_embedding_s_covariance(order, lag, rows):
    signals = coloured(order, rows) + 100
    embedded = delay_embed(signals, order, lag)
    expected = covariance(embedded) * (1 - 1 / embedded.shape[-1])
    found = LaggedProducts(signals).scatter(order, lag)
    torch.testing.assert_close(found, expected, atol=1e-11, rtol=0)
