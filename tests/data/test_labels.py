"""One rule for the spellings of a label."""

import mne
import numpy as np
import pytest

from spdnet_lightning import Decoder, calibrate
from spdnet_lightning.data.labels import class_named, same_event
from spdnet_lightning.data.recording import Event
from tests.data.helpers import load, noise, raw, recording


@pytest.mark.parametrize(
    "spelling", ["left_hand", "LEFT HAND", "LeftHand", "Left-hand", "lefthand"]
)
def test_events_and_a_models_classes_match_in_any_spelling(spelling):
    trials = load(
        recording([Event(spelling, 1), Event("b", 4)]), events={"left_hand": "a", "b": "b"}
    )
    assert trials.labels.tolist() == ["a", "b"]
    assert class_named(spelling, ["left", "right"], {"left_hand": "left"}) == "left"


@pytest.mark.parametrize(
    "pair", [("1", "-1"), ("1_2", "12"), ("1.5", "15"), ("x-1", "x1"), ("+", "-")]
)
def test_signs_and_numbers_are_no_matter_of_spelling(pair):
    assert not same_event(*pair)


def test_the_exact_spelling_wins():
    assert [class_named(name, ["a", "A"], {}) for name in "aAb"] == ["a", "A", None]


@pytest.mark.filterwarnings("ignore::spdnet_lightning.core.errors.DataWarning")
@pytest.mark.parametrize(
    "names", [("Left", "Right"), ("LEFT HAND", "RIGHT HAND"), ("LeftHand", "RightHand")]
)
def test_a_trained_model_takes_labels_in_any_spelling(tmp_path, names):
    info = mne.create_info(["1", "2", "3"], 128, "eeg")
    events = np.c_[600 * np.arange(12), np.zeros(12, int), [0, 1] * 6]
    epochs = mne.EpochsArray(
        1e-6 * noise(12, 3, 513),
        info,
        events,
        0,
        dict(zip(names, (0, 1), strict=True)),
        verbose="error",
    )
    epochs.save(path := tmp_path / "a-epo.fif", verbose="error")
    decoder = Decoder.load("left_right_hand")
    for data in (epochs, path):
        assert decoder.read(data, channel_names="C3,Cz,C4").labels.tolist() == ["left", "right"] * 6
        assert calibrate(decoder, data, channel_names="C3,Cz,C4").classes == decoder.classes


def test_a_raw_in_memory_can_be_renamed_for_a_trained_model():
    data = raw(["1", "2", "3"], events=[Event("Left Hand", 1), Event("Right Hand", 5)])
    trials = Decoder.load("left_right_hand").read(data, channel_names="C3,Cz,C4")
    assert trials.labels.tolist() == ["left", "right"]
