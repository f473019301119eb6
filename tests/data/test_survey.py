"""Faults that show only when recordings are seen together."""

from dataclasses import replace

import numpy as np
import pytest

from spdnet_lightning.core.errors import DataWarning
from spdnet_lightning.data.recording import Event
from tests.data.helpers import load, noise, notes, recording


def test_a_recording_that_repeats_part_of_another_is_told():
    whole = recording()
    end = replace(whole, signals=whole.signals[:, 768:], events=(Event("left", 1),), origin="end")
    with pytest.warns(DataWarning, match=r"copies of others \(1 s in end = 7 s in file0\)"):
        load(whole, end)


def test_an_epoch_that_occurs_twice_is_told():
    epochs = replace(recording(), signals=noise(2, 3, 257)[[0, 1, 0]])
    with pytest.warns(DataWarning, match="epoch 3 of file0 = epoch 1 of file0"):
        load(epochs)


def test_markers_on_one_sample_and_flat_stretches_are_no_copies():
    events = [Event("left", 1), Event("beep", 1), Event("off", 8), Event("off", 9)]
    source = recording(events)
    source.signals[:, 1000:] = np.arange(3)[:, None]
    with notes() as told:
        load(source, events=["left"])
    assert told == []


def class_files(labels, start_times):
    return [
        recording((), seconds=5, seed=seed, label=label, start_time=time)
        for seed, (label, time) in enumerate(zip(labels, start_times, strict=True))
    ]


@pytest.mark.parametrize(
    ("labels", "start_times", "expected"),
    [
        ("aabb", [0, 200, 100, 300], "aabbaabb"),
        ("aabb", [None] * 4, None),
        ("aabb", [0] * 4, None),
        ("abab", [None] * 4, "aabbaabb"),
        ("ab", [None] * 2, "aabb"),
    ],
)
def test_the_order_of_files_comes_from_their_dates_and_not_their_classes(
    labels, start_times, expected
):
    trials = load(*class_files(labels, start_times), events=None)
    order = trials.time_order()
    assert (None if order is None else "".join(trials.labels[order])) == expected
