"""A trial's result is computed once, and is never mistaken for another."""

import pytest
import torch

from spdnet_lightning.core.errors import InputError
from spdnet_lightning.data.trials import TrialInfo
from spdnet_lightning.representations import build_representation, cross_frequency, trial_cache
from spdnet_lightning.representations.filter_bank import FilterBank
from spdnet_lightning.representations.trial_cache import per_trial, sharing_between_folds

LAYOUT = TrialInfo(channels=["C3", "C4"], sfreq=128, n_samples=160, bands=["a", "b", "c"])
SIGNALS = torch.randn(24, 6, 160, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
# Each band is faster than the last, so that every fold ranks them alike.
SIGNALS += 2 * torch.sin(torch.tensor([0.2, 0.2, 0.8, 0.8, 2, 2])[:, None] * torch.arange(160))
TARGETS = torch.arange(24) % 2
FOLDS = [torch.arange(24)[torch.arange(24) // 8 != held] for held in range(3)]


class Counted:
    def __init__(self):
        self.n_trials = 0

    def __call__(self, signals):
        self.n_trials += len(signals)
        return signals @ signals.mT, signals[:, 0, 0].float()


@pytest.mark.parametrize("in_memory", [2**20, 1000], ids=["in memory", "on disk"])
def test_folds_get_their_own_trials_results_and_each_is_computed_once(in_memory, monkeypatch):
    monkeypatch.setattr(trial_cache, "IN_MEMORY_BYTES", in_memory)
    step, scope = Counted(), object()
    for rows in FOLDS:
        with sharing_between_folds(scope):
            found = tuple(per_trial(step, SIGNALS[rows.flip(0)], "step"))
        torch.testing.assert_close(found, Counted()(SIGNALS[rows.flip(0)]))
        found[0].zero_()
    assert step.n_trials == len(SIGNALS)


def test_another_sample_setting_or_scope_is_computed_anew():
    step, changed = Counted(), SIGNALS.clone()
    changed[3, -1, -1] += 1e-12
    with sharing_between_folds(object()):
        for signals, settings in ((SIGNALS, 1), (changed, 1), (SIGNALS, 2)):
            per_trial(step, signals, settings)
    with sharing_between_folds(object()):
        per_trial(step, SIGNALS, 1)
    assert step.n_trials == 24 + 1 + 24 + 24


def test_outside_a_study_large_results_are_not_kept():
    step, wide = Counted(), SIGNALS.view(24, 480, 2)
    for _ in range(2):
        torch.testing.assert_close(next(per_trial(step, wide, "wide")), wide @ wide.mT)
    assert step.n_trials == 48


def test_a_full_disk_is_named(monkeypatch):
    def refuse(self, content):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("tempfile.SpooledTemporaryFile.write", refuse)
    with sharing_between_folds(object()), pytest.raises(InputError, match="Set TMPDIR"):
        per_trial(Counted(), SIGNALS, "step")


class Centred(FilterBank):
    """Keeps what it learns outside its buffers."""

    def fit(self, signals, targets):
        self.centre = signals.mean(0)

    def forward(self, signals):
        return super().forward(signals - self.centre)


def features_by_fold(build):
    results = []
    for rows in FOLDS:
        representation = build()
        representation.fit(SIGNALS[rows], TARGETS[rows])
        results.append(representation.transform(SIGNALS))
    return results


@pytest.mark.parametrize(
    "description",
    [
        {"kind": "covariance", "order": 2, "lag": 3, "standardise": "sample"},
        {"kind": "covariance", "order": 2, "lag": 3, "standardise": "channel"},
        {"kind": "covariance", "order": 2, "lag": 3, "standardise": "none", "levelling": 0.2},
        {"kind": "coherence", "order": 1, "standardise": "none"},
        {"kind": "siegel", "order": 2, "lag": 3, "standardise": "none"},
        {"kind": "filter_bank"},
        {"kind": "cross_frequency"},
        None,
    ],
    ids=str,
)
def test_sharing_changes_no_fold_s_features(description):
    def build():
        if description is None:
            return Centred(Centred.Options(), LAYOUT)
        return build_representation(description, LAYOUT)

    alone = features_by_fold(build)
    with sharing_between_folds(object()):
        torch.testing.assert_close(features_by_fold(build), alone, atol=1e-12, rtol=0)


def test_more_folds_compute_no_more_coupling_matrices(monkeypatch):
    seen, compute = [], cross_frequency.coupling_matrices

    def counted(kind, slow, fast):
        seen.append(len(slow))
        return compute(kind, slow, fast)

    monkeypatch.setattr(cross_frequency, "coupling_matrices", counted)
    description = {"kind": "cross_frequency", "matrices": ["cross_band"]}
    with sharing_between_folds(object()):
        for rows in FOLDS:
            build_representation(description, LAYOUT).fit(SIGNALS[rows], TARGETS[rows])
    assert sum(seen) == 3 * len(SIGNALS)  # Three bands make three pairs.
