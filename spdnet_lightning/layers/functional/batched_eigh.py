"""Eigendecomposition of many small symmetric matrices, one in each SIMD lane.

This is the textbook method: Householder reflections make a matrix tridiagonal, and implicit QL
sweeps make it diagonal (Golub and Van Loan, Matrix Computations, 8.3). No lane's result depends
on the others.
"""

import numpy as np

from spdnet_lightning.core.compiled import kernel
from spdnet_lightning.layers.functional.lanes import (
    LANES,
    absolute,
    copysign,
    lanes,
    load,
    sqrt,
    store,
    where,
)

MAX_SWEEPS_A_ROW = 30
EPSILON = float(np.finfo(np.float64).eps)
# Matrices are scaled to a largest entry of 1, beside which this is zero, yet safe to square.
TINY = 1e-100


@kernel
def batched_eigh(matrices: np.ndarray, with_vectors: bool) -> tuple[np.ndarray, np.ndarray]:
    """Unsorted eigenvalues ``(count, n)`` and, if asked, eigenvectors ``(count, n, n)`` in rows."""
    count, n, _ = matrices.shape
    m = n if with_vectors else 0
    values, vectors = np.empty((count, n)), np.empty((count, m, m))
    upper, basis, work = aligned(n, n), aligned(m, m), aligned(3, n + 1)
    for start in range(0, count, LANES):
        gather(matrices, start, upper)
        decompose(upper, basis, work)
        for i in range(n):
            for lane in range(min(LANES, count - start)):
                values[start + lane, i] = work[0, i, lane]
                for j in range(m):
                    vectors[start + lane, i, j] = basis[i, j, lane]
    return values, vectors


@kernel
def aligned(rows: int, columns: int) -> np.ndarray:
    """An empty matrix of lanes that starts on a cache line, so that no load straddles two."""
    size = rows * columns * LANES
    room = np.empty(size + 8)
    start = 8 - np.int64(room.ctypes.data) // 8 % 8
    return room[start : start + size].reshape(rows, columns, LANES)


@kernel
def gather(matrices: np.ndarray, start: int, upper: np.ndarray) -> None:
    """Copy a triangle of each matrix from ``start`` on into a lane. The last fills spare lanes."""
    for lane in range(LANES):
        source = min(start + lane, len(matrices) - 1)
        for i in range(len(upper)):
            for j in range(i + 1):
                upper[j, i, lane] = matrices[source, i, j]


@kernel
def decompose(upper: np.ndarray, basis: np.ndarray, work: np.ndarray) -> None:
    """Put the eigenvalues of ``upper`` in ``work[0]``, and the eigenvectors in ``basis``'s rows.

    ``upper`` holds an upper triangle, and is overwritten. ``work`` is ``(3, n + 1, LANES)``.
    An empty ``basis`` skips the eigenvectors.
    """
    n, scale = len(upper), lanes(1e-300)
    for i in range(n):
        for j in range(i, n):
            size = absolute(load(upper, (i, j)))
            scale = where(size > scale, size, scale)
    inverse = 1 / scale
    for i in range(n):
        for j in range(i, n):
            store(upper, (i, j), load(upper, (i, j)) * inverse)
    _tridiagonalise(upper, work[0], work[1], work[2])
    _multiply_reflections(upper, basis)
    _diagonalise(n, work[0], work[1], basis, work[2])
    for i in range(n):
        store(work, (0, i), load(work, (0, i)) * scale)


