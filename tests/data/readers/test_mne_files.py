"""The formats that MNE reads, written here by independent exporters."""

import mne
import numpy as np
import pytest

from spdnet_lightning.core.errors import DataWarning, InputError
from spdnet_lightning.data.readers import ReadConfig, is_recording, read_recording
from spdnet_lightning.data.readers.mne_files import describe_truncation
from spdnet_lightning.data.readers.mne_objects import from_mne
from tests.data.helpers import CHANNELS, cues, epochs, noise, notes, raw, read

CUES = [("left", 1.0), ("right", 4.0), ("left", 7.0)]


def save(data, path):
    if ".fif" in path.name:
        data.save(path, verbose="error")
    else:
        data.export(path, verbose="error")
    return path


@pytest.mark.parametrize("name", ["a.edf", "a.bdf", "a.set", "a.vhdr", "a-epo.fif", "a.fif.gz"])
def test_continuous_formats_give_microvolts_and_events(tmp_path, name):
    found = read(save(raw(), tmp_path / name))
    np.testing.assert_allclose(found.signals, noise(3, 1280), atol=0.01)
    assert [(name.removeprefix("Comment/"), at) for name, at in cues(found)] == CUES
    assert found.channels == CHANNELS


@pytest.mark.parametrize("name", ["a-epo.fif", "a_raw.fif", "a.set"])
def test_epochs_are_recognised_whatever_their_name(tmp_path, name):
    found = read(save(epochs(), tmp_path / name), ["C4"])
    np.testing.assert_allclose(found.signals, epochs().get_data(["C4"]) * 1e6, atol=1e-4)
    assert [event.name for event in found.events] == ["left", "right", "left"]
    assert found.epoch_start == -0.5


def test_resampled_epochs_keep_their_onsets():
    assert cues(from_mne(epochs().resample(64, verbose="error"), "")) == CUES


def test_latin1_annotations_and_an_odd_path(tmp_path):
    content = save(raw(), tmp_path / "a.edf").read_bytes().replace(b"right", b"r\xe9cht")
    (path := tmp_path / "my run [1].EDF").write_bytes(content)
    assert cues(read(path))[1] == ("récht", 4.0)


def test_an_edf_with_a_pause_is_refused(tmp_path):
    content = save(raw(), tmp_path / "a.edf").read_bytes().replace(b"EDF+C", b"EDF+D")
    (path := tmp_path / "b.edf").write_bytes(content)
    assert cues(read(path)) == CUES
    path.write_bytes(content.replace(b"+9\x14\x14\x00\x00", b"+19\x14\x14\x00"))
    with pytest.raises(InputError, match="paused for 10 s"):
        read(path)


def test_events_count_from_the_first_sample_kept(tmp_path):
    path = save(raw(first_samp=640), tmp_path / "a_raw.fif")
    assert cues(read(path)) == CUES
    mne.write_events(tmp_path / "a-eve.fif", np.array([[768, 0, 7]]))
    assert cues(read(path)) == [("7", 1.0)]


def test_status_channel_gives_rising_codes_and_no_copy_of_an_annotation():
    data = raw(["C3", "STI 014"], ["eeg", "stim"], [("5", 1.0, 0)])
    data[1, :] = np.repeat([0, 5, 7, 0, 0, 0, 0, 0, 0, 5], 128)
    assert cues(from_mne(data, "")) == [("5", 1.0), ("7", 2.0), ("5", 9.0)]


def test_other_and_bad_channels_are_left_out_unless_asked_for():
    data = raw(["C3", "C4", "EKG", "x"], ["eeg", "eeg", "eeg", "eog"])
    data.info["bads"] = ["C4"]
    before = data.get_data()
    assert from_mne(data, "").left_out == {"C4": "marked bad", "EKG": "not EEG", "x": "not EEG"}
    with pytest.warns(DataWarning, match="marks C4 as bad"):
        assert len(from_mne(data, "", data.ch_names).channels) == 4
    np.testing.assert_array_equal(data.get_data(), before)


