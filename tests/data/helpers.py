"""Small recordings for the tests of this package."""

import warnings
from contextlib import contextmanager

import mne
import numpy as np

from spdnet_lightning.core.errors import DataWarning
from spdnet_lightning.data.epoching import Epoching
from spdnet_lightning.data.loading import load_trials
from spdnet_lightning.data.preprocessing import Preprocessing
from spdnet_lightning.data.readers import ReadConfig, read_recording
from spdnet_lightning.data.recording import Event, Recording

SFREQ = 128.0
CHANNELS = ("C3", "Cz", "C4")
CUES = (Event("left", 1.0), Event("right", 4.0), Event("left", 7.0))


def noise(*shape, seed=0):
    """Noise of about the size of EEG, in µV."""
    return 10 * np.random.default_rng(seed).normal(size=shape)


def recording(events=CUES, channels=CHANNELS, seconds=10, seed=0, sfreq=SFREQ, **fields):
    signals = noise(len(channels), round(seconds * sfreq), seed=seed)
    return Recording(signals, tuple(channels), sfreq, tuple(events), f"file{seed}", **fields)


def raw(channels=CHANNELS, kinds="eeg", events=CUES, first_samp=0):
    info = mne.create_info(list(channels), SFREQ, kinds)
    made = mne.io.RawArray(noise(len(channels), 1280) * 1e-6, info, first_samp, verbose="error")
    if events:
        names, onsets, durations = zip(*events, strict=True)
        made.set_annotations(mne.Annotations(onsets, durations, names))
    return made


def epochs():
    events = np.array([[128, 0, 2], [512, 0, 10], [896, 0, 2]])
    names = {"left": 2, "right": 10}
    cued = raw(events=[Event("response", cue.onset + 0.5) for cue in CUES])
    return mne.Epochs(cued, events, names, -0.5, 1, baseline=None, preload=True, verbose="error")


def read(path, channels=None, **options):
    return read_recording(path, ReadConfig(**options), channels)


def load(*recordings, events=("left", "right"), window=(0, 2), step=None, like=None, **settings):
    epoching = Epoching(events=events, window=window, step=step)
    return load_trials(lambda _: recordings, Preprocessing(**settings), epoching, like)


def cues(found):
    return [(event.name, round(event.onset, 2)) for event in found.events]


@contextmanager
def notes():
    """Collect the text of each DataWarning, once the block has ended."""
    texts = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield texts
    texts += [str(note.message) for note in caught if note.category is DataWarning]
