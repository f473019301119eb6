"""Files that other people's programs wrote: each is read, or refused with its true cause."""

import shutil
from collections import Counter

import numpy as np
import pytest

from spdnet_lightning.core.errors import InputError
from spdnet_lightning.data.readers import is_recording
from tests.data.helpers import notes, read

pytestmark = pytest.mark.filterwarnings("ignore::spdnet_lightning.core.errors.DataWarning")

BIDS = "bids/tiny_bids/sub-01/ses-eeg/eeg/sub-01_ses-eeg_task-rest_eeg.vhdr"
FIF = "fif/record-[2012.07.06-19.02.16]_raw.fif"
GDF = "gdf/record-[2012.07.06-19.02.16].gdf"
MUSE = "muse/data_2017-09-13-15.30.01.csv"
OPENBCI = "openbci/OpenBCI_GUI-{}-first2500.txt"
SWITCH = "xdf/switch_example.xdf"
# Shape, rate, some event counts, and some of the channels that are no good EEG.
EXPECTED = {
    "bdf/test_bdf_stim_channel.bdf": ((3, 5000), 500, {"1": 7, "2": 1, "4": 1}, ["Status"]),
    BIDS: ((63, 10000), 5000, {"show_stimulus": 1}, ["PO10", "ECG", "HEOG", "GSR"]),
    "brainflow/test_data.csv": ((16, 2502), 250, {}, ["Sample Index", "Timestamp"]),
    "brainvision/test.vhdr": ((26, 7900), 1000, {"Stimulus/S255": 5}, ["HL", "ReRef"]),
    "brainvision/test_old_layout_latin1_software_filter.vhdr": ((25, 251), 250, {}, ["VEOGo"]),
    "edf/duplicate_channel_labels.edf": ((3, 2500), 250, {}, []),
    "edf/test.edf": ((136, 3072), 512, {"type A": 3, "4100": 6}, ["Ergo-Left"]),
    "edf/test_edf_stim_channel.edf": ((19, 1228), 128, {"100": 12}, ["DIG DTRIG", "ECG ECG1"]),
    "edf/test_uneven_samp.edf": ((2, 11000), 100, {}, []),
    "fif/preproc_S1-epo.fif": ((33, 31, 501), 500, {"27": 1}, []),
    FIF: ((8, 57024), 256, dict.fromkeys("1234", 8), []),
    GDF: ((8, 57024), 256, {"33024": 8, "33027": 8, "32779": 32}, []),
    MUSE: ((4, 30732), 256, {"1": 108, "2": 89}, ["Right AUX"]),
    OPENBCI.format("old"): ((8, 2500), 250, {}, ["Sample Index"]),
    OPENBCI.format("v6"): ((8, 2500), 250, {}, ["Accel Channel 0"]),
    "xdf/minimal.xdf": ((3, 9), 10, {"Hello": 2}, []),
    SWITCH: ((16, 34320), 256, {"switch,3,1,2": 15, "ping": 510}, []),
}


@pytest.fixture(scope="module")
def formats(public_data):
    return public_data / "formats"


def test_a_scan_finds_the_recordings_and_no_side_file(formats):
    found = {p.relative_to(formats).as_posix() for p in formats.rglob("*") if is_recording(p)}
    assert found == {*EXPECTED, "xdf/empty_streams.xdf"}


@pytest.mark.parametrize("name", EXPECTED)
def test_file_is_read(formats, name, tmp_path):
    shape, sfreq, counts, others = EXPECTED[name]
    if name == BIDS:  # mne-bids puts lock files beside those that it reads.
        formats = shutil.copytree(formats / "bids", tmp_path / "bids").parent
    found = read(formats / name)
    assert (found.signals.shape, found.sfreq) == (shape, sfreq)
    assert counts.items() <= Counter(event.name for event in found.events).items()
    assert set(others) <= set(found.left_out)
    assert len(set(found.channels)) == shape[-2] and np.isfinite(found.signals).all()
    one = read(formats / name, [found.channels[1]], scale=found.scale)
    np.testing.assert_array_equal(one.signals, found.signals[..., 1:2, :])


def test_xdf_without_eeg_names_its_streams(formats):
    with pytest.raises(InputError, match=r"no streams of type EEG.*`stream` from: 'Data"):
        read(formats / "xdf/empty_streams.xdf")


def test_xdf_markers_can_come_from_one_stream_and_lie_on_the_samples_clock(formats):
    found = read(formats / SWITCH, marker="UnityMarkerStream")
    assert len(found.events) == 71
    assert found.events[0].onset == pytest.approx(10.377, abs=0.002)


def test_gdf_and_fif_agree_once_their_units_are_mended(formats):
    with notes() as told:
        gdf, fif = read(formats / GDF), read(formats / FIF)
    assert sum("`scale`" in note for note in told) == 2
    np.testing.assert_allclose(gdf.signals, fif.signals, atol=1e-4)
    starts = [event.onset for event in gdf.events if event.name == "32779"]
    np.testing.assert_allclose(starts, [event.onset for event in fif.events], atol=1.01 / 256)
    assert read(formats / FIF, scale=1).signals.std() == pytest.approx(1000 * fif.signals.std())


def test_both_openbci_layouts_give_the_numbers_in_the_file(formats):
    old, new = (read(formats / OPENBCI.format(version)) for version in ("old", "v6"))
    expected = np.loadtxt(formats / OPENBCI.format("old"), float, "%", ",", usecols=range(1, 9))
    np.testing.assert_allclose(old.signals, expected.T)
    np.testing.assert_array_equal(old.signals, new.signals)
    assert old.channels == new.channels


def test_channels_that_are_no_scalp_eeg_are_usable_by_name(public_data):
    path = public_data / "eegmat" / "Subject00_2.edf"
    assert list(read(path).left_out) == ["EEG A2-A1", "ECG ECG"]
    assert read(path, ["C3", "A2-A1"]).channels == ("EEG C3", "EEG A2-A1")


@pytest.mark.parametrize("share", [0, 0.0001, 0.001, 0.5])
@pytest.mark.parametrize(
    "name",
    ["bdf/test_bdf_stim_channel.bdf", "edf/test.edf", "fif/preproc_S1-epo.fif", FIF, GDF, SWITCH],
)
def test_a_truncated_file_is_named(formats, tmp_path, name, share):
    content = (formats / name).read_bytes()
    path = tmp_path / (formats / name).name
    path.write_bytes(content[: int(share * len(content))])
    with notes() as told:
        try:
            read(path, scale=1)
        except InputError as error:
            told.append(str(error))
    assert any(str(path) in note and ("cut short" in note or "empty" in note) for note in told)
