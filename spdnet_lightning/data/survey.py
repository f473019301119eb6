"""Faults that show only when the recordings of one data set are seen together."""

from collections import Counter
from itertools import groupby, product
from typing import NamedTuple

import numpy as np

from spdnet_lightning.core.errors import InputError, listing, warn
from spdnet_lightning.data.epoching import Epoching
from spdnet_lightning.data.labels import is_mistyped, same_event
from spdnet_lightning.data.readers.picking import MARKERS, ROW_INDEX
from spdnet_lightning.data.readers.units import typical_swing
from spdnet_lightning.data.recording import Recording
from spdnet_lightning.data.trials import Trials, natural_order

LARGEST_SIZE_RATIO = 100
COMPARED_SAMPLES = 32
# A mistyped label is rare beside the one that was meant.
RARE_SHARE = 0.25
MOST_COMPARED_LABELS = 200


class _File(NamedTuple):
    origin: str
    label: str | None
    start_time: float | None
    is_in_order: bool


class Survey:
    """Collects a few facts from each recording as it is read, then reports each fault once."""

    def __init__(self) -> None:
        self._events = Counter[str]()
        self._left_out: dict[str, str] = {}
        self._sizes: list[tuple[float, float, str]] = []
        self._origins: dict[bytes, str] = {}
        self._copies: list[str] = []
        self._without_trials: list[str] = []
        self._empty_side_files: list[str] = []
        self._trial_places: dict[int, str] = {}
        self._trial_copies: dict[str, str] = {}
        self._sessions: dict[tuple[str, str], list[_File]] = {}

    def add(self, recording: Recording, has_trials: bool) -> None:
        """Collect the facts of one recording."""
        origin = recording.origin
        self._events.update(event.name for event in recording.events)
        self._events.update([recording.label] if recording.label else [])
        if recording.events_file and not recording.events:
            self._empty_side_files.append(recording.events_file)
        if not has_trials:
            if not recording.may_lack_trials:
                self._without_trials.append(origin)
            return
        self._left_out |= recording.left_out
        file = _File(origin, recording.label, recording.start_time, recording.is_in_order)
        self._sessions.setdefault((recording.subject, recording.session), []).append(file)
        if swing := typical_swing(recording.signals, recording.sfreq):
            self._sizes.append((swing, recording.scale, origin))
            # Copies are found by the ranks of some samples, which another unit or format keeps.
            probe = recording.signals.flat[:: max(recording.signals.size // 256, 1)]
            first = self._origins.setdefault(np.argsort(probe, kind="stable").tobytes(), origin)
            if first != origin and len(np.unique(probe)) > 32:
                self._copies.append(f"{origin} = {first}")
            else:
                self._find_copied_trials(recording)

    def _find_copied_trials(self, recording: Recording) -> None:
        """Compare the first samples after each event with those after all earlier events."""
        for index, event in enumerate(recording.events):
            if recording.is_epoched:
                start = recording.signals[index, :, :COMPARED_SAMPLES]
                place = f"epoch {index + 1} of {recording.origin}"
            else:
                first = max(round(event.onset * recording.sfreq), 0)
                start = recording.signals[:, first : first + COMPARED_SAMPLES]
                place = f"{first / recording.sfreq:.10g} s in {recording.origin}"
            if len(np.unique(start)) < COMPARED_SAMPLES / 2 or not np.diff(start).any():
                continue  # Flat stretches are alike without being copies.
            original = self._trial_places.setdefault(hash(start.astype("f4").tobytes()), place)
            if original != place:
                self._trial_copies[place] = original

    def file_ranks(self) -> dict[str, int] | None:
        """The order in which the files were recorded, as ``Trials`` keeps it."""
        origins = []
        for files in self._sessions.values():
            if not all(file.is_in_order for file in files):
                return None
            times = {file.start_time for file in files}
            # Anonymised files all have the same date.
            if None not in times and len(times) == len(files):
                files = sorted(files, key=lambda file: file.start_time or 0)
            elif _are_sorted_by_class([file.label for file in files]):
                return None
            origins += [file.origin for file in files]
        as_read = [file.origin for files in self._sessions.values() for file in files]
        return {} if origins == as_read else {name: rank for rank, name in enumerate(origins)}

    def check_events(self, epoching: Epoching) -> None:
        """Refuse event names that no recording has."""
        present = set(self._events) - {""}
        unknown = [n for n in epoching.events or () if not any(same_event(n, p) for p in present)]
        if unknown and not present:
            empty = listing(self._empty_side_files, most=4)
            cause = f": {empty} lists none" if self._empty_side_files else ""
            raise InputError(
                f"The recordings have no events{cause}. Point to them with `marker` or "
                "`events_file` or, if each file is one class, put {label} in the path."
            )
        if unknown:
            raise InputError(
                f"No recording has the event {listing(unknown)}. "
                f"Set `events` from: {listing(natural_order(present), most=30)}."
            )

    def report(self) -> None:
        """Tell the user what was left out, and of recordings that do not belong together."""
        if reasons := describe_left_out(self._left_out):
            warn(f"Left out {reasons}.", "Name a channel in `channels` to use it.")
        if self._without_trials and self._sizes:
            warn(f"No trial was found in {listing(self._without_trials, most=4)}.")
        if self._copies:
            warn(
                f"Some recordings are copies of each other ({listing(self._copies, most=2)}). "
                "Tests on them flatter a model: narrow the path."
            )
        if self._trial_copies:
            pairs = (f"{copy} = {original}" for copy, original in self._trial_copies.items())
            warn(
                f"Some trials are copies of others ({listing(pairs, most=2)}). "
                "Tests on them flatter a model: leave the copies out."
            )
        if self._sizes:
            self._check_sizes()

    def report_typos(self, trials: Trials) -> None:
        """Tell of event names that look mistyped, such as ``left.`` among many ``left``."""
        epoching = trials.epoching
        # Without events to pick, each label is a class, and so is each mistyped one.
        counts = self._events if epoching.events else Counter(trials.labels.tolist())
        names = [name for name, _ in counts.most_common(MOST_COMPARED_LABELS) if name]
        used = [name for name in names if epoching.class_of(name) is not None]
        typos: dict[str, str] = {}
        for odd, usual in product(names, used):
            is_other = odd not in used if epoching.events else counts[odd] < counts[usual]
            if is_other and is_mistyped(odd, usual, counts[odd] <= RARE_SHARE * counts[usual]):
                typos.setdefault(odd, f"'{odd}' ({counts[odd]}) for '{usual}'")
        if typos:
            fate = "gives no trial" if epoching.events else "is a class of its own"
            warn(
                f"A label may be mistyped, and {fate}: {listing(typos.values(), most=4)}. "
                "If so, correct it or give it its class in `events`."
            )

    def _check_sizes(self) -> None:
        (small, its_scale, quiet), (large, other_scale, loud) = min(self._sizes), max(self._sizes)
        if large > LARGEST_SIZE_RATIO * small:
            difference = f"The signal of {loud} is {large / small:.0f} times that of {quiet}"
            if its_scale != other_scale:
                raise InputError(f"{difference} once their units are guessed. Set `scale`.")
            warn(f"{difference}. Check that they were saved in the same unit.")


def _are_sorted_by_class(labels: list[str | None]) -> bool:
    """Whether the files of each class lie together, as they do when names start with the class."""
    return 1 < len(set(labels)) == len(list(groupby(labels))) < len(labels)


def describe_left_out(left_out: dict[str, str]) -> str:
    """Channels grouped by reason; those that gave the events or the time are not listed."""
    reasons = dict.fromkeys(
        reason for reason in left_out.values() if reason not in (MARKERS, ROW_INDEX)
    )
    return "; ".join(
        f"{listing((name for name in left_out if left_out[name] == reason), most=8)} ({reason})"
        for reason in reasons
    )
