"""From recordings to trials, with the faults that real data sets have."""

from dataclasses import replace

import numpy as np
import pytest

from spdnet_lightning.core.errors import DataWarning, InputError
from spdnet_lightning.data.preprocessing import Preprocessing
from spdnet_lightning.data.recording import Event
from spdnet_lightning.data.sources.arrays import Arrays
from spdnet_lightning.data.sources.files import Files
from tests.data.helpers import CUES, epochs, load, noise, notes, raw, recording


def test_trials_are_the_samples_after_each_cue():
    source = recording()
    trials = load(source, window=(-0.5, 1), band=None)
    np.testing.assert_allclose(trials.signals[1], source.signals[:, 448:641])
    assert trials.labels.tolist() == ["left", "right", "left"]
    assert trials.table["onset"].tolist() == [1, 4, 7]


def test_an_event_is_found_however_it_is_spelled():
    source = recording([Event("Comment/Left", 1), Event("pie\u0301", 4)])
    assert load(source, events=["left", "pié"]).labels.tolist() == ["left", "pié"]
    with pytest.raises(ValueError, match="a space after each colon"):
        load(source, events={"left:a": None})


def test_labels_match_by_name_across_files():
    first = recording([Event("10", 1), Event("2", 4), Event("Stimulus/S  1", 7)])
    second = recording([Event("2", 1), Event("10", 4)], seed=1)
    trials = load(first, second, events={2: "left", 10: "right", "s1": "feet"})
    assert trials.labels.tolist() == ["right", "left", "feet", "left", "right"]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"events": ["left", "up"]}, "event up.*from: left, right"),
        ({"events": None}, r"left \(2\), right \(1\)"),
        ({"window": None}, "`window=.0, 4.`"),
        ({"channels": ["C3", "Pz"]}, "no channel Pz.*C3, Cz, C4"),
        ({"window": (0, 60)}, r"No trial is left \(3 dropped\)"),
    ],
)
def test_refusals_say_what_is_there(settings, cause):
    with notes(), pytest.raises(InputError, match=cause):
        load(recording(), **settings)


def test_a_trial_past_the_end_is_dropped_and_counted():
    with pytest.warns(DataWarning, match="file0 has 1 trial reaching outside.* at 9 s"):
        trials = load(recording([*CUES, Event("right", 9)]))
    assert (len(trials), trials.n_dropped) == (3, 1)


@pytest.mark.parametrize("is_epoched", [False, True])
@pytest.mark.parametrize("factor", [np.nan, np.inf, 0, 1e6])
def test_a_damaged_trial_is_named_and_spoils_no_other(is_epoched, factor):
    sound = recording()
    if is_epoched:
        sound = replace(sound, signals=noise(3, 3, 257))
    damaged = replace(sound, signals=sound.signals.copy())
    damaged.signals[np.s_[1] if is_epoched else np.s_[:, 512:769]] *= factor
    with pytest.warns(DataWarning, match="file0 has 1 trial .* at 4 s; dropped"):
        trials = load(damaged)
    assert trials.n_dropped == 1
    np.testing.assert_allclose(trials.signals, load(sound).signals[[0, 2]], atol=0.01)
    with pytest.raises(InputError, match="at 4 s"):
        load(damaged, bad_trials="refuse")


def test_a_channel_without_samples_is_named():
    source = recording()
    source.signals[1] = np.nan
    with pytest.raises(InputError, match="only missing samples in Cz"):
        load(source)


@pytest.mark.parametrize("bad", [Event("BAD_blink", 3.5, 1), Event("boundary", 5, 100)])
def test_trials_in_stretches_marked_bad_are_dropped(bad):
    with pytest.warns(DataWarning, match="marked bad, at 4 s"):
        assert len(load(recording([*CUES, bad]))) == 2


def test_an_event_stored_twice_is_one_trial():
    assert len(load(recording([*CUES, CUES[0]]))) == 3


def test_windows_slide_inside_their_label_and_share_its_block():
    events = [Event("left", 0, 4), Event("right", 4, 1), Event("right", 5, 3.5)]
    with pytest.warns(DataWarning, match="outlasting the label, at 4 s"):
        trials = load(recording(events, has_row_labels=True), step=1)
    assert trials.table["onset"].tolist() == [0, 1, 2, 5, 6]
    assert trials.table["block"].tolist() == [0, 0, 0, 1, 1]


@pytest.mark.parametrize(("events", "classes"), [(None, "12"), ({1: "a", 2: "b"}, "ab")])
def test_files_labelled_by_name_are_cut_into_consecutive_windows(events, classes):
    trials = load(recording(label="1"), recording(label="2", seed=1), events=events, window=3)
    assert trials.labels.tolist() == [classes[0]] * 3 + [classes[1]] * 3
    assert trials.table["block"].tolist() == [0, 0, 0, 1, 1, 1]


def test_prediction_slides_over_a_recording_without_events():
    trials = load(recording([]), like=load(recording()).layout, step=3)
    assert trials.table["onset"].tolist() == [0, 3, 6] and trials.classes == ()


def test_channels_match_whatever_their_order_and_spelling():
    source = recording()
    names = ("EEG C4-REF", "cz..", "EEG C3-REF")
    with pytest.warns(DataWarning, match="copies"):
        load(source, replace(source, origin="again"))
    trials = load(source, replace(source, signals=source.signals[::-1], channels=names))
    np.testing.assert_array_equal(trials.signals[:3], trials.signals[3:])


def test_another_rate_is_resampled():
    def sine(sfreq):
        made = recording(sfreq=sfreq)
        made.signals[:] = np.sin(2 * np.pi * 12 * np.arange(10 * sfreq) / sfreq)
        return made

    trials = load(sine(128), sine(250))
    np.testing.assert_allclose(trials.signals[:3], trials.signals[3:], atol=0.01)


