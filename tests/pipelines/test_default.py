from dataclasses import replace

import numpy as np
import pytest
import torch

from spdnet_lightning import Simulator
from spdnet_lightning.models.pipeline import load_pipeline
from spdnet_lightning.models.training import TrainingConfig
from spdnet_lightning.pipelines.builder import build
from spdnet_lightning.pipelines.fitting import fit_decoders, prepare
from spdnet_lightning.representations import build_representation
from tests.helpers import assert_close

DEFAULT = load_pipeline()
TRIALS = Simulator(trials=30).load(DEFAULT.preprocessing)


def probabilities(pipeline, seed=0):
    return fit_decoders(pipeline, [(TRIALS, seed)])[0].decoder.predict_proba(TRIALS)


@pytest.mark.parametrize(
    ("n_channels", "sfreq", "given", "expected"),
    [
        (3, 250, {}, (8, 4)),
        (22, 500, {}, (5, 8)),
        (128, 160, {}, (2, 3)),
        (22, 250, {"order": 7}, (7, 4)),
    ],
)
def test_the_rule_follows_the_rate_and_the_montage(n_channels, sfreq, given, expected):
    changes = {"channels": tuple(map(str, range(n_channels))), "sfreq": sfreq}
    layout = TRIALS.layout.model_copy(update=changes)
    representation = build_representation(
        DEFAULT.representation | {"max_channels": None} | given, layout
    )
    assert (representation.order, representation.lag) == expected


@pytest.mark.parametrize(
    "changes",
    [
        {"representation": {"skip": None}},
        {"representation": {"taper": 0}},
        {"representation": {"levelling": None}},
        {"cross_channel": 1},
        {"mirror": False},
        {"classifier": {"start": "uniform"}},
        {"training": {"weight_decay": 0}},
    ],
    ids=str,
)
def test_each_part_changes_the_probabilities(changes):
    assert not np.allclose(
        probabilities(DEFAULT.changed(changes)), probabilities(DEFAULT), atol=1e-3
    )


def test_the_seed_does_not_matter():
    assert_close(probabilities(DEFAULT, seed=1), probabilities(DEFAULT, seed=2), 1e-6)


def test_the_start_sees_no_label_of_a_validation_trial(monkeypatch):
    rows = np.arange(20), np.arange(20, 30)
    monkeypatch.setattr(TrainingConfig, "split_validation", lambda *_: rows)
    pipeline = DEFAULT.changed({"training": {"validation_share": 0.3}})

    def starts(swapped):
        labels = TRIALS.labels.copy()
        labels[swapped] = np.where(labels[swapped] == "left_hand", "right_hand", "left_hand")
        trials = replace(TRIALS, labels=labels)
        alone = build(pipeline, trials, test_share=0)[0].network
        networks = alone, prepare(pipeline, trials, 0).member.network
        return torch.stack([one.branches[0].layers[0].weight.detach() for one in networks])

    unchanged = starts([])
    assert torch.equal(starts(rows[1]), unchanged)
    assert ((starts(rows[0][:5]) - unchanged).abs().amax((1, 2)) > 0.1).all()


def test_the_principal_start_is_the_subspace_in_which_trials_differ():
    classifier = {"max_size": 2, "start": "principal"}
    member = prepare(DEFAULT.changed({"classifier": classifier}), TRIALS, 0).member
    variances = torch.ones(30, 24, dtype=torch.float64)
    variances[:15, 3] = variances[::2, 7] = 5
    member.network.initialise((variances.diag_embed(),))
    weight = member.network.branches[0].layers[0].weight
    assert weight.detach()[[3, 7]].square().sum() == pytest.approx(2)


def test_the_mirror_prior_is_used_and_named_only_for_a_left_and_a_right():
    other = replace(TRIALS, labels=np.where(TRIALS.labels == "left_hand", "a", "b"))
    mirrored, plain = (prepare(DEFAULT, trials, 0).decoder for trials in (TRIALS, other))
    assert "mirror prior" in mirrored.representation.details["notes"][0]
    assert plain.whitening[0].mirror is None and "notes" not in plain.representation.details


def test_training_has_converged_when_it_ends():
    longer = DEFAULT.changed({"training": {"max_epochs": 100, "learning_rate_decay": 0.96}})
    assert_close(probabilities(DEFAULT), probabilities(longer), 0.02)
