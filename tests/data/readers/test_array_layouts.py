"""Arrays whose roles have to be guessed, and the structs of toolboxes."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from spdnet_lightning.core.errors import DataWarning, InputError
from tests.data.helpers import CHANNELS, cues, noise, notes, raw, read
from tests.data.readers.test_arrays import cells

SAMPLES, CODES = 64 + 128 * np.arange(8), np.array([0, 1, 1, 0, 1, 0, 0, 1])
CUES = [(str(code), 0.5 + number) for number, code in enumerate(CODES)]
SIGNAL = {"X": noise(3, 1280), "fs": 128, "channels": CHANNELS}


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
@pytest.mark.parametrize("third", [0, 1, 64])
def test_the_columns_of_events_are_found_in_any_order(tmp_path, order, third):
    table = np.c_[SAMPLES, np.full(8, third), CODES][:, order]
    np.savez(tmp_path / "a", events=table, **SIGNAL)
    with notes() as told:
        assert cues(read(tmp_path / "a.npz")) == CUES
    assert bool(told) == (order != (0, 1, 2))


@pytest.mark.parametrize(
    "variables",
    [
        {"events": np.c_[SAMPLES / 128, CODES]},
        {"markers": np.c_[np.arange(8), CODES, SAMPLES + 100, SAMPLES]},
        {"events": np.array([SAMPLES, CODES], dtype=float)},
        {"onsets": SAMPLES, "labels": CODES},
        {"event_times": SAMPLES / 128, "y": CODES},
    ],
)
def test_other_lists_of_events_are_read_aloud(tmp_path, variables):
    np.savez(tmp_path / "a", **variables, **SIGNAL)
    with pytest.warns(DataWarning, match="is read as the onset"):
        assert cues(read(tmp_path / "a.npz")) == CUES


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (np.c_[1000 * SAMPLES, 0 * CODES, CODES], "cannot be placed"),
        (np.c_[CODES, SAMPLES, CODES[::-1] + 3], "not clear"),
    ],
)
def test_events_that_cannot_be_understood_are_refused(tmp_path, table, cause):
    np.savez(tmp_path / "a", events=table, **SIGNAL)
    with pytest.raises(InputError, match=f"{cause}.*sample, 0 and code"):
        read(tmp_path / "a.npz")


def test_mnes_events_may_lie_beside_any_recording(tmp_path):
    raw().save(tmp_path / "a_raw.fif", verbose="error")
    np.save(tmp_path / "events.npy", np.c_[SAMPLES, 0 * CODES, CODES])
    assert cues(read(tmp_path / "a_raw.fif", events_file="events.npy")) == CUES


HEADER = {
    "SampleRate": 128,
    "Label": cells(CHANNELS),
    "EVENT": {"TYP": 769 + CODES, "POS": SAMPLES + 1},
    "TRIG": SAMPLES - 63,
    "Classlabel": CODES + 1,
}


@pytest.mark.parametrize("options", [{}, {"events_file": "h.mat"}])
def test_biosigs_header_may_lie_in_the_file_or_beside_it(tmp_path, options):
    savemat(tmp_path / "h.mat", {"h": HEADER})
    savemat(path := tmp_path / "s.mat", {"s": noise(1280, 3)} | ({} if options else {"h": HEADER}))
    found = read(path, **options)
    assert (found.sfreq, found.channels) == (128, CHANNELS)
    assert cues(found) == [(str(769 + int(name)), onset) for name, onset in CUES]
    assert cues(read(path, marker="h.Classlabel", **options))[0][0] == "1"


def test_a_continuous_eeglab_struct(tmp_path):
    event = np.rec.fromarrays(
        [cells(CODES.astype(str).tolist()), cells(SAMPLES + 1.0)], names="type,latency"
    )
    savemat(tmp_path / "a.mat", {"EEG": {"data": noise(3, 1280), "srate": 128, "event": event}})
    assert cues(read(tmp_path / "a.mat", axes="channels,samples")) == CUES


def test_gtec_gives_attributes_to_trials_and_channels(tmp_path):
    struct = {
        "data": noise(8, 64, 3),
        "samplingfrequency": 128,
        "pretrigger": 32,
        "attribute": np.array([np.arange(8) == 7, 0 * CODES, 1 - CODES, CODES], dtype=np.uint8),
        "attributename": cells(["ARTIFACT", "REMOVE", "LEFT", "RIGHT"]),
        "channelattribute": np.array([[0, 0, 1], [0, 0, 0]], dtype=np.uint8),
        "channelattributename": cells(["BAD", "CUT"]),
        "marker": [[1, 1, 1], [64, 8, 2]],
    }
    savemat(path := tmp_path / "a.mat", {"P_C_S": struct})
    found = read(path)
    assert (found.sfreq, found.epoch_start, found.left_out) == (128, -0.25, {"3": "marked bad"})
    expected = [("LEFT", "RIGHT")[code] for code in CODES[:7]] + ["ARTIFACT"]
    assert [event.name for event in found.events] == expected
    np.testing.assert_array_equal(found.signals, struct["data"].swapaxes(1, 2)[:, :2])


@pytest.mark.parametrize(
    "intruder",
    [
        CODES[:, None] + np.zeros(256),
        np.arange(8 * 256).reshape(8, 256),
        (np.arange(256) > 100) + noise(8, 256) / 1000,
    ],
    ids=["labels", "counter", "pulse"],
)
def test_a_channel_of_epochs_that_is_no_electrode_is_used_only_if_asked_for(tmp_path, intruder):
    signals = np.concatenate([noise(8, 2, 256), intruder[:, None]], axis=1)
    np.savez(path := tmp_path / "a.npz", X=signals, y=CODES, fs=128)
    axes = "trials,channels,samples"
    assert read(path, axes=axes).channels == ("1", "2")
    assert read(path, ["3"], axes=axes, scale=1).channels == ("3",)


@pytest.mark.parametrize("dtype", [np.uint8, float])
def test_a_picture_is_not_taken_for_the_eeg(tmp_path, dtype):
    picture = np.random.default_rng(0).integers(0, 256, (60, 60, 3)).astype(dtype)
    savemat(path := tmp_path / "a.mat", {"state": {"Record": noise(8, 500), "CueImage": picture}})
    with pytest.warns(DataWarning, match=r"not the larger 'state\.CueImage', which is a picture"):
        assert read(path, sfreq=250, axes="channels,samples").signals.shape == (8, 500)


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("ragged", "differ in size"),
        ("title", "not made of real numbers"),
        ("fs", "a single number"),
        ("typo", "no variable"),
    ],
)
def test_a_variable_is_refused_for_its_true_reason(tmp_path, name, reason):
    savemat(
        path := tmp_path / "a.mat",
        SIGNAL | {"ragged": cells([noise(3, 50), noise(3, 60)]), "title": "day 1"},
    )
    with pytest.raises(InputError, match=f"{reason}.*`variable` from: X"):
        read(path, variable=name)


def test_a_single_row_is_read_if_asked_for(tmp_path):
    np.savez(path := tmp_path / "a.npz", oz=noise(500), fs=128)
    with pytest.raises(InputError, match=r"'oz' is a single row.*`variable`"):
        read(path)
    with notes():
        assert read(path, variable="oz").signals.shape == (1, 500)


TRIALS, LABELS = noise(40, 2, 80).round(3), ["a", "b", "b", "a"] * 10


@pytest.mark.parametrize(
    "titles", [range(160), [f"X{n}" for n in range(1, 161)], (np.arange(160) / 160).round(5)]
)
@pytest.mark.parametrize("label", ["Label", "y"])
def test_a_table_with_a_row_for_each_trial(tmp_path, titles, label):
    table = pd.DataFrame(TRIALS.reshape(40, -1), columns=titles).assign(**{label: LABELS})
    table.to_csv(path := tmp_path / "a.csv")
    with pytest.warns(DataWarning, match="Each row .* is read as a trial"):
        found = read(path, sfreq=160)
    np.testing.assert_allclose(found.signals, TRIALS.reshape(40, 1, -1))
    assert [event.name for event in found.events] == LABELS


@pytest.mark.parametrize(
    ("titles", "order", "options"),
    [
        (
            [f"{c}_{n}" for c in ("C3", "C4") for n in range(80)],
            (0, 1, 2),
            {"axes": "trials,samples"},
        ),
        (range(160), (0, 1, 2), {"axes": "trials,channels,samples", "channel_names": "C3,C4"}),
        (range(160), (0, 2, 1), {"axes": "trials,samples,channels", "channel_names": "C3,C4"}),
    ],
)
def test_a_row_may_hold_several_channels(tmp_path, titles, order, options):
    table = pd.DataFrame(TRIALS.transpose(order).reshape(40, -1), columns=titles)
    table.assign(label=LABELS).to_csv(path := tmp_path / "a.csv", index=False)
    found = read(path, sfreq=160, **options)
    np.testing.assert_allclose(found.signals, TRIALS)
    assert found.channels == ("C3", "C4")


def test_many_numbered_channels_with_lasting_labels_are_no_trials(tmp_path):
    table = pd.DataFrame(noise(600, 64)).add_prefix("Ch").assign(label=np.repeat([1, 2], 300))
    table.to_csv(path := tmp_path / "a.csv", index=False)
    assert read(path, sfreq=160).signals.shape == (64, 600)


def test_a_matrix_with_a_label_for_each_row_is_trials_of_one_channel(tmp_path):
    np.savez(path := tmp_path / "a.npz", X=TRIALS[:, 0], y=LABELS, fs=160)
    with pytest.warns(DataWarning, match="40 trials of one channel"):
        np.testing.assert_array_equal(read(path).signals, TRIALS[:, :1])


def test_the_other_columns_beside_a_trials_samples_are_named(tmp_path):
    table = pd.DataFrame(TRIALS.reshape(40, -1)).assign(age=range(40), Klasse=LABELS)
    table.to_csv(path := tmp_path / "a.csv", index=False)
    with notes() as told:
        found = read(path, sfreq=160)
    assert found.signals.shape == (40, 1, 160) and found.events[1].name == "b"
    assert "Column 162" in told[0] and "Left out the columns age" in told[1]
