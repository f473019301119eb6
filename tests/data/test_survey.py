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
