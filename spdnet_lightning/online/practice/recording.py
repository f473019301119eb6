"""A BIDS recording that grows trial by trial, and opens at whatever moment the process dies.

mne-bids writes the header and the side files once. BrainVision's header does not state a length,
so later samples are appended. They reach the disk before the events that point at them.
"""

import itertools
import json
import os
import re
import shutil
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import mne
import mne_bids
import numpy as np

from spdnet_lightning.core.files import write_atomically
from spdnet_lightning.data.recording import Event

TASK = "practice"
DERIVATIVES = f"derivatives/{TASK}"
# A run's description says this if the signal was not a person's own.
NOT_A_PERSON = re.compile("The signal is (simulated|replayed)")
GAP = "BAD_gap"
ABANDONED = "BAD_abandoned_trial"
# A step between timestamps that exceeds the sampling period by this much means lost samples.
GAP_SECONDS = 0.1
# Timestamps this near to a cue vote on its sample, so that their jitter averages out.
VOTING_SECONDS = 1.0


class SessionFolder:
    """Claims the subject's next free session in the BIDS data set at ``root``.

    Attributes:
        path: The session's folder, which holds its recordings.
        derivatives: The folder for its model, predictions and report.
    """

    def __init__(self, root: str | Path, subject: str) -> None:
        self.root, self.subject = Path(root).expanduser().absolute(), subject
        for number in itertools.count(1):
            self.session = f"{number:02}"
            relative = Path(f"sub-{subject}", f"ses-{self.session}")
            self.path = self.root / relative
            self.derivatives = self.root / DERIVATIVES / relative
            self.path.parent.mkdir(parents=True, exist_ok=True)
            if not self.derivatives.exists():
                with suppress(FileExistsError):
                    self.path.mkdir()
                    return

    def headers(self) -> list[Path]:
        """The ``.vhdr`` file of each run so far."""
        return sorted((self.path / "eeg").glob("sub-*_eeg.vhdr"))

    def close(self) -> None:
        """Bring files that were open elsewhere up to date, or give back an unused number."""
        waiting = [*self.root.glob("*.pending"), *self.path.rglob("*.pending")]
        for pending in (*waiting, *self.derivatives.glob("*.pending")):
            write_atomically(pending.with_suffix(""), pending.read_bytes(), keep_going=True)
        with suppress(OSError):
            for folder in (self.path, self.path.parent, self.root):
                folder.rmdir()


