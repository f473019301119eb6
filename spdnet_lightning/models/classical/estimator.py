"""A user's own scikit-learn estimator as the classifier of a pipeline."""

import numpy as np
import torch
from torch import Tensor

from spdnet_lightning.core.config import Config, Description, import_class, instantiate
from spdnet_lightning.core.errors import InputError, first_line
from spdnet_lightning.layers.functional.spd import block_diagonal
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.models.base import Shapes
from spdnet_lightning.models.classical.base import Classical, InnerFolds


class EstimatorConfig(Config):
    """The options of ``kind: estimator``.

    Attributes:
        class_path: A class, or a function that returns an estimator such as a ``Pipeline``.
        arguments: Its keyword arguments.
    """

    class_path: str
    arguments: Description = {}


class UserEstimator(Classical):
    """``kind: estimator``: any scikit-learn classifier, given the features as one array.

    Several matrices become one block-diagonal matrix. The logits are the logarithm of
    ``predict_proba``, or else ``decision_function``, or else 1 for the class that ``predict``
    gives. It has no gradients and cannot be saved.

    Examples:
        >>> from spdnet_lightning import Simulator, SPDClassifier
        >>> trials = Simulator(trials=20).load()
        >>> own = {"kind": "estimator", "class_path": "pyriemann.classification.MDM"}
        >>> pipeline = {"base": "mdm", "classifier": own}
        >>> model = SPDClassifier(pipeline, trials.layout.sfreq).fit(trials.signals, trials.labels)
        >>> model.predict_proba(trials.signals).shape
        (20, 2)
    """

    Options = EstimatorConfig
    options: EstimatorConfig
    accepts = ("matrices", "vectors", "signals")
    storable = False

    def __init__(self, options: EstimatorConfig, shapes: Shapes, n_classes: int) -> None:
        super().__init__(options, shapes, n_classes)
        self.estimator = instantiate(import_class(options.class_path), options.arguments)
        if not all(hasattr(self.estimator, name) for name in ("fit", "predict", "get_params")):
            raise InputError(
                f"{options.class_path} is no scikit-learn classifier. Give one that has fit, "
                "predict and get_params."
            )
        # Seeds that the user left open follow the run's seed, so that a run can be repeated.
        seed = int(torch.randint(2**31, ()))
        for name, value in self.estimator.get_params().items():
            if name.rpartition("__")[2] == "random_state" and value is None:
                self.estimator.set_params(**{name: seed})

    def fit(self, features: Features, targets: Tensor, inner_folds: InnerFolds) -> None:
        inputs = _one_array(features)
        try:
            self.estimator.fit(inputs, targets.numpy())
        except ValueError as error:
            raise InputError(
                f"{self.options.class_path} refused features of shape {inputs.shape} "
                f"({first_line(error)}). Check its arguments, and that it takes this shape."
            ) from error

    def forward(self, *features: Tensor) -> Tensor:
        inputs = _one_array(features)
        if hasattr(self.estimator, "predict_proba"):
            logits = np.log(self.estimator.predict_proba(inputs).astype(float).clip(min=1e-300))
        elif hasattr(self.estimator, "decision_function"):
            logits = self.estimator.decision_function(inputs)
            if logits.ndim == 1:
                logits = np.stack([-logits, logits], axis=1) / 2
        else:
            logits = np.eye(self.n_classes)[self.estimator.predict(inputs)]
        return torch.tensor(logits, dtype=torch.float64, device=features[0].device)


def _one_array(features: Features) -> np.ndarray:
    if len(features) > 1 and features[0].ndim == 3:
        joined = block_diagonal(features)
    else:
        joined = torch.cat(features, dim=1)
    return joined.detach().cpu().numpy()
