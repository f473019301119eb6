"""Exact nearest neighbours by a compiled sweep, which beats a tree on short series."""

import numpy as np

from spdnet_lightning.core.compiled import kernel
from spdnet_lightning.layers.functional.lanes import (
    LANES,
    absolute,
    any_lane,
    lanes,
    load,
    store,
    where,
)

NO_NEIGHBOUR = np.int64(0x7FF0000000000000)
# A key's lowest bits are not the distance's own, so the sweep goes on a little past it.
MARGIN = 1 + 1e-6


@kernel
def _sweep(points: np.ndarray, times: np.ndarray, theiler: int, head: int) -> np.ndarray:
    """Keys ``(2, length)`` of each point's neighbour among the first ``head`` and among all.

    ``points`` is ``(length, dimensions)``, sorted along the first dimension, and ``times`` holds
    their places in the series. The search goes outward from ``LANES`` points at a time, and ends
    where that dimension alone puts a candidate further away than all their neighbours.

    A key is a squared distance with the neighbour's time written into its lowest bits. One minimum
    then finds both, and a tie goes to the earlier point.
    """
    length, dimensions = points.shape
    distance_bits = np.array([~index_mask(length)]).view(np.float64)[0]
    time_bits, keys = times.view(np.float64), np.empty((2, length))
    own, found = np.empty((dimensions + 1, LANES)), np.empty((2, LANES))
    for start in range(0, length, LANES):
        for lane in range(LANES):
            row = min(start + lane, length - 1)
            for axis in range(dimensions):
                own[axis, lane] = points[row, axis]
            own[dimensions, lane] = times[row]
        in_head = in_all = lanes(np.inf)
        for first, stop, step in ((start, length, 1), (start - 1, -1, -1)):
            for place in range(first, stop, step):
                other = np.uint64(place)
                gap = load(own, 0) - points[other, 0]
                square = gap * gap
                if not any_lane(MARGIN * in_head > square):
                    break
                for axis in range(1, dimensions):
                    gap = load(own, axis) - points[other, np.uint64(axis)]
                    square = square + gap * gap
                is_apart = absolute(load(own, dimensions) - times[other]) > theiler
                key = where(square > 0, square & distance_bits | time_bits[other], np.inf)
                key = where(is_apart, key, np.inf)
                in_all = where(in_all > key, key, in_all)
                if times[other] < head:
                    in_head = where(in_head > key, key, in_head)
        store(found, 0, in_head)
        store(found, 1, in_all)
        for lane in range(min(LANES, length - start)):
            time = times[start + lane]
            keys[0, time], keys[1, time] = found[0, lane], found[1, lane]
    return keys.view(np.int64)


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
    times = points[0].argsort()
    in_head, in_all = _sweep(points.T.take(times, axis=0), times, theiler, head)
    return *_resolve(points, in_head, head), _resolve(points, in_all, len(times))[1]
