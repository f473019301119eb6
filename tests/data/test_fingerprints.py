"""Trials that were trained on are recognised by their signal."""

from dataclasses import replace

import numpy as np
import pytest

from spdnet_lightning import Arrays
from spdnet_lightning.data.fingerprints import recognise, remember
from spdnet_lightning.data.recording import Event
from tests.data.helpers import load, recording

SOURCE = recording([Event("left", 2 + 5 * n) for n in range(60)], seconds=305)
EVEN = np.arange(60) % 2 == 0


def cut(source=SOURCE, window=(0, 3), **settings):
    return load(source, events=["left"], window=window, **settings)


@pytest.mark.parametrize("length", [0.5, 3])
@pytest.mark.parametrize("channels", [["C3"], None])
@pytest.mark.parametrize("band", [(8, 32), (9, 11), None])
def test_exactly_the_remembered_trials_are_recognised(band, channels, length):
    trials = cut(window=length, band=band, channels=channels)
    assert (recognise(trials, remember(trials[EVEN])) == EVEN).all()


@pytest.mark.parametrize(
    "again",
    [
        lambda: cut(window=(1.5, 4.5)),
        lambda: cut(window=(-1.5, 1.5)),
        lambda: cut(window=(0.5, 2.5)),
        lambda: cut(replace(SOURCE, signals=np.round(SOURCE.signals * 32) / 8 + 100)),
        lambda: Arrays(signals=cut(band=None).signals, sfreq=128).load(),
    ],
    ids=["later", "earlier", "shorter", "rounded and rescaled", "cut before filtering"],
)
def test_the_same_signal_in_another_guise_is_recognised(again):
    assert (recognise(again(), remember(cut()[EVEN])) == EVEN).all()


def test_flat_channels_make_no_trials_alike():
    trials = cut()
    trials.signals[:, [0, 2]] = 0
    assert (recognise(trials, remember(trials[EVEN])) == EVEN).all()


def test_memory_adds_up_and_is_small():
    trials = cut()
    both = remember(trials[10:20], remember(trials[:0], remember(trials[:10])))
    assert np.flatnonzero(recognise(trials, both)).tolist() == list(range(20))
    assert len(both) == 20 * 60 and not recognise(trials, "").any()
