import mne
import numpy as np
import pytest

from spdnet_lightning import Arrays, Files, Preprocessing
from spdnet_lightning.explain.power_change import power_change

SFREQ = 128


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """C3 has a rhythm at 10 Hz, whose amplitude halves for 3 s after each cue of ``move``."""
    times, onsets = np.arange(130 * SFREQ) / SFREQ, np.arange(3, 123, 6)
    labels = np.resize(["move", "rest"], len(onsets))
    amplitude = np.ones_like(times)
    for onset in onsets[labels == "move"]:
        amplitude[(onset <= times) & (times < onset + 3)] = 0.5
    signals = np.random.default_rng(0).normal(size=(2, len(times)))
    signals[0] += 20 * amplitude * np.sin(2 * np.pi * 10 * times)
    raw = mne.io.RawArray(
        1e-6 * signals, mne.create_info(["C3", "C4"], SFREQ, "eeg"), verbose=False
    )
    path = tmp_path_factory.mktemp("erd") / "one_raw.fif"
    raw.set_annotations(mne.Annotations(onsets, 0, labels)).save(path, verbose=False)
    return Files(path=path, events=["move", "rest"], window=(0, 3))


def at(change, name, hertz, seconds):
    row, column = (
        np.abs(a - b).argmin() for a, b in ((change.frequencies, hertz), (change.times, seconds))
    )
    return change.percent[name][0, row, column]


def test_half_the_amplitude_is_three_quarters_less_power_than_before_the_cue(source):
    (subject,) = source.subject_names()
    change = power_change(source.load(), ["C3"], lambda names: source.recordings(subject, names))
    assert change.has_baseline and change.n_trials == 20
    assert at(change, "move", 10, 1.5) == pytest.approx(-75, abs=2)
    assert abs(at(change, "move", 10, -0.7)) < 5 and abs(at(change, "rest", 10, 1.5)) < 5
    assert change.frequencies[[0, -1]].tolist() == [4, 40]


def test_epochs_that_start_at_the_cue_are_compared_with_their_mean(source):
    trials = source.load(Preprocessing(band=None))
    epochs = Arrays(
        signals=trials.signals, labels=trials.labels, sfreq=SFREQ, channel_names=["C3", "C4"]
    )
    (subject,) = epochs.subject_names()
    change = power_change(epochs.load(), ["C3"], lambda names: epochs.recordings(subject, names))
    assert not change.has_baseline and change.frequencies[[0, -1]].tolist() == [8, 32]
    assert [at(change, name, 10, 1.5) for name in ("move", "rest")] == pytest.approx(
        [-50, 100], abs=5
    )
