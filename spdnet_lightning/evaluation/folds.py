"""The fold runner: fit a model on each fold's training trials, and predict its test trials."""

import itertools
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from spdnet_lightning.core.errors import InputError
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.evaluation.splits import Split


@dataclass(eq=False)
class Fold:
    """One fit to be made. A subclass can carry whatever else its caller needs to know of it."""

    trials: Trials
    split: Split
    seed: int

    @property
    def training(self) -> Trials:
        """The trials to fit on."""
        return self.trials[self.split.train]

    @property
    def tested(self) -> Trials:
        """The trials to predict."""
        return self.trials[self.split.test]

    def predict(self, decoder: Any, tested: Trials) -> np.ndarray:
        """The decoder's probabilities for this fold's ``tested`` trials."""
        return decoder.predict_proba(tested)


class Model(Protocol):
    """What the runner needs of a fit."""

    @property
    def decoder(self) -> Any:
        """Has ``classes`` and ``predict_proba(trials)``."""

    @property
    def curves(self) -> Any:
        """A row for each epoch that it trained, or None."""


FoldT = TypeVar("FoldT", bound=Fold)
ModelT = TypeVar("ModelT", bound=Model)


@dataclass(frozen=True)
class Outcome(Generic[FoldT, ModelT]):
    """A fold's model, with the class numbers and the probabilities of its test trials."""

    fold: FoldT
    fitted: ModelT
    seconds: float
    tested: Trials
    targets: np.ndarray
    probabilities: np.ndarray


def run_folds(
    folds: Sequence[FoldT],
    fit: Callable[[Sequence[FoldT]], Sequence[ModelT]],
    at_once: int = 1,
    on_error: Callable[[FoldT, Exception], None] | None = None,
) -> Iterator[Outcome[FoldT, ModelT]]:
    """Yield the outcome of each fold as soon as it is known, so that its model can be freed.

    Args:
        folds: The fits to be made.
        fit: Returns a model for each of the folds that it is given.
        at_once: The most folds to give to one call of ``fit``, which may train them as a stack.
            The time of that call is shared among them by the epochs that each ran.
        on_error: Is told of a fold that fails, and the others go on. By default the error is
            raised.
    """
    n_groups = -(-len(folds) // at_once)
    edges = np.linspace(0, len(folds), n_groups + 1).round().astype(int)
    for group in (folds[start:stop] for start, stop in itertools.pairwise(edges)):
        started = time.perf_counter()
        try:
            fits = fit(group)
        except Exception as error:
            if on_error is None:
                raise
            if len(group) == 1:
                on_error(group[0], error)
            else:
                yield from run_folds(group, fit, 1, on_error)
            continue
        epochs = [1 if fitted.curves is None else max(len(fitted.curves), 1) for fitted in fits]
        seconds_an_epoch = (time.perf_counter() - started) / sum(epochs)
        for fold, fitted, count in zip(group, fits, epochs, strict=True):
            try:
                outcome = _predict(fold, fitted, count * seconds_an_epoch)
            except Exception as error:
                if on_error is None:
                    raise
                on_error(fold, error)
            else:
                yield outcome


def _predict(fold: FoldT, fitted: ModelT, seconds: float) -> Outcome[FoldT, ModelT]:
    tested = fold.tested
    targets = tested.targets(fitted.decoder.classes)
    if (targets < 0).any():
        raise InputError(
            f"Class '{tested.labels[targets < 0][0]}' is only among the test trials. "
            "Leave it out, or use a protocol that trains on it."
        )
    probabilities = fold.predict(fitted.decoder, tested)
    if not np.isfinite(probabilities).all():
        raise InputError(
            "The probabilities are not finite. Try shrinkage, or a lower learning rate."
        )
    return Outcome(fold, fitted, seconds, tested, targets, probabilities)
