"""Loaders of ``(x, y)`` batches that can be resumed exactly and shared between processes."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset, DistributedSampler

Inputs = Tensor | Sequence[Tensor]
"""The ``x`` of a batch: one tensor with trials first, or several."""

IGNORED = -100
"""The class number of a trial that only pads a batch; torch's losses skip it by default."""


def shuffled(rows: np.ndarray, seed: int, epoch: int) -> np.ndarray:
    """An epoch's order, which needs no state, so that a resumed run draws what it would have."""
    return np.random.default_rng([seed, epoch]).permutation(rows)


class Examples(Dataset):
    """The ``rows`` of ``inputs`` and ``targets``, indexed by a position or an array of them.

    An item is ``(x, y)``, or ``(x, y, domain)`` if there are ``domains``.
    """

    def __init__(
        self,
        inputs: Sequence[Tensor],
        targets: Tensor,
        rows: np.ndarray,
        domains: Tensor | None = None,
    ) -> None:
        self.inputs, self.targets, self.rows, self.domains = inputs, targets, rows, domains

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Any) -> tuple[Any, ...]:
        # With fewer trials than processes, each must still take a step, or the others would wait.
        is_padding = np.size(index) == 0
        rows = torch.as_tensor(self.rows[[0] if is_padding else index])
        inputs, targets = tuple(one[rows] for one in self.inputs), self.targets[rows]
        x = inputs[0] if len(inputs) == 1 else inputs
        y = torch.full_like(targets, IGNORED) if is_padding else targets
        return (x, y) if self.domains is None else (x, y, self.domains[rows])


class SharedBatches(DistributedSampler):
    """The positions in each batch, of which every process gets its share and none twice.

    Lightning's own sampler repeats trials to even out the processes, and makes a batch as many
    times larger as there are processes. It leaves a ``DistributedSampler`` alone.
    """

    def __init__(
        self, examples: Examples, batch_size: int, seed: int | None, rank: int, world_size: int
    ) -> None:
        shuffle = seed is not None and len(examples) > batch_size
        super().__init__(examples, world_size, rank, shuffle, seed or 0)
        self.n_trials, self.batch_size = len(examples), batch_size

    def __len__(self) -> int:
        return math.ceil(self.n_trials / self.batch_size)

    def __iter__(self) -> Iterator[Any]:
        order = np.arange(self.n_trials)
        if self.shuffle:
            order = shuffled(order, self.seed, self.epoch)
        for start in range(0, self.n_trials, self.batch_size):
            yield order[start : start + self.batch_size][self.rank :: self.num_replicas]


def batch_loader(
    examples: Examples,
    batch_size: int,
    seed: int | None = None,
    trainer: Any = None,
    num_workers: int = 0,
) -> DataLoader:
    """Batches in order or, with a ``seed``, shuffled; a Lightning ``trainer`` gives the process."""
    place = (trainer.global_rank, trainer.world_size) if trainer else (0, 1)
    sampler = SharedBatches(examples, batch_size, seed, *place)
    sampler.set_epoch(trainer.current_epoch if trainer else 0)
    # With a generator of its own, the loader leaves the random numbers of dropout alone.
    return DataLoader(
        examples,
        batch_size=None,
        sampler=sampler,
        num_workers=num_workers,
        generator=torch.Generator(),
    )
