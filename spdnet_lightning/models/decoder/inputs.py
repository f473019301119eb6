"""Reading data for a trained decoder.

The signals are brought to its channels, rate, unit and length, or refused. Flat channels and a size
unlike that of the training signal are warned of, by the rules that the online decoder uses too.
"""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import torch

from spdnet_lightning.core.config import parse
from spdnet_lightning.core.errors import DataWarning, InputError, listing, warn
from spdnet_lightning.core.progress import Progress, no_progress
from spdnet_lightning.data.cutting import Reading
from spdnet_lightning.data.epoching import Epoching
from spdnet_lightning.data.labels import class_named
from spdnet_lightning.data.loading import Batches, Reader, load_batches, load_trials
from spdnet_lightning.data.preprocessing import Preprocessing
from spdnet_lightning.data.readers.mne_objects import from_mne, is_raw
from spdnet_lightning.data.readers.options import ReadConfig
from spdnet_lightning.data.readers.units import in_microvolts, typical_swing
from spdnet_lightning.data.recording import Recording
from spdnet_lightning.data.screening import describe_flat, describe_size, has_wrong_size
from spdnet_lightning.data.sources.arrays import Arrays, check_length, is_from_moabb
from spdnet_lightning.data.sources.files import Files
from spdnet_lightning.data.trials import TrialInfo, Trials
from spdnet_lightning.data.variants import narrowed, with_channels
from spdnet_lightning.models.decoder.info import DecoderInfo, trial_amplitudes
from spdnet_lightning.models.decoder.pretrained.electrodes import choose_electrodes, good_electrodes

SHORTEST_SECONDS = 1.0
# Units are a factor of 1000 apart, so a signal within this factor is taken to have the same one.
SAME_UNIT_RATIO = 1000**0.5

_Loading = tuple[Reader, Preprocessing, Epoching, TrialInfo]
"""The arguments of ``load_trials``."""


def is_recording(data: Any) -> bool:
    """Whether ``data`` is a path, a list of paths or a Raw, and not trials in memory."""
    first = data[0] if isinstance(data, Sequence) and len(data) else data
    return isinstance(first, str | os.PathLike) or is_raw(data)


def read_trials(info: DecoderInfo, data: Any, options: Mapping[str, Any]) -> Trials:
    """Prepare and check ``data``, as ``Decoder.read`` describes."""
    with _settings_are_fixed():
        if isinstance(data, Trials):
            trials = _prepared(info, data, options)
        elif is_recording(data):
            trials = load_trials(*_open_recordings(info, data, options, lazy=False))
        else:
            trials = _from_arrays(info, data, options)
    return _checked(info, trials, trial_amplitudes(trials.signals))


def read_batches(
    info: DecoderInfo, data: Any, options: Mapping[str, Any], progress: Progress = no_progress
) -> Reading:
    """As :func:`read_trials`, but recordings come in batches, each from a single session."""
    if not is_recording(data):
        yield (trials := read_trials(info, data, options))
        return trials
    amplitudes = []
    with _settings_are_fixed():
        opened = _open_recordings(info, data, options, lazy=True)
        for batch in (batches := Batches(load_batches(*opened, progress=progress))):
            amplitudes.append(trial_amplitudes(batch.signals))
            yield _with_class_names(batch, info)
    return _checked(info, batches.trials, np.concatenate(amplitudes))


def recordings_of(info: DecoderInfo, data: Any, options: Mapping[str, Any]) -> Reader:
    """A function that opens the recordings in ``data`` as they are, neither filtered nor cut."""
    return lambda channels: _open_recordings(info, data, options, lazy=False)[0](channels)


@contextmanager
def _settings_are_fixed() -> Iterator[None]:
    """Keep an error from advising a change of the preprocessing, which the model has fixed."""
    try:
        yield
    except InputError as error:
        if Preprocessing.model_fields.keys() & error.settings:
            raise error.for_trained_model() from error
        raise


def _checked(info: DecoderInfo, trials: Trials, amplitudes: np.ndarray) -> Trials:
    if flat := describe_flat(trials):
        warn(f"{flat}, so predictions may be wrong. Check the electrode.")
    if not info.recentre:  # Recentring removes the scale.
        _check_size(trials, amplitudes / info.amplitude)
    return _with_class_names(trials, info)


