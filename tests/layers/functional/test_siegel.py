"""Laws of the Siegel disk."""

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from spdnet_lightning.layers.functional import siegel


@st.composite
def points(draw, count=3):
    """Non-symmetric matrices with spectral norms up to 0.99."""
    size = draw(st.integers(1, 5))
    generator = torch.Generator().manual_seed(draw(st.integers(0, 9999)))
    matrices = torch.randn(count, size, size, dtype=torch.float64, generator=generator)
    norms = 0.99 * torch.rand(count, 1, 1, dtype=torch.float64, generator=generator)
    return norms * matrices / torch.linalg.matrix_norm(matrices, 2, keepdim=True)


def distance(first, second):
    return torch.linalg.matrix_norm(siegel.coordinates(second, first))


def test_scalars_are_the_poincare_disk():
    first, second = torch.tensor([[[0.2]], [[0.7]]], dtype=torch.float64)
    assert distance(first, second) == pytest.approx(0.664568, abs=1e-6)


@given(points())
def test_translation_takes_the_base_to_zero_and_is_undone_by_its_negative(points):
    base = points[0]
    moved = siegel.translate(points, base)
    torch.testing.assert_close(moved[0], torch.zeros_like(base))
    torch.testing.assert_close(siegel.translate(moved, -base), points)


@given(points())
def test_distance_is_a_metric_that_translation_keeps(points):
    a, b, c = points
    direct = distance(a, b)
    torch.testing.assert_close(distance(b, a), direct)
    torch.testing.assert_close(distance(*siegel.translate(points[:2], c)), direct)
    torch.testing.assert_close(distance(0 * a, a), torch.linalg.svdvals(a).atanh().norm())
    assert direct <= distance(a, c) + distance(c, b) + 1e-9


@given(points())
def test_log_is_the_velocity_of_the_geodesic(points):
    base = points[0]
    # Geodesics through 0 are straight at first, and translation carries them to the base.
    just_started = siegel.translate(1e-7 * siegel.coordinates(points, base), -base)
    velocities = (just_started - base) / 1e-7
    torch.testing.assert_close(siegel.log(points, base), velocities, atol=1e-5, rtol=0)


@given(points(count=8))
def test_the_mean_balances_the_points_and_moves_with_them(points):
    centre = siegel.mean(points)
    assert siegel.coordinates(points, centre).mean(0).norm() < 1e-7
    both = siegel.mean(torch.stack([points, siegel.translate(points, points[0])]))
    torch.testing.assert_close(both[0], centre)
    torch.testing.assert_close(both[1], siegel.translate(centre, points[0]), atol=1e-6, rtol=0)


@pytest.mark.parametrize("values", [(0, 0, 0), (0.5, 0.5, 0.5), (1e-4, 0.01, 0.95)])
def test_gradients_hold_at_zero_and_repeated_singular_values(values):
    point = torch.tensor(values, dtype=torch.float64).diag().roll(1, 0).requires_grad_()
    assert torch.autograd.gradcheck(lambda x: siegel.log(x, torch.zeros_like(x)), point)
