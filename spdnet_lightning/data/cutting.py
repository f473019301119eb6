"""Cutting one recording into trials: re-reference, filter, cut and screen."""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from itertools import groupby, pairwise
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from spdnet_lightning.core.errors import InputError, listing, warn
from spdnet_lightning.core.limits import check_memory
from spdnet_lightning.core.progress import Progress, no_progress
from spdnet_lightning.data.channels import find_channels
from spdnet_lightning.data.epoching import Cut, Epoching, plan_cuts
from spdnet_lightning.data.preprocessing import Preprocessing
from spdnet_lightning.data.recording import Recording
from spdnet_lightning.data.screening import absurd_trials, bridge_gaps, flat_channels
from spdnet_lightning.data.trials import TrialInfo, Trials

if TYPE_CHECKING:
    import pandas as pd

Reading = Generator[Trials, None, Trials]
"""May yield trials a batch at a time. It returns them all, without the samples that it yielded."""

# When reading in batches, about this many values are filtered at once, and as many make a batch.
STRETCH_VALUES = 2**21
SHORTEST_STRETCH_SECONDS = 60
LARGEST_BATCH = 256
BATCHES_WITHOUT_PROGRESS = 8
# Epochs whose onsets say that they share this many samples must be this alike in them.
FEWEST_SHARED_SAMPLES = 4
SAME_SIGNAL_CORRELATION = 0.8

_OUTSIDE = "reaching outside the recording"
_MISSING = "with missing or absurd samples"
_CONSTANT = "with a constant signal"
_HUGE = "a thousand times larger than the rest"


class _Window(NamedTuple):
    """A cut, a view of its filtered signal, and the channels that were recorded flat in it."""

    cut: Cut
    signals: np.ndarray
    flat: tuple[str, ...] = ()


