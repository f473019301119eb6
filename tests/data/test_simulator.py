"""The simulator's signals have the physiology that it describes."""

from collections import Counter

import numpy as np
import pytest
from scipy.signal import welch
from scipy.stats import ttest_ind

from spdnet_lightning import Files, InputError, Simulator


def contrast(trials, values):
    """Student's t of left-hand against right-hand trials."""
    left = trials.labels == "left_hand"
    return ttest_ind(values[left], values[~left]).statistic


def test_the_seed_decides_everything_and_a_subject_needs_no_other():
    alone, other = (Simulator(trials=6, seed=seed).load().signals for seed in (0, 1))
    both = Simulator(trials=6, subjects=2).load().signals
    np.testing.assert_array_equal(alone, both[:6])
    assert not np.allclose(alone, other) and not np.allclose(alone, both[6:])


def test_trials_are_as_asked():
    classes = ("feet", "left_hand", "right_hand")
    trials = Simulator(
        sessions=2, trials=9, classes=classes, channels="Cz,Pz", sfreq=100, duration=2
    ).load()
    assert trials.signals.shape == (18, 2, 201)
    assert Counter(trials.labels.tolist()) == dict.fromkeys(classes, 6)
    assert set(trials.table["session"]) == {"1", "2"}


def test_imagery_weakens_the_opposite_hemisphere():
    trials = Simulator(weakening=0.4).load()
    c3, _, c4 = contrast(trials, np.log(trials.signals.var(-1)))
    assert c3 > 4 and c4 < -4


def test_the_mu_shift_changes_frequency_but_not_power():
    trials = Simulator(weakening=0, mu_shift=1.5).load()
    hertz, power = welch(trials.signals, 128, nperseg=128)
    mu = (hertz >= 8) & (hertz <= 16)
    c3, _, c4 = contrast(trials, power[..., mu] @ hertz[mu] / power[..., mu].sum(-1))
    assert c3 < -4 and c4 > 4
    assert np.abs(contrast(trials, np.log(trials.signals.var(-1)))).max() < 3


def test_saved_files_give_the_same_trials(tmp_path):
    simulator = Simulator(subjects=2, sessions=2, trials=4)
    simulator.save(tmp_path)
    read, made = Files(path=tmp_path, **simulator.epoching().describe()).load(), simulator.load()
    np.testing.assert_allclose(read.signals, made.signals, atol=1e-4)
    assert read.labels.tolist() == made.labels.tolist()
    assert read.table.drop(columns="file").equals(made.table.drop(columns="file"))


def test_only_a_simulation_is_written_over(tmp_path):
    for _ in range(2):
        (path,) = Simulator(trials=4).save(tmp_path)
    path.write_text("a real recording")
    with pytest.raises(InputError, match="not an earlier simulation"):
        Simulator(trials=4).save(tmp_path)
    assert path.read_text() == "a real recording"


def test_a_channel_without_a_position_is_refused():
    with pytest.raises(InputError, match="Cannot simulate E1"):
        Simulator(channels="C3,E1").load()
