"""Finding the file that holds a recording's events or labels, and applying it."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from spdnet_lightning.core.errors import InputError, listing, warn
from spdnet_lightning.core.text import decode
from spdnet_lightning.data.epoching import count_events
from spdnet_lightning.data.labels import GDF_CUES, is_housekeeping
from spdnet_lightning.data.readers.array_events import listed_events, lists_times
from spdnet_lightning.data.readers.event_tables import is_onset_title, read_event_table
from spdnet_lightning.data.readers.formats import (
    READERS,
    check_is_data,
    is_eeg_format,
    places_of,
    stem_of,
    suffix_of,
)
from spdnet_lightning.data.readers.markers import with_sample_labels
from spdnet_lightning.data.readers.options import ReadConfig, Request
from spdnet_lightning.data.readers.variables import is_array_file, load_variables, read_labels
from spdnet_lightning.data.recording import Event, Recording

_TABLE_ENDINGS = [
    f"{joint}{word}{suffix}"
    for word in ("events", "markers")
    for joint in "_-."
    for suffix in (".tsv", ".csv", ".txt")
]
# EmotivPRO adds the kinds of data that a file holds to its name, as in NAME.md.pm.csv.
_EMOTIV_KINDS = re.compile(r"(\.(md|mc|pm|fe|bp))+$")


def is_bids(path: Path) -> bool:
    """Whether a file is named and placed as a recording of a BIDS data set."""
    if not (is_eeg_format(path) and re.fullmatch(r"sub-.+_eeg", stem_of(path))):
        return False
    roots = path.absolute().parents[2:4]
    return any((root / "dataset_description.json").is_file() for root in roots)


def find_events_file(path: Path, options: ReadConfig) -> Path | None:
    """The file that the options name, or else one that is named after the recording."""
    stem = stem_of(path)
    if options.events_file:
        places = places_of(options.events_file, path)
        if found := next(filter(Path.is_file, places), None):
            return found
        raise InputError(f"The events file {places[0]} does not exist. Check `events_file`.")
    if is_bids(path) and not options.marker:
        return None  # mne-bids reads the events, wherever in the tree they lie.
    endings = ["-eve.fif", "_eve.fif"] * (
        READERS[suffix_of(path)] == "mne_files" and not options.marker
    ) + _TABLE_ENDINGS
    stems = dict.fromkeys([stem, re.sub(r"[-_](raw|eeg)$", "", stem)])
    candidates = (path.with_name(start + ending) for start in stems for ending in endings)
    if found := next(filter(Path.is_file, candidates), None):
        return found
    if options.marker and (emotiv := _emotiv_markers(path)):
        titles = re.findall(r"\w+", decode(emotiv.read_bytes()).partition("\n")[0].casefold())
        return emotiv if options.marker.casefold() in titles else None
    return None


def _emotiv_markers(path: Path) -> Path | None:
    beside = path.with_name(_EMOTIV_KINDS.sub("", stem_of(path)) + "_intervalMarker.csv")
    return beside if beside.is_file() else None


def is_label_list(path: Path, options: ReadConfig) -> bool:
    """Whether a side file holds labels without times: an array, or text with one on each line."""
    if not options.events_file:
        return False
    if suffix_of(path) == ".fif":
        return False
    if is_array_file(path):
        return not lists_times(load_variables(path))
    with path.open("rb") as stream:
        lines = [line.strip(' \t",;') for line in decode(stream.read(4096), path).split("\n")]
    lines = [line for line in lines if line]
    has_columns = any(re.search(r"[,;\t|\0]|^[\d.:]+ | \d+\.\d", line) for line in lines)
    return len(lines) > 1 and not has_columns and not is_onset_title(lines[0])


def with_side_events(recording: Recording, request: Request) -> Recording:
    """A recording with the events, or the labels, of its side file if it has one."""
    side_file, options = request.side_file, request.options
    if recording.events_file or (recording.is_epoched and not options.events_file):
        return recording
    if side_file is None and all(is_housekeeping(event.name) for event in recording.events):
        side_file = _emotiv_markers(request.path)
    if side_file is None:
        return recording
    check_is_data(side_file)
    if suffix_of(side_file) == ".fif":
        raise InputError(
            f"{side_file} holds MNE's events, which only go with a continuous file that MNE reads. "
            "Save them as a table with the columns 'onset' and 'label'."
        )
    if recording.is_epoched:
        return _with_epoch_labels(recording, read_labels(side_file, options.marker), side_file)
    if is_label_list(side_file, options):
        return _with_labels(recording, read_labels(side_file), side_file)
    if is_array_file(side_file):
        events = listed_events(load_variables(side_file), options.marker, recording, side_file)
    else:
        events = read_event_table(side_file, recording, options)
    return with_events(recording, events, side_file)


def _with_epoch_labels(recording: Recording, labels: list[str], side_file: Path) -> Recording:
    if len(labels) != len(recording.events):
        raise InputError(
            f"{side_file} has {len(labels)} labels, but {recording.origin} has "
            f"{len(recording.events)} epochs. List one label for each epoch, in order."
        )
    events = (e._replace(name=name) for e, name in zip(recording.events, labels, strict=True))
    return replace(recording, events=tuple(events), events_file=str(side_file))


def with_events(recording: Recording, events: Sequence[Event], side_file: Path) -> Recording:
    """Replace a recording's events with a side file's, but keep its bad spans and seams."""
    if not events:
        warn(f"{recording.origin} takes its events from {side_file}, which lists none.")
    bad = [event for event in recording.events if event.rules_out_trials]
    return replace(
        recording, events=(*events, *bad), has_row_labels=False, events_file=str(side_file)
    )


def _with_labels(recording: Recording, labels: list[str], side_file: Path) -> Recording:
    """Give the labels to the cues in order, as for the BCI competitions' evaluation sessions."""
    if len(labels) == recording.signals.shape[-1]:
        kept = tuple(event for event in recording.events if event.rules_out_trials)
        recording = replace(recording, events=kept, events_file=str(side_file))
        return with_sample_labels(recording, np.array(labels, dtype=object))
    counts = Counter(event.name for event in recording.events)
    likely = [name for name in counts if not is_housekeeping(name)]
    as_frequent = [name for name in counts if counts[name] == len(labels)]
    choices = (
        [name for name in counts if name in GDF_CUES],
        [name for name in as_frequent if name in likely],
        likely,
        as_frequent,
    )
    cues = next((c for c in choices if c and sum(map(counts.__getitem__, c)) == len(labels)), None)
    if cues is None:
        raise InputError(
            f"{side_file} has {len(labels)} labels, but no single kind of cue in "
            f"{recording.origin} occurs that often. Its events are: {count_events(recording)}. "
            "Give the labels of this recording, or a table with the columns 'onset' and 'label'."
        )
    warn(f"The labels in {side_file} are given in order to the events {listing(cues)}.")
    names = iter(labels)
    in_order = sorted(recording.events, key=lambda event: event.onset)
    renamed = [e._replace(name=next(names)) if e.name in cues else e for e in in_order]
    return replace(recording, events=tuple(renamed), events_file=str(side_file))
