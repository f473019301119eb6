"""BCI2000's own files."""

import mne
import numpy as np
import pytest

from spdnet_lightning.core.errors import DataWarning, InputError
from spdnet_lightning.data.readers import is_recording
from tests.data.helpers import cues, noise, read
from tests.data.readers.writers import write_bci2000

COUNTS = (100 * noise(3, 800)).round()
CODES = np.repeat([0, 300, 0, 2, 1], 160)
STATES = {"Running": (1, 1), "StimulusCode": (16, CODES), "SourceTime": (16, np.arange(800))}
PARAMETERS = {
    "SamplingRate": "160 128 1 4000",
    "ChannelNames": "3 C3 C4 Cz % % %",
    "SourceChOffset": "3 0 10 -20 0 % %",
    "SourceChGain": "3 0.01 0.02 0.01 0.003 % %",
}
MICROVOLTS = (COUNTS - [[0], [10], [-20]]) * [[0.01], [0.02], [0.01]]


@pytest.fixture
def save(tmp_path):
    def write(sample_type=None, states=STATES, **parameters):
        return write_bci2000(
            tmp_path / "a.dat", COUNTS, states, PARAMETERS | parameters, sample_type
        )

    return write


@pytest.mark.parametrize("sample_type", [None, "int16", "int32", "float32"])
def test_every_version_and_sample_type_gives_microvolts_and_events(save, sample_type):
    found = read(save(sample_type))
    np.testing.assert_allclose(found.signals, MICROVOLTS)
    assert (found.channels, found.sfreq) == (("C3", "C4", "Cz"), 160)
    assert found.events == (("300", 1, 1), ("2", 3, 1), ("1", 4, 1))


@pytest.mark.skipif(not hasattr(mne.io, "read_raw_bci2k"), reason="This MNE has no such reader.")
@pytest.mark.parametrize("sample_type", [None, "int16", "int32", "float32"])
def test_mne_finds_the_same_counts_in_the_files_that_these_tests_write(save, sample_type):
    by_mne = mne.io.read_raw_bci2k(save(sample_type), preload=True, verbose="error").get_data()
    np.testing.assert_array_equal(by_mne, np.vstack([COUNTS, CODES]))


def test_parameters_may_have_units_labels_and_escapes(save):
    gains = "{ a b c } 0.01muV 2e-5mV 1e-8V"
    found = read(save(SamplingRate="0.16kHz", SourceChGain=gains, ChannelNames="2 EEG%20C3 %"))
    np.testing.assert_allclose(found.signals, MICROVOLTS)
    assert (found.channels, found.sfreq) == (("EEG C3", "2", "3"), 160)


def test_a_cursor_task_has_its_classes_in_the_target_code(save):
    path = save(
        states={"StimulusCode": (3, 0), "TargetCode": (9, CODES), "Feedback": (1, CODES == 2)}
    )
    assert cues(read(path)) == [("300", 1), ("2", 3), ("1", 4)]
    assert cues(read(path, marker="feedback")) == [("1", 3)]


def test_other_states_are_offered_where_the_usual_ones_are_unset(save):
    with pytest.warns(DataWarning, match="`marker` from: Cue"):
        assert read(save(states={"Cue": (9, CODES)})).events == ()


def test_a_truncated_file_is_read_as_far_as_it_goes(save):
    (path := save()).write_bytes(path.read_bytes()[:-1])
    with pytest.warns(DataWarning, match="cut short"):
        np.testing.assert_allclose(read(path).signals, MICROVOLTS[:, :-1])


def test_another_programs_dat_is_no_recording(save, tmp_path):
    (other := tmp_path / "b.dat").write_bytes(COUNTS.tobytes())
    assert is_recording(save()) and not is_recording(other)
    with pytest.raises(InputError, match="no BCI2000 recording"):
        read(other)
