"""Training members in stacks."""

from collections.abc import Sequence

import pandas as pd

from spdnet_lightning.models.training import TrainingConfig
from spdnet_lightning.pipelines.stacked.batches import StackLoader
from spdnet_lightning.pipelines.stacked.callbacks import steering_callbacks
from spdnet_lightning.pipelines.stacked.member import Member
from spdnet_lightning.pipelines.stacked.module import StackModule
from spdnet_lightning.pipelines.stacked.stacking import stack_networks, unstack_into
from spdnet_lightning.pipelines.trainer import build_trainer, seeded_and_quiet

# Past this many input values a step, a larger stack only spills out of the CPU's cache.
STACK_VALUES = 3_000_000


def train_members(members: Sequence[Member], recipe: TrainingConfig) -> list[pd.DataFrame]:
    """Train each member's network in place, and return its learning curves."""
    groups: dict[tuple[object, ...], list[Member]] = {}
    for member in members:
        groups.setdefault(member.stack_key(recipe), []).append(member)
    curves: dict[Member, pd.DataFrame] = {}
    for group in groups.values():
        batch = min(len(group[0].train), recipe.batch_size)
        values = batch * sum(feature[0].numel() for feature in group[0].features)
        n_stacks = min(-(-len(group) * values // STACK_VALUES), len(group))
        for start in range(n_stacks):
            stack = group[start::n_stacks]
            curves |= zip(stack, _train_stack(stack, recipe), strict=True)
    return [curves[member] for member in members]


def _train_stack(members: Sequence[Member], recipe: TrainingConfig) -> list[pd.DataFrame]:
    networks, rows = [member.network for member in members], [member.train for member in members]
    stack = stack_networks(networks)
    validation = StackLoader(members, [member.validation for member in members], recipe)
    module = StackModule(stack, recipe, [len(own) for own in rows], validation)
    shuffle = recipe.shuffle and max(map(len, rows)) > recipe.batch_size
    batches = StackLoader(
        members, rows, recipe, (lambda: module.current_epoch) if shuffle else None
    )
    with seeded_and_quiet(members[0].seed):
        trainer = build_trainer(max_epochs=recipe.max_epochs, callbacks=steering_callbacks(recipe))
        trainer.fit(module, batches)
    unstack_into(stack, networks)
    return [module.history.table(index) for index in range(len(members))]