@kernel
def _tridiagonalise(a: np.ndarray, diagonal: np.ndarray, off: np.ndarray, w: np.ndarray) -> None:
    """Reduce the upper triangle ``a``. Row k then holds the v of the k-th reflection, I − vv'."""
    n = len(a)
    for k in range(n - 1):
        squares, first = lanes(0), load(a, (k, k + 1))
        for j in range(k + 1, n):
            squares = squares + load(a, (k, j)) * load(a, (k, j))
        norm = sqrt(squares)
        store(off, k, 0 - copysign(norm, first))
        store(a, (k, k + 1), first + copysign(norm, first))
        factor = where(norm > TINY, 1 / sqrt(norm * (norm + absolute(first))), 0)
        for j in range(k + 1, n):
            store(a, (k, j), load(a, (k, j)) * factor)
            store(w, j, load(a, (j, j)) * load(a, (k, j)))
        # With w = Av − (v'Av / 2) v, reflecting both sides of A gives A − vw' − wv'.
        quadratic = lanes(0)
        for i in range(k + 1, n):
            v_i, w_i = load(a, (k, i)), load(w, i)
            for j in range(i + 1, n):
                entry = load(a, (i, j))
                w_i = w_i + entry * load(a, (k, j))
                store(w, j, load(w, j) + entry * v_i)
            store(w, i, w_i)
            quadratic = quadratic + w_i * v_i
        for i in range(n - 1, k, -1):
            v_i = load(a, (k, i))
            w_i = load(w, i) - 0.5 * quadratic * v_i
            store(w, i, w_i)
            for j in range(i, n):
                store(a, (i, j), load(a, (i, j)) - v_i * load(w, j) - w_i * load(a, (k, j)))
    for k in range(n):
        store(diagonal, k, load(a, (k, k)))


@kernel
def _multiply_reflections(reflections: np.ndarray, basis: np.ndarray) -> None:
    """Fill the rows of ``basis`` with the axes along which the matrix is tridiagonal."""
    n = len(basis)
    for i in range(n):
        for j in range(n):
            store(basis, (i, j), i == j)
    for k in range(n - 2, -1, -1):
        for i in range(k + 1, n):
            dot = lanes(0)
            for j in range(k + 1, n):
                dot = dot + load(basis, (i, j)) * load(reflections, (k, j))
            for j in range(k + 1, n):
                store(basis, (i, j), load(basis, (i, j)) - dot * load(reflections, (k, j)))


@kernel
def _diagonalise(n: int, d: np.ndarray, e: np.ndarray, basis: np.ndarray, ends: np.ndarray) -> None:
    """Drive the off-diagonal ``e`` to zero, which leaves the eigenvalues in ``d``.

    Each lane sweeps its own first unreduced block, rows ``low`` to ``high``, and turns by exactly
    zero elsewhere. The letters are those of EISPACK's imtql2.
    """
    for _ in range(MAX_SWEEPS_A_ROW * n):
        low, high, top, second, link = lanes(n), lanes(0), lanes(0), lanes(0), lanes(1)
        for i in range(n - 2, -1, -1):
            d_i, below, e_i = load(d, i), load(d, i + 1), load(e, i)
            coupled = absolute(e_i) > EPSILON * (absolute(d_i) + absolute(below)) + TINY
            high, low = where(coupled * (low > i + 1), i + 1, high), where(coupled, i, low)
            top, second = where(coupled, d_i, top), where(coupled, below, second)
            link = where(coupled, e_i, link)
        store(ends, 0, low)
        store(ends, 1, high)
        first, last = n, 0
        for lane in range(LANES):
            first, last = min(first, int(ends[0, lane])), max(last, int(ends[1, lane]))
        if first >= last:
            return
        g = (second - top) / (2 * link)
        shift = top - link / (g + copysign(sqrt(g * g + 1), g))
        c, s, p, g = lanes(1), lanes(1), lanes(0), load(d, last) - shift
        for i in range(last - 1, first - 1, -1):
            d_i, below, e_i = load(d, i), load(d, i + 1), load(e, i)
            active = (high > i) * (i + 1 > low)
            f, b = s * e_i, c * e_i
            norm = sqrt(f * f + g * g)
            turns, inverse = active * (norm > 0), 1 / norm
            c, s = where(turns, g * inverse, 1), where(turns, f * inverse, 0)
            for j in range(len(basis)):
                x, y = load(basis, (i, j)), load(basis, (i + 1, j))
                store(basis, (i, j), c * x - s * y)
                store(basis, (i + 1, j), s * x + c * y)
            r = (d_i - (below - p)) * s + 2 * c * b
            store(d, i + 1, where(active, below - p + s * r, below))
            store(e, i + 1, where(active, norm * (high > i + 1), load(e, i + 1)))
            # A lane whose block is still to come keeps the values with which a sweep starts.
            p, g, s = s * r, where(active, c * r - b, d_i - shift), where(active, s, 1)
            store(d, i, where(low == i, d_i - p, d_i))
            store(e, i, where(low == i, g, e_i))