@contextmanager
def refusing_singular(trials: Trials) -> Iterator[None]:
    """Explain the failure to find the mean of singular matrices, as those of flat channels are."""
    try:
        yield
    except torch.linalg.LinAlgError as error:
        cause = describe_flat(trials) or "Some channels are combinations of others"
        raise InputError(
            f"{cause}, unlike in training, so the model cannot be recentred. Record again, or fit "
            "a model on such channels."
        ) from error


def _check_size(trials: Trials, gains: np.ndarray) -> None:
    files = trials.table["file"].to_numpy()
    by_file = {file: float(np.median(gains[files == file])) for file in dict.fromkeys(files)}
    if wrong := [file for file, gain in by_file.items() if has_wrong_size(gain)]:
        warn(
            f"{describe_size(by_file[wrong[0]])} in {listing(wrong, most=3)}, so predictions may "
            "be wrong. If it is not in µV, set `scale`; otherwise calibrate the model on it."
        )


def _with_class_names(trials: Trials, info: DecoderInfo) -> Trials:
    spellings, positions = np.unique(trials.labels, return_inverse=True)
    names = [class_named(name, info.classes, info.aliases) or name for name in spellings.tolist()]
    return replace(trials, labels=np.array(names, dtype=str)[positions])


def _prepared(info: DecoderInfo, trials: Trials, options: Mapping[str, Any]) -> Trials:
    """Refuse trials that were not prepared as in training; only their start may differ.

    Trials with further channels or a longer window, from which a search chose, are cut down.
    """
    if options:
        raise InputError(
            f"These trials are already cut, so {listing(options)} cannot apply. "
            "Pass the recordings instead."
        )
    if not len(trials):
        raise InputError("There are no trials. Pass at least one.")
    if not info.any_length:
        trials = narrowed(trials, info.preprocessing, info.layout)
    if info.any_montage and not trials.layout.bands:
        info = info.on_channels(choose_electrodes(trials.layout.channels, "The data"))
        if info.layout.channels != trials.layout.channels:
            trials = with_channels(trials, info.layout.channels)
    free = {"start": info.layout.start}
    if info.any_length:
        _check_long_enough(trials.layout)
        free["n_samples"] = info.layout.n_samples
    if trials.layout.model_copy(update=free) != info.layout:
        raise InputError("These trials were cut for another decoder. Use decoder.read().")
    skips_band = info.preprocessing.bands or (info.prefiltered and not trials.preprocessing.band)
    for name in ("band", "bands", "reference", "notch", "filter", "causal"):
        given, needed = getattr(trials.preprocessing, name), getattr(info.preprocessing, name)
        if given != needed and not (name == "band" and skips_band):
            raise InputError(
                f"These trials were prepared with {name}={given}, and the decoder with "
                f"{name}={needed}. Pass the recordings, or load with decoder.info.preprocessing."
            )
    return trials


def _open_recordings(
    info: DecoderInfo, data: Any, options: Mapping[str, Any], lazy: bool
) -> _Loading:
    if info.prefiltered:
        band = info.preprocessing.band
        treated = f"filtered to {band[0]:g}-{band[1]:g} Hz" if band else "not filtered"
        warn(
            f"This model learned from trials that were filtered elsewhere. Recordings are {treated}"
            ": if those trials had another band, fit it again with that band in the pipeline."
        )
    settings = {**info.epoching.describe(), **options}
    if is_raw(data):
        scale = settings.pop("scale", None)
        names = parse(
            ReadConfig, {"channel_names": settings.pop("channel_names", None)}
        ).channel_names
        epoching = parse(Epoching, settings)

        def read(channels: Sequence[str] | None) -> Iterator[Recording]:
            recording = from_mne(
                data, "the recording", channels, channel_names=names, lazy=lazy or not channels
            )
            yield _in_unit_of(info, recording, scale)
    else:
        files = parse(Files, {**settings, "path": data}, "data.source")
        epoching = files.epoching()

        def read(channels: Sequence[str] | None) -> Iterator[Recording]:
            for subject in files.subject_names():
                yield from files.recordings(subject, channels, lazy=lazy or not channels)

    return _loading(info, read, epoching, "window" in options)


