"""Splits keep every trial on one side, and no signal on both."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.model_selection import StratifiedKFold

from spdnet_lightning.core.errors import DataWarning, InputError
from spdnet_lightning.data.recording import Event
from spdnet_lightning.data.sources.arrays import Arrays
from spdnet_lightning.evaluation.splits import hold_out, stratified_folds
from tests.data.helpers import CHANNELS, SFREQ, load, noise, raw, recording


def cued(labels, seed=0, duration=0, gap=3, **fields):
    events = [Event(label, gap * index, duration) for index, label in enumerate(labels)]
    return recording(events, seconds=gap * len(labels) + 1, seed=seed, **fields)


def trials_of(*recordings, **settings):
    return load(*recordings, events=("a", "b"), **settings)


@given(st.integers(2, 30), st.integers(2, 30), st.floats(0.05, 0.95), st.integers(0, 99))
def test_each_class_is_on_both_sides_in_its_share(n_a, n_b, share, seed):
    trials = trials_of(cued("a" * n_a + "b" * n_b))
    train, test, _ = hold_out(trials, share, seed)
    assert sorted([*train, *test]) == list(range(n_a + n_b))
    for label, count in (("a", n_a), ("b", n_b)):
        tested = (trials.labels[test] == label).sum()
        assert 0 < tested < count and abs(tested - share * count) < 1


def test_the_seed_decides_the_split():
    trials = trials_of(cued("ab" * 20))
    first, again, other = (hold_out(trials, 0.2, seed).test.tolist() for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(("n_subjects", "column"), [(5, "subject"), (1, "session")])
def test_whole_subjects_are_held_out_or_else_whole_sessions(n_subjects, column):
    trials = trials_of(
        *(cued("ab" * 3, n, subject=str(n % n_subjects), session=str(n // 5)) for n in range(10))
    )
    train, test, description = hold_out(trials, 0.2, 0)
    groups = trials.table[column]
    (held,) = set(groups[test])
    assert held not in set(groups[train]) and description == f"held out {column} {held}"


def test_subjects_of_one_class_each_are_held_out_in_pairs():
    trials = trials_of(*(cued(label * 4, n, subject=str(n)) for n, label in enumerate("aaabbb")))
    train, test, _ = hold_out(trials, 0.2, 0)
    assert set(trials.labels[test]) == {"a", "b"}
    assert not set(trials.table["subject"][test]) & set(trials.table["subject"][train])


def test_a_share_of_zero_trains_on_everything():
    train, test, _ = hold_out(trials_of(cued("abab")), 0, 0)
    assert (len(train), len(test)) == (4, 0)


def epochs_at(samples):
    events = np.c_[samples, np.zeros(30, int), [1, 1, 2] * 10]
    info = mne.create_info(list(CHANNELS), SFREQ, "eeg")
    epochs = mne.EpochsArray(1e-6 * noise(30, 3, 256), info, events, verbose="error")
    return Arrays(signals=epochs).load()


@pytest.mark.parametrize(
    "make",
    [
        lambda: trials_of(cued("aab" * 10)),
        lambda: trials_of(cued("aab" * 10, gap=2)),
        lambda: trials_of(cued("aab" * 10, gap=2), resample=100.25),
        lambda: trials_of(cued("aab" * 5), cued("aab" * 5, seed=1)),
        lambda: epochs_at(np.arange(30)),
        lambda: epochs_at(100 * np.arange(30)),
    ],
    ids=["apart", "touching", "resampled", "two files", "MNE's onsets", "made-up onsets"],
)
def test_folds_of_separate_trials_are_those_of_scikit_learn(make):
    trials = make()
    expected = StratifiedKFold(5, shuffle=True, random_state=7).split(trials.labels, trials.labels)
    for fold, (train, test) in zip(stratified_folds(trials, 5, 7), expected, strict=True):
        assert (fold.train.tolist(), fold.test.tolist()) == (train.tolist(), test.tolist())


def test_windows_of_one_block_stay_together():
    trials = trials_of(cued("ab" * 5, duration=6, gap=6), step=0.5)
    folds, blocks = stratified_folds(trials, 5, 0), trials.table["block"]
    assert sorted(np.concatenate([fold.test for fold in folds])) == list(range(len(trials)))
    for train, test, _ in [*folds, hold_out(trials, 0.2, 0)]:
        assert not set(blocks[train]) & set(blocks[test])


def test_a_class_of_one_block_is_split_in_time_with_a_warning():
    trials = trials_of(cued("ab", duration=40, gap=40), step=0.5)
    with pytest.warns(DataWarning, match="is one block"):
        splits = [*stratified_folds(trials, 4, 0), hold_out(trials, 0.2, 0)]
    onsets = trials.table["onset"].to_numpy()
    for train, test, _ in splits:
        assert set(trials.labels[train]) == set(trials.labels[test]) == {"a", "b"}
        assert np.abs(onsets[train, None] - onsets[test]).min() >= 2


@pytest.mark.parametrize(
    ("labels", "cause"),
    [("aaaaabbb", "'b' has 3 trials.*use 3 folds"), ("aaaaab", "leave the class out")],
)
def test_too_few_trials_are_refused_with_what_would_work(labels, cause):
    with pytest.raises(InputError, match=cause):
        stratified_folds(trials_of(cued(labels)), 5, 0)


def test_one_class_is_refused():
    with pytest.raises(InputError, match=r"only one class \(a\)"):
        hold_out(load(cued("aaaa"), events=["a"]), 0.2, 0)


def nearest_across(trials, split):
    onsets = trials.table["onset"].to_numpy()
    return np.abs(onsets[split.train, None] - onsets[split.test]).min()


def test_markers_of_one_class_whose_windows_overlap_are_one_block():
    events = [Event("ab"[n % 2], 8 * n + second) for n in range(10) for second in range(5)]
    trials = trials_of(recording(events, seconds=80))
    assert trials.table["block"].tolist() == np.arange(10).repeat(5).tolist()
    for split in [*stratified_folds(trials, 5, 0), hold_out(trials, 0.2, 0)]:
        assert nearest_across(trials, split) >= 2
        assert len(split.train) + len(split.test) == 50


def test_overlapping_trials_of_different_classes_stay_off_opposite_sides():
    trials = trials_of(recording([Event("ab"[n % 2], n) for n in range(40)], seconds=42))
    with pytest.warns(DataWarning, match="Neighbouring trials overlap"):
        splits = [*stratified_folds(trials, 5, 0), hold_out(trials, 0.2, 0)]
    assert {nearest_across(trials, split) for split in splits} == {2}


def test_overlap_that_leaves_a_class_untrained_is_refused():
    trials = trials_of(recording([Event("ab"[n % 2], n / 10) for n in range(10)]))
    with pytest.raises(InputError, match="overlaps a test trial"):
        hold_out(trials, 0.2, 0)


@pytest.mark.parametrize(
    "process",
    [
        lambda epochs: epochs,
        lambda epochs: epochs.apply_baseline((0, 0.2)).filter(8, 30, method="iir").resample(100),
    ],
)
def test_overlapping_epochs_are_one_block(process):
    with mne.use_log_level("error"):
        epochs = process(mne.make_fixed_length_epochs(raw(), 2, overlap=1.5, preload=True))
    table = Arrays(signals=epochs).load().table
    assert len(table) == 17 and table["block"].nunique() == table["timeline"].nunique() == 1
