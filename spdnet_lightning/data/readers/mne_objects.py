"""Turning MNE's Raw and Epochs into recordings."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from spdnet_lightning.core.errors import warn
from spdnet_lightning.core.limits import check_memory
from spdnet_lightning.data.readers.markers import event_name, runs, trigger_events, without_repeats
from spdnet_lightning.data.readers.picking import BAD, MARKERS, NOT_EEG, ChannelList, choose_marker
from spdnet_lightning.data.recording import Event, LazySignals, Recording

_SUMMED_TRIGGERS = ("STI101", "STI 014", "Status")
_BIOSEMI_TRIGGER_BITS = 0xFFFF
# From SI units to those that MNE displays: µV, and mV/m² for a surface Laplacian.
_EEG_SCALES = {"eeg": 1e6, "csd": 1e3}


def is_raw(data: Any) -> bool:
    """Whether ``data`` is an ``mne.io.Raw``, without importing MNE."""
    return hasattr(data, "first_samp")


def from_mne(
    data: Any,
    origin: str,
    channels: Sequence[str] | None = None,
    marker: str | None = None,
    *,
    channel_names: Sequence[str] | None = None,
    triggers: bool = True,
    proj: bool = True,
    lazy: bool = False,
) -> Recording:
    """Copy the EEG and the events out of an ``mne.io.Raw`` or ``mne.Epochs``.

    Args:
        data: The Raw or Epochs, which is left as it is.
        origin: A name for it in messages.
        channels: The channels to take, whatever their type; by default all good EEG.
        marker: The channel of a Raw that alone gives the events.
        channel_names: New names for all its channels, or for the EEG alone.
        triggers: Whether a Raw's trigger channels add events to its annotations.
        proj: Whether to apply a Raw's projectors, as ``mne.Epochs`` does by default.
        lazy: Whether to leave a Raw's samples in its file, as ``LazySignals``.
    """
    listed = ChannelList(data.ch_names, origin, channels, channel_names)
    _exclude_by_type(listed, data)
    is_epoched = not is_raw(data)
    marker_rows = [] if is_epoched else listed.marker_rows(marker, "channel")
    rows = listed.pick()
    source = data
    if proj and not is_epoched and not all(each["active"] for each in data.info["projs"]):
        source = data.copy().apply_proj(verbose="error")
    scales = [[_EEG_SCALES.get(kind, 1e6)] for kind in data.get_channel_types(rows)]
    n_samples = len(data.events) * len(data.times) if is_epoched else int(data.n_times)
    signals: Any
    if lazy and not is_epoched:
        signals = LazySignals(
            lambda first, stop: source.get_data(rows, first, stop, verbose="error") * scales,
            (len(rows), n_samples),
            origin,
        )
    else:
        check_memory(8 * len(rows) * n_samples, f"Reading {origin}", "Pick fewer `channels`.")
        signals = source.get_data(picks=rows, verbose="error")
        signals = np.multiply(signals, scales, out=signals if signals.flags.owndata else None)
    sfreq = float(data.info["sfreq"])
    date = data.info["meas_date"]
    start_time = date.timestamp() + getattr(data, "first_time", 0) if date else None
    if is_epoched:
        fields = {"epoch_start": float(data.tmin), "start_time": start_time}
        return listed.recording(signals, sfreq, _epoch_events(data), **fields)
    candidates, events = [data.ch_names[row] for row in marker_rows], _annotations(data)
    if marker:
        events = [event for event in events if event.rules_out_trials]
        events += _marker_events(data, candidates[0], origin)
    elif triggers:
        events += _trigger_events(data, candidates, origin)
    return listed.recording(signals, sfreq, without_repeats(events, sfreq), start_time=start_time)


def _exclude_by_type(channels: ChannelList, data: Any) -> None:
    kinds = data.get_channel_types()
    if set(kinds) - {"stim"} == {"misc"}:  # The default of mne.create_info.
        warn(f"The channels of {channels.origin} have no type, and are read as EEG.")
        kinds = ["eeg" if kind == "misc" else kind for kind in kinds]
    channels.reasons |= {row: MARKERS for row, kind in enumerate(kinds) if kind == "stim"}
    channels.exclude((row for row, kind in enumerate(kinds) if kind not in _EEG_SCALES), NOT_EEG)
    channels.exclude(map(data.ch_names.index, data.info["bads"]), BAD)


def _epoch_events(epochs: Any) -> tuple[Event, ...]:
    names = {code: event_name(name) for name, code in epochs.event_id.items()}
    # Resampling leaves the events' sample numbers at the old rate, which no public field keeps.
    sfreq = np.ravel(getattr(epochs, "_raw_sfreq", epochs.info["sfreq"]))[0]
    return tuple(Event(names[code], float(sample / sfreq)) for sample, _, code in epochs.events)


def _annotations(raw: Any) -> list[Event]:
    notes = raw.annotations
    return [
        Event(event_name(name), float(onset - raw.first_time), float(duration))
        for name, onset, duration in zip(
            notes.description, notes.onset, notes.duration, strict=True
        )
    ]


def _marker_events(raw: Any, marker: str, origin: str) -> list[Event]:
    """The events of the channel that the user named."""
    codes, sfreq = _codes(raw, marker), raw.info["sfreq"]
    if np.trim_zeros(codes).all():  # It never rests at 0, so it labels every sample.
        return [event for event in runs(codes, sfreq) if event.name != "0"]
    return trigger_events(codes, sfreq, f"'{marker}' of {origin}")


def _trigger_events(raw: Any, candidates: list[str], origin: str) -> list[Event]:
    """Events from the channels that ``mne.find_events`` reads, or else one named like a trigger."""
    kinds = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    used = [name for name in _SUMMED_TRIGGERS if name in candidates][:1]
    used = used or [name for name in candidates if kinds[name] == "stim"]
    codes = {name: _codes(raw, name) for name in used or candidates}
    if not used:
        chosen = choose_marker((name for name in candidates if np.ptp(codes[name])), "channel")
        used = [chosen] if chosen else []
    return [
        event
        for name in used
        for event in trigger_events(codes[name], raw.info["sfreq"], f"'{name}' of {origin}")
    ]


def _codes(raw: Any, channel: str) -> np.ndarray:
    row = raw.ch_names.index(channel)
    values = np.nan_to_num(raw.get_data(picks=[row], verbose="error")[0])
    if np.abs(values).max() < 0.5:
        values = values * 1e6  # The file calls its codes microvolts, and MNE made volts of them.
    codes = np.rint(values).astype(np.int64)
    is_biosemi = str(raw.filenames[0]).lower().endswith(".bdf")
    return codes & _BIOSEMI_TRIGGER_BITS if is_biosemi else codes
