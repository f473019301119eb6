import copy

import geoopt
import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.metrics import log_loss, roc_auc_score
from torch.nn.functional import cross_entropy

from spdnet_lightning import InputError, NetworkModule, Simulator
from spdnet_lightning.callbacks import ConvergenceCurves
from spdnet_lightning.data.batches import Examples, batch_loader
from spdnet_lightning.layers import BiMap
from spdnet_lightning.models.pipeline import load_pipeline
from spdnet_lightning.models.spdnet import SPDNet, SPDNetConfig
from spdnet_lightning.models.training import MODULE_SETTINGS, TrainingConfig
from spdnet_lightning.pipelines.fitting import fit_decoders
from spdnet_lightning.pipelines.stacked.loop import train_members
from spdnet_lightning.pipelines.stacked.member import Member
from spdnet_lightning.pipelines.trainer import pipeline_trainer
from tests.helpers import assert_close, assert_same_weights, quick, random_spd

PLAIN = {"patience": None, "restore_best": False, "shuffle": False, "learning_rate": 0.05}


def member(seed, n_train=24, size=6, n_validation=9, config=None, **options):
    """Three classes of which only the first stands out, so that the network soon overfits."""
    torch.manual_seed(seed)
    count = n_train + n_validation
    targets, matrices = torch.arange(count) % 3, random_spd(count, size, seed=seed)
    matrices[targets == 0] *= 1.3
    network = SPDNet(SPDNetConfig(**options), [(size, size)], n_classes=3)
    rows = np.split(np.arange(count), [n_train])
    return Member(network, (matrices,), targets, *rows, seed, config or TrainingConfig())


def train_alone(one, training):
    """Train a member's network in the plain module, and return its learning curves."""
    module = NetworkModule(one.network, 3, **training.model_dump(include=set(MODULE_SETTINGS)))
    # As in the DataModule, the validation trials count toward each class's frequency.
    module._training_targets = lambda: one.targets
    loaders = [
        batch_loader(Examples(one.features, one.targets, rows), training.batch_size, seed)
        for rows, seed in ((one.train, one.seed), (one.validation, None))
    ]
    curves = ConvergenceCurves()
    pipeline_trainer(training, callbacks=curves).fit(module, *loaders)
    return curves.table


def trained(seeds=range(4), **recipe):
    members = [member(seed, config=TrainingConfig(**PLAIN | recipe)) for seed in seeds]
    return members, train_members(members)


@torch.no_grad()
def validation_scores(one):
    probabilities = one.network(one.features[0][one.validation]).softmax(-1)
    targets = one.targets[one.validation]
    return log_loss(targets, probabilities), roc_auc_score(
        targets, probabilities, multi_class="ovr"
    )


@pytest.mark.parametrize(
    ("recipe", "options"),
    [
        ({"batch_size": 16, "patience": 3, "plateau_patience": 2, "weight_decay": 0.01}, {}),
        ({"batch_size": 64, "patience": 3, "balance_classes": True}, {"blocks": 2}),
        ({"patience": 3, "plateau_patience": 2, "learning_rate_decay": 0.95, "momentum": 0.5}, {}),
        ({"batch_size": 16, "patience": 3, "restore_best": False}, {"batch_norm": True}),
    ],
)
def test_a_member_of_a_stack_ends_with_the_plain_modules_weights(recipe, options):
    recipe = TrainingConfig(max_epochs=15, learning_rate=0.1, **recipe)
    sizes = [(24, 6, 9), (19, 6, 4), (24, 6, 6), (35, 6, 9), (24, 8, 9)]
    configs = [recipe] * 5
    configs[1] = recipe.changed({"learning_rate": 0.08})
    configs[2] = recipe.changed({"weight_decay": 2 * recipe.weight_decay})
    together = [member(seed, *sizes[seed], configs[seed], **options) for seed in range(5)]
    alone = copy.deepcopy(together)
    stacked_curves = train_members(together)
    assert len({len(curves) for curves in stacked_curves[:3]}) > 1
    for one, other, curves in zip(alone, together, stacked_curves, strict=True):
        pd.testing.assert_frame_equal(
            train_alone(one, one.config), curves, atol=1e-7, check_like=True
        )
        assert_same_weights(one.network, other.network, 1e-7)


