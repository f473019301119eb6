"""Any pipeline, and any representation, for scikit-learn."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import torch
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from spdnet_lightning.core.config import Config, Description, merge, parse
from spdnet_lightning.core.errors import InputError, warn
from spdnet_lightning.data.preprocessing import Band, Preprocessing
from spdnet_lightning.data.screening import describe_flat
from spdnet_lightning.data.sources.arrays import Arrays, check_length
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.data.variants import load_variants
from spdnet_lightning.layers.functional.spd import block_diagonal
from spdnet_lightning.models.pipeline import DEFAULT_PIPELINE, PipelineConfig, load_pipeline
from spdnet_lightning.models.search_space import leaves, nested, plain_values
from spdnet_lightning.pipelines.fitting import fit_decoders
from spdnet_lightning.representations import build_representation


class _NestedSettings(BaseEstimator):
    """Makes each setting within one parameter a parameter too, named as scikit-learn nests them."""

    _nested: ClassVar[str]

    def _settings(self) -> Description:
        """That parameter with every default spelled out."""
        raise NotImplementedError

    def get_params(self, deep: bool = True) -> Description:
        """The estimator's parameters. If ``deep``, they include the settings within them."""
        parameters = super().get_params(deep=False)
        # Settings that are wrong are refused by fit, as scikit-learn expects.
        with contextlib.suppress(InputError):
            for key, value in leaves(self._settings()) if deep else ():
                parameters[f"{self._nested}__{key.replace('.', '__')}"] = value
        return parameters

    def set_params(self, **parameters: Any) -> Self:
        """Set parameters, or settings within them such as ``pipeline__representation__order``."""
        prefix = f"{self._nested}__"
        changes = {
            name.removeprefix(prefix).replace("__", "."): plain_values(parameters.pop(name))
            for name in list(parameters)
            if name.startswith(prefix)
        }
        super().set_params(**parameters)
        if changes:
            old = getattr(self, self._nested)
            old = old if isinstance(old, Mapping) else {"base": old}
            schema = PipelineConfig if self._nested == "pipeline" else Config
            setattr(self, self._nested, merge(schema, old, nested(changes)))
        return self


