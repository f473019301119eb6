"""Features of what a decoder should not need: the eyes, muscle, and the time before the cue.

They come from the unfiltered recordings, which are read again for the purpose.
"""

import itertools
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.signal.windows import hann

from spdnet_lightning.data.channels import bare_name, find_channels
from spdnet_lightning.data.recording import Recording
from spdnet_lightning.data.sources.base import Source
from spdnet_lightning.data.trials import Trials

BEFORE_CUE_SECONDS = 1.0
MUSCLE_BAND = (40.0, 100.0)
MAINS = (50.0, 60.0, 100.0)
EYE_BINS = 8
BASELINE_SECONDS = 0.25
# A band this much weaker than the strongest rhythm has been filtered out, and holds only leakage.
FILTERED_OUT = 1e-4
# Reading this many samples again takes a few seconds. A large data set is only sampled.
MOST_SAMPLES_READ = 10**8

_EOG = re.compile(r"(?<![a-z])[hvlr]?eog", re.IGNORECASE)
_NEAR_THE_EYES = re.compile(r"fp[12z]|af[789]|af10|f[789]|f10", re.IGNORECASE)


class ControlSignals(NamedTuple):
    """``features`` ``(trials, sets, values)`` by control, NaN for a trial that has none.

    Each set of values is decoded by itself. A control that the recording does not allow is absent.
    """

    features: dict[str, np.ndarray]
    eye_channels: tuple[str, ...]


def is_near_the_eyes(channel: str) -> bool:
    """Whether a channel is EOG, or lies on the forehead or beside an eye."""
    return bool(_EOG.search(channel) or _NEAR_THE_EYES.fullmatch(bare_name(channel)))


def read_control_signals(source: Source, trials: Trials) -> ControlSignals:
    """Find each of ``trials`` in its recording again. Of a large data set, only the first few."""
    rows_of = trials.table.groupby(["subject", "session", "run", "file"], sort=False).indices
    onsets, layout = trials.table["onset"].to_numpy(), trials.layout
    start, stop = layout.start, layout.start + (layout.n_samples - 1) / layout.sfreq
    band, has_cues = trials.preprocessing.frequency_range(layout.sfreq), trials.have_cues
    found: dict[str, dict[int, np.ndarray]] = {"before_cue": {}, "eyes": {}, "muscle": {}}
    eye_channels: tuple[str, ...] | None = None
    n_read = 0
    for recording in _recordings(source, trials):
        key = recording.subject, recording.session, recording.run, recording.origin
        if key not in rows_of:
            continue
        if eye_channels is None:
            eye_channels = tuple(filter(is_near_the_eyes, recording.channels))
        own = trials.preprocessing.rereference(recording.signals, recording.channels, key[-1])
        eyes = _eye_traces(recording, eye_channels)
        for row in rows_of[key]:
            cut = _cutter(recording, onsets[row])
            if has_cues and (before := cut(own, -BEFORE_CUE_SECONDS, 0)) is not None:
                found["before_cue"][row] = _rhythms(before, recording.sfreq, band)
            if (window := cut(own, start, stop)) is not None:
                found["muscle"][row] = _fast_power(window, recording.sfreq)
            if eyes is not None and (window := cut(eyes, start, stop)) is not None:
                found["eyes"][row] = _slow_waves(window, cut(eyes, start - BASELINE_SECONDS, start))
        if (n_read := n_read + recording.signals.size) > MOST_SAMPLES_READ:
            break
    features = {name: _table(by_row, len(trials)) for name, by_row in found.items() if by_row}
    return ControlSignals(
        {name: one for name, one in features.items() if _mostly_known(one, len(found[name]))},
        tuple(map(bare_name, eye_channels or ())),
    )


def _recordings(source: Source, trials: Trials) -> Iterator[Recording]:
    """The recordings with all their EEG, and with EOG, which is read only if asked for by name."""
    subjects = trials.table["subject"].unique().tolist()

    def read(channels: list[str] | None) -> Iterator[Recording]:
        return (one for subject in subjects for one in source.recordings(subject, channels))

    first = next(recordings := read(None))
    inputs = trials.preprocessing.inputs or ()
    needed = {bare_name(name).casefold() for name in inputs}
    if not any(_EOG.search(n) or bare_name(n).casefold() in needed for n in first.left_out):
        return itertools.chain([first], recordings)
    eyes = [*filter(is_near_the_eyes, first.channels), *filter(_EOG.search, first.left_out)]
    return read([*inputs, *(name for name in eyes if bare_name(name).casefold() not in needed)])


