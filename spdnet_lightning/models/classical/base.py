"""The interface of a classical classifier."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np
from torch import Tensor

from spdnet_lightning.evaluation.splits import Split
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.models.base import Classifier

InnerFolds = Callable[[], Sequence[Split]]
"""Gives folds of the training trials, for classifiers that tune a setting."""


class Classical(Classifier):
    """Fitted in one call, often through scikit-learn; ``forward`` is plain torch.

    One that ``takes_weights`` finds those of its training trials in ``trial_weights``, if the user
    has given any.
    """

    takes_weights: ClassVar[bool] = False
    trial_weights: np.ndarray | None = None

    @abstractmethod
    def fit(self, features: Features, targets: Tensor, inner_folds: InnerFolds) -> None:
        """Learn from CPU features and class numbers ``(trials,)``."""
