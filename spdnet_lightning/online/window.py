"""The newest stretch of an online signal, preprocessed, and whether it can be trusted."""

from collections.abc import Callable, Sequence

import numpy as np

from spdnet_lightning.core.errors import listing, warn
from spdnet_lightning.data.causal import CausalFilter
from spdnet_lightning.data.channels import find_channels
from spdnet_lightning.data.preprocessing import Preprocessing
from spdnet_lightning.data.screening import describe_size, flat_channels, has_wrong_size
from spdnet_lightning.models.decoder.info import DecoderInfo
from spdnet_lightning.online.artefacts import HOP_SECONDS, BridgeWatcher, MainsRemover, Potatoes
from spdnet_lightning.online.config import OnlineConfig
from spdnet_lightning.online.pacing import Block

FLAT_SECONDS = 0.1
FLAT_SAMPLES = 10
IMPOSSIBLE_MICROVOLTS = 1e12
# In multiples of the training signal's root mean square.
LARGEST_PEAK = 50.0
# How long the filter rings after a peak.
RINGING_SECONDS = 0.5
# The range of scalp EEG in µV. A model that recentres accepts any size within it.
ORDINARY_SIZES = (0.2, 200.0)

STARTING = "filling the first window"
TOO_LARGE = "signal far larger than in training"
TOO_SMALL = "signal far smaller than in training"
BLINK = "blink or movement"
MUSCLE = "muscle burst"


def causal_filter(preprocessing: Preprocessing, sfreq: float) -> CausalFilter:
    """The causal filter that a model was trained with, or else the nearest to its own."""
    if preprocessing.causal:
        return CausalFilter(preprocessing.sections(sfreq), preprocessing.rate_ratio(sfreq))
    # Two passes forwards weigh each frequency as one forwards and one backwards do.
    bank = preprocessing.model_copy(update={"filter": "iir"}).sections(sfreq)
    return CausalFilter([np.vstack([one, one]) for one in bank], preprocessing.rate_ratio(sfreq))


