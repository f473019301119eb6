"""The support vector machine, solved by scikit-learn's libsvm on precomputed kernels."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Literal

import numpy as np
import torch
from pydantic import PositiveFloat
from torch import Tensor

from spdnet_lightning.core.config import Config
from spdnet_lightning.core.limits import check_memory
from spdnet_lightning.evaluation.splits import Split
from spdnet_lightning.models.base import Shapes
from spdnet_lightning.models.classical.tangent import VectorClassifier
from spdnet_lightning.models.classical.tuning import Choices

Kernel = Literal["linear", "rbf"]


class SVMConfig(Config):
    """The options of ``kind: svm``. A list of values is searched on inner folds.

    Attributes:
        c: The cost of a trial inside the margin.
        kernel: ``linear``, or ``rbf`` with scikit-learn's width, ``gamma="scale"``.
    """

    c: Choices[PositiveFloat] = (1.0,)
    kernel: Choices[Kernel] = ("rbf",)


class SVM(VectorClassifier):
    """``kind: svm``: a support vector machine on tangent vectors, one for each pair of classes.

    With two classes the logits are minus and plus the decision value, so a trial on the margin
    has probability 0.88. With more they are scikit-learn's one-against-the-rest scores.

    Examples:
        >>> from spdnet_lightning import Simulator, SPDClassifier
        >>> trials = Simulator(trials=20).load()
        >>> pipeline = {"base": "mdm", "classifier": {"kind": "svm", "kernel": "linear"}}
        >>> model = SPDClassifier(pipeline, trials.layout.sfreq).fit(trials.signals, trials.labels)
        >>> model.predict_proba(trials.signals).shape
        (20, 2)
    """

    Options = SVMConfig
    options: SVMConfig
    tuned = ("c", "kernel")
    takes_weights = True
    support: Tensor
    weight: Tensor
    bias: Tensor
    gamma: Tensor

    def __init__(self, options: SVMConfig, shapes: Shapes, n_classes: int) -> None:
        super().__init__(options, shapes, n_classes)
        for name in ("support", "weight", "bias", "gamma"):
            self.register_buffer(name, None)

    def learn_vectors(self, vectors: np.ndarray, targets: np.ndarray) -> None:
        points = torch.from_numpy(vectors)
        self.gamma = _gamma(points)
        gram = _kernel(self.options.kernel[0], points, points, self.gamma).numpy()
        weight, bias = _solve(gram, targets, self.n_classes, self.options.c[0], self.trial_weights)
        used = weight.any(1)
        kept = vectors[used], weight[used], bias
        self.support, self.weight, self.bias = map(torch.from_numpy, kept)

    def classify(self, vectors: Tensor) -> Tensor:
        kernel = _kernel(self.options.kernel[0], vectors, self.support, self.gamma)
        return _class_scores(kernel @ self.weight + self.bias, self.n_classes)

    def _candidate_logits(
        self, vectors: Tensor, targets: np.ndarray, folds: Sequence[Split]
    ) -> Iterator[np.ndarray]:
        """One kernel matrix serves every cost."""
        for train, test, _ in folds:
            decisions, support = {}, vectors[train]
            gamma = _gamma(support)
            for name in self.options.kernel:
                kernel = _kernel(name, vectors, support, gamma).numpy()
                gram, solved_for, largest = kernel[train], 0.0, 0.0
                for c in sorted(self.options.c):
                    # While no weight reaches the cost, a higher cost gives the same machine.
                    if largest >= solved_for:
                        weight, bias = _solve(gram, targets[train], self.n_classes, c)
                        solved_for, largest = c, np.abs(weight).max()
                    decisions[c, name] = kernel[test] @ weight + bias
            ordered = np.stack([decisions[one["c"], one["kernel"]] for one in self.candidates()])
            yield _class_scores(torch.from_numpy(ordered), self.n_classes).numpy()


def _gamma(train: Tensor) -> Tensor:
    """The RBF kernel's width for training vectors, which must be few enough for a kernel matrix."""
    if len(train) > 5000:
        check_memory(48 * len(train) ** 2, "The SVM's kernel", "Use the logistic classifier.")
    return train.new_tensor(1 / (train.shape[1] * float(train.numpy().var()) or 1.0))


def _kernel(name: Kernel, vectors: Tensor, support: Tensor, gamma: Tensor) -> Tensor:
    products = vectors @ support.mT
    if name == "linear":
        return products
    squares = vectors.square().sum(-1, keepdim=True) + support.square().sum(-1) - 2 * products
    return torch.exp(-gamma * squares)


def _solve(
    gram: np.ndarray,
    targets: np.ndarray,
    n_classes: int,
    c: float,
    trial_weights: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Weights ``(trials, pairs)`` and biases ``(pairs,)``; positive is a pair's first class."""
    # This is the call that ``SVC.fit`` makes. A grid search solves thousands of small problems,
    # and the estimator's checks take many times as long as solving one.
    from sklearn.svm import _libsvm

    _libsvm.set_verbosity_wrap(0)
    support, _, _, dual, bias, *_ = _libsvm.fit(
        np.ascontiguousarray(gram, dtype=float),
        targets.astype(float),
        kernel="precomputed",
        C=c,
        sample_weight=np.array(() if trial_weights is None else trial_weights, dtype=float),
    )
    own = targets[support]
    weight = np.zeros((len(gram), len(bias)))
    for pair, (first, second) in enumerate(combinations(range(n_classes), 2)):
        # Each support vector has a row of ``dual`` for every class but its own.
        weight[support[own == first], pair] = dual[second - 1, own == first]
        weight[support[own == second], pair] = dual[first, own == second]
    return weight, bias


def _class_scores(decisions: Tensor, n_classes: int) -> Tensor:
    """From ``(..., pairs)`` to ``(..., classes)``: votes, with ties broken by the margins."""
    if n_classes == 2:
        return torch.cat([decisions, -decisions], dim=-1)
    identity = torch.eye(n_classes, dtype=decisions.dtype, device=decisions.device)
    first, second = identity[torch.triu_indices(n_classes, n_classes, 1, device=identity.device)]
    wins = (decisions >= 0).to(decisions.dtype)
    margins = decisions @ (first - second)
    return wins @ first + (1 - wins) @ second + margins / (3 * (margins.abs() + 1))
