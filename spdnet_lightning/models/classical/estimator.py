"""A user's own scikit-learn estimator as the classifier of a pipeline."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from spdnet_lightning.core.config import Config, Description, class_path, import_class, instantiate
from spdnet_lightning.core.errors import InputError, first_line
from spdnet_lightning.data.trials import TrialInfo
from spdnet_lightning.layers.functional.spd import block_diagonal
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.models.base import Shapes
from spdnet_lightning.models.classical.base import Classical, InnerFolds


class EstimatorConfig(Config):
    """The options of ``kind: estimator``.

    Attributes:
        class_path: A class, or a function that returns an estimator such as a ``Pipeline``.
        arguments: Its keyword arguments. An object among them is written as a ``class_path`` with
            its ``arguments``, a function as ``{function: path}``, and a tuple as ``{tuple: list}``.
        layout: Filled in from the trials, for any ``SPDClassifier`` or ``SPDFeatures`` within it.
    """

    class_path: str
    arguments: Description = {}
    layout: TrialInfo | None = None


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
    takes_weights = True

    def __init__(self, options: EstimatorConfig, shapes: Shapes, n_classes: int) -> None:
        super().__init__(options, shapes, n_classes)
        self.estimator = _built(options.model_dump(include={"class_path", "arguments"}))
        if not all(hasattr(self.estimator, name) for name in ("fit", "predict", "get_params")):
            raise InputError(
                f"{options.class_path} is no scikit-learn classifier. Give one that has fit, "
                "predict and get_params."
            )
        # Seeds that the user left open follow the run's seed, so that a run can be repeated.
        unset: Description = {"random_state": int(torch.randint(2**31, ()))}
        if options.layout and not options.layout.bands:
            unset |= {"sfreq": options.layout.sfreq, "channels": options.layout.channels}
        parameters = self.estimator.get_params()
        for name, value in parameters.items():
            owner, _, last = name.rpartition("__")
            is_ours = _is_ours(parameters.get(owner, self.estimator))
            if value is None and last in unset and (is_ours or last == "random_state"):
                self.estimator.set_params(**{name: unset[last]})

    def fit(self, features: Features, targets: Tensor, inner_folds: InnerFolds) -> None:
        inputs = _one_array(features)
        weights = {} if self.trial_weights is None else {"sample_weight": self.trial_weights}
        try:
            self.estimator.fit(inputs, targets.numpy(), **weights)
        except ValueError as error:
            raise InputError(
                f"{self.options.class_path} refused features of shape {inputs.shape} "
                f"({first_line(error)}). Check its arguments, and that it takes this shape."
            ) from error
        if hasattr(self.estimator, "best_params_"):
            self.details["chosen"] = _described(self.estimator.best_params_)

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


def estimator_pipeline(estimator: Any) -> Description:
    """The pipeline that gives an estimator the trials as an array, as MOABB does.

    The estimator is described by its parameters, so that a study's config can build it again.
    """
    if _is_ours(estimator) and hasattr(estimator, "pipeline"):
        return {"base": estimator.pipeline}
    # Our own estimators filter the trials themselves.
    filters_itself = any(map(_is_ours, estimator.get_params().values()))
    steps = [name for name, _ in getattr(estimator, "steps", ())]
    return {
        "name": "+".join(steps) or type(estimator).__name__,
        "preprocessing": {"band": None} if filters_itself else {},
        "representation": {"kind": "signals", "standardise": "none"},
        "classifier": {"kind": "estimator", **_described(estimator)},
    }


def _is_ours(estimator: Any) -> bool:
    return type(estimator).__module__ == "spdnet_lightning.pipelines.estimators"


def _described(value: Any) -> Any:
    """Plain values from which :func:`_built` makes an equal object."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Config):
        return value.describe()
    if isinstance(value, Mapping):
        pairs = [[key, _described(item)] for key, item in value.items()]
        # JSON would turn other keys, such as those of class weights, into text.
        return dict(pairs) if all(isinstance(key, str) for key in value) else {"dict": pairs}
    if isinstance(value, list | range | tuple):
        items = [_described(item) for item in value]
        return {"tuple": items} if isinstance(value, tuple) else items
    is_function = inspect.isroutine(value) or inspect.isclass(value)
    path = class_path(value if is_function else type(value))
    parameters = {} if is_function else inspect.signature(type(value)).parameters
    if "<" in path or not all(hasattr(value, name) for name in parameters):
        raise InputError(
            f"The estimator holds {path}, which a config cannot describe. Build it in a function "
            "of a module, and name that as {kind: estimator, class_path: module.function}."
        )
    if is_function:
        return {"function": path}
    given = {name: getattr(value, name) for name in parameters}
    changed = {name: one for name, one in given.items() if one is not parameters[name].default}
    return {"class_path": path, "arguments": _described(changed)}


def _built(value: Any) -> Any:
    match value:
        case {"class_path": str(path), "arguments": dict(arguments), **rest} if not rest:
            return instantiate(import_class(path), {k: _built(v) for k, v in arguments.items()})
        case {"function": str(path), **rest} if not rest:
            return import_class(path)
        case {"tuple": list(items), **rest} if not rest:
            return tuple(_built(items))
        case {"dict": list(pairs), **rest} if not rest:
            return dict(_built(pairs))
        case dict():
            return {key: _built(item) for key, item in value.items()}
        case list():
            return [_built(item) for item in value]
    return value
