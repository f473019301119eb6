"""Recognising the trials that a model was trained on, by their signal alone.

A fingerprint is the shape of the preprocessed signal round one sample, in 15 bytes. Each training
trial leaves three: at its centre, and at its first and last peak. Peaks are found again in any
window that holds them, so a trial is recognised in a renamed or converted file, in another unit,
and in a window that was moved.
"""

import base64

import numpy as np

from spdnet_lightning.data.trials import Trials

ROWS = 3
OFFSETS = np.array([-1.0, -0.55, 0.2, 0.6, 1.0])
SIZE = ROWS * len(OFFSETS)
# The same for all but the shortest windows, so that a trial is found in one of another length.
REACH_SECONDS = 0.5
# Keeps a model file's header under its limit.
MOST_FINGERPRINTS = 150_000
_TRIALS_AT_ONCE = 256


def remember(trials: Trials, earlier: str = "") -> str:
    """The fingerprints of ``trials`` and those in ``earlier``, as text for a model file."""
    if not len(trials):
        return earlier
    reach, peaks = _landmarks(trials)
    first, last = peaks.argmax(1), peaks.shape[1] - 1 - peaks[:, ::-1].argmax(1)
    places = np.concatenate([np.full(len(trials), peaks.shape[1] // 2), first, last])
    numbers = np.tile(np.arange(len(trials)), 3)
    return _encode(_decode(earlier), _shapes(trials.signals, numbers, places, reach))


def joined(first: str, second: str) -> str:
    """The fingerprints of two models together."""
    return _encode(_decode(first), _decode(second))


def recognise(trials: Trials, remembered: str) -> np.ndarray:
    """Mask of the ``trials`` that share a stretch of signal with the ``remembered`` ones."""
    known = np.zeros(len(trials), dtype=bool)
    if not remembered or not len(trials):
        return known
    from scipy.spatial import KDTree

    tree = KDTree(_decode(remembered))
    for start in range(0, len(trials), _TRIALS_AT_ONCE):
        batch = trials[start : start + _TRIALS_AT_ONCE]
        reach, peaks = _landmarks(batch)
        numbers, places = np.nonzero(peaks)
        shapes = _shapes(batch.signals, numbers, places, reach)
        # Rounding may move each value by one step.
        distances = tree.query(shapes, p=np.inf, distance_upper_bound=1.5)[0]
        known[start + numbers[np.isfinite(distances) & shapes.any(1)]] = True
    return known


def _encode(*parts: np.ndarray) -> str:
    return base64.b64encode(np.vstack(parts)[:MOST_FINGERPRINTS].tobytes()).decode()


def _decode(text: str) -> np.ndarray:
    return np.frombuffer(base64.b64decode(text), dtype=np.int8).reshape(-1, SIZE)


def _landmarks(trials: Trials) -> tuple[int, np.ndarray]:
    """How far a fingerprint reaches, and a mask of the peaks and the centre that far inside."""
    length = trials.signals.shape[-1]
    reach = min(round(REACH_SECONDS * trials.layout.sfreq), length // 3)
    # Two rows, in case one is flat; unequal weights, in case they are each other's negative.
    trace = trials.signals[:, 0] + 0.5 * trials.signals[:, -1]
    rises = np.diff(trace, prepend=np.inf, append=np.inf) > 0
    peaks = (rises[:, :-1] & ~rises[:, 1:])[:, reach : length - reach]
    peaks[:, peaks.shape[1] // 2] = True
    return reach, peaks


def _shapes(signals: np.ndarray, numbers: np.ndarray, places: np.ndarray, reach: int) -> np.ndarray:
    """A fingerprint for each pair of a trial's number and a place in the mask of landmarks."""
    rows = np.linspace(0, signals.shape[1] - 1, ROWS).astype(int)[:, None]
    # Each row has its own offsets, so that a single channel still gives different values.
    offsets = np.rint(reach * np.outer(np.linspace(1, 0.7, ROWS), OFFSETS)).astype(int)
    numbers, samples = numbers[:, None, None], reach + places[:, None, None]
    changes = signals[numbers, rows, samples + offsets] - signals[numbers, rows, samples]
    largest = np.abs(changes).max(-1, keepdims=True)
    # A flat channel holds only the filter's rounding noise, which must not be magnified.
    unit = np.maximum(largest, 1e-6 * largest.max(1, keepdims=True) + 1e-300)
    return np.rint(127 * (changes / unit)).astype(np.int8).reshape(-1, SIZE)