class RunRecorder:
    """One continuous run. It stays in memory until its first trial, so no run is ever empty.

    Args:
        folder: The session that the run belongs to.
        channels: The names of the signal's rows.
        sfreq: The sampling rate in Hz.
        description: What was recorded and from which source, for the BIDS side file.
    """

    def __init__(
        self, folder: SessionFolder, channels: Sequence[str], sfreq: float, description: str
    ) -> None:
        self._folder, self._channels, self._sfreq = folder, list(channels), sfreq
        self._description, self._started = description, datetime.now(UTC)
        self._unsaved: list[np.ndarray] = []
        self._times = np.empty(0)  # Of the unsaved samples, and a few seconds before them.
        self._n_samples = self._n_bytes = 0
        self._events: list[Event] = []
        self.number = len(folder.headers()) + 1
        self.header: Path | None = None

    def rehearse(self) -> None:
        """Write and discard an empty run. The first one takes seconds, to import the writers."""
        with tempfile.TemporaryDirectory() as scratch:
            self._write_template(Path(scratch))

    def extend(self, signals: np.ndarray, times: np.ndarray) -> None:
        """Take ``(channels, samples)`` in µV with their timestamps, and mark any gap."""
        previous = self._times[-1] if len(self._times) else times[0]
        for index in np.flatnonzero(self._is_gap(np.diff(times, prepend=previous))):
            seam = self._n_samples + index - 1
            self._events.append(Event(GAP, seam / self._sfreq, 1 / self._sfreq))
        self._unsaved.append(signals)
        self._times = np.concatenate([self._times, times])
        self._n_samples += len(times)

    def save_trial(self, label: str, time: float, duration: float) -> float:
        """Store the signal so far and a cue at the timestamp ``time``; returns its onset in s."""
        onset = self._onset(time)
        self._events.append(Event(label, onset, duration))
        self._save()
        return onset

    def close(self, abandoned: float | None = None) -> None:
        """Store the rest. From the cue of an ``abandoned`` trial on, the signal is marked bad."""
        if self.header is None:
            return
        if abandoned is not None and abandoned < self._times[-1]:
            onset = self._onset(abandoned)
            self._events.append(Event(ABANDONED, onset, self._n_samples / self._sfreq - onset))
        self._save()

    def _is_gap(self, steps: np.ndarray) -> np.ndarray:
        return np.abs(steps) > GAP_SECONDS + 1 / self._sfreq

    def _onset(self, time: float) -> float:
        """Place a timestamp by those around it, as no amplifier keeps its nominal rate."""
        times = self._times
        nearest = np.abs(times - time).argmin()
        stretch = np.r_[0, self._is_gap(np.diff(times)).cumsum()]
        near = np.abs(times - times[nearest]) <= VOTING_SECONDS
        voters = np.flatnonzero(near & (stretch == stretch[nearest]))
        index = round(float(np.median(voters + (time - times[voters]) * self._sfreq)))
        index = min(max(index, 0), len(times) - 1)
        return (self._n_samples - len(times) + index) / self._sfreq

    def _save(self) -> None:
        if self.header is None:
            self._create()
        else:
            self._append(self.header)

    def _create(self) -> None:
        """Write the run in a hidden folder, then move it in, with the header last."""
        folder = self._folder
        with tempfile.TemporaryDirectory(prefix=".partial", dir=folder.root) as scratch:
            staging = Path(scratch)
            lists = self._copy_lists(staging)
            header = self._write_template(staging)
            self._append(header)
            files = [file for file in staging.rglob("*") if file.is_file()]
            for file in sorted(files, key=lambda file: file == header):
                target = folder.root / file.relative_to(staging)
                if file.suffix != ".lock" and (target in lists or not target.exists()):
                    write_atomically(target, file.read_bytes(), keep_going=True)
            self.header = folder.root / header.relative_to(staging)

    def _copy_lists(self, staging: Path) -> list[Path]:
        """Hand mne-bids the lists that need a new row. A known participant's row is kept."""
        folder = self._folder
        lists = list(folder.path.glob("*_scans.tsv"))
        participants = folder.root / "participants.tsv"
        if participants.exists():
            known = [line.split(b"\t")[0] for line in participants.read_bytes().splitlines()]
            lists += [participants] * (f"sub-{folder.subject}".encode() not in known)
        for file in lists:
            copy = staging / file.relative_to(folder.root)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, copy)
        return lists

    def _write_template(self, root: Path) -> Path:
        """A run without samples or events; returns its header."""
        info = mne.create_info(self._channels, self._sfreq, "eeg")
        info.set_meas_date(self._started)
        location = mne_bids.BIDSPath(
            self._folder.subject, self._folder.session, TASK, run=f"{self.number:02}", root=root
        )
        with mne.use_log_level("error"):
            blank = mne.io.RawArray(np.zeros((len(self._channels), 2)), info)
            written = mne_bids.write_raw_bids(
                blank, location, format="BrainVision", allow_preload=True, overwrite=True
            )
            header = Path(written.fpath)
            channel = mne.io.read_raw_brainvision(header).info["chs"][0]
        self._microvolts_per_unit = 1e6 * channel["cal"] * channel["range"]
        self._marker_heading = header.with_suffix(".vmrk").read_text("utf-8")
        header.with_suffix(".eeg").write_bytes(b"")
        return header

    def _append(self, header: Path) -> None:
        self._write_samples(header.with_suffix(".eeg"))
        self._times = self._times[-round(4 * VOTING_SECONDS * self._sfreq) :]
        self._write_events(header)
        sidecar = header.with_suffix(".json")
        facts = json.loads(sidecar.read_text("utf-8")) | {
            "RecordingDuration": (self._n_samples - 1) / self._sfreq,
            "TaskDescription": self._description,
        }
        write_atomically(sidecar, json.dumps(facts, indent=4) + "\n", keep_going=True)

    def _write_samples(self, path: Path) -> None:
        scaled = (signals.T / self._microvolts_per_unit for signals in self._unsaved)
        new = b"".join(samples.astype("<f4").tobytes() for samples in scaled)
        try:
            file = path.open("r+b")
        except PermissionError:
            # On Windows, a viewer that has the file open keeps writers out. A whole copy can wait
            # beside it, and the samples stay unsaved until the next attempt.
            write_atomically(path, path.read_bytes()[: self._n_bytes] + new, keep_going=True)
            return
        with file:
            # After a failed write, as on a full disk, the next one starts at the same place.
            file.seek(self._n_bytes)
            file.write(new)
            file.flush()
            os.fsync(file.fileno())
            self._n_bytes, self._unsaved = file.tell(), []
        Path(f"{path}.pending").unlink(missing_ok=True)

    def _write_events(self, header: Path) -> None:
        """Once for BIDS, and once for programs that open the BrainVision files alone."""
        table, markers = ["onset\tduration\ttrial_type\tsample\n"], [self._marker_heading]
        for number, event in enumerate(sorted(self._events, key=lambda event: event.onset), 1):
            sample, length = round(event.onset * self._sfreq), round(event.duration * self._sfreq)
            table.append(f"{event.onset:.6f}\t{event.duration:.6f}\t{event.name}\t{sample}\n")
            kind = "Bad Interval" if event.name in (GAP, ABANDONED) else "Comment"
            name = event.name.replace(",", r"\1")
            markers.append(f"Mk{number}={kind},{name},{sample + 1},{length},0\n")
        events_file = header.with_name(header.name.replace("_eeg.vhdr", "_events.tsv"))
        write_atomically(events_file, "".join(table), keep_going=True)
        write_atomically(header.with_suffix(".vmrk"), "".join(markers), keep_going=True)