class SPDClassifier(ClassifierMixin, _NestedSettings):
    """A pipeline as a classifier of ``mne.Epochs``, or of ``(trials, channels, samples)`` in µV.

    It may be fitted on epochs and used on arrays, or the reverse. Values in volts are corrected.
    Each setting of the pipeline is a parameter too, as in ``pipeline__representation__order``.

    Args:
        pipeline: A name, a YAML file or a mapping.
        sfreq: The sampling rate of plain arrays, in Hz.
        channels: The channel names of plain arrays, to be kept in the decoder.
        prefiltered: Skip the pipeline's band-pass, for trials that are already filtered. A
            filter bank cannot be skipped. Given a recording, ``decoder_`` still filters it: to the
            band that the training epochs state, or else to the pipeline's.
        random_state: Seeds the weights and the batches; None draws a seed for each fit.

    Attributes:
        decoder_: The fitted ``Decoder``, which can be saved.
        classes_: The labels, sorted.

    Examples:
        >>> import numpy as np
        >>> from sklearn.model_selection import cross_val_score
        >>> from spdnet_lightning import SPDClassifier
        >>> X, y = np.random.default_rng(0).normal(0, 10, (20, 3, 256)), np.arange(20) % 2
        >>> X[y == 1, 0] *= 2
        >>> cross_val_score(SPDClassifier("mdm", sfreq=128), X, y, cv=2)
        array([1., 1.])
    """

    _nested = "pipeline"

    def __init__(
        self,
        pipeline: str | Mapping[str, Any] = DEFAULT_PIPELINE,
        sfreq: float | None = None,
        channels: Sequence[str] | None = None,
        prefiltered: bool = False,
        random_state: int | np.random.RandomState | None = 42,
    ) -> None:
        self.pipeline = pipeline
        self.sfreq = sfreq
        self.channels = channels
        self.prefiltered = prefiltered
        self.random_state = random_state

    def _settings(self) -> Description:
        return load_pipeline(self.pipeline).describe()

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Train on all of ``X``. Epochs need no ``y``.

        ``sample_weight`` gives each trial its weight in the classifier's loss or class means. The
        steps before the classifier treat all trials alike, except that a weight of 0 drops one.
        """
        X, pipeline = _joined(X), load_pipeline(self.pipeline)
        band = pipeline.preprocessing.band
        if self.prefiltered:
            if pipeline.preprocessing.bands or "preprocessing.band" in pipeline.search:
                raise InputError(
                    f"{pipeline.name} splits the signal into bands or searches for one, so it "
                    "cannot skip its filters. Pass broadband trials, with prefiltered=False."
                )
            pipeline = pipeline.changed({"preprocessing": {"band": None}})
        source = _as_source(X, y, sfreq=self.sfreq, channel_names=self.channels)
        trials = load_variants(source.load, pipeline.preprocessings(pipeline.preprocessing))
        if sample_weight is not None:
            trials = _weighted(trials, source, sample_weight)
        self._fitted_on = _Input.of(X, self.sfreq, self.channels, trials.layout.start)
        self.decoder_ = fit_decoders(pipeline, [(trials, _seed(self.random_state))])[0].decoder
        if self.prefiltered:
            info = self.decoder_.info
            kept = info.preprocessing.model_copy(update={"band": _stated_band(X) or band})
            self.decoder_ = self.decoder_.with_info(preprocessing=kept, prefiltered=True)
        self.classes_ = np.unique(trials.labels if y is None else y)
        if len(self.classes_) != len(trials.classes):
            raise InputError(
                "All the trials of one class are damaged or have no weight. Leave it out."
            )
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """Probabilities ``(trials, classes)``, in the order of ``classes_``."""
        check_is_fitted(self)
        X, options = self._fitted_on.match(_joined(X), self.sfreq, self.channels)
        if options:
            # A search may have chosen a window that starts later than the arrays do.
            options["epoch_start"] = self._fitted_on.start
        probabilities = self.decoder_.predict_proba(X, **options)
        return probabilities[:, [self.decoder_.classes.index(c) for c in self.classes_.astype(str)]]

    def predict(self, X: Any) -> np.ndarray:
        """The most probable class of each trial."""
        best = self.predict_proba(X).argmax(1)
        return self.classes_[best]


class SPDFeatures(TransformerMixin, _NestedSettings):
    """A representation as a step that gives matrices ``(trials, n, n)`` or vectors.

    Args:
        representation: The name of a pipeline whose filters and representation to use, or
            ``{kind: ..., **options}`` to leave the signals unfiltered. Each option is a parameter
            too, as in ``representation__order``.
        sfreq: The sampling rate of plain arrays, in Hz.

    Several matrices a trial are joined into a block-diagonal one, which keeps their geometry.

    Examples:
        >>> import numpy as np
        >>> from spdnet_lightning import SPDFeatures
        >>> X = np.random.default_rng(0).normal(0, 10, (20, 3, 256))
        >>> step = SPDFeatures({"kind": "covariance", "order": 4, "lag": 2}, sfreq=128)
        >>> step.fit_transform(X).shape
        (20, 12, 12)
    """

    _nested = "representation"

    def __init__(
        self, representation: str | Mapping[str, Any] = DEFAULT_PIPELINE, sfreq: float | None = None
    ) -> None:
        self.representation = representation
        self.sfreq = sfreq

    def _parts(self) -> tuple[Description, Preprocessing]:
        given = self.representation
        options: Description = {"base": given} if isinstance(given, str) else dict(given)
        if "base" not in options:
            return options, Preprocessing(band=None)
        pipeline = load_pipeline(options.pop("base"))
        if "max_channels" in pipeline.representation:
            # pyRiemann takes one matrix a trial, and a full cap's three need labels.
            options["max_channels"] = None
        return pipeline.representation | options, pipeline.preprocessing

    def _settings(self) -> Description:
        return self._parts()[0]

    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose and learn what the representation needs."""
        description, preprocessing = self._parts()
        X = _joined(X)
        source = _as_source(X, y, sfreq=self.sfreq)
        trials = source.load(preprocessing.model_copy(update={"bad_trials": "refuse"}))
        self._fitted_on = _Input.of(X, self.sfreq, None, trials.layout.start)
        self.preprocessing_ = trials.preprocessing
        self.representation_ = build_representation(description, trials.layout)
        self.representation_.fit(
            torch.from_numpy(trials.signals), torch.tensor(trials.targets(trials.classes))
        )
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Matrices ``(trials, n, n)``, or vectors ``(trials, n)``."""
        check_is_fitted(self)
        X, options = self._fitted_on.match(_joined(X), self.sfreq, None)
        layout = self.representation_.layout
        source = parse(Arrays, {"signals": X, "epoch_start": layout.start, **options})
        trials = source.load(self.preprocessing_, like=layout)
        if flat := describe_flat(trials):
            warn(f"{flat}, so their features may mislead.")
        features = self.representation_.transform(torch.from_numpy(trials.signals))
        if self.representation_.output != "matrices":
            return torch.cat(features, dim=1).numpy()
        return block_diagonal(features).numpy()


class _Input(NamedTuple):
    """What an estimator was fitted on, so that epochs and arrays can stand in for each other."""

    is_epochs: bool
    sfreq: float
    channels: tuple[str, ...]
    n_samples: int
    start: float

    @classmethod
    def of(
        cls, X: Any, sfreq: float | None, channels: Sequence[str] | None, start: float
    ) -> "_Input":
        if hasattr(X, "ch_names"):
            return cls(True, X.info["sfreq"], tuple(X.ch_names), len(X.times), start)
        assert sfreq is not None
        _, n_channels, n_samples = np.shape(X)
        numbers = tuple(str(row + 1) for row in range(n_channels))
        return cls(False, sfreq, numbers if channels is None else tuple(channels), n_samples, start)

    def match(
        self, X: Any, sfreq: float | None, channels: Sequence[str] | None
    ) -> tuple[Any, dict[str, Any]]:
        """``X`` and the options of ``Arrays`` that line it up with the training trials."""
        if hasattr(X, "ch_names"):
            if self.is_epochs:
                return X, {}
            # An array has no clock, so its first sample stands for that of the epochs.
            is_whole = channels is not None or len(X.ch_names) == len(self.channels)
            signals = 1e6 * X.get_data(picks="all" if is_whole else "eeg", verbose="error")
            names = self.channels if channels is None else X.ch_names
            return signals, {"sfreq": X.info["sfreq"], "channel_names": names}
        shape = (len(X), *np.shape(X[0])) if len(X) else ()
        if len(shape) == 3 and sfreq is None:
            check_length(shape[2], self.n_samples, self.sfreq)
        if channels is None and (not self.is_epochs or shape[1:2] == (len(self.channels),)):
            channels = self.channels
        return X, {"sfreq": sfreq or self.sfreq, "channel_names": channels}


def _as_source(X: Any, y: Any, **array_options: Any) -> Arrays:
    """Epochs state their own rate and channels, so the options describe plain arrays alone."""
    options = {} if hasattr(X, "ch_names") else array_options
    return parse(Arrays, {"signals": X, "labels": y, **options})


def _weighted(trials: Trials, source: Arrays, sample_weight: Any) -> Trials:
    """The trials that have any weight, with that in their table. Damaged ones are already gone."""
    (recording,) = source.recordings(source.subject_names()[0], None)
    weights, count = np.asarray(sample_weight, dtype=float), len(recording.events)
    if weights.shape != (count,) or not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError(
            f"`sample_weight` must hold a number from 0 up for each of {count} trials."
        )
    if len(trials) < count:
        weights = weights[np.isin([one.onset for one in recording.events], trials.table["onset"])]
    return replace(trials, table=trials.table.assign(weight=weights))[weights > 0]


def _seed(random_state: Any) -> int:
    if isinstance(random_state, Integral):
        return int(random_state)
    return int(check_random_state(random_state).randint(2**31 - 1))


def _stated_band(X: Any) -> Band | None:
    """The band that MNE has filtered epochs to, if it has."""
    if hasattr(X, "ch_names") and X.info["highpass"] and X.info["lowpass"] < X.info["sfreq"] / 2:
        return float(X.info["highpass"]), float(X.info["lowpass"])
    return None


def _joined(X: Any) -> Any:
    """Undo scikit-learn's cutting of ``mne.Epochs`` into a list of single epochs."""
    if isinstance(X, list) and X and hasattr(X[0], "ch_names"):
        import mne

        return mne.concatenate_epochs(X, verbose="error")
    return X