def cut_recording(
    recording: Recording,
    preprocessing: Preprocessing,
    epoching: Epoching,
    like: TrialInfo | None,
    in_batches: bool = False,
    progress: Progress = no_progress,
) -> Reading:
    """The undamaged trials of one recording; ``preprocessing`` must be pinned.

    Only ``in_batches`` does it yield anything. A long recording is then filtered in overlapping
    stretches, which are long enough for the filters to settle.
    """
    if like is not None and epoching.window is None:
        stop = like.start + (like.n_samples - 1) / like.sfreq
        epoching = epoching.model_copy(update={"window": (like.start, stop)})
    cuts = plan_cuts(recording, epoching, allow_unlabelled=like is not None)
    layout = _layout(recording, preprocessing, epoching, like)
    if not in_batches:
        check_fits(8 * len(cuts) * layout.n_rows * layout.n_samples)

    def as_trials(windows: list[_Window], n_samples: int = layout.n_samples) -> Trials:
        signals = np.array([window.signals[:, :n_samples] for window in windows])
        return Trials(
            signals.reshape(len(windows), layout.n_rows, n_samples),
            np.array([window.cut.label for window in windows], dtype=str),
            _table(recording, windows),
            layout,
            preprocessing,
            epoching,
        )

    kept: list[_Window] = []
    dropped: list[Cut] = []
    has_samples = np.zeros(len(layout.channels), dtype=bool)
    size = min(max(STRETCH_VALUES // (layout.n_rows * layout.n_samples), 1), LARGEST_BATCH)
    nothing = np.empty((layout.n_rows, 0))
    for samples, own in _stretches(recording, cuts, preprocessing, layout, not in_batches):
        stretch = _Stretch(recording, samples, preprocessing, layout)
        has_samples |= stretch.has_samples
        windows = stretch.windows(own, may_lack_last=recording.is_epoched or len(cuts) == 1)
        dropped += [window.cut for window in windows if window.cut.fault]
        windows = [window for window in windows if not window.cut.fault]
        if not in_batches:
            kept += windows
            continue
        for first in range(0, len(windows), size):
            yield as_trials(batch := windows[first : first + size])
            kept += [window._replace(signals=nothing) for window in batch]
            if len(cuts) > BATCHES_WITHOUT_PROGRESS * size:
                progress(Path(recording.origin).name, len(kept) + len(dropped), len(cuts))
    if not has_samples.all():
        raise InputError(
            f"{recording.origin} has only missing samples in "
            f"{listing(np.array(layout.channels)[~has_samples])}.",
            "Choose the other `channels`.",
        )
    _report_dropped(recording, dropped, preprocessing, layout)
    trials = as_trials(kept, 0 if in_batches else layout.n_samples)
    if _has_true_onsets(recording):
        blocks = _joined_blocks([window.cut for window in kept], layout)
        trials = replace(trials, table=trials.table.assign(block=blocks, timeline=0))
    return replace(trials, n_dropped=len(dropped))


def check_fits(n_bytes: int) -> None:
    """Refuse trials of this size if they and one copy exceed the memory."""
    check_memory(2 * n_bytes, "The trials", "Use fewer channels, subjects or windows.")


def _layout(
    recording: Recording, preprocessing: Preprocessing, epoching: Epoching, like: TrialInfo | None
) -> TrialInfo:
    assert preprocessing.channels is not None and preprocessing.resample is not None
    sfreq = preprocessing.resample
    if like is not None:
        return like.moved_to(epoching.window)
    if epoching.window is None:
        start = recording.epoch_start
        n_samples = round(recording.signals.shape[-1] * sfreq / recording.sfreq)
    else:
        start, stop = epoching.window
        n_samples = round((stop - start) * sfreq) + 1
        if recording.is_epoched:
            # [0, 4] suits 4 s epochs whether or not they were saved with their closing sample.
            end = recording.epoch_start + recording.seconds
            n_samples -= round((end - start) * sfreq) == n_samples - 1
    return TrialInfo(
        channels=preprocessing.channels,
        sfreq=sfreq,
        n_samples=n_samples,
        start=start,
        bands=tuple(preprocessing.bands or ()),
    )


def _stretches(
    recording: Recording,
    cuts: list[Cut],
    preprocessing: Preprocessing,
    layout: TrialInfo,
    at_once: bool,
) -> Iterator[tuple[slice, list[Cut]]]:
    """The samples to filter together, each time with the cuts that lie well inside them."""
    longest = STRETCH_VALUES / len(recording.channels) / recording.sfreq
    count = math.ceil(recording.seconds / max(longest, SHORTEST_STRETCH_SECONDS))
    if at_once or recording.is_epoched or count == 1 or not cuts:
        yield slice(0, None), cuts
        return
    seconds, margin = recording.seconds / count, preprocessing.settling_seconds(recording.sfreq)
    # A stretch must start where the old and the new sampling rate share a sample.
    period = preprocessing.rate_ratio(recording.sfreq).denominator

    def place(cut: Cut) -> int:
        return min(max(int((cut.onset + layout.start) // seconds), 0), count - 1)

    for number, own in groupby(cuts, place):
        first = int(max(number * seconds - margin, 0) * recording.sfreq) // period * period
        end = (number + 1) * seconds + layout.n_samples / layout.sfreq + margin
        yield slice(first, math.ceil(end * recording.sfreq)), list(own)


class _Stretch:
    """Some or all samples of a recording: as recorded, re-referenced and filtered."""

    def __init__(
        self, recording: Recording, samples: slice, preprocessing: Preprocessing, layout: TrialInfo
    ) -> None:
        assert preprocessing.inputs is not None
        self.recording, self.layout, self.inputs = recording, layout, np.array(preprocessing.inputs)
        self.rows = find_channels(preprocessing.inputs, recording.channels, recording.origin)
        self.recorded = recording.signals[..., samples]
        signals = preprocessing.rereference(self.recorded, recording.channels, recording.origin)
        self.has_samples = np.isfinite(signals).any(-1).reshape(-1, signals.shape[-2]).any(0)
        self.lost = bridge_gaps(signals)
        self.referenced = signals
        self.filtered = preprocessing.apply_filters(signals, recording.sfreq)
        self.first_recorded = samples.start
        self.first_filtered = int(samples.start * preprocessing.rate_ratio(recording.sfreq))

    def windows(self, cuts: list[Cut], may_lack_last: bool) -> list[_Window]:
        """A window for each cut, with the cut's ``fault`` set if it cannot be used."""
        windows = [self._window(cut, may_lack_last) for cut in cuts]
        usable = [index for index, window in enumerate(windows) if not window.cut.fault]
        sizes = np.array([np.ptp(windows[index].signals, axis=-1).max() for index in usable])
        for index in np.array(usable, dtype=int)[absurd_trials(sizes)]:
            windows[index] = windows[index]._replace(cut=cuts[index]._replace(fault=_HUGE))
        return windows

    def _window(self, cut: Cut, may_lack_last: bool) -> _Window:
        recording, layout = self.recording, self.layout
        epoch = (cut.block,) if recording.is_epoched else ()
        begin = layout.start + (-recording.epoch_start if epoch else cut.onset)
        end = begin + (layout.n_samples - 1) / layout.sfreq
        first = round(begin * layout.sfreq) - self.first_filtered
        span = slice(
            round(begin * recording.sfreq) - self.first_recorded,
            round(end * recording.sfreq) + 1 - self.first_recorded,
        )
        signals = self.filtered[epoch][:, max(first, 0) : first + layout.n_samples]
        if may_lack_last and first >= 0 and layout.n_samples - signals.shape[-1] == 1:
            signals = np.pad(signals, ((0, 0), (0, 1)), mode="edge")
        fault = _OUTSIDE if first < 0 or signals.shape[-1] < layout.n_samples else cut.fault
        if not fault and self.lost[epoch][span].any():
            fault = _MISSING
        if not fault and not np.ptp(self.referenced[epoch][:, span], axis=-1).any():
            fault = _CONSTANT
        if fault:
            return _Window(cut._replace(fault=fault), signals)
        # Re-referencing would fill a dead electrode with the signal of the others.
        is_flat = flat_channels(np.ptp(self.recorded[epoch][self.rows, span], axis=-1))
        return _Window(cut, signals, tuple(self.inputs[is_flat].tolist()))


def _report_dropped(
    recording: Recording, dropped: list[Cut], preprocessing: Preprocessing, layout: TrialInfo
) -> None:
    for fault in dict.fromkeys(cut.fault for cut in dropped):
        if fault == _OUTSIDE and recording.is_epoched:
            end = recording.epoch_start + recording.seconds
            raise InputError(
                f"The epochs of {recording.origin} span {recording.epoch_start:g} to {end:g} s, "
                f"but {layout.start:g} to {layout.start + layout.n_samples / layout.sfreq:g} s are "
                "needed. Cut them longer, or train with a shorter `window`."
            )
        onsets = [f"{cut.onset:g}" for cut in dropped if cut.fault == fault]
        count = f"{len(onsets)} trial{'s' * (len(onsets) > 1)}"
        message = f"{recording.origin} has {count} {fault}, at {listing(onsets, most=6)} s"
        if preprocessing.bad_trials == "refuse" and fault in (_MISSING, _CONSTANT, _HUGE):
            raise InputError(f"{message}. Mend the file.", "To go on, set `bad_trials='drop'`.")
        warn(f"{message}; dropped.")


def _table(recording: Recording, windows: list[_Window]) -> "pd.DataFrame":
    import pandas as pd

    blocks = np.array([window.cut.block for window in windows], dtype=np.int64)
    return pd.DataFrame(
        {
            "subject": recording.subject,
            "session": recording.session,
            "run": recording.run,
            "onset": np.array([window.cut.onset for window in windows], dtype=float),
            "file": recording.origin,
            "block": blocks,
            "timeline": blocks,
            "flat": pd.Series([window.flat for window in windows], dtype=object),
        }
    )


def _joined_blocks(cuts: list[Cut], layout: TrialInfo) -> np.ndarray:
    """Each cut's block, once neighbours of one class that overlap have been put in the same."""
    ordered = sorted(cuts, key=lambda cut: cut.onset)
    links = [
        (one.block, other.block)
        for one, other in pairwise(ordered)
        if one.label == other.label and other.onset - one.onset < layout.overlap_seconds
    ]
    blocks = np.array([cut.block for cut in cuts], dtype=np.int64)
    if not links:
        return blocks
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(links)), np.transpose(links)), shape=(max(blocks) + 1,) * 2)
    return connected_components(graph, directed=False)[1][blocks].astype(np.int64)


def _has_true_onsets(recording: Recording) -> bool:
    """False for epochs that would overlap by their onsets, but hold different signals there.

    Epochs made from an array often have made-up onsets: MNE puts them one sample apart.
    """
    if not recording.is_epoched:
        return True
    onsets = np.array([event.onset for event in recording.events])
    order, length = np.argsort(onsets, kind="stable"), recording.signals.shape[-1]
    shifts = np.rint(np.diff(onsets[order]) * recording.sfreq).astype(int)
    likeness = [
        _likeness(recording.signals[one, :, shift:], recording.signals[other, :, : length - shift])
        for one, other, shift in zip(order, order[1:], shifts, strict=False)
        if length - shift >= FEWEST_SHARED_SAMPLES
    ]
    return not likeness or bool(np.median(likeness) > SAME_SIGNAL_CORRELATION)


def _likeness(one: np.ndarray, other: np.ndarray) -> float:
    """Correlation of the changes of two ``(channels, samples)``, which baselines do not alter."""
    one, other = (np.nan_to_num(np.diff(signals), posinf=0, neginf=0) for signals in (one, other))
    size = np.linalg.norm(one) * np.linalg.norm(other)
    return float(np.vdot(one, other) / size) if size else 0.0
