"""Filtering and resampling that never look ahead, and give the same however a signal is cut."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

# The resampler's delay in samples of the lower rate; it is flat to 0.8 of that Nyquist rate.
RESAMPLING_DELAY = 8
KAISER_BETA = 5.0
BATCH_VALUES = 2**20
# Up to this many samples, one matrix product is quicker than a call to SciPy's filter.
SHORT_BLOCK = 64


class CausalResampler:
    """A polyphase resampler by ``ratio``, new rate over old, that keeps its history."""

    def __init__(self, ratio: Fraction) -> None:
        from scipy import signal  # Slow to import, and `inspect` does without it.

        self.up, self.down = ratio.numerator, ratio.denominator
        slower = max(self.up, self.down)
        kernel = signal.firwin(
            2 * RESAMPLING_DELAY * slower + 1, 1 / slower, window=("kaiser", KAISER_BETA)
        )
        # Row p weighs the inputs, oldest first, of an output p / up samples after the newest.
        phases = np.pad(kernel, (0, -len(kernel) % self.up)).reshape(-1, self.up).T[:, ::-1]
        self.phases = phases / phases.sum(1, keepdims=True)
        self.history: np.ndarray | None = None

    def __call__(self, signals: np.ndarray, n_before: int) -> np.ndarray:
        """Resample ``(..., samples)``, which follow ``n_before`` earlier samples."""
        n_taps = self.phases.shape[1]
        if self.history is None:
            self.history = signals[..., :1].repeat(n_taps - 1, axis=-1)
        joined = np.concatenate([self.history, signals], axis=-1)
        self.history = joined[..., 1 - n_taps :].copy()
        first, stop = (
            -(-n * self.up // self.down) for n in (n_before, n_before + signals.shape[-1])
        )
        newest, phase = np.divmod(np.arange(first, stop) * self.down, self.up)
        output = np.empty((*signals.shape[:-1], stop - first))
        size = max(BATCH_VALUES // (joined[..., 0].size * n_taps), 1)
        for start in range(0, stop - first, size):
            part = slice(start, start + size)
            inputs = joined.take(newest[part, None] + np.arange(-n_before, n_taps - n_before), -1)
            output[..., part] = np.vecdot(inputs, self.phases[phase[part]])
        return output


class CausalFilter:
    """A bank of forward filters, each ``(sections, 6)``, and then resampling by ``ratio``.

    It starts as if the first sample had always been there, so that an offset does not ring.
    """

    def __init__(self, bank: Sequence[np.ndarray], ratio: Fraction) -> None:
        from scipy import signal

        self.bank, self.ratio, self._sosfilt = bank, ratio, signal.sosfilt
        self._resting = [signal.sosfilt_zi(sections) for sections in bank]
        self._resampler = None if ratio == 1 else CausalResampler(ratio)
        self._states: list[np.ndarray] = []
        self._operators: dict[tuple[int, int], np.ndarray] = {}
        self._n_inputs = 0

    def __call__(self, signals: np.ndarray) -> np.ndarray:
        """Filter the next ``(..., channels, samples)`` to ``(..., bands × channels, new)``."""
        if not self._states:
            self._states = [state.ravel() * signals[..., :1] for state in self._resting]
        bands, length = [], signals.shape[-1]
        for band, state in enumerate(self._states):
            if length <= SHORT_BLOCK:
                both = np.concatenate([signals, state], axis=-1) @ self._operator(band, length)
                output, self._states[band] = both[..., :length], both[..., length:]
            else:
                output, self._states[band] = self._filtered(band, signals, state)
            bands.append(output)
        output = bands[0] if len(bands) == 1 else np.concatenate(bands, axis=-2)
        if self._resampler:
            output = self._resampler(output, self._n_inputs)
        self._n_inputs += signals.shape[-1]
        return output

    def restart(self, n_skipped: int = 0) -> None:
        """Forget the signal so far and pass over ``n_skipped`` samples, but keep time."""
        self._states = []
        self._n_inputs += n_skipped
        if self._resampler:
            self._resampler.history = None

    def _filtered(
        self, band: int, signals: np.ndarray, state: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The output, and the next ``state`` ``(..., 2 × sections)``."""
        by_section = np.moveaxis(state.reshape(*state.shape[:-1], -1, 2), -2, 0)
        output, by_section = self._sosfilt(self.bank[band], signals, zi=by_section)
        return output, np.moveaxis(by_section, 0, -2).reshape(state.shape)

    def _operator(self, band: int, length: int) -> np.ndarray:
        """The matrix from a block and the state to the output and the next state."""
        if (band, length) not in self._operators:
            units = np.eye(length + self._resting[band].size)
            responses = self._filtered(band, units[:, :length], units[:, length:])
            self._operators[band, length] = np.hstack(responses)
        return self._operators[band, length]
