"""MDOP: maximising derivatives on projection (Nichkawde, 2013)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from spdnet_lightning.core.compiled import kernel
from spdnet_lightning.core.errors import InputError
from spdnet_lightning.representations.selection.ami import first_minimum
from spdnet_lightning.representations.selection.neighbours import nearest_neighbours
from spdnet_lightning.representations.trial_cache import per_trial

FALSE_RATIO = 2.0
FALSE_SHARE = 0.05


class Embedding(NamedTuple):
    """The coordinates found, with each cycle's share of false neighbours and largest β."""

    channels: tuple[int, ...]
    delays: tuple[int, ...]
    false_neighbours: tuple[float, ...]
    betas: tuple[float, ...]


@kernel
def _beta(series: np.ndarray, indices: np.ndarray, distances: np.ndarray, span: int) -> np.ndarray:
    """Mean log10 directional derivative ``(channels, span)`` for delays below ``span``."""
    beta = np.empty((len(series), span))
    for channel in range(len(series)):
        product, count = np.ones(span), np.zeros(span)
        bits, exponent = product.view(np.int64), np.zeros(span, np.int64)
        for i in range(len(indices)):
            here, there, inverse = np.uint64(i), np.uint64(indices[i]), 1 / distances[i]
            for delay in range(np.uint64(span)):
                ratio = (
                    abs(series[channel, here + delay] - series[channel, there + delay]) * inverse
                )
                product[delay] *= ratio if ratio > 0 else 1.0
                count[delay] += ratio > 0
            # One logarithm serves the whole product. Before it can overflow, its power of two
            # moves into an integer.
            if i % 16 == 15:
                for delay in range(np.uint64(span)):
                    power = (bits[delay] >> 52) - 1023
                    exponent[delay] += power
                    bits[delay] -= power << 52
        total = np.log10(product) + exponent * np.log10(2.0)
        beta[channel] = np.where(count > 0, total / count, -np.inf)
    return beta


def mdop(
    signals: np.ndarray, theiler: int, delays: Sequence[int] = range(51), max_cycles: int = 50
) -> Embedding:
    """Embed one trial ``(channels, samples)``, choosing among ``delays`` in samples."""
    candidates = np.array(delays)
    reach, n_samples = int(candidates.max()), signals.shape[1]
    if n_samples < 2 * (reach + theiler + 1):
        raise InputError(
            f"MDOP needs {2 * (reach + theiler + 1)} samples here, and a trial has {n_samples}. "
            "Lower `representation.max_delay`, or set the order and lag yourself."
        )
    if not np.ptp(signals, axis=1).all():
        raise InputError("MDOP cannot embed a constant channel. Leave it out.")
    series = (signals - signals.mean(1, keepdims=True)) / signals.std(1, ddof=1, keepdims=True)
    series = np.ascontiguousarray(series)

    def search(trajectory: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        near, gaps, all_gaps = nearest_neighbours(trajectory, theiler, trajectory.shape[1] - reach)
        return _beta(series, near, gaps, reach + 1)[:, candidates], all_gaps

    starts = [search(row[None]) for row in series]
    first = int(np.argmax([beta.max() for beta, _ in starts]))
    trajectory, (beta, old) = series[first : first + 1], starts[first]
    channels, chosen = [first], [0]
    shares: list[float] = []
    betas: list[float] = []
    while True:
        channel, column = np.unravel_index(beta.argmax(), beta.shape)
        delay = int(candidates[column])
        betas.append(float(beta.max()))
        length = min(trajectory.shape[1], n_samples - delay)
        trajectory = np.vstack([trajectory[:, :length], series[channel, delay : delay + length]])
        beta, new = search(trajectory)
        close = old[:length] < 1 / FALSE_RATIO
        n_false = np.count_nonzero(new[close] / old[:length][close] > FALSE_RATIO)
        shares.append(float(n_false / close.sum()) if n_false else 1.0)
        rising = len(shares) > 1 and shares[-1] > shares[-2]
        if shares[-1] <= FALSE_SHARE or rising or len(shares) == max_cycles:
            return Embedding(tuple(channels), tuple(chosen), tuple(shares), tuple(betas))
        channels.append(int(channel))
        chosen.append(delay)
        old = new


def trial_delays(trial: np.ndarray, max_delay: int = 50) -> tuple[int, ...]:
    """MDOP's delays for one trial ``(channels, samples)``, without its flat channels."""
    ranges = np.ptp(trial, axis=1)
    live = trial[ranges > 1e-7 * ranges.max()]
    return mdop(live, max(map(first_minimum, live)), range(max_delay + 1)).delays


def select_by_mdop(
    signals: np.ndarray, max_delay: int = 50, floor: bool = False
) -> tuple[int, int]:
    """Order and lag (samples) for ``(trials, channels, samples)``: the means over trials."""

    def orders_and_lags(batch: torch.Tensor) -> tuple[torch.Tensor, ...]:
        delays = [trial_delays(trial, max_delay) for trial in batch.numpy()]
        pairs = [(len(found), np.mean(found)) for found in delays]
        return torch.tensor(pairs, dtype=torch.float64).unbind(1)

    found = per_trial(orders_and_lags, torch.from_numpy(signals), ("mdop", max_delay))
    whole = np.floor if floor else np.rint
    order, lag = (max(int(whole(whole(one.numpy()).mean())), 1) for one in found)
    return order, lag