def _eye_traces(recording: Recording, channels: tuple[str, ...]) -> np.ndarray | None:
    """The EOG channels and their differences; the forehead's mean, and its left minus right.

    None if the recording lacks one of ``channels``, as when it is marked bad.
    """
    present = set(map(bare_name, recording.channels))
    if not channels or not present.issuperset(map(bare_name, channels)):
        return None
    is_eog = np.array([bool(_EOG.search(name)) for name in channels])
    sides = np.array([_side(name) for name in channels]) * ~is_eog
    weights = list(np.eye(len(channels))[is_eog])
    weights += [one - other for one, other in itertools.combinations(weights, 2)]
    if not is_eog.all():
        weights.append(~is_eog / np.sum(~is_eog))
    if {-1, 1} <= set(sides):
        weights.append((sides > 0) / np.sum(sides > 0) - (sides < 0) / np.sum(sides < 0))
    rows = find_channels(channels, recording.channels, recording.origin)
    return np.array(weights) @ recording.signals[..., rows, :]


def _side(channel: str) -> int:
    """1 on the left, where the 10-20 system has its odd numbers, -1 on the right, else 0."""
    last = bare_name(channel)[-1]
    return 0 if not last.isdecimal() else 1 if int(last) % 2 else -1


def _cutter(
    recording: Recording, onset: float
) -> Callable[[np.ndarray, float, float], np.ndarray | None]:
    """A function that cuts any of the recording's signals, in seconds after one trial's cue."""
    epoch: tuple[int, ...] = ()
    if recording.is_epoched:
        distances = np.abs([event.onset - onset for event in recording.events])
        if np.count_nonzero(distances < 1e-9) != 1:
            return lambda *_: None
        epoch, onset = (int(distances.argmin()),), -recording.epoch_start

    def cut(signals: np.ndarray, start: float, stop: float) -> np.ndarray | None:
        first, last = (round((onset + seconds) * recording.sfreq) for seconds in (start, stop))
        is_inside = first >= 0 and first + EYE_BINS <= last <= signals.shape[-1]
        return signals[epoch][:, first:last] if is_inside else None

    return cut


def _spectrum(window: np.ndarray, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    centred = window - window.mean(-1, keepdims=True)
    power = np.abs(np.fft.rfft(centred * hann(window.shape[-1], sym=False))) ** 2
    return np.fft.rfftfreq(window.shape[-1], 1 / sfreq), power


def _rhythms(window: np.ndarray, sfreq: float, band: tuple[float, float]) -> np.ndarray:
    """Each channel's power in the lower and the upper part of the decoder's band."""
    hertz, power = _spectrum(window, sfreq)
    edges = np.geomspace(max(band[0], 1), max(band[1], 2), 3)
    parts = [(low <= hertz) & (hertz <= high) for low, high in itertools.pairwise(edges)]
    return np.concatenate([power[:, part].sum(1) for part in parts])


def _fast_power(window: np.ndarray, sfreq: float) -> np.ndarray:
    """Each channel's power in the muscle band, away from the mains; NaN if it is filtered out."""
    hertz, power = _spectrum(window, sfreq)
    fast = (MUSCLE_BAND[0] <= hertz) & (hertz <= min(MUSCLE_BAND[1], 0.45 * sfreq))
    fast &= np.abs(hertz[:, None] - MAINS).min(1) > 2
    rhythms = power[:, (hertz >= 7) & (hertz <= 30)]
    if not fast.any() or power[:, fast].mean() <= FILTERED_OUT * rhythms.mean(0).max(initial=0):
        return np.full(len(window), np.nan)
    return power[:, fast].mean(1)


def _slow_waves(window: np.ndarray, before: np.ndarray | None) -> np.ndarray:
    """Each trace's level in a few stretches of the trial, as it is and against its baseline."""
    baseline = window[:, : max(window.shape[-1] // 32, 1)] if before is None else before
    levels = np.stack([part.mean(1) for part in np.array_split(window, EYE_BINS, axis=1)], 1)
    return np.hstack([levels, levels - baseline.mean(1, keepdims=True)])


def _table(by_row: dict[int, np.ndarray], count: int) -> np.ndarray:
    values = np.array([np.atleast_2d(one) for one in by_row.values()])
    table = np.full((count, *values.shape[1:]), np.nan)
    table[list(by_row)] = values
    return table


def _mostly_known(features: np.ndarray, n_found: int) -> bool:
    return bool(np.isfinite(features).all((1, 2)).sum() > n_found / 2)
