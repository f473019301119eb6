"""Coordinates and bounds are those that DelayEmbeddings.jl asserts on the same series."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from spdnet_lightning import InputError, Simulator
from spdnet_lightning.representations.selection.ami import first_minimum
from spdnet_lightning.representations.selection.mdop import mdop, select_by_mdop
from spdnet_lightning.representations.selection.neighbours import nearest_neighbours


@pytest.fixture(scope="module")
def series(public_data):
    return lambda name: np.loadtxt(public_data / "series" / f"{name}.csv", ndmin=2).T


@pytest.fixture(scope="module")
def trials():
    return Simulator(trials=12, sfreq=250).load().signals


def test_mackey_glass(series):
    found = mdop(series("mackey_glass"), theiler=57, delays=range(101))
    assert found.delays == (0, 50, 77, 25, 12)
    assert found.betas[0] == pytest.approx(4.12034, abs=1e-5)
    expected = [0.9993, 0.8945, 0.5370, 0.1110, 0.0494]
    assert found.false_neighbours == pytest.approx(expected, abs=1e-4)


def test_mackey_glass_on_a_coarse_grid_of_delays(series):
    found = mdop(series("mackey_glass"), theiler=57, delays=range(1, 98, 4))
    assert found.delays == (0, 41, 73, 21, 57)
    assert found.betas[0] == pytest.approx(4.11967, abs=1e-5)


@pytest.mark.parametrize(
    ("n_columns", "channels", "delays", "false_neighbours"),
    [
        (1, (0, 0, 0), (0, 26, 10), [0.9982, 0.1154, 1]),
        (3, (2, 1, 1), (0, 0, 26), [0.9942, 0.7890, 0.0327]),
    ],
)
def test_roessler(series, n_columns, channels, delays, false_neighbours):
    roessler = series("roessler")
    found = mdop(roessler[:n_columns], first_minimum(roessler[1]), range(27), max_cycles=10)
    assert (found.channels, found.delays) == (channels, delays)
    assert found.false_neighbours == pytest.approx(false_neighbours, abs=1e-4)


@pytest.mark.parametrize(("name", "minima"), [("roessler", [25, 29, 29]), ("lorenz", [17, 16, 15])])
def test_theiler_windows(series, name, minima):
    assert [first_minimum(column) for column in series(name)] == minima


@given(st.integers(1, 5), st.integers(40, 130), st.integers(0, 8), st.booleans())
def test_neighbours_are_those_of_a_plain_search(dimensions, length, theiler, tied):
    points = np.random.default_rng(length).normal(size=(dimensions, length))
    points = points.round() if tied else points
    gaps, rows, head = cdist(points.T, points.T), np.arange(length), length - 10
    gaps[(abs(rows[:, None] - rows) <= theiler) | (gaps == 0)] = np.inf
    indices, within_head, among_all = nearest_neighbours(points, theiler, head)
    assert indices.tolist() == gaps[:head, :head].argmin(1).tolist()
    assert within_head == pytest.approx(gaps[:head, :head].min(1))
    assert among_all == pytest.approx(gaps.min(1))


def test_order_and_lag_are_the_rounded_means_over_trials(trials):
    found = [mdop(trial, max(map(first_minimum, trial))).delays for trial in trials]
    for floor, whole in ((False, np.rint), (True, np.floor)):
        order = whole(np.mean([len(delays) for delays in found]))
        lag = whole(np.mean([whole(np.mean(delays)) for delays in found]))
        assert select_by_mdop(trials, floor=floor) == (order, lag)


def test_unit_and_flat_channels_change_nothing(trials):
    padded = np.concatenate([trials, np.zeros_like(trials[:, :1])], axis=1)
    assert select_by_mdop(1e-6 * padded[:4]) == select_by_mdop(trials[:4])


def test_short_trials_and_constant_channels_are_refused(trials):
    with pytest.raises(InputError, match="a trial has 80"):
        mdop(trials[0, :, :80], theiler=5)
    with pytest.raises(InputError, match="constant channel"):
        mdop(np.ones((1, 500)), theiler=5)