@pytest.mark.parametrize(
    "suffix", [".edf", ".gdf", ".vhdr", ".set", ".fif", ".xdf", ".npz", ".mat", ".csv"]
)
def test_random_bytes_are_refused_by_name(tmp_path, suffix):
    (path := tmp_path / f"junk{suffix}").write_bytes(np.random.default_rng(0).bytes(5000))
    with pytest.raises(InputError, match=f"junk{suffix}.* damaged"):
        read(path)


def test_the_parts_of_a_brainvision_recording_are_named(tmp_path):
    path = save(raw(), tmp_path / "a.vhdr")
    with pytest.raises(InputError, match=r"Give its header, a\.vhdr"):
        read(tmp_path / "a.eeg")
    (tmp_path / "a.eeg").unlink()
    with pytest.raises(InputError, match=r"missing.*a\.eeg"):
        read(path)


def test_a_surface_laplacian_is_eeg_in_the_unit_that_mne_shows():
    data = raw(kinds="csd")
    found = from_mne(data, "")
    assert found.channels == CHANNELS
    np.testing.assert_allclose(found.signals, data.get_data(units={"csd": "mV/m²"}))


@pytest.mark.parametrize("name", ["a_raw.fif", "a-epo.fif"])
def test_a_split_fif_is_one_recording_but_a_numbered_run_is_another(tmp_path, name):
    data = mne.io.RawArray(noise(3, 200_000) * 1e-6, raw().info, verbose="error")
    if "epo" in name:
        data = mne.make_fixed_length_epochs(data, 100, preload=True, verbose="error")
    data.save(tmp_path / name, split_size="2MB", verbose="error")
    assert len(list(tmp_path.iterdir())) > 2
    runs = [save(raw(), tmp_path / run) for run in ("b.fif", "b-1.fif")]
    assert set(filter(is_recording, tmp_path.iterdir())) == {tmp_path / name, *runs}
    assert read(tmp_path / name).signals.shape == data.get_data().shape


def test_a_truncated_edf_is_described_by_name(tmp_path):
    path = save(raw(), tmp_path / "a.edf")
    assert describe_truncation(path) is None
    assert describe_truncation(save(raw(), tmp_path / "a_raw.fif")) is None
    path.write_bytes(path.read_bytes()[:-1000])
    assert f"{path} is cut short: it holds 8 s of the 10 s" in describe_truncation(path)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 1\n", "Git LFS pointer"),
        ("/annex/objects/MD5E-s1--00.edf\n", "git-annex pointer"),
        ("\n\n<!DOCTYPE html>\n<html>", "web page"),
    ],
)
@pytest.mark.parametrize("name", ["b.xdf", "b.csv", "b.dat", "a.eeg", "a_events.tsv"])
def test_a_placeholder_for_the_data_is_named_as_such(tmp_path, name, content, cause):
    header = save(raw(), tmp_path / "a.vhdr")
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=f"{name} is a {cause}"):
        read(header if name.startswith("a") else tmp_path / name)


@pytest.mark.parametrize("factor", [1, 1e6])
def test_a_lazy_reading_gives_the_same_samples(tmp_path, factor):
    data = raw().apply_function(lambda volts: factor * volts)
    path = save(data.set_eeg_reference(projection=True, verbose="error"), tmp_path / "a_raw.fif")
    with notes():
        whole = read(path, ["C4"])
        lazy = read_recording(path, ReadConfig(), ["C4"], lazy=True)
    assert not isinstance(lazy.signals, np.ndarray) and lazy.events == whole.events
    np.testing.assert_allclose(lazy.signals[..., 100:300], whole.signals[:, 100:300])


def test_channels_without_a_type_are_eeg_unless_others_have_one():
    with pytest.warns(DataWarning, match="no type"):
        assert from_mne(raw(kinds="misc"), "").channels == CHANNELS
    assert from_mne(raw(kinds=["eeg", "eeg", "misc"]), "").channels == CHANNELS[:2]
