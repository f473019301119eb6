"""From recordings to trials: pick, filter, cut and screen."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from spdnet_lightning.core.errors import InputError, listing, warn
from spdnet_lightning.core.limits import check_memory
from spdnet_lightning.data.channels import MissingChannelError, bare_name, bare_names
from spdnet_lightning.data.epoching import Cut, Epoching, count_events, plan_cuts
from spdnet_lightning.data.overlap import has_true_onsets, joined_blocks
from spdnet_lightning.data.preprocessing import Preprocessing
from spdnet_lightning.data.recording import Recording
from spdnet_lightning.data.screening import absurd_trials, bridge_gaps
from spdnet_lightning.data.survey import Survey
from spdnet_lightning.data.trials import TrialInfo, Trials

Reader = Callable[[Sequence[str] | None], Iterable[Recording]]
"""Yields recordings one at a time, given the channels needed (None for all)."""


def load_trials(
    read: Reader, preprocessing: Preprocessing, epoching: Epoching, like: TrialInfo | None = None
) -> Trials:
    """Preprocess and cut every recording.

    With ``like``, a trained decoder's layout, the trials take its length and may be unlabelled.
    """
    absent: set[str] = set()
    while True:
        try:
            return _load(read, preprocessing, epoching, like, absent)
        except MissingChannelError as error:
            # Channels that the user did not ask for by name may be missing from some files.
            asked = [*(preprocessing.channels or ()), *(preprocessing.inputs or ()), *absent]
            if not error.missing or set(error.missing) & set(asked):
                raise
            absent.update(error.missing)
            warn(f"Left out {listing(error.missing)}: missing or marked bad in some recordings.")


def _load(
    read: Reader,
    preprocessing: Preprocessing,
    epoching: Epoching,
    like: TrialInfo | None,
    absent: set[str],
) -> Trials:
    parts: list[Trials] = []
    survey = Survey()
    n_bytes = 0
    for recording in read(preprocessing.inputs):
        if like is None and not plan_cuts(recording, epoching, allow_unlabelled=False):
            survey.add(recording, has_trials=False)  # It has no say in the channels or the rate.
            continue
        if not parts:
            shared = [name for name in bare_names(recording.channels) if name not in absent]
            if not shared:
                raise InputError("The recordings share no channel. Narrow the path to one headset.")
            named = {bare_name(name).casefold() for name in preprocessing.channels or ()}
            reads_all = preprocessing.inputs is None
            preprocessing = preprocessing.pinned(shared, recording.sfreq)
            if reads_all and named & {bare_name(name).casefold() for name in recording.left_out}:
                # An average reference had all EEG read, but not the other channels asked for.
                return _load(read, preprocessing, epoching, like, absent)
        if like is not None:
            _note_other_events(recording, epoching)
        if recording.is_epoched and epoching.step:
            warn("Epochs are already cut into trials, so `step` is not used for them.")
        parts.append(cut_recording(recording, preprocessing, epoching, like))
        survey.add(recording, has_trials=True)
        n_bytes += parts[-1].signals.nbytes
        _check_fits(n_bytes)
    if like is None:
        survey.check_events(epoching)
    survey.report()
    return _concatenate(parts)


def _note_other_events(recording: Recording, epoching: Epoching) -> None:
    names = {event.name for event in recording.events} - {""}
    is_sliding = not recording.is_epoched and recording.label is None
    if is_sliding and epoching.events and names and not any(map(epoching.class_of, names)):
        warn(
            f"{recording.origin} has none of the events {listing(epoching.events)}, so a window "
            f"slides over all of it. For trials, set `events` from: "
            f"{count_events(recording)}."
        )


def _check_fits(n_bytes: int) -> None:
    check_memory(2 * n_bytes, "The trials", "Use fewer channels or subjects, or `resample`.")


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


def cut_recording(
    recording: Recording, preprocessing: Preprocessing, epoching: Epoching, like: TrialInfo | None
) -> Trials:
    """The sound trials of one recording; ``preprocessing`` must be pinned."""
    if like is not None and epoching.window is None:
        stop = like.start + (like.n_samples - 1) / like.sfreq
        epoching = epoching.model_copy(update={"window": (like.start, stop)})
    cuts = plan_cuts(recording, epoching, allow_unlabelled=like is not None)
    layout = _layout(recording, preprocessing, epoching, like)
    _check_fits(8 * len(cuts) * layout.n_rows * layout.n_samples)
    raw = preprocessing.rereference(recording.signals, recording.channels, recording.origin)
    _check_channels_hold_samples(raw, layout, recording.origin)
    lost = bridge_gaps(raw)
    filtered = preprocessing.apply_filters(raw, recording.sfreq)

    kept: list[Cut] = []
    windows: list[np.ndarray] = []
    faults: dict[str, list[Cut]] = {}
    ruled_out: dict[str, list[Cut]] = {}
    for cut in cuts:
        epoch = (cut.block,) if recording.is_epoched else ()
        begin = layout.start + (-recording.epoch_start if epoch else cut.onset)
        first = round(begin * layout.sfreq)
        span = slice(
            round(begin * recording.sfreq),
            round((begin + (layout.n_samples - 1) / layout.sfreq) * recording.sfreq) + 1,
        )
        window = filtered[epoch][:, max(first, 0) : first + layout.n_samples]
        is_whole = epoch or len(cuts) == 1
        if is_whole and first >= 0 and layout.n_samples - window.shape[-1] == 1:
            window = np.pad(window, ((0, 0), (0, 1)), mode="edge")
        if first < 0 or window.shape[-1] < layout.n_samples:
            ruled_out.setdefault("reaching outside the recording", []).append(cut)
        elif cut.fault:
            ruled_out.setdefault(cut.fault, []).append(cut)
        elif lost[epoch][span].any():
            faults.setdefault("with missing or absurd samples", []).append(cut)
        elif not np.ptp(raw[epoch][:, span], axis=-1).any():
            faults.setdefault("with a constant signal", []).append(cut)
        else:
            kept.append(cut)
            windows.append(window)
    if ruled_out and recording.is_epoched:
        end = recording.epoch_start + recording.seconds
        raise InputError(
            f"The epochs of {recording.origin} span {recording.epoch_start:g} to {end:g} s, but "
            f"{layout.start:g} to {layout.start + layout.n_samples / layout.sfreq:g} s are needed. "
            "Cut them longer, or train with a shorter `window`."
        )
    signals = np.array(windows).reshape(len(kept), layout.n_rows, layout.n_samples)
    if (absurd := absurd_trials(signals)).any():
        faults["a thousand times larger than the rest"] = [kept[i] for i in np.flatnonzero(absurd)]
        kept, signals = [kept[i] for i in np.flatnonzero(~absurd)], signals[~absurd]
    for reason, faulty in faults.items():
        message = _name_trials(recording, faulty, reason)
        if preprocessing.bad_trials == "refuse":
            raise InputError(f"{message}. Mend the file, or set `bad_trials='drop'`.")
        warn(f"{message}; dropped.")
    for reason, faulty in ruled_out.items():
        warn(f"{_name_trials(recording, faulty, reason)}; dropped.")

    import pandas as pd

    blocks = timelines = [cut.block for cut in kept]
    if has_true_onsets(recording):
        blocks, timelines = joined_blocks(kept, layout), [0] * len(kept)
    table = pd.DataFrame(
        {
            "subject": recording.subject,
            "session": recording.session,
            "run": recording.run,
            "onset": np.array([cut.onset for cut in kept], dtype=float),
            "file": recording.origin,
            "block": np.array(blocks, dtype=np.int64),
            "timeline": np.array(timelines, dtype=np.int64),
        }
    )
    labels = np.array([cut.label for cut in kept], dtype=str)
    return Trials(signals, labels, table, layout, preprocessing, epoching, len(cuts) - len(kept))


def _check_channels_hold_samples(signals: np.ndarray, layout: TrialInfo, origin: str) -> None:
    filled = np.isfinite(signals).any(-1).reshape(-1, signals.shape[-2]).any(0)
    if empty := [name for name, has in zip(layout.channels, filled, strict=True) if not has]:
        raise InputError(
            f"{origin} has only missing samples in {listing(empty)}. "
            "Choose the other channels with `channels`."
        )


def _name_trials(recording: Recording, cuts: list[Cut], reason: str) -> str:
    onsets = listing((f"{cut.onset:g}" for cut in cuts), most=6)
    count = f"{len(cuts)} trial{'s' * (len(cuts) > 1)}"
    return f"{recording.origin} has {count} {reason}, at {onsets} s"


def _concatenate(parts: list[Trials]) -> Trials:
    import pandas as pd

    n_dropped = sum(part.n_dropped for part in parts)
    filled = [part for part in parts if len(part)]
    if not filled:
        raise InputError(
            f"No trial is left ({n_dropped} dropped). Check that the window fits inside the "
            "recordings, and look at them with the inspect command."
        )
    shortest = min(filled, key=lambda part: part.layout.n_samples)
    layout = shortest.layout
    for part in filled:
        shift = abs(part.layout.start - layout.start) * layout.sfreq
        if part.layout.n_samples > layout.n_samples + 1 or shift > 1:
            raise InputError(
                f"The epochs of {part.table['file'][0]} and {shortest.table['file'][0]} span "
                "different times. Choose a span that all have with `window`."
            )
    table = pd.concat([part.table for part in filled], keys=range(len(filled)), names=["part", ""])
    for column in ("block", "timeline"):
        table[column] = table.groupby(["part", column], sort=False).ngroup()
    return replace(
        shortest,
        signals=np.concatenate([part.signals[..., : layout.n_samples] for part in filled]),
        labels=np.concatenate([part.labels for part in filled]),
        table=table.reset_index(drop=True),
        n_dropped=n_dropped,
    )