class SlidingWindow:
    """Keeps the newest window of the model's channels, filtered, and says what is wrong with it.

    A fault spoils every window that reaches back to it. Missing or flat samples also restart the
    filter. Size is judged after filtering, so offsets and mains do not count.

    Args:
        info: The description of the model.
        sfreq: The rate of the blocks, in Hz.
        channels: The names of their rows.
        n_samples: The length of a window, at the model's rate.
        options: Gives ``allow_flat`` and ``artefacts``.
        mismatch: See ``MainsRemover``; None for a decoder that recentres.
    """

    def __init__(
        self,
        info: DecoderInfo,
        sfreq: float,
        channels: Sequence[str],
        n_samples: int,
        options: OnlineConfig,
        mismatch: Callable[[np.ndarray], float] | None,
    ) -> None:
        preprocessing, layout = info.preprocessing, info.layout
        assert preprocessing.inputs is not None
        self._inputs = np.array(preprocessing.inputs)
        self._rows = np.array(find_channels(preprocessing.inputs, channels, "The signal"))
        self._filter = causal_filter(preprocessing, sfreq)
        self.ratio = self._filter.ratio
        self._up, self._down = self.ratio.as_integer_ratio()
        identity = np.eye(len(self._inputs))
        self._reference = preprocessing.rereference(identity, preprocessing.inputs, "The model")
        self._without_mains = MainsRemover(info, n_samples, mismatch)
        self._watch_for_bridges = BridgeWatcher(layout.channels)
        self.amplitude, self._length = info.amplitude, n_samples
        self._ringing = round(RINGING_SECONDS * layout.sfreq)
        # Upsampling can yield a few samples past the end of the window that is asked for.
        self._signals = np.zeros((layout.n_rows, self._length + self._up // self._down + 1))
        self._n_inputs = self._n_outputs = self._trusted_from = self._n_since_restart = 0
        self._fault = STARTING
        self._size_is_known, self._takes_any_size = False, mismatch is None

        exempt = self._inputs[find_channels(options.allow_flat, preprocessing.inputs, "The model")]
        self._watched = ~np.isin(self._inputs, exempt)
        self._channels = np.array(layout.channels)
        self._watched_channels = ~np.isin(self._channels, exempt)
        self._flat_length = max(round(FLAT_SECONDS * sfreq), FLAT_SAMPLES)
        self._recent = np.full((len(self._inputs), self._flat_length), np.nan)

        limit = options.artefacts
        self._potatoes = Potatoes(len(self._channels), sfreq, limit) if limit else None
        self._hop, self._unscreened = round(HOP_SECONDS * sfreq), self._reference[:, :0]
        self._muscle_until = -n_samples
        self.has_blink = False

    def will_screen(self, n_inputs: int) -> bool:
        """Whether a next block of this many samples will be screened for artefacts."""
        n_waiting = self._unscreened.shape[1] + n_inputs
        return self._potatoes is not None and n_waiting >= self._potatoes.n_samples

    def extend(self, arrived: Block) -> None:
        """Filter the next block, and note its faults."""
        block, fault = arrived.signals[self._rows], arrived.fault
        if not block.size:
            return
        self._n_inputs += block.shape[1]
        self._n_outputs = -(-self._n_inputs * self._up // self._down)
        own_fault = self._raw_fault(block)
        if fault := fault or own_fault:
            self._filter.restart(n_skipped=block.shape[1])
            self._fault, self._trusted_from, self._n_since_restart = fault, self._n_outputs, 0
            self._unscreened, self.has_blink = self._unscreened[:, :0], False
            return
        referenced = self._reference @ block
        filtered = self._filter(referenced)
        self._n_since_restart += filtered.shape[1]
        self._signals = np.concatenate([self._signals, filtered], axis=1)[:, filtered.shape[1] :]
        if self._potatoes and self._n_since_restart > self._ringing:
            self._screen(self._potatoes, referenced)

    def read(self, stop: int) -> np.ndarray | str:
        """The ``(rows, samples)`` before sample ``stop`` at the model's rate, or what is wrong."""
        start = stop - self._length
        if start < self._trusted_from:
            return self._fault
        end = self._signals.shape[1] - (self._n_outputs - stop)
        window = self._without_mains(self._signals[:, end - self._length : end])
        powers = np.vecdot(window, window).reshape(-1, len(self._channels))
        sizes = np.sqrt(powers.sum(0) / (self._length * len(powers)))
        if self._takes_any_size and not self._size_is_known:
            typical = float(np.median(self._steady_sizes(window)))
            if ORDINARY_SIZES[0] < typical < ORDINARY_SIZES[1]:
                self.amplitude = typical
        gain = (sizes @ sizes / len(sizes)) ** 0.5 / self.amplitude
        if has_wrong_size(gain) or np.abs(window).max() > LARGEST_PEAK * self.amplitude:
            return self._size_fault(window, start, gain)
        self._size_is_known = True
        if (flat := flat_channels(sizes) & self._watched_channels).any():
            return f"flat channel {listing(self._channels[flat])}"
        self._watch_for_bridges(window, start)
        return MUSCLE if start < self._muscle_until else window

    def _screen(self, potatoes: Potatoes, block: np.ndarray) -> None:
        """Show the potatoes each half-second that is complete."""
        self._unscreened = np.concatenate([self._unscreened, block], axis=1)
        while (n_later := self._unscreened.shape[1] - potatoes.n_samples) >= 0:
            self.has_blink, has_muscle = potatoes(self._unscreened[:, : potatoes.n_samples])
            if has_muscle:
                self._muscle_until = self._n_outputs - n_later * self._up // self._down
            self._unscreened = self._unscreened[:, self._hop :]

    def _raw_fault(self, block: np.ndarray) -> str | None:
        joined = np.concatenate([self._recent, block], axis=1)
        self._recent = joined[:, -self._flat_length :]
        if not np.abs(block).max() < IMPOSSIBLE_MICROVOLTS:
            missing = ~(np.abs(block) < IMPOSSIBLE_MICROVOLTS).all(1)
            return f"missing samples in {listing(self._inputs[missing])}"
        repeats = joined[:, 2:] == joined[:, 1:-1]
        needed = self._flat_length - 1
        if np.count_nonzero(repeats) < needed:
            return None
        counts = np.pad(repeats.cumsum(1), ((0, 0), (1, 0)))
        flat = (counts[:, needed:] - counts[:, :-needed] == needed).any(1) & self._watched
        return f"flat channel {listing(self._inputs[flat])}" if flat.any() else None

    def _steady_sizes(self, window: np.ndarray) -> np.ndarray:
        """Each channel's root mean square, from medians so that a peak does not count."""
        rows = (np.median(np.abs(window), axis=1) / 0.6745).reshape(-1, len(self._channels))
        return np.sqrt(np.square(rows).mean(0))

    def _size_fault(self, window: np.ndarray, start: int, gain: float) -> str:
        """Tell a wrong unit, a bad electrode and a passing peak apart."""
        # A filter rings after it restarts, so blame the fault that made it restart.
        settled = self._n_outputs - self._n_since_restart + self._ringing
        if start < settled and gain > 1:
            self._trusted_from = settled
            return self._fault
        gains = self._steady_sizes(window) / self.amplitude
        noisy = np.array([one > 1 and has_wrong_size(one) for one in gains])
        if gain < 1 or noisy[self._watched_channels].all():
            # Once a window has had the right size, a wrong one is an artefact and not a unit.
            if not self._size_is_known and gain:
                self._size_is_known = True
                warn(
                    f"{describe_size(gain)}, so the decoder abstains. If it is not in µV, set "
                    "its scale (`scale=1e6` for volts)."
                )
            return TOO_LARGE if gain > 1 else TOO_SMALL
        if noisy.any():
            return f"noisy channel {listing(self._channels[noisy])}"
        peak = start + int(np.abs(window).max(0).argmax())
        self._fault, self._trusted_from = TOO_LARGE, peak + self._ringing
        return self._fault
