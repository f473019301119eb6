"""Exact nearest neighbours by compiled brute force, which beats a tree on short series."""

import numpy as np

from spdnet_lightning.core.compiled import kernel

NO_NEIGHBOUR = np.int64(0x7FF0000000000000)


@kernel
def _compare(points: np.ndarray, theiler: int, begin: int, end: int, best: np.ndarray) -> None:
    """Update ``best`` with each pair i < j for which ``begin <= j < end``.

    Non-negative floats sort as their bit patterns do. With the index written into the lowest
    bits, one integer minimum, which vectorises, finds distance and neighbour together.
    """
    keep = ~index_mask(len(best))
    flat, length, odd = points.ravel(), points.shape[1], len(points) % 2
    squares = np.empty(end)
    bits = squares.view(np.int64)
    for i in range(end):
        first = max(i + theiler + 1, begin)
        if first >= end:
            break
        count = np.uint64(end - first)
        offset = np.uint64(first)
        if odd:
            origin = flat[i]
            for k in range(count):
                squares[k] = (flat[offset + k] - origin) ** 2
        # Two axes a pass: writing a partial sum costs as much as computing it.
        for axis in range(odd, len(points), 2):
            xs, ys = np.uint64(axis * length + first), np.uint64((axis + 1) * length + first)
            x, y = points[axis, i], points[axis + 1, i]
            for k in range(count):
                dx, dy = flat[xs + k] - x, flat[ys + k] - y
                squares[k] = dx * dx + dy * dy + (squares[k] if axis else 0.0)
        nearest = best[i]
        for k in range(count):
            key = bits[k] & keep if bits[k] else NO_NEIGHBOUR
            nearest = min(nearest, key | np.int64(offset + k))
            best[offset + k] = min(best[offset + k], key | i)
        best[i] = nearest


@kernel
def index_mask(length: int) -> int:
    """Enough low bits to hold any index below ``length``."""
    mask = 1
    while mask < length:
        mask = 2 * mask + 1
    return mask


@kernel
def _resolve(points: np.ndarray, best: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    indices, squares = best[:count] & index_mask(len(best)), np.zeros(count)
    for i in range(count):
        if best[i] >= NO_NEIGHBOUR:
            indices[i], squares[i] = i, np.inf
        for axis in range(len(points)):
            squares[i] += (points[axis, i] - points[axis, indices[i]]) ** 2
    return indices, np.sqrt(squares)


def nearest_neighbours(
    points: np.ndarray, theiler: int, head: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Search ``(dimensions, length)`` points, skipping duplicates and ``|i - j| <= theiler``.

    Returns each of the first ``head`` points' neighbour among those and its distance, then each
    point's distance to its neighbour among all. With no neighbour the distance is infinite.
    """
    points = np.ascontiguousarray(points)
    length = points.shape[1]
    best = np.full(length, NO_NEIGHBOUR)
    _compare(points, theiler, 0, head, best)
    indices, distances = _resolve(points, best, head)
    _compare(points, theiler, head, length, best)
    return indices, distances, _resolve(points, best, length)[1]
