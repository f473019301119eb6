"""Average mutual information between a series and its own delayed copy."""

import numpy as np

from spdnet_lightning.core.compiled import kernel

FIRST_MINIMUM_RANGE = 100


@kernel
def _is_uniform(group: np.ndarray) -> bool:
    if len(group) < 10:
        return True
    n_bins, limit = (2, 2.706) if len(group) < 20 else (4, 6.251)
    expected = np.rint(len(group) / n_bins)
    statistic, below = 0.0, 0
    for k in range(1, n_bins + 1):
        edge = group[0] + k * (group[-1] - group[0]) / n_bins
        upto = len(group) if k == n_bins else int(np.searchsorted(group, edge, side="right"))
        statistic += (upto - below - expected) ** 2 / expected
        below = upto
    return statistic < limit


@kernel
def _group_ends(ordered: np.ndarray) -> np.ndarray:
    """Halve sorted values until each group is uniform, and return where the groups end."""
    ends, pending, start = [], [len(ordered)], 0
    while pending:
        if _is_uniform(ordered[start : pending[-1]]):
            start = pending.pop()
            ends.append(start)
        else:
            pending.append(start + (pending[-1] - start) // 2)
    return np.array(ends, dtype=np.int64)


@kernel
def _information(groups: np.ndarray, bins: np.ndarray, sizes: np.ndarray) -> float:
    n = len(groups)
    counts = np.zeros((len(sizes), len(sizes)), dtype=np.int32)
    for t in range(n):
        counts[groups[t], bins[t]] += 1
    total = 0.0
    for t in range(n):
        u, v = groups[t], bins[t]
        count = counts[u, v]
        if count > 0:
            total += count / n * np.log2(count * n / (sizes[u] * sizes[v]))
            counts[u, v] = 0
    return total


class MutualInformation:
    """AMI of one series in bits, called with a delay up to ``max_delay`` samples."""

    def __init__(self, series: np.ndarray, max_delay: int) -> None:
        head = series[: len(series) - max_delay]
        order = np.argsort(head, kind="stable")
        ends = _group_ends(head[order])
        self.sizes = np.diff(ends, prepend=0)
        self.groups = np.empty(len(head), dtype=np.int64)
        self.groups[order] = np.repeat(np.arange(len(ends)), self.sizes)
        self.bins = np.searchsorted(head[order[ends - 1]], series).clip(max=len(ends) - 1)

    def __call__(self, delay: int) -> float:
        return _information(self.groups, self.bins[delay:], self.sizes)


def first_minimum(series: np.ndarray) -> int:
    """The first delay after which AMI stops falling, in samples."""
    max_delay = min(FIRST_MINIMUM_RANGE, len(series) // 2)
    information = MutualInformation(series, max_delay)
    current = information(1)
    for delay in range(1, max_delay - 1):
        following = information(delay + 1)
        if following >= current:
            return delay
        current = following
    return max_delay
