"""Where MNE has a rule for triggers, bad spans or projectors, the result is MNE's."""

import mne
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from spdnet_lightning.core.errors import DataWarning
from spdnet_lightning.data.readers.mne_objects import from_mne
from spdnet_lightning.data.recording import Event
from tests.data.helpers import CUES, SFREQ, cues, load, noise, notes, raw, read

STRETCHES = st.lists(
    st.tuples(st.sampled_from([0, 0, 1, 2, 3, 17, 255]), st.integers(1, 40)),
    min_size=1,
    max_size=20,
)


def with_triggers(first_samp=0, **channels):
    signals = [noise(1280) * 1e-6, *(np.resize(codes, 1280) for codes in channels.values())]
    info = mne.create_info(["C3", *channels], SFREQ, ["eeg"] + ["stim"] * len(channels))
    return mne.io.RawArray(signals, info, first_samp, verbose="error")


@settings(max_examples=100)
@given(st.lists(STRETCHES, min_size=1, max_size=2), st.sampled_from([0, 77]))
@example([[(0, 50), (1, 20), (17, 10), (1, 20)]], 0)
def test_triggers_give_the_events_of_find_events(lines, first_samp):
    channels = {f"line{n}": np.repeat(*np.transpose(line)) for n, line in enumerate(lines)}
    data = with_triggers(first_samp, **channels)
    expected = mne.find_events(data, shortest_event=1, verbose="error")
    with notes():
        found = from_mne(data, "").events
    assert sorted((round(e.onset * SFREQ) + first_samp, int(e.name)) for e in found) == sorted(
        {(sample, code) for sample, _, code in expected.tolist()}
    )


@pytest.mark.parametrize(
    ("codes", "missed"),
    [([0, 5, 3, 0, 0], "3 at 4 s"), ([2, 0, 2, 0, 0], "2 at 0 s"), ([0, 1, 17, 1, 0], None)],
)
def test_a_code_that_mnes_rule_passes_over_is_told_unless_it_was_only_interrupted(codes, missed):
    with notes() as told:
        from_mne(with_triggers(line=np.repeat(codes, 256)), "")
    assert [missed in note for note in told] == [True] * bool(missed)


def test_a_named_channel_that_never_rests_labels_every_sample():
    data = with_triggers(line=np.repeat([1, 2, 1, 2], 320))
    assert cues(from_mne(data, "", marker="line")) == [("1", 0), ("2", 2.5), ("1", 5), ("2", 7.5)]
    assert not from_mne(data, "", triggers=False).events


def test_such_a_channel_is_pointed_out_where_it_is_not_named():
    with pytest.warns(DataWarning, match="labels every sample, name it in `marker`"):
        from_mne(with_triggers(line=np.repeat([1, 2] * 4, 160)), "")


@settings(max_examples=60)
@given(
    name=st.sampled_from(["bad", "BAD_", "Bad_blink", "Bad Interval/UserDefined", "blink"]),
    onset=st.integers(0, 1100).filter(lambda sample: sample % 128),
    duration=st.integers(0, 170),
)
def test_the_trials_that_touch_a_bad_span_are_those_that_epochs_drops(name, onset, duration):
    # No span starts at a trial's last sample, which MNE takes to last until the next.
    span = Event(name, (onset + 0.25) / SFREQ, duration / SFREQ)
    data = raw(events=[*CUES, span])
    events = np.array([[cue.onset * SFREQ, 0, 1] for cue in CUES], dtype=int)
    kept = mne.Epochs(data, events, tmin=0, tmax=1, baseline=None, preload=True, verbose="error")
    with notes():
        trials = load(from_mne(data, ""), window=(0, 1))
    assert trials.table["onset"].tolist() == (kept.events[:, 0] / SFREQ).tolist()
    assert len(trials) + trials.n_dropped == len(CUES)


@pytest.mark.parametrize("line", ["New Segment,,600,1,0", "Bad Interval,UserDefined,500,30,0"])
def test_brainvisions_pauses_and_bad_intervals_drop_their_trials(tmp_path, line):
    raw().export(path := tmp_path / "a.vhdr", verbose="error")
    with path.with_suffix(".vmrk").open("a") as markers:
        markers.write(f"Mk9={line}\n")
    with pytest.warns(DataWarning, match="1 trial in a stretch marked bad, at 4 s"):
        assert load(read(path)).n_dropped == 1


@pytest.mark.parametrize("channels", [None, ["C4"]])
def test_projectors_are_applied_as_epochs_applies_them(tmp_path, channels):
    data = raw().set_eeg_reference(projection=True, verbose="error")
    data.save(tmp_path / "a_raw.fif", verbose="error")
    whole = {"tmin": 0, "tmax": data.times[-1], "baseline": None, "verbose": "error"}
    expected = 1e6 * mne.Epochs(data, [[0, 0, 1]], preload=True, **whole).get_data(channels)[0]
    for found in (from_mne(data, "", channels), read(tmp_path / "a_raw.fif", channels)):
        np.testing.assert_allclose(found.signals, expected, atol=1e-4)
    np.testing.assert_allclose(from_mne(data, "", proj=False).signals, noise(3, 1280))
