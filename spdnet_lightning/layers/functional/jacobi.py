"""Eigendecomposition of many small symmetric matrices, one in each SIMD lane."""

import numpy as np
from numba import njit

LANES = 64
MAX_SWEEPS = 30
TOLERANCE = 1e-13


@njit
def _aligned(length: int) -> np.ndarray:
    """Room that starts on a cache line, so that no vector load straddles two."""
    room = np.empty(length + 8)
    start = 8 - np.int64(room.ctypes.data) // 8 % 8
    return room[start : start + length]


@njit(forceinline=True, error_model="numpy")
def _rotate(rows: np.ndarray, first: int, second: int, cos: np.ndarray, sin: np.ndarray) -> None:
    # Unsigned offsets spare numba its negative-index test, which would block vectorisation.
    left, right = np.uint64(first * LANES), np.uint64(second * LANES)
    for lane in range(np.uint64(LANES)):
        x, y = rows[left + lane], rows[right + lane]
        rows[left + lane] = cos[lane] * x - sin[lane] * y
        rows[right + lane] = sin[lane] * x + cos[lane] * y


@njit(forceinline=True, error_model="numpy")
def _annihilate(
    upper: np.ndarray, n: int, p: int, q: int, cos: np.ndarray, sin: np.ndarray
) -> bool:
    """Zero entry (p, q) in each lane, fill in the rotations, and say if any lane needed one."""
    pp = np.uint64((p * n + p) * LANES)
    qq = np.uint64((q * n + q) * LANES)
    pq = np.uint64((p * n + q) * LANES)
    rotated = 0
    for lane in range(np.uint64(LANES)):
        a, b, off = upper[pp + lane], upper[qq + lane], upper[pq + lane]
        # A converged lane turns by exactly zero, so no matrix depends on its neighbours.
        needed = off * off > TOLERANCE**2 * abs(a * b)
        gap = 0.5 * (b - a)
        tan = off / (gap + np.copysign(np.sqrt(gap * gap + off * off), gap))
        tan = tan if needed else 0.0
        cos[lane] = 1.0 / np.sqrt(1.0 + tan * tan)
        sin[lane] = tan * cos[lane]
        upper[pp + lane] = a - tan * off
        upper[qq + lane] = b + tan * off
        upper[pq + lane] = 0.0
        rotated += needed
    return rotated > 0


@njit(cache=True, nogil=True, error_model="numpy")
def jacobi_eigh(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return unsorted eigenvalues ``(count, n)`` and eigenvectors ``(count, n, n)``, in columns."""
    count, n, _ = matrices.shape
    values, vectors = np.empty((count, n)), np.empty((count, n, n))
    upper, basis = _aligned(n * n * LANES), _aligned(n * n * LANES)
    cos, sin = _aligned(LANES), _aligned(LANES)
    for start in range(0, count, LANES):
        width = min(LANES, count - start)
        upper[:] = 0.0
        basis[:] = 0.0
        for i in range(n):
            for lane in range(width):
                basis[(i * n + i) * LANES + lane] = 1.0
                for j in range(i, n):
                    upper[(i * n + j) * LANES + lane] = matrices[start + lane, j, i]
        for _sweep in range(MAX_SWEEPS):
            converged = True
            for p in range(n - 1):
                for q in range(p + 1, n):
                    if not _annihilate(upper, n, p, q, cos, sin):
                        continue
                    converged = False
                    for k in range(n):
                        if k != p and k != q:
                            with_p, with_q = min(k, p) * n + max(k, p), min(k, q) * n + max(k, q)
                            _rotate(upper, with_p, with_q, cos, sin)
                        _rotate(basis, k * n + p, k * n + q, cos, sin)
            if converged:
                break
        for lane in range(width):
            for i in range(n):
                values[start + lane, i] = upper[(i * n + i) * LANES + lane]
                for j in range(n):
                    vectors[start + lane, i, j] = basis[(i * n + j) * LANES + lane]
    return values, vectors
