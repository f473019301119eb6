"""LogEig and its gradient for many small matrices, one in each SIMD lane."""

import numpy as np

from spdnet_lightning.core.compiled import kernel
from spdnet_lightning.layers.functional.batched_eigh import EPSILON, aligned, decompose, gather
from spdnet_lightning.layers.functional.lanes import LANES, absolute, lanes, load, store, where

# Below this relative gap between eigenvalues, the slope is more exact than the quotient.
CLOSE = EPSILON ** (1 / 3)


@kernel
def batched_logeig(matrices: np.ndarray, floor: float) -> tuple[np.ndarray, np.ndarray]:
    """Vectors ``(count, n(n+1)/2)`` of the logarithms, and what :func:`logeig_gradient` needs.

    That is, for each group of matrices, the eigenvectors in rows, the eigenvalues, and their logs.
    """
    count, n, _ = matrices.shape
    vectors, n_groups = np.empty((count, n * (n + 1) // 2)), -(-count // LANES)
    saved = aligned(n_groups * (n + 2), n).reshape(n_groups, n + 2, n, LANES)
    matrix, columns, scaled, work = aligned(n, n), aligned(n, n), aligned(n, n), aligned(3, n + 1)
    for group in range(n_groups):
        start, own = group * LANES, saved[group]
        gather(matrices, start, matrix)
        decompose(matrix, own[:n], work)
        for k in range(n):
            for lane in range(LANES):
                value = own[n, k, lane] = work[0, k, lane]
                own[n + 1, k, lane] = np.log(floor if value < floor else value)
            for i in range(n):
                store(columns, (i, k), load(own, (k, i)))
                store(scaled, (i, k), load(own, (k, i)) * load(own, (n + 1, k)))
        _times_transposed(scaled, columns, matrix, True)
        for lane in range(min(LANES, count - start)):
            place = 0
            for i in range(n):
                for j in range(i, n):
                    vectors[start + lane, place] = matrix[i, j, lane] * (1 if i == j else 2**0.5)
                    place += 1
    return vectors, saved


@kernel
def logeig_gradient(gradient: np.ndarray, saved: np.ndarray, floor: float) -> np.ndarray:
    """The gradient ``(count, n, n)`` in the matrices, by the Daleckii-Krein formula."""
    count, n = len(gradient), saved.shape[2]
    result = np.empty((count, n, n))
    matrix, half, columns = aligned(n, n), aligned(n, n), aligned(n, n)
    for group in range(len(saved)):
        start, own = group * LANES, saved[group]
        for lane in range(LANES):
            source, place = min(start + lane, count - 1), 0
            for i in range(n):
                for j in range(i, n):
                    entry = gradient[source, place] * (1 if i == j else 0.5**0.5)
                    matrix[i, j, lane] = matrix[j, i, lane] = entry
                    place += 1
        _times_transposed(own[:n], matrix, half, False)
        _times_transposed(half, own[:n], matrix, True)
        for i in range(n):
            for j in range(n):
                x, y = load(own, (n, i)), load(own, (n, j))
                middle, rise = 0.5 * (x + y), load(own, (n + 1, i)) - load(own, (n + 1, j))
                apart = absolute(x - y) > CLOSE * absolute(middle)
                slope = where(apart, rise / (x - y), where(middle > floor, 1 / middle, 0))
                store(matrix, (i, j), load(matrix, (i, j)) * slope)
                store(columns, (i, j), load(own, (j, i)))
        _times_transposed(columns, matrix, half, False)
        _times_transposed(half, columns, matrix, True)
        for lane in range(min(LANES, count - start)):
            for i in range(n):
                for j in range(n):
                    result[start + lane, i, j] = matrix[i, j, lane]
    return result


@kernel
def _times_transposed(a: np.ndarray, b: np.ndarray, out: np.ndarray, is_symmetric: bool) -> None:
    """``out`` = AB'. If that is known to be symmetric, half of it is copied."""
    for i in range(len(a)):
        for j in range(i * is_symmetric, len(a)):
            total = lanes(0)
            for k in range(len(a)):
                total = total + load(a, (i, k)) * load(b, (j, k))
            store(out, (i, j), total)
            if is_symmetric:
                store(out, (j, i), total)
