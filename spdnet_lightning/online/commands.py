"""From a run of decisions to single commands."""

import math

# How often a minute the score of a rest detector rises through its mean, at rest.
CROSSINGS_A_MINUTE = 20.0


def threshold_for(false_activations: float, dwell: float) -> float:
    """The score, in deviations above rest, that rest exceeds for ``dwell`` s so often a minute.

    By Rice's formula, a smooth Gaussian process that crosses its mean upwards at the rate ν has
    excursions above z that outlast d at the rate ν exp(−z² (1 + (πνd)²) / 2).
    """
    sharpness = 1 + (math.pi * CROSSINGS_A_MINUTE / 60 * dwell) ** 2
    return math.sqrt(2 * max(math.log(CROSSINGS_A_MINUTE / false_activations), 0) / sharpness)


class Dwell:
    """Fires a class once it has been held for ``dwell`` s, and then none for ``refractory`` s."""

    def __init__(self, dwell: float, refractory: float) -> None:
        self._dwell, self._refractory = dwell, refractory
        self._candidate: str | None = None
        self._held, self._since_command = 0.0, math.inf

    def __call__(self, candidate: str | None, seconds: float) -> str | None:
        """Take the class that is meant now, if any, ``seconds`` after the last call."""
        self._held = self._held + seconds if candidate == self._candidate else 0.0
        self._candidate = candidate
        self._since_command += seconds
        is_due = min(self._held - self._dwell, self._since_command - self._refractory) > -1e-9
        if candidate is None or not is_due:
            return None
        self._held = self._since_command = 0.0
        return candidate
