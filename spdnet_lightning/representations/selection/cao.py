"""The lag from mutual information and the order from Cao's method (Cao, 1997)."""

import numpy as np
import torch

from spdnet_lightning.core.compiled import kernel
from spdnet_lightning.core.errors import InputError
from spdnet_lightning.representations.selection.ami import MutualInformation, first_minimum
from spdnet_lightning.representations.selection.neighbours import NO_NEIGHBOUR, index_mask
from spdnet_lightning.representations.trial_cache import per_trial

MAX_LAG = 30
MAX_ORDER = 30
MIN_ROWS = 10
PLATEAU_HEIGHT = 0.5
PLATEAU_SLOPE = 0.05


@kernel
def _mean_stretch(series: np.ndarray, lag: int, n_orders: int) -> np.ndarray:
    """E(1 … n_orders): how far nearest neighbours part when one more coordinate is added."""
    total, count = np.zeros(n_orders), np.zeros(n_orders)
    squares = np.empty(len(series))
    bits = squares.view(np.int64)
    index_bits, none = index_mask(len(series)), NO_NEIGHBOUR
    for i in range(len(series) - lag):
        squares[:] = 0.0
        for order in range(1, min(n_orders, (len(series) - 1 - i) // lag) + 1):
            offset, origin = np.uint64((order - 1) * lag), series[i + (order - 1) * lag]
            rows = np.uint64(len(series) - order * lag)
            for j in range(rows):
                squares[j] += (series[offset + j] - origin) ** 2
            # With the index in the distance's lowest bits, one integer minimum finds both.
            best = none
            for j in range(rows):
                best = min(best, (bits[j] & ~index_bits | np.int64(j)) if bits[j] else none)
            if best < none:
                near = best & index_bits
                gap = series[i + order * lag] - series[near + order * lag]
                total[order - 1] += np.sqrt(1 + gap * gap / squares[near])
                count[order - 1] += 1
    return total / (count - 1)


def cao_ratios(series: np.ndarray, lag: int, max_order: int = MAX_ORDER) -> np.ndarray:
    """E1(1 … ``max_order``) of one series; NaN for orders that it is too short for."""
    n_orders = min(max_order + 1, (len(series) - MIN_ROWS) // lag)
    ratios = np.full(max_order, np.nan)
    if n_orders > 1:
        stretch = _mean_stretch(np.ascontiguousarray(series), lag, n_orders)
        stretch[~np.isfinite(stretch) | (stretch <= 0)] = np.nan
        ratios[: n_orders - 1] = stretch[1:] / stretch[:-1]
    return ratios


def order_from_ratios(ratios: np.ndarray, peak: bool = False) -> int:
    """Where E1(1 …) levels off near 1 or, with ``peak``, first falls; else the last order."""
    change = np.diff(ratios)
    level = (ratios[:-1] > PLATEAU_HEIGHT) & (np.abs(change) <= PLATEAU_SLOPE)
    return _first(change < 0 if peak else level)


def select_by_cao(signals: np.ndarray, peak: bool = False) -> tuple[int, int]:
    """Order and lag (samples) from curves averaged over ``(trials, channels, samples)``."""
    if signals.shape[-1] < 2 * MAX_LAG:
        raise InputError(
            f"AMI and Cao's method need {2 * MAX_LAG} samples, and a trial has "
            f"{signals.shape[-1]}. Take a longer window, or set the order and lag yourself."
        )
    ranges = np.ptp(signals, axis=-1)
    live = signals[ranges > 1e-7 * ranges.max(1, keepdims=True)]
    information, ratios = (one.numpy() for one in per_trial(_curves, torch.from_numpy(live), "cao"))
    lag = _first(np.diff(information.mean(0)) >= 0)
    reached = ~np.isnan(ratios).all(0)
    if not reached.any():
        return 1, lag
    return order_from_ratios(np.nanmean(ratios[:, reached], axis=0), peak), lag


def _first(found: np.ndarray) -> int:
    """The first true position, counted from 1; one past the end if there is none."""
    return int(np.argmax([*found, True])) + 1


def _curves(batch: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """The AMI and E1 curves of each of ``(series, samples)``."""
    delays = range(1, MAX_LAG + 1)
    information = [list(map(MutualInformation(one, MAX_LAG), delays)) for one in batch.numpy()]
    ratios = [cao_ratios(one, first_minimum(one)) for one in batch.numpy()]
    return torch.from_numpy(np.array(information)), torch.from_numpy(np.array(ratios))
