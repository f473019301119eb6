"""Any pipeline, and any representation, for scikit-learn."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import torch
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from spdnet_lightning.core.config import parse
from spdnet_lightning.core.errors import InputError
from spdnet_lightning.data.preprocessing import Preprocessing
from spdnet_lightning.data.sources.arrays import Arrays
from spdnet_lightning.data.trials import TrialInfo, Trials
from spdnet_lightning.layers.functional.spd import block_diagonal
from spdnet_lightning.pipelines.config import DEFAULT_PIPELINE, load_pipeline
from spdnet_lightning.pipelines.fitting import fit_decoders
from spdnet_lightning.representations import build_representation


class SPDClassifier(ClassifierMixin, BaseEstimator):
    """A pipeline as a classifier of ``mne.Epochs``, or of ``(trials, channels, samples)`` in µV.

    Args:
        pipeline: A name, a YAML file or a mapping.
        sfreq: The sampling rate of plain arrays, in Hz.
        channels: The channel names of plain arrays, to be kept in the decoder.
        prefiltered: Skip the pipeline's band-pass, for trials that are already filtered. A
            filter bank cannot be skipped.
        random_state: Seeds the weights and the batches.

    Attributes:
        decoder_: The fitted ``Decoder``, which can be saved.
    """

    def __init__(
        self,
        pipeline: str | Mapping[str, Any] = DEFAULT_PIPELINE,
        sfreq: float | None = None,
        channels: Sequence[str] | None = None,
        prefiltered: bool = False,
        random_state: int = 42,
    ) -> None:
        self.pipeline = pipeline
        self.sfreq = sfreq
        self.channels = channels
        self.prefiltered = prefiltered
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Train on all of ``X``. Epochs need no ``y``."""
        pipeline = load_pipeline(self.pipeline)
        if self.prefiltered:
            if pipeline.preprocessing.bands:
                raise InputError(
                    f"{pipeline.name} splits the signal into bands itself, so it cannot skip its "
                    "filters. Pass broadband trials, with prefiltered=False."
                )
            pipeline = pipeline.changed({"preprocessing": {"band": None}})
        options = {"sfreq": self.sfreq, "channel_names": self.channels}
        source = parse(Arrays, {"signals": _joined(X), "labels": y, **options})
        trials = source.load(pipeline.preprocessing)
        self.decoder_ = fit_decoders(pipeline, [(trials, self.random_state)])[0].decoder
        self.classes_ = np.unique(trials.labels if y is None else y)
        if len(self.classes_) != len(trials.classes):
            raise InputError("All the trials of one class are damaged. Leave that class out.")
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """Probabilities ``(trials, classes)``, in the order of ``classes_``."""
        check_is_fitted(self)
        options = {"sfreq": self.sfreq, "channel_names": self.channels}
        probabilities = self.decoder_.predict_proba(_joined(X), **options)
        return probabilities[:, [self.decoder_.classes.index(c) for c in self.classes_.astype(str)]]

    def predict(self, X: Any) -> np.ndarray:
        """The most probable class of each trial."""
        best = self.predict_proba(X).argmax(1)
        return self.classes_[best]


class SPDFeatures(TransformerMixin, BaseEstimator):
    """A representation as a step that gives matrices ``(trials, n, n)`` or vectors.

    Args:
        representation: The name of a pipeline whose filters and representation to use, or
            ``{kind: ..., **options}`` to leave the signals unfiltered.
        sfreq: The sampling rate of plain arrays, in Hz.

    Several matrices a trial are joined into a block-diagonal one, which keeps their geometry.
    """

    def __init__(
        self, representation: str | Mapping[str, Any] = DEFAULT_PIPELINE, sfreq: float | None = None
    ) -> None:
        self.representation = representation
        self.sfreq = sfreq

    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose and learn what the representation needs."""
        if isinstance(self.representation, str):
            pipeline = load_pipeline(self.representation)
            description, preprocessing = pipeline.representation, pipeline.preprocessing
        else:
            description, preprocessing = dict(self.representation), Preprocessing(band=None)
        trials = self._load(X, y, preprocessing, None)
        self.preprocessing_ = trials.preprocessing
        self.representation_ = build_representation(description, trials.layout)
        self.representation_.fit(
            torch.from_numpy(trials.signals), torch.tensor(trials.targets(trials.classes))
        )
        return self

    def transform(self, X: Any) -> np.ndarray:
        """The features of each trial."""
        check_is_fitted(self)
        trials = self._load(X, None, self.preprocessing_, self.representation_.layout)
        features = self.representation_.transform(torch.from_numpy(trials.signals))
        if self.representation_.output != "matrices":
            return torch.cat(features, dim=1).numpy()
        return block_diagonal(features).numpy()

    def _load(self, X: Any, y: Any, preprocessing: Preprocessing, like: TrialInfo | None) -> Trials:
        source = parse(Arrays, {"signals": _joined(X), "labels": y, "sfreq": self.sfreq})
        return source.load(preprocessing.model_copy(update={"bad_trials": "refuse"}), like=like)


def _joined(X: Any) -> Any:
    """Undo scikit-learn's cutting of ``mne.Epochs`` into a list of single epochs."""
    if isinstance(X, list) and X and hasattr(X[0], "ch_names"):
        import mne

        return mne.concatenate_epochs(X, verbose="error")
    return X
