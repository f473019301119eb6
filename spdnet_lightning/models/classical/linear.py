"""Logistic and ridge regression, fitted by scikit-learn."""

import warnings
from typing import Annotated, Any

import numpy as np
import torch
from pydantic import Field, PositiveFloat
from torch import Tensor, nn

from spdnet_lightning.core.config import Config
from spdnet_lightning.models.base import Shapes
from spdnet_lightning.models.classical.tangent import VectorClassifier
from spdnet_lightning.models.classical.tuning import Choices

MAX_ITERATIONS = 1000


class Affine(nn.Module):
    """A fitted linear model of scikit-learn, with one row of ``weight`` for each class."""

    weight: Tensor
    bias: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("weight", None)
        self.register_buffer("bias", None)

    def adopt(self, coefficients: np.ndarray, intercept: np.ndarray) -> None:
        """Take ``coef_`` and ``intercept_``. A single row is the second class's log-odds."""
        weight, bias = np.atleast_2d(coefficients), np.atleast_1d(intercept)
        if len(weight) == 1:
            weight, bias = np.vstack([-weight, weight]) / 2, np.hstack([-bias, bias]) / 2
        self.weight, self.bias = torch.tensor(weight).contiguous(), torch.tensor(bias)

    def forward(self, vectors: Tensor) -> Tensor:
        return vectors @ self.weight.mT + self.bias


def fit_lda(vectors: np.ndarray, targets: np.ndarray) -> Any:
    """Linear discriminant analysis with Ledoit-Wolf shrinkage."""
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    return LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto").fit(vectors, targets)


class LinearClassifier(VectorClassifier):
    """Logits that are an affine function, ``head``, of the vectors."""

    takes_weights = True

    def __init__(self, options: Any, shapes: Shapes, n_classes: int) -> None:
        super().__init__(options, shapes, n_classes)
        self.head = Affine()

    def classify(self, vectors: Tensor) -> Tensor:
        return self.head(vectors)


class LogisticConfig(Config):
    """The options of ``kind: logistic``. A list of values is searched on inner folds.

    Attributes:
        c: The inverse of the penalty's strength.
        l1_ratio: The share of the penalty that is L1; above 0 this is the elastic net.
    """

    c: Choices[PositiveFloat] = (1.0,)
    l1_ratio: Choices[Annotated[float, Field(ge=0, le=1)]] = (0.0,)


class Logistic(LinearClassifier):
    """``kind: logistic``: logistic regression in tangent space (Barachant et al., 2012).

    A matrix X becomes the vector of log(G^-½ X G^-½), G being the Riemannian mean of the training
    trials. Features that are vectors already are taken as they are.

    Examples:
        >>> from spdnet_lightning import Simulator, SPDClassifier
        >>> trials = Simulator(trials=20).load()
        >>> pipeline = {"base": "mdm", "classifier": {"kind": "logistic", "c": [0.1, 1]}}
        >>> model = SPDClassifier(pipeline, trials.layout.sfreq).fit(trials.signals, trials.labels)
        >>> model.predict_proba(trials.signals).shape
        (20, 2)
    """

    Options = LogisticConfig
    options: LogisticConfig
    tuned = ("c", "l1_ratio")

    def learn_vectors(self, vectors: np.ndarray, targets: np.ndarray) -> None:
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.linear_model import LogisticRegression

        l1_ratio = self.options.l1_ratio[0]
        model = LogisticRegression(
            C=self.options.c[0],
            l1_ratio=l1_ratio,
            solver="saga" if l1_ratio else "lbfgs",
            max_iter=MAX_ITERATIONS,
            random_state=0,
        )
        with warnings.catch_warnings():
            # The limit on iterations is part of the published recipe.
            warnings.simplefilter("ignore", ConvergenceWarning)
            model.fit(vectors, targets, self.trial_weights)
        self.head.adopt(model.coef_, model.intercept_)


class RidgeConfig(Config):
    """The options of ``kind: ridge``.

    Attributes:
        alpha: The penalty's strength. A list of values is searched on inner folds.
    """

    alpha: Choices[PositiveFloat] = (1.0,)


class Ridge(LinearClassifier):
    """``kind: ridge``: ridge regression from z-scored tangent vectors to targets of ±1.

    A score estimates 2p − 1. The logits are the scores times half the number of classes, for
    which the softmax gives the same p near chance level.

    Examples:
        >>> from spdnet_lightning import Simulator, SPDClassifier
        >>> trials = Simulator(trials=20).load()
        >>> pipeline = {"base": "mdm", "classifier": {"kind": "ridge", "alpha": 10}}
        >>> model = SPDClassifier(pipeline, trials.layout.sfreq).fit(trials.signals, trials.labels)
        >>> model.predict_proba(trials.signals).shape
        (20, 2)
    """

    Options = RidgeConfig
    options: RidgeConfig
    tuned = ("alpha",)

    def learn_vectors(self, vectors: np.ndarray, targets: np.ndarray) -> None:
        from sklearn.linear_model import RidgeClassifier

        mean, deviation = vectors.mean(0), vectors.std(0)
        # A feature that varies only by rounding error must not be blown up to full size.
        deviation[deviation <= 1e-8 * deviation.max()] = np.inf
        model = RidgeClassifier(self.options.alpha[0])
        model.fit((vectors - mean) / deviation, targets, self.trial_weights)
        weight = model.coef_ / deviation
        gain = 2 if self.n_classes == 2 else self.n_classes / 2
        self.head.adopt(gain * weight, gain * (model.intercept_ - weight @ mean))
