"""Events in a table beside the recording."""

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from spdnet_lightning.core.errors import DataWarning, InputError
from spdnet_lightning.data.readers import is_recording
from spdnet_lightning.data.recording import Event
from tests.data.helpers import CHANNELS, cues, load, noise, raw, read

TIMES = np.arange(1280) / 128


@pytest.fixture
def beside_fif(tmp_path):
    def events(content):
        raw().save(tmp_path / "a_raw.fif", verbose="error")
        (tmp_path / "a_events.csv").write_text(content, "utf-16")
        return read(tmp_path / "a_raw.fif")

    return events


@pytest.fixture
def beside_table(tmp_path):
    def events(content, time):
        table = pd.DataFrame(noise(len(time), 3), columns=CHANNELS).assign(time=time)
        table.to_csv(tmp_path / "a.csv", index=False)
        (tmp_path / "a.log").write_text(content)
        return cues(read(tmp_path / "a.csv", events_file="{stem}.log"))

    return events


@pytest.mark.parametrize(
    "content",
    [
        "onset\tduration\ttrial_type\n1.5\tn/a\t010\n2\t0\tn/a\n3\t1\tyes\n",
        "Cues of day 2\n\nLabel;Onset (ms)\n010;1500,0\nyes;3000,0\n",
        "sample,duration,code\n384,128,yes\n192,0,010\n",
        "Start Time (sec),End,Task\n1.5,1.5,010\n3,4,yes\n",
        "time,duration,trial_type,value\n00:01.5,0,n/a,010\n00:03,1,n/a,yes\n",
    ],
)
def test_a_side_table_replaces_the_events(beside_fif, content):
    first, second = beside_fif(content).events
    assert first == ("010", 1.5, 0) and second == ("yes", 3, 0 if "Cues" in content else 1)


@pytest.mark.parametrize("content", ["", "onset\tduration\ttrial_type\n"])
def test_an_empty_side_table_is_named(beside_fif, content):
    with pytest.warns(DataWarning, match=r"a_events\.csv, which lists none"):
        found = beside_fif(content)
    with pytest.raises(InputError, match=r"no events: .*a_events\.csv lists none"):
        load(found)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("1,2\n3,4\n", "needs a header"),
        ("onset,label\n20,a\n60,b\n", "onset_ms"),
        ("onset,label\n1,a\n2,b\n3,a\n,b\n4,a\n5,a\n", "line 5: the event 'b' has no onset"),
    ],
)
def test_an_unclear_side_table_is_refused(beside_fif, content, cause):
    with pytest.raises(InputError, match=cause):
        beside_fif(content)


@pytest.mark.parametrize(
    ("content", "time"),
    [
        ("timestamp,label\n1700000002,a\n", 1.7e9 + TIMES),
        ("onset,label\n1700000002000,a\n", 1.7e12 + 1000 * TIMES),
        ("time,label\n2023-11-14 22:13:22,a\n", 1.7e9 + TIMES),
        ("timestamp,label\n1700000002000,a\n", 1.7e9 + TIMES),
        ("time,label\n2000,a\n", 1000 * TIMES),
        ("time,label\n2,a\n", 1000 * TIMES),
        ("time,label\n2,a\n", 1.7e9 + TIMES),
    ],
)
def test_times_count_from_the_start_or_on_the_recordings_clock(beside_table, content, time):
    assert beside_table(content, time) == [("a", 2)]


@pytest.mark.parametrize(("title", "onset"), [("time", 2), ("onset", 5)])
def test_the_title_decides_aloud_where_both_would_fit(beside_table, title, onset):
    with pytest.warns(DataWarning, match="starts at 3 s"):
        assert beside_table(f"{title},label\n5,a\n", 3 + TIMES) == [("a", onset)]


def test_sample_numbers_count_the_rows_that_were_saved(beside_table):
    with pytest.warns(DataWarning, match="lacks 1 s"):
        assert beside_table("sample,label\n384,a\n", TIMES + (TIMES >= 2)) == [("a", 4)]


def test_a_side_table_leaves_the_bad_spans_in_place(tmp_path):
    raw(events=[Event("old", 1), Event("BAD_blink", 2, 1)]).save(
        path := tmp_path / "a_raw.fif", verbose="error"
    )
    (tmp_path / "a_events.csv").write_text("onset,label\n3,new\n")
    assert cues(read(path)) == [("BAD_blink", 2), ("new", 3)]


@pytest.mark.parametrize(
    ("options", "names"),
    [
        ({}, ["left", "right"]),
        ({"events_file": "a_intervalMarker.csv"}, ["left", "right"]),
        ({"marker": "marker_value"}, ["20", "10"]),
    ],
)
def test_emotivs_interval_markers(tmp_path, options, names):
    raw(events=()).export(path := tmp_path / "a.md.edf", verbose="error")
    (side_file := tmp_path / "a_intervalMarker.csv").write_text(
        "latency,duration,type,marker_value,key,timestamp,marker_id\n"
        "1.00,0.00,left,20,20,1700000001.000,1\n3.00,0.00,right,10,10,1700000003.000,2\n"
    )
    assert cues(read(path, **options)) == list(zip(names, [1, 3], strict=True))
    assert not is_recording(side_file)
    with pytest.raises(InputError, match="lists events"):
        read(side_file)


def test_eeglabs_latencies_count_samples_from_one(beside_fif):
    with pytest.warns(DataWarning, match="as EEGLAB"):
        found = beside_fif("number\tlatency\ttype\n1\t129\ta\n2\t385\tb\n")
    assert found.events == (("a", 1, 0), ("b", 3, 0))


@pytest.mark.parametrize("name", ["true.mat", "true.npy", "true.txt"])
@pytest.mark.parametrize("trial", [("768", "783"), ("Trial start", "cue")])
def test_a_list_of_labels_names_the_cues_in_order(tmp_path, name, trial):
    events = [Event(kind, 3 * n + delay) for n in range(3) for delay, kind in enumerate(trial)]
    raw(events=events).save(path := tmp_path / "a_raw.fif", verbose="error")
    savemat(tmp_path / "true.mat", {"classlabel": [[2], [1], [2]]})
    np.save(tmp_path / "true.npy", [2.0, 1, 2])
    (tmp_path / "true.txt").write_text("2\n1\n2\n")
    with pytest.warns(DataWarning, match=f"in order to the events {trial[1]}"):
        assert cues(read(path, events_file=name))[1::2] == [("2", 1), ("1", 4), ("2", 7)]


def test_a_list_of_labels_that_fits_no_cue_is_refused(tmp_path):
    raw().save(path := tmp_path / "a_raw.fif", verbose="error")
    savemat(tmp_path / "true.mat", {"classlabel": [1, 2, 1, 2]})
    with pytest.raises(InputError, match=r"4 labels.*left \(2\), right \(1\)"):
        read(path, events_file="true.mat")
