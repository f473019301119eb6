"""One rule for the spellings of a label."""

import pytest

from spdnet_lightning.data.labels import class_named, same_event
from spdnet_lightning.data.recording import Event
from tests.data.helpers import load, recording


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
