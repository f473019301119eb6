"""The change in power around the cue, over time and frequency. It does not depend on a model."""

import contextlib
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

from spdnet_lightning.core.errors import InputError
from spdnet_lightning.data.loading import Reader, load_trials
from spdnet_lightning.data.trials import Trials

BASELINE_SECONDS = 1.0
WINDOW_SECONDS = 0.5
STEP_SECONDS = 0.1
# The standard deviations of the smoothing, in frequencies (of 1 Hz) and in steps.
SMOOTHING = (1.0, 1.5)
BAND = (4.0, 40.0)
MOST_TRIALS_OF_A_CLASS = 100


@dataclass(frozen=True)
class PowerChange:
    """Event-related desynchronisation (negative) and synchronisation (positive).

    Attributes:
        percent: For each class, ``(channels, frequencies, times)``.
        channels: Their names.
        frequencies: In Hz.
        times: The centres of the windows, in seconds from the cue.
        n_trials: How many trials were averaged, over all classes.
        has_baseline: Whether the change is from the time before the cue. If the trials lack that
            time, it is from the mean over all times and classes.
    """

    percent: dict[str, np.ndarray]
    channels: tuple[str, ...]
    frequencies: np.ndarray
    times: np.ndarray
    n_trials: int
    has_baseline: bool


def power_change(
    trials: Trials, channels: Sequence[str], read: Reader | None = None
) -> PowerChange | None:
    """Each class's geometric mean power, relative to a baseline that all classes share.

    ``read`` yields the trials' recordings, which are then cut again without the band-pass and with
    the time before the cue. The result is None if the trials have no cue or no labels.
    """
    from mne.time_frequency import psd_array_welch

    if not (trials.classes and trials.have_cues):
        return None
    if read is not None:
        # Epochs may lack the time before the cue. Any notes were given when they were first read.
        with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
            trials = _with_baseline(trials, channels, read)
    layout = trials.layout
    length, step = (max(round(s * layout.sfreq), 2) for s in (WINDOW_SECONDS, STEP_SECONDS))
    low, high = trials.preprocessing.frequency_range(layout.sfreq)
    if low < BAND[1] and high > BAND[0]:
        low, high = max(low, BAND[0]), min(high, BAND[1])
    if layout.n_samples < length + 2 * step or high - low < 2 / WINDOW_SECONDS:
        return None
    rows = [layout.channels.index(name) for name in channels]
    mean_logs, n_trials = {}, 0
    for name in trials.classes:
        signals = trials.signals[np.flatnonzero(trials.labels == name)[:MOST_TRIALS_OF_A_CLASS]]
        # The bands of a filter bank add up to one signal again.
        signals = signals.reshape(len(signals), -1, len(layout.channels), layout.n_samples).sum(1)
        power, frequencies = psd_array_welch(
            signals[:, rows],
            layout.sfreq,
            low,
            high,
            n_fft=2 * length,
            n_per_seg=length,
            n_overlap=length - step,
            window="hann",
            average=None,
            verbose="error",
        )
        # The power in one window is as uncertain as it is large, so its neighbours are averaged in.
        power = gaussian_filter(power, SMOOTHING, mode="nearest", axes=(2, 3))
        # Averaging logarithms keeps one artefact, or one loud person, from ruling the picture.
        mean_logs[name], n_trials = np.log(power + 1e-30).mean(0), n_trials + len(signals)
    times = layout.start + (length / 2 + step * np.arange(power.shape[-1])) / layout.sfreq
    before_cue = times <= -WINDOW_SECONDS / 2
    reference = np.mean(list(mean_logs.values()), 0)[..., before_cue | ~before_cue.any()]
    level = reference.mean(-1, keepdims=True)
    percent = {name: 100 * np.expm1(logs - level) for name, logs in mean_logs.items()}
    return PowerChange(percent, tuple(channels), frequencies, times, n_trials, before_cue.any())


def _with_baseline(trials: Trials, channels: Sequence[str], read: Reader) -> Trials:
    layout = trials.layout
    stop = layout.start + (layout.n_samples - 1) / layout.sfreq
    window = min(layout.start, -BASELINE_SECONDS), stop
    unfiltered = {"channels": tuple(channels), "band": None, "bands": None, "bad_trials": "drop"}
    return load_trials(
        read,
        trials.preprocessing.model_copy(update=unfiltered),
        trials.epoching.model_copy(update={"window": window}),
    )