@pytest.mark.parametrize("name", ["phase_spdnet", "phase_spdnet_paper"])
def test_a_fold_predicts_the_same_alone_as_in_a_stack(name):
    pipeline = load_pipeline(quick(name))
    loaded = [
        Simulator(trials=count, duration=seconds).load(pipeline.preprocessing)
        for count, seconds in [(20, 2), (23, 2), (20, 6)]
    ]
    tasks = [(trials, seed) for seed, trials in enumerate(loaded)]
    for task, together in zip(tasks, fit_decoders(pipeline, tasks), strict=True):
        alone = fit_decoders(pipeline, [task])[0]
        assert_close(*(one.decoder.predict_proba(task[0]) for one in (alone, together)), 1e-7)


@pytest.mark.parametrize("weight_decay", [0, 3])
def test_training_equals_a_plain_loop_with_geoopts_adam(weight_decay):
    members, _ = trained(range(2), max_epochs=6, batch_size=10, weight_decay=weight_decay)
    plain = member(1)
    head = plain.network.head.weight
    rest = [weights for weights in plain.network.parameters() if weights is not head]
    groups = [{"params": rest}, {"params": [head], "weight_decay": weight_decay / len(plain.train)}]
    optimiser = geoopt.optim.RiemannianAdam(groups, lr=PLAIN["learning_rate"])
    for rows in 6 * np.split(plain.train, [10, 20]):
        optimiser.zero_grad()
        cross_entropy(plain.network(plain.features[0][rows]), plain.targets[rows]).backward()
        optimiser.step()
    assert_same_weights(members[1].network, plain.network, 1e-7)


def test_curves_agree_with_scikit_learn():
    for one, curves in zip(*trained(max_epochs=40), strict=True):
        assert curves["epoch"].tolist() == list(range(40))
        assert curves["train_loss"].iloc[-1] < curves["train_loss"][0]
        assert tuple(curves[["val_loss", "val_auc"]].iloc[-1]) == pytest.approx(
            validation_scores(one)
        )


def test_each_member_stops_after_its_own_patience_and_then_stays_put():
    members, all_curves = trained(max_epochs=200, patience=4)
    assert len({len(curves) for curves in all_curves}) > 1
    for one, curves in zip(members, all_curves, strict=True):
        assert len(curves) == curves["val_loss"].idxmin() + 1 + 4
        assert validation_scores(one)[0] == pytest.approx(curves["val_loss"].iloc[-1])


def test_each_member_ends_with_its_own_best_weights():
    members, all_curves = trained(max_epochs=30, restore_best=True)
    assert len({curves["val_loss"].idxmin() for curves in all_curves}) > 1
    for one, curves in zip(members, all_curves, strict=True):
        assert validation_scores(one)[0] == pytest.approx(curves["val_loss"].min())


def test_each_members_rate_falls_at_its_own_plateau():
    steady, scheduled = (trained(max_epochs=60, plateau_patience=p)[1] for p in (None, 3))
    plateaus = []
    for before, after in zip(steady, scheduled, strict=True):
        best = before["val_loss"].cummin()
        plateaus.append((best == best.shift(3)).idxmax())
        differs = (before["val_loss"] - after["val_loss"]).abs() > 1e-9
        assert differs.idxmax() == plateaus[-1] + 1
    assert len(set(plateaus)) > 1


@pytest.mark.parametrize("change", [{"shuffle": True}, {"balance_classes": True}])
def test_recipe_options_change_the_training(change):
    recipes = (TrainingConfig(**PLAIN | c, max_epochs=2, batch_size=10) for c in ({}, change))
    usual, changed = (train_members([member(0, 25, config=recipe)])[0] for recipe in recipes)
    assert not np.allclose(usual["val_loss"], changed["val_loss"])


def test_weights_stay_orthonormal_at_a_rate_of_ten():
    (one,), _ = trained([0], max_epochs=30, learning_rate=10)
    weight = next(m.weight for m in one.network.modules() if isinstance(m, BiMap))
    assert_close(weight.T @ weight, torch.eye(3).double())


def test_a_loss_that_is_not_finite_ends_the_training():
    with pytest.raises(InputError, match="not finite"):
        trained([0], max_epochs=5, learning_rate=1e308)
