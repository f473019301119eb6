"""The growing BIDS recording, as MNE, mne-bids and this package read it."""

import json
import os
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pytest

from spdnet_lightning import DataWarning, Files
from spdnet_lightning.online.practice.recording import RunRecorder, SessionFolder

SFREQ = 100
CHANNELS = ["C3", "<b>é, µ", "C4"]
SIGNALS = np.random.default_rng(0).normal(size=(3, 2000)) * 10 + [[0], [-40_000], [150]]
TIMES = 5000 + np.arange(2000) / SFREQ


@pytest.fixture
def folder(tmp_path):
    return SessionFolder(tmp_path / "set [1]", "01")


def record(folder, labels=("left", "right"), times=TIMES):
    """A run with a cue at 2 s and every 5 s from then, saved as each trial ends."""
    recorder = RunRecorder(folder, CHANNELS, SFREQ, "A test")
    for number, label in enumerate(labels):
        part = slice(500 * number, 500 * (number + 1))
        recorder.extend(SIGNALS[:, part], times[part])
        recorder.save_trial(label, times[500 * number + 200], 2.0)
    return recorder


def read_bids(header):
    return mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(header), verbose="error")


def load(folder, events=("left", "right")):
    return Files(path=folder.root, events=events, window=(0, 2)).load()


def test_a_run_that_was_never_closed_opens_everywhere(folder):
    header = record(folder, ["left", "<i>右"]).header
    raw, alone = read_bids(header), mne.io.read_raw_brainvision(header, verbose="error")
    assert raw.ch_names == CHANNELS and raw.info["sfreq"] == SFREQ
    np.testing.assert_allclose(raw.get_data() * 1e6, SIGNALS[:, :1000], rtol=1e-6)
    assert list(raw.annotations.description) == ["left", "<i>右"]
    assert list(alone.annotations.description) == ["Comment/left", "Comment/<i>右"]
    for notes in (raw.annotations, alone.annotations):
        np.testing.assert_allclose([notes.onset, notes.duration], [[2, 7], [2, 2]])
    assert json.loads(header.with_suffix(".json").read_text())["RecordingDuration"] == 9.99
    assert load(folder, ["left", "<i>右"]).labels.tolist() == ["left", "<i>右"]


def test_at_every_write_the_saved_trials_open(folder, monkeypatch):
    """What a killed process leaves is what the disk holds between two writes."""
    record(folder)
    counts, sync = [], os.fsync

    def look(descriptor):
        counts.append(sum(len(read_bids(header).annotations) for header in folder.headers()))
        sync(descriptor)

    monkeypatch.setattr(os, "fsync", look)
    record(folder)
    assert counts == sorted(counts) and set(counts) == {2, 3, 4}


def test_half_a_sample_at_the_end_does_no_harm(folder):
    with record(folder).header.with_suffix(".eeg").open("ab") as file:
        file.write(b"12345")
    assert len(load(folder)) == 2


def test_cues_are_placed_despite_jitter_and_a_wrong_nominal_rate(folder):
    true = 5000 + np.arange(2000) / (1.02 * SFREQ)
    stamps = true + np.random.default_rng(1).uniform(-0.045, 0.045, 100).repeat(20)
    recorder = RunRecorder(folder, CHANNELS, SFREQ, "")
    recorder.extend(SIGNALS, stamps)
    assert recorder.save_trial("left", true[1500], 2.0) == pytest.approx(15, abs=0.021)


def test_a_trial_over_a_gap_is_marked_and_later_cues_keep_their_place(folder):
    times = TIMES + 0.7 * (np.arange(2000) >= 800)
    record(folder, ["left", "right", "right"], times)
    with pytest.warns(UserWarning, match="bad"):
        assert load(folder).table["onset"].tolist() == [2, 12]


def test_an_abandoned_trial_is_no_trial_and_no_rest(folder):
    recorder = record(folder)
    recorder.extend(SIGNALS[:, 1000:1300], TIMES[1000:1300])
    recorder.close(abandoned=TIMES[1200])
    last = read_bids(recorder.header).annotations[-1]
    assert (last["description"], last["onset"], last["duration"]) == ("BAD_abandoned_trial", 12, 1)


@pytest.mark.filterwarnings("ignore:Some recordings are copies")
def test_runs_sessions_and_subjects_join_one_data_set_and_spare_its_files(folder):
    record(folder)
    participants = folder.root / "participants.tsv"
    participants.write_text("participant_id\tage\nsub-01\t31\n")
    (folder.root / "README").write_text("Mine")
    for place in (folder, SessionFolder(folder.root, "01"), SessionFolder(folder.root, "b")):
        record(place)
    table = load(folder).table.drop_duplicates("file")
    found = table["subject"] + table["session"] + table["run"]
    assert found.tolist() == ["010101", "010102", "010201", "b0101"]
    rows = [line.split("\t")[:2] for line in participants.read_text("utf-8-sig").splitlines()]
    assert rows[1:] == [["sub-01", "31"], ["sub-b", "n/a"]]
    assert (folder.root / "README").read_text() == "Mine"
    assert not [file for file in folder.root.rglob("*") if "partial" in file.name]


def test_without_a_trial_nothing_is_left(folder, tmp_path):
    recorder = RunRecorder(folder, CHANNELS, SFREQ, "")
    recorder.extend(SIGNALS, TIMES)
    recorder.close()
    folder.close()
    assert not list(Path(tmp_path).iterdir())


def test_a_session_goes_on_while_a_spreadsheet_holds_its_events(folder, held_open):
    recorder = record(folder, ["left"])
    (events,) = folder.path.rglob("*_events.tsv")
    held_open[events.name] = 100
    recorder.extend(SIGNALS[:, 500:1000], TIMES[500:1000])
    with pytest.warns(DataWarning, match="open in another program"):
        recorder.save_trial("right", TIMES[700], 2.0)
    held_open.clear()
    recorder.extend(SIGNALS[:, 1000:1500], TIMES[1000:1500])
    recorder.save_trial("left", TIMES[1200], 2.0)
    assert load(folder).labels.tolist() == ["left", "right", "left"]
    assert not list(folder.root.rglob("*.pending"))
