"""Mutual information and Cao's method on known attractors and against a plain implementation."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from spdnet_lightning.core.errors import InputError
from spdnet_lightning.representations.selection.cao import (
    cao_ratios,
    order_from_ratios,
    select_by_cao,
)


def test_the_roessler_attractor_unfolds_in_four_dimensions(public_data):
    series = np.loadtxt(public_data / "series" / "roessler.csv")[:, 0]
    ratios = cao_ratios(series, 25, max_order=6)
    np.testing.assert_allclose(ratios[1:5], [0.204, 0.833, 0.962, 0.980], atol=1e-3)
    assert order_from_ratios(ratios) == 4


def test_ratios_agree_with_a_tree_search_and_end_where_the_series_does():
    series, lag = np.random.default_rng(0).normal(size=80), 7

    def stretch(order):
        rows = np.stack([series[k * lag : 80 - (order - k) * lag] for k in range(order + 1)], 1)
        gaps, near = KDTree(rows[:, :-1]).query(rows[:, :-1], k=[2])
        return (np.linalg.norm(rows - rows[near[:, 0]], axis=1) / gaps[:, 0]).sum() / (
            len(rows) - 1
        )

    ratios = cao_ratios(series, lag)
    np.testing.assert_allclose(ratios[:9], [stretch(d + 1) / stretch(d) for d in range(1, 10)])
    assert np.isnan(ratios[9:]).all()


def test_the_plateau_starts_before_the_peak_and_a_rising_curve_gives_the_last_order():
    ratios = np.array([0.01, 0.03, 0.7, 0.9, 0.93, 0.99, 0.98])
    assert (order_from_ratios(ratios), order_from_ratios(ratios, peak=True)) == (4, 6)
    assert order_from_ratios(np.linspace(0.1, 0.9, 5)) == 5


def test_a_rhythm_gives_a_quarter_period_whatever_the_flat_channels_and_rounding():
    rng = np.random.default_rng(0)
    phase = 2 * np.pi * np.arange(400) / 24.3 + 0.05 * rng.normal(size=(6, 2, 400)).cumsum(-1)
    signals = np.sin(phase) + 0.2 * rng.normal(size=phase.shape)
    order, lag = select_by_cao(signals)
    assert 2 < order < 10
    assert lag == 6
    assert select_by_cao(np.concatenate([signals, 0 * signals[:, :1]], axis=1)) == (order, lag)
    assert select_by_cao(signals.round(1))[1] in (6, 7)


def test_short_trials_are_refused():
    with pytest.raises(InputError, match="need 60 samples, and a trial has 40"):
        select_by_cao(np.random.default_rng(0).normal(size=(3, 2, 40)))
