"""NumPy and MATLAB files."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from spdnet_lightning.core.errors import DataWarning, InputError
from tests.data.helpers import CHANNELS, cues, noise, notes, read

X = noise(6, 3, 64)
Y = np.array([2.0, 10] * 3)


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_labels_and_names_fix_the_axes(tmp_path, suffix, order):
    path = tmp_path / f"a{suffix}"
    variables = {"X": X.transpose(order), "y": Y, "fs": 128, "ch_names": CHANNELS, "tmin": 0.5}
    if suffix == ".mat":
        savemat(path, {"study": variables | {"ch_names": np.array(CHANNELS, dtype=object)}})
    else:
        np.savez(path, **variables)
    found = read(path)
    np.testing.assert_array_equal(found.signals, X)
    assert (found.channels, found.sfreq, found.epoch_start) == (CHANNELS, 128, 0.5)
    assert [event.name for event in found.events] == ["2", "10"] * 3


def test_what_cannot_be_known_is_asked_for(tmp_path):
    square = noise(6, 64, 40)
    np.savez(path := tmp_path / "a.npz", eeg=square, other=square, y=Y)
    options = {}
    for option, value in [("variable", "eeg"), ("sfreq", 128), ("axes", "trials,time,channels")]:
        with pytest.raises(InputError, match=f"`{option}"):
            read(path, **options)
        options[option] = value
    np.testing.assert_array_equal(read(path, **options).signals, square.swapaxes(1, 2))


def test_an_axis_too_short_to_be_time_is_taken_for_channels_aloud(tmp_path):
    np.save(tmp_path / "X.npy", X.swapaxes(1, 2))
    np.save(tmp_path / "y.npy", Y)
    with pytest.warns(DataWarning, match="trials, samples, channels"):
        np.testing.assert_array_equal(read(tmp_path / "X.npy", sfreq=128).signals, X)


def test_labels_from_text_must_number_one_a_trial(tmp_path):
    np.save(path := tmp_path / "a.npy", X)
    options = {"sfreq": 128, "axes": "trials,channels,samples"}
    (tmp_path / "a_labels.csv").write_text("label\n" + "010\nyes\n" * 3)
    assert [event.name for event in read(path, **options).events] == ["010", "yes"] * 3
    (tmp_path / "a_labels.csv").write_text("a\nb\n")
    with pytest.raises(InputError, match="2 labels"):
        read(path, **options)


def test_a_continuous_array_with_a_marker_for_each_sample(tmp_path):
    np.savez(path := tmp_path / "a.npz", X=noise(512, 3), y=3 * (np.arange(512) == 64), sfreq=128)
    found = read(path)
    assert (found.signals.shape, cues(found)) == ((3, 512), [("3", 0.5)])


@pytest.mark.parametrize("factor", [1e-6, 1e-3, 1e3])
def test_other_units_are_mended_and_told(tmp_path, factor):
    np.savez(path := tmp_path / "a.npz", X=X * factor, y=Y, sfreq=128, channels=CHANNELS)
    with pytest.warns(DataWarning, match="multiplied by"):
        np.testing.assert_allclose(read(path).signals, X)


class TouchesWhenUnpickled:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    objects = np.array([TouchesWhenUnpickled(tmp_path / "touched")] * 6)
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", X=X, y=objects, sfreq=128)
    for name in ("a.npy", "a.npz"):
        with pytest.raises(InputError, match="pickled objects"):
            read(tmp_path / name)
    assert not (tmp_path / "touched").exists()


@pytest.mark.parametrize(
    "labels",
    [{"y": np.eye(2)[[1, 0, 1, 1]]}, {"events": np.array([[9, 0, code] for code in (1, 0, 1, 1)])}],
)
@pytest.mark.parametrize("unit", [1, 1000])
def test_epochs_as_keras_and_mne_users_save_them(tmp_path, labels, unit):
    signals, times = noise(4, 3, 128), unit * (np.arange(128) / 128 - 0.25)
    np.savez(tmp_path / "a", X=signals[:, None], fs=128, times=times, chans=CHANNELS, **labels)
    found = read(tmp_path / "a.npz")
    np.testing.assert_array_equal(found.signals, signals)
    assert (found.epoch_start, [event.name for event in found.events]) == (-0.25, list("1011"))


def test_counters_and_markers_among_the_rows_are_no_eeg(tmp_path):
    rows = np.vstack([np.arange(512) % 256, noise(3, 512), np.arange(512) == 64])
    np.savez(tmp_path / "a", data=rows, fs=128, events=[[64, 0, 7]])
    found = read(tmp_path / "a.npz", axes="channels,samples")
    assert (found.channels, cues(found)) == (("2", "3", "4"), [("7", 0.5)])


def cells(arrays):
    held = np.empty(len(arrays), dtype=object)
    held[:] = list(arrays)
    return held


TIMES = np.arange(64) / 128 - 0.25
FIELDTRIP = {"trial": cells(X), "time": cells([TIMES] * 6), "label": cells(CHANNELS)}
EEGLAB = {"data": X.transpose(1, 2, 0), "srate": 128, "times": 1000 * TIMES}
CHANLOCS = np.rec.fromarrays([cells(CHANNELS)], names="labels")


@pytest.mark.parametrize(
    "variables",
    [
        {"data": FIELDTRIP | {"fsample": 128, "trialinfo": Y}},
        {"EEG": EEGLAB | {"chanlocs": CHANLOCS}, "labels": Y},
    ],
)
def test_a_toolbox_labels_its_channels_and_not_its_classes(tmp_path, variables):
    savemat(tmp_path / "a.mat", variables)
    found = read(tmp_path / "a.mat")
    np.testing.assert_array_equal(found.signals, X)
    assert (found.channels, found.epoch_start) == (CHANNELS, -0.25)
    assert [event.name for event in found.events] == ["2", "10"] * 3


@pytest.mark.parametrize("labels", [[1, 0, 1], np.eye(2)[:, [1, 0, 1]]])
def test_the_berlin_toolbox_lists_its_cues(tmp_path, labels):
    about = {"fs": 128, "clab": cells(CHANNELS), "classes": cells(["left", "foot"])}
    marks = {"pos": [65, 129, 257], "y": labels}
    savemat(tmp_path / "a.mat", {"cnt": noise(512, 3), "mrk": marks, "nfo": about})
    assert cues(read(tmp_path / "a.mat")) == [("1", 0.5), ("0", 1), ("1", 2)]


def test_a_signal_may_be_called_y(tmp_path):
    savemat(tmp_path / "a.mat", {"y": noise(512, 3), "trig": 3 * (np.arange(512) == 64), "fs": 128})
    assert cues(read(tmp_path / "a.mat")) == [("3", 0.5)]


def test_a_cell_array_of_runs_is_refused_as_such(tmp_path):
    savemat(tmp_path / "a.mat", {"data": cells([{"X": noise(512, 3), "fs": 128}] * 2)})
    with pytest.raises(InputError, match="cell array of structs"):
        read(tmp_path / "a.mat")


TRAIN, TEST = noise(128, 3, 6), noise(128, 3, 6, seed=1)


@pytest.mark.parametrize(
    ("train", "test", "labels"),
    [
        ("x_train", "x_test", "y_train"),
        ("Xtrain", "Xtest", "y"),
        ("X", "X_val", "y"),
        ("train_data", "test_data", "train_labels"),
        ("X1", "X2", "y1"),
        ("first.X", "second.X", "first.y"),
        ("arr_0", "arr_2", "arr_1"),
    ],
)
def test_labels_are_never_borrowed_from_another_array(tmp_path, train, test, labels):
    np.savez(path := tmp_path / "a.npz", **{train: TRAIN, test: TEST, labels: Y})
    with notes():
        labelled, unlabelled = (read(path, variable=name, sfreq=128) for name in (train, test))
    assert [event.name for event in labelled.events] == ["2", "10"] * 3
    assert [event.name for event in unlabelled.events] == [""] * 6
    np.testing.assert_array_equal(unlabelled.signals, TEST.T)


def test_each_array_gets_its_own_labels_and_rate(tmp_path):
    parts = {"a": {"X": X, "y": Y, "fs": 128}, "b": {"X": X, "y": Y[::-1], "fs": 256}}
    savemat(path := tmp_path / "a.mat", parts | {"x_test": X, "y_test": -Y, "y_train": Y})
    axes = "trials,channels,samples"
    found = read(path, variable="b.X", axes=axes)
    assert (found.sfreq, found.events[0].name) == (256, "10")
    assert read(path, variable="x_test", axes=axes, sfreq=128).events[0].name == "-2"


def test_labels_that_are_passed_over_are_named_and_can_be_asked_for(tmp_path):
    savemat(path := tmp_path / "a.mat", {"x_test": X, "y_train": Y, "fs": 128, "clab": CHANNELS})
    with pytest.warns(DataWarning, match="without labels.*y_train"):
        read(path, axes="trials,channels,samples")
    assert read(path, marker="y_train").events[0].name == "2"


def test_a_larger_array_that_is_passed_over_is_named(tmp_path):
    np.savez(path := tmp_path / "a.npz", erp=X, eeg=noise(3, 5000), y=Y, fs=128, chans=CHANNELS)
    with pytest.warns(DataWarning, match="not the larger 'eeg'"):
        read(path)


@pytest.mark.parametrize(("names", "marker"), [("t,C3,C4,STI", None), (None, "4")])
def test_a_row_of_a_continuous_array_may_hold_the_markers(tmp_path, names, marker):
    rows = np.arange(1280)
    np.save(path := tmp_path / "a.npy", [rows // 10 / 12.8, *noise(2, 1280), 7 * (rows == 640)])
    found = read(path, sfreq=128, axes="channels,samples", channel_names=names, marker=marker)
    assert cues(found) == [("7", 5)]
    np.testing.assert_array_equal(found.signals, noise(2, 1280))


@pytest.mark.parametrize(("n_rows", "eeg"), [(15, slice(1, 5)), (24, slice(1, 9))])
def test_brainflows_own_array_gives_its_electrodes_and_markers(tmp_path, n_rows, eeg):
    rows, board = np.arange(1250), noise(n_rows, 1250)
    board[[0, -2, -1]] = rows % 256, 1.7e9 + rows / 250, 2 * (rows == 500)
    np.save(path := tmp_path / "a.npy", board)
    found = read(path, sfreq=250, axes="channels,samples")
    assert cues(found) == [("2", 2)]
    np.testing.assert_array_equal(found.signals, board[eeg])


def test_a_run_of_a_bnci_data_set_lists_its_trials(tmp_path):
    run = {"X": noise(1280, 3), "trial": [129, 513], "y": [2, 1], "fs": 128}
    savemat(tmp_path / "a.mat", {"data": run})
    assert cues(read(tmp_path / "a.mat", axes="samples,channels")) == [("2", 1), ("1", 4)]
