"""In every format channels can be renamed, and no option is ignored in silence."""

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from spdnet_lightning import Arrays, Files
from spdnet_lightning.core.errors import DataWarning, InputError
from tests.data.helpers import cues, epochs, noise, notes, raw, read
from tests.data.readers.writers import stream, write_bci2000, write_xdf

OWN = ["Ch 1", "Ch 2", "ECG", "Ch 3"]
SIGNALS = noise(4, 1280)
FORMATS = ["a.edf", "a.vhdr", "a_raw.fif", "a.xdf", "a.dat", "a.csv", "a.npz", "a.mat"]


def write(path):
    if path.suffix in (".edf", ".vhdr"):
        raw(OWN).export(path, verbose="error")
    elif path.suffix == ".fif":
        raw(OWN).save(path, verbose="error")
    elif path.suffix == ".xdf":
        write_xdf(path, stream("Amp", "EEG", 128, np.arange(1280) / 128, SIGNALS.T, OWN))
    elif path.suffix == ".dat":
        names = "4 " + " ".join(name.replace(" ", "%20") for name in OWN)
        states = {"StimulusCode": (8, 1 * (np.arange(1280) // 64 == 3))}
        write_bci2000(
            path, SIGNALS, states, {"SamplingRate": 128, "ChannelNames": names}, "float32"
        )
    elif path.suffix == ".csv":
        pd.DataFrame(SIGNALS.T, columns=OWN).assign(time=np.arange(1280) / 128).to_csv(
            path, index=False
        )
    elif path.suffix == ".npz":
        np.savez(path, X=SIGNALS, fs=128, channels=OWN)
    else:
        savemat(path, {"X": SIGNALS, "fs": 128, "channels": np.array(OWN, dtype=object)})
    return path


@pytest.mark.parametrize("name", FORMATS)
def test_channels_can_be_renamed(tmp_path, name):
    path = write(tmp_path / name)
    with pytest.raises(InputError, match=r"no channel C4.*`channel_names`"):
        read(path, ["C4"])
    everything = "C3,Cz,ECG,C4" + ",time" * (name == "a.csv")
    for names in ("C3,Cz,C4", everything):
        assert read(path, channel_names=names).channels == ("C3", "Cz", "C4")
        found = read(path, ["C4"], channel_names=names)
        np.testing.assert_allclose(found.signals, SIGNALS[3:], atol=0.01)
    with pytest.raises(InputError, match="a name for each of: Ch 1, Ch 2, Ch 3"):
        read(path, channel_names="C3,C4")


def test_names_in_another_order_are_used_aloud(tmp_path):
    raw().save(path := tmp_path / "a_raw.fif", verbose="error")
    with pytest.warns(DataWarning, match="swaps the names"):
        assert read(path, channel_names="C4,Cz,C3").channels == ("C4", "Cz", "C3")


def test_a_renamed_column_keeps_its_unit(tmp_path):
    pd.DataFrame(SIGNALS[:2].T / 1000, columns=["a (mV)", "b (mV)"]).to_csv(
        path := tmp_path / "a.csv", index=False
    )
    np.testing.assert_allclose(read(path, sfreq=128, channel_names="C3,C4").signals, SIGNALS[:2])


@pytest.mark.filterwarnings("ignore::spdnet_lightning.core.errors.DataWarning")
@pytest.mark.parametrize("name", FORMATS)
def test_an_option_is_used_refused_or_noted(tmp_path, name):
    path = write(tmp_path / name)
    for option in (
        {"stream": "x"},
        {"variable": "z"},
        {"axes": "x"},
        {"marker": "x"},
        {"epoch_start": -1},
    ):
        try:
            with notes() as told:
                found = read(path, **option)
            # Going on is right only if the option changed nothing.
            np.testing.assert_array_equal(found.signals, read(path).signals)
        except InputError as refusal:
            told = [str(refusal)]
        assert f"`{next(iter(option))}`" in " ".join(told)
    assert read(path, sfreq=128).sfreq == 128
    if path.suffix in (".edf", ".vhdr", ".fif", ".dat"):
        with pytest.warns(DataWarning, match="`sfreq` is not used"):
            assert read(path, sfreq=100).sfreq == 128
    else:
        assert read(path, sfreq=100).sfreq == 100


def test_options_for_epochs(tmp_path):
    epochs().save(path := tmp_path / "a-epo.fif", verbose="error")
    (tmp_path / "labels.txt").write_text("a\nb\na")
    trials = Files(path=path, events_file="labels.txt", channel_names="x,y,z").load()
    assert (trials.labels.tolist(), trials.layout.channels) == (list("aba"), tuple("xyz"))
    for option in ({"epoch_start": -1}, {"step": 0.5}, {"marker": "Cz"}, {"decimal": "comma"}):
        with pytest.warns(DataWarning, match=f"`{next(iter(option))}` does nothing"):
            assert Files(path=path, **option).load().classes == ("left", "right")


def test_a_step_that_finds_no_room_is_told(tmp_path):
    raw().save(path := tmp_path / "a_raw.fif", verbose="error")
    with pytest.warns(DataWarning, match="`step` has no effect"):
        Files(path=path, events="left,right", window=2, step=0.5).load()


def test_an_option_may_be_for_some_of_the_files(tmp_path):
    raw().save(first := tmp_path / "a_raw.fif", verbose="error")
    np.savez(
        second := tmp_path / "b.npz",
        X=noise(3, 2500),
        events=[[500, 0, 1]],
        chans=["C3", "Cz", "C4"],
    )
    source = Files(path=[first, second], sfreq=250, variable="X", events="left,1", window=2)
    with notes():
        assert source.load().table["onset"].tolist() == [1, 7, 2]


def test_the_events_file_is_not_read_as_a_recording(tmp_path):
    write(tmp_path / "eeg_data.csv")
    (tmp_path / "log.csv").write_text("time,event\n1,a\n4,b\n")
    source = Files(path=tmp_path, events_file="log.csv")
    assert [cues(found) for found in source.recordings("1", None)] == [[("a", 1), ("b", 4)]]


def test_recordings_that_share_an_events_file_are_told_how_to_part_them(tmp_path):
    for name, onset in (("a", 1), ("b", 2)):
        write(tmp_path / f"{name}.csv")
        (tmp_path / f"{name}_log.csv").write_text(f"onset,event\n{onset},x\n5,y\n")
    with pytest.warns(DataWarning, match=r"same file.*{stem}"):
        assert Files(path=tmp_path, events_file="a_log.csv").matches
    source = Files(path=tmp_path, events_file="{stem}_log.csv")
    assert [found.events[0].onset for found in source.recordings("1", None)] == [1, 2]


def test_epochs_in_memory_can_be_renamed():
    with pytest.warns(DataWarning, match="`sfreq` does nothing"):
        trials = Arrays(signals=epochs(), channel_names="x,y,z", sfreq=100).load()
    assert (trials.layout.channels, trials.layout.sfreq) == (tuple("xyz"), 128)
