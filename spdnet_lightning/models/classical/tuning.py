"""Classifiers that score all the values of their lists at once, for the search to choose from."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Annotated, Any, ClassVar, Self, TypeVar

import numpy as np
import torch
from pydantic import BeforeValidator, Field
from torch import Tensor

from spdnet_lightning.evaluation.splits import Split
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.models.classical.base import Classical, InnerFolds

Value = TypeVar("Value")
Choices = Annotated[
    tuple[Value, ...],
    BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [given]),
    Field(min_length=1),
]
"""One value, or a list of values to choose from."""


def selection_score(logits: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """ROC AUC of two classes, else accuracy, for each ``(..., trials, classes)`` of logits."""
    if logits.shape[-1] > 2 or targets.min() == targets.max():
        return (logits.argmax(-1) == targets).mean(-1)
    odds = logits[..., 1] - logits[..., 0]
    margins = odds[..., targets == 1, None] - odds[..., None, targets == 0]
    return (1 + np.sign(margins)).mean((-2, -1)) / 2


def first_best(scores: np.ndarray) -> int:
    """Position of the highest score. Ties, rounding aside, go to the first."""
    return int(np.argmax(scores.round(12)))


def rows_of(features: Features, rows: np.ndarray) -> Features:
    """Some trials of each feature."""
    return tuple(feature[rows] for feature in features)


class Tuned(Classical):
    """Each option named in ``tuned`` may list several values, of which the search keeps one.

    ``approximate`` allows approximate means and matrix logarithms, to screen many grid cells.
    """

    tuned: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def learn(self, features: Features, targets: Tensor) -> None:
        """Fit with the first value of each tuned option."""

    def candidates(self) -> list[dict[str, Any]]:
        """The combinations of settings; the last name in ``tuned`` changes fastest."""
        values = product(*(getattr(self.options, name) for name in self.tuned))
        return [dict(zip(self.tuned, combination, strict=True)) for combination in values]

    @torch.no_grad()
    def fit(self, features: Features, targets: Tensor, inner_folds: InnerFolds) -> None:
        self.learn(features, targets)

    @torch.no_grad()
    def cross_validate(
        self, features: Features, targets: Tensor, folds: Sequence[Split], approximate: bool = False
    ) -> np.ndarray:
        """The mean :func:`selection_score` of each candidate."""
        logits = self._held_out_logits(features, targets, folds, approximate)
        scores = [
            selection_score(one, targets.numpy()[fold.test])
            for one, fold in zip(logits, folds, strict=True)
        ]
        return np.mean(scores, axis=0)

    def _held_out_logits(
        self, features: Features, targets: Tensor, folds: Sequence[Split], approximate: bool
    ) -> Iterator[np.ndarray]:
        """``(candidates, test trials, classes)`` for each fold."""
        for fold in folds:
            train, test = rows_of(features, fold.train), rows_of(features, fold.test)
            logits = []
            for variant in self._variants():
                variant.learn(train, targets[fold.train])
                logits.append(variant(*test))
            yield np.stack(logits)

    def _variants(self) -> Iterator[Self]:
        for candidate in self.candidates():
            variant = type(self)(self.options, self.shapes, self.n_classes)
            variant._keep_only(candidate)
            yield variant

    def _keep_only(self, candidate: dict[str, Any]) -> None:
        self.pin(**{name: (value,) for name, value in candidate.items()})
