"""The newest stretch of a live signal, preprocessed, and whether it can be trusted."""

from collections.abc import Sequence

import numpy as np

from spdnet_lightning.core.errors import listing, warn
from spdnet_lightning.data.causal import CausalFilter
from spdnet_lightning.data.channels import find_channels
from spdnet_lightning.data.preprocessing import Preprocessing
from spdnet_lightning.models.decoder.decoder import SUSPICIOUS_GAIN, DecoderInfo

FLAT_SECONDS = 0.1
FLAT_SAMPLES = 10
IMPOSSIBLE_MICROVOLTS = 1e12
# Multiples of the training signal's root mean square.
LARGEST_PEAK = 50.0
SMALLEST_CHANNEL = 1e-3

STARTING = "filling the first window"
TOO_LARGE = "signal far larger than in training"
TOO_SMALL = "signal far smaller than in training"


def live_filter(preprocessing: Preprocessing, sfreq: float) -> CausalFilter:
    """The causal filter that a model was trained with, or else the nearest to its own."""
    if preprocessing.causal:
        return CausalFilter(preprocessing.sections(sfreq), preprocessing.rate_ratio(sfreq))
    warn(
        "This model was trained with zero-phase filtering, which a live signal cannot have, so it "
        "may score lower than it did offline. Fit it again with --data.causal true."
    )
    # Two passes forwards weigh each frequency as one forwards and one backwards do.
    bank = preprocessing.model_copy(update={"filter": "iir"}).sections(sfreq)
    return CausalFilter([np.vstack([one, one]) for one in bank], preprocessing.rate_ratio(sfreq))


class SlidingWindow:
    """Takes blocks ``(inputs, samples)`` in µV, with rows as in ``preprocessing.inputs``.

    A faulty block restarts the filter, so that nothing of it rings on, and spoils every window
    that reaches back to it.
    """

    def __init__(self, info: DecoderInfo, sfreq: float, allow_flat: Sequence[str]) -> None:
        preprocessing, layout = info.preprocessing, info.layout
        assert preprocessing.inputs is not None
        self.inputs = np.array(preprocessing.inputs)
        self._filter = live_filter(preprocessing, sfreq)
        self.up, self.down = self._filter.ratio.as_integer_ratio()
        identity = np.eye(len(self.inputs))
        self._reference = preprocessing.rereference(identity, preprocessing.inputs, "The model")
        self._amplitude, self._length = info.amplitude, layout.n_samples
        # Upsampling can yield a few samples past the end of the window that is asked for.
        self._signals = np.zeros((layout.n_rows, self._length + self.up // self.down + 1))
        self.n_inputs = self._n_outputs = self._sound_from = 0
        self._fault = STARTING
        self._size_is_known = False

        exempt = self.inputs[find_channels(allow_flat, preprocessing.inputs, "The model")]
        self._watched = ~np.isin(self.inputs, exempt)
        self._row_names = np.resize(layout.channels, layout.n_rows)
        self._watched_rows = ~np.isin(self._row_names, exempt)
        self._flat_length = max(round(FLAT_SECONDS * sfreq), FLAT_SAMPLES)
        self._recent = np.full((len(self.inputs), self._flat_length), np.nan)

    def extend(self, block: np.ndarray, fault: str | None = None) -> None:
        """Take the next samples; ``fault`` says that the caller knows them to be unsound."""
        if not block.size:
            return
        self.n_inputs += block.shape[1]
        self._n_outputs = -(-self.n_inputs * self.up // self.down)
        own_fault = self._raw_fault(block)
        if fault := fault or own_fault:
            self._spoil(fault, n_skipped=block.shape[1])
            return
        filtered = self._filter(self._reference @ block)
        if np.abs(filtered).max(initial=0) > LARGEST_PEAK * self._amplitude:
            self._spoil(self._wrong_size(np.sqrt(np.square(filtered).mean()) / self._amplitude))
            return
        joined = np.concatenate([self._signals, filtered], axis=1)
        self._signals = joined[:, filtered.shape[1] :]

    def read(self, stop: int) -> np.ndarray | str:
        """The ``(rows, samples)`` before sample ``stop`` at the model's rate, or what is wrong."""
        if stop - self._length < self._sound_from:
            return self._fault
        end = self._signals.shape[1] - (self._n_outputs - stop)
        window = self._signals[:, end - self._length : end]
        power = np.vecdot(window, window) / (self._length * self._amplitude**2)
        gain = (power.sum() / len(power)) ** 0.5
        if not 1 / SUSPICIOUS_GAIN < gain < SUSPICIOUS_GAIN:
            return self._wrong_size(gain)
        self._size_is_known = True
        if (dead := (power < SMALLEST_CHANNEL**2) & self._watched_rows).any():
            return f"flat channel {listing(dict.fromkeys(self._row_names[dead]))}"
        return window

    def _raw_fault(self, block: np.ndarray) -> str | None:
        joined = np.concatenate([self._recent, block], axis=1)
        self._recent = joined[:, -self._flat_length :]
        if not np.abs(block).max() < IMPOSSIBLE_MICROVOLTS:
            missing = ~(np.abs(block) < IMPOSSIBLE_MICROVOLTS).all(1)
            return f"missing samples in {listing(self.inputs[missing])}"
        repeats = joined[:, 2:] == joined[:, 1:-1]
        needed = self._flat_length - 1
        if np.count_nonzero(repeats) < needed:
            return None
        counts = np.pad(repeats.cumsum(1), ((0, 0), (1, 0)))
        flat = (counts[:, needed:] - counts[:, :-needed] == needed).any(1) & self._watched
        return f"flat channel {listing(self.inputs[flat])}" if flat.any() else None

    def _spoil(self, fault: str, n_skipped: int = 0) -> None:
        self._filter.restart(n_skipped)
        self._fault, self._sound_from = fault, self._n_outputs

    def _wrong_size(self, gain: float) -> str:
        # Once a window has had the right size, a wrong one is an artefact and not a unit.
        if not self._size_is_known:
            self._size_is_known = True
            warn(
                f"The signal is {gain:.2g} times the size of the training signal, so the decoder "
                "abstains. If it is not in µV, set its scale (--data.source.scale 1e6 for volts)."
            )
        return TOO_LARGE if gain > 1 else TOO_SMALL