def test_what_is_left_out_is_told_once():
    files = [recording(seed=seed, left_out={"ECG": "not EEG"}) for seed in range(3)]
    with notes() as told:
        trials = load(*files, recording(channels=["C4", "C3"], seed=4), recording([], seed=5))
    assert trials.layout.channels == ("C3", "C4")
    assert [note[:12] for note in told] == ["Left out Cz:", "Left out ECG", "No trial was"]


def test_files_in_different_units_are_told_or_refused():
    loud = replace(recording(seed=1), signals=1000 * noise(3, 1280, seed=1))
    with pytest.warns(DataWarning, match="same unit"):
        load(recording(), loud)
    with pytest.raises(InputError, match="`scale`"):
        load(recording(scale=1e-3), loud)


def test_another_sensor_can_join_an_average_reference_without_entering_it(tmp_path):
    raw(["C3", "C4", "ECG"]).save(tmp_path / "a_raw.fif", verbose="error")
    source = Files(path=tmp_path, events="left,right", window=2)
    trials = source.load(Preprocessing(channels=["C3", "ECG"], reference="average"))
    assert (trials.layout.channels, trials.preprocessing.reference) == (("C3", "ECG"), ("C3", "C4"))


def test_epochs_are_cropped_but_never_padded():
    source = replace(recording(), signals=noise(3, 3, 256), epoch_start=-1.0)
    trials = load(source, window=(0, 1), band=None)
    np.testing.assert_allclose(trials.signals, source.signals[..., 128:])
    with pytest.raises(InputError, match="span -1 to 1 s"):
        load(source, window=(0, 2))


def test_arrays_are_grouped_by_subject_and_left_untouched():
    signals = noise(4, 3, 64)
    source = Arrays(signals=signals, labels=list("abab"), sfreq=128, subjects=[10, 2, 10, 2])
    trials = source.load(Preprocessing(band=None, reference="1"))
    assert trials.table["subject"].tolist() == ["2", "2", "10", "10"]
    assert trials.labels.tolist() == list("bbaa")
    np.testing.assert_allclose(trials.signals, (signals - signals[:, :1])[[1, 3, 0, 2]])
    np.testing.assert_array_equal(signals, noise(4, 3, 64))


def test_mne_epochs_bring_their_labels_and_timing():
    trials = Arrays(signals=epochs()).load(Preprocessing(band=None))
    np.testing.assert_allclose(trials.signals, epochs().get_data() * 1e6)
    assert (trials.classes, trials.layout.start) == (("left", "right"), -0.5)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"sfreq": None}, "no sampling rate"),
        ({"signals": raw()}, "Raw is continuous"),
        ({"labels": [1, 2]}, "4 trials but"),
        ({"signals": noise(4, 64)}, "not of shape"),
        ({"signals": [noise(3, 64), noise(3, 60)]}, "differ in shape"),
        ({"channel_names": "C3,C4"}, "3 channels, but 2"),
    ],
)
def test_unusable_arrays_are_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        Arrays(**{"signals": noise(4, 3, 64), "sfreq": 128} | changes).load()


def test_windows_that_cannot_fit_in_memory_are_refused_at_once(monkeypatch):
    memory = type("Memory", (), {"total": 10**5})
    monkeypatch.setattr("psutil.virtual_memory", lambda: memory)
    with pytest.raises(InputError, match="would need about"):
        load(recording(label="rest"), events=None, step=0.01)


def test_a_trial_may_outlast_a_held_trigger_but_not_reach_the_next():
    spans = [("left", 0, 0.5), ("0", 0.5, 2.5), ("right", 3, 0.5), ("0", 3.5, 1), ("left", 4.5, 3)]
    with pytest.warns(DataWarning, match="1 trial outlasting the label, at 3 s"):
        trials = load(recording([Event(*span) for span in spans], has_row_labels=True))
    assert trials.table["onset"].tolist() == [0, 4.5]


def test_old_and_new_names_of_an_electrode_match():
    old, new = recording(channels=["T3", "T4"]), recording(channels=["T8", "T7"], seed=1)
    expected = load(new, channels=["T7", "T8"]).signals
    np.testing.assert_array_equal(load(old, new).signals[3:], expected)


def test_a_trained_layout_follows_a_window_of_its_length():
    like = load(recording()).layout
    moved = load(recording(), window=(0.5, 2.5), like=like)
    np.testing.assert_array_equal(moved.signals, load(recording(), window=(0.5, 2.5)).signals)
    with pytest.raises(InputError, match=r"windows of 2 s.*window=\[0.5, 2.5\]"):
        load(recording(), window=(0.5, 1), like=like)


def labelled(*odd):
    names = ["left", "right"] * 8 + list(odd)
    return recording([Event(name, 1 + 3 * n) for n, name in enumerate(names)], seconds=90)


@pytest.mark.parametrize("slip", ["left.", "'left'", "lefft", "lft", "rihgt", "right!"])
def test_a_mistyped_label_is_noted(slip):
    with pytest.warns(DataWarning, match=f"mistyped, and gives no trial: '{slip}' .1. for"):
        assert len(load(labelled(slip))) == 16
    source = Arrays(signals=noise(17, 3, 64), labels=["left", "right"] * 8 + [slip], sfreq=128)
    with pytest.warns(DataWarning, match="class of its own"):
        source.load()


@pytest.mark.parametrize("others", [["left_end"], ["rest"], ["left2"], ["feet"], ["light"] * 8])
def test_other_events_are_no_slips(others):
    with notes() as told:
        load(labelled(*others))
    assert not told