def _from_arrays(info: DecoderInfo, data: Any, options: Mapping[str, Any]) -> Trials:
    layout, inputs = info.layout, info.preprocessing.inputs
    given = {name: value for name, value in options.items() if value is not None}
    cutting = {name: given.pop(name) for name in Epoching.model_fields if name in given}
    scale = given.pop("scale", None)
    defaults: dict[str, Any] = {"epoch_start": layout.start}
    if not hasattr(data, "ch_names"):  # Epochs state these themselves.
        defaults |= {"sfreq": layout.sfreq, "channel_names": inputs}
    if is_from_moabb(data) and abs((data.tmax - data.tmin) * layout.sfreq - layout.n_samples) > 2:
        defaults["epoch_start"] = 0.0  # MOABB cuts at the cue, whatever the model's window.
    source = parse(Arrays, {**defaults, **given, "signals": data, "scale": 1})

    def read(channels: Sequence[str] | None) -> Iterator[Recording]:
        for subject in source.subject_names():
            for recording in source.recordings(subject, channels):
                if "sfreq" not in given and not hasattr(data, "ch_names"):
                    _check_rate_is_evident(info, recording)
                yield _in_unit_of(info, recording, scale)

    if info.prefiltered:
        unfiltered = info.preprocessing.model_copy(update={"band": None})
        info = info.model_copy(update={"preprocessing": unfiltered})
    epoching = parse(Epoching, cutting)
    return source.as_given(load_trials(*_loading(info, read, epoching, "window" in cutting)))


def _check_rate_is_evident(info: DecoderInfo, array: Recording) -> None:
    """An array is taken to have the model's rate only if it then ends where the model's do."""
    if info.any_length:
        raise InputError("A plain array has no sampling rate. Pass `sfreq`, in Hz.")
    layout = info.layout
    earlier = round((layout.start - array.epoch_start) * layout.sfreq)
    check_length(array.signals.shape[-1], layout.n_samples + earlier, layout.sfreq)


def _in_unit_of(info: DecoderInfo, recording: Recording, scale: Any) -> Recording:
    """Correct the unit as for a file, unless the model was trained on signals of this size."""
    scale, signals = parse(ReadConfig, {"scale": scale}).scale, recording.signals
    ratio = typical_swing(signals, recording.sfreq) / info.amplitude
    if scale is None and 1 / SAME_UNIT_RATIO < ratio < SAME_UNIT_RATIO:
        return recording
    return in_microvolts(recording, scale)


def _loading(
    info: DecoderInfo, read: Reader, epoching: Epoching, is_window_chosen: bool
) -> _Loading:
    if info.any_montage:
        # What the readers have to say of a recording, they say when it is read for its trials.
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            channels, faults = good_electrodes(read(None), info.preprocessing)
        info = info.on_channels(choose_electrodes(channels, "The recording", faults))
    layout, recordings = info.layout, iter(read(info.preprocessing.inputs))
    if info.any_length:
        first = next(recordings)
        layout = _layout_for(layout, epoching.window if is_window_chosen else None, first)
        epoching = epoching.model_copy(update={"window": None})
        recordings = chain([first], recordings)
    return lambda _: recordings, info.preprocessing, epoching, layout


def _layout_for(
    usual: TrialInfo, window: tuple[float, float] | None, recording: Recording
) -> TrialInfo:
    """For a model that takes any length: ``window``, or as much of its own as the epochs hold."""
    start, stop = window or (usual.start, usual.start + (usual.n_samples - 1) / usual.sfreq)
    if recording.is_epoched and not window:
        start = max(start, recording.epoch_start)
        stop = min(stop, recording.epoch_start + recording.seconds - 1 / recording.sfreq)
    n_samples = max(round((stop - start) * usual.sfreq) + 1, 0)
    _check_long_enough(layout := usual.model_copy(update={"start": start, "n_samples": n_samples}))
    return layout


def _check_long_enough(layout: TrialInfo) -> None:
    if (seconds := layout.n_samples / layout.sfreq) < SHORTEST_SECONDS:
        raise InputError(
            f"The trials last {seconds:.2g} s after the cue, and the model needs at least "
            f"{SHORTEST_SECONDS:g} s. Take a longer `window`, or cut longer epochs."
        )
