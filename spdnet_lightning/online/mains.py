"""Removing the mains hum that gets through a model's filter."""

from collections.abc import Callable

import numpy as np

from spdnet_lightning.core.errors import listing, warn
from spdnet_lightning.models.decoder.info import DecoderInfo
from spdnet_lightning.online.quality import MAINS_HERTZ

HALF_WIDTH_HERTZ = 1.0
# The share of a row's power from which hum can sway a decision.
NOTICEABLE = 0.02


def hum_basis(n_samples: int, sfreq: float, above: float) -> tuple[np.ndarray, int]:
    """Orthonormal columns that span the mains frequencies whose aliases lie ``above`` some Hz.

    Also returns how many of the first columns hold hum alone. The others take its last traces,
    and some of the signal nearby.
    """
    aliases = (abs(mains - sfreq * round(mains / sfreq)) for mains in MAINS_HERTZ)
    offsets = HALF_WIDTH_HERTZ * np.linspace(-1, 1, 2 * round(2 * n_samples / sfreq) + 9)
    hertz = np.ravel([alias + offsets for alias in aliases if alias - HALF_WIDTH_HERTZ > above])
    phases = 2 * np.pi * np.outer(np.arange(n_samples) / sfreq, hertz)
    columns, sizes, _ = np.linalg.svd(np.hstack([np.sin(phases), np.cos(phases)]), False)
    sizes = sizes / sizes.max(initial=1)
    return np.ascontiguousarray(columns[:, sizes > 1e-4]), int((sizes > 0.3).sum())


class MainsRemover:
    """Projects sinusoids near 50 and 60 Hz out of a window. Unlike a notch, it does not ring.

    A model that was trained with the same hum expects it. So hum is removed only if that lowers
    ``strangeness``, a measure of how unlike the training signal a window is; None means always.
    """

    def __init__(
        self, info: DecoderInfo, n_samples: int, strangeness: Callable[[np.ndarray], float] | None
    ) -> None:
        layout, self._strangeness = info.layout, strangeness
        top = max(band[1] if band else np.inf for band in info.preprocessing.pass_bands.values())
        self._basis, self._n_narrow = hum_basis(n_samples, layout.sfreq, above=top)
        self._row_names = np.resize(layout.channels, layout.n_rows)
        self._removes, self._judged_at = False, 0.0
        self._named: set[str] = set()

    def __call__(self, window: np.ndarray) -> np.ndarray:
        """``(rows, n_samples)``, without the hum if it should go."""
        coefficients = window @ self._basis
        narrow = coefficients[:, : self._n_narrow]
        hum, power = np.vecdot(narrow, narrow), np.vecdot(window, window)
        is_noticeable = (hum > NOTICEABLE * power).any()
        if not (is_noticeable or self._removes):
            return window
        cleaned = window - coefficients @ self._basis.T
        if is_noticeable and not self._judged_at / 4 < hum.sum() < 4 * self._judged_at:
            strangeness, self._judged_at = self._strangeness, hum.sum()
            self._removes = not strangeness or strangeness(cleaned) < strangeness(window)
            if names := set(self._row_names[hum > NOTICEABLE * power].tolist()) - self._named:
                self._named |= names
                warn(f"Strong mains hum on {listing(sorted(names))}. Improve the contact there.")
        return cleaned if self._removes else window
