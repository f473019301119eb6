"""Compiling numerical loops with numba."""

from collections.abc import Callable
from typing import Any

from numba import njit


def kernel(function: Callable[..., Any]) -> Any:
    """Compile ``function`` at its first call, and keep the result on disk if that is possible.

    numba writes beside the source, else to the user's cache folder, or to ``NUMBA_CACHE_DIR``.
    Where none of these can be written, as in a read-only container, each process compiles anew.
    """
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:
        return njit(**options)(function)
