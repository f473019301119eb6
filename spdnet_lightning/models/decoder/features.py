"""From preprocessed trials to what a classifier sees: the representation, then whitening."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
import torch
from pydantic import Field, PositiveFloat
from torch import Tensor, nn

from spdnet_lightning.core.config import Config, Description
from spdnet_lightning.core.errors import warn
from spdnet_lightning.data.preprocessing import Preprocessing
from spdnet_lightning.data.screening import artefact_free, describe_rank
from spdnet_lightning.data.splits import check_classes
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.layers.whitening import Whitening
from spdnet_lightning.models.decoder.info import DecoderInfo, typical_amplitude
from spdnet_lightning.representations import build_representation
from spdnet_lightning.representations.base import Representation

FEWEST_TO_RECENTRE = 8


class FeatureConfig(Config):
    """The part of a pipeline that comes before its classifier.

    Attributes:
        name: Its label in results.
        preprocessing: The band and rate that it wants; the data's own settings win.
        reject: Leave out training trials over this many µV peak to peak, or ``auto``.
        representation: ``kind`` and options.
        whiten: Whiten the matrices at their training mean.
        recentre: Whiten each subject's session at its own mean, in testing too. This uses the
            test signals, though not their labels.
        cross_channel: After whitening, scale the entries that join two channels by this.
    """

    name: str = "custom"
    preprocessing: Preprocessing = Preprocessing()
    reject: PositiveFloat | Literal["auto"] | None = None
    representation: Description
    whiten: bool = False
    recentre: bool = False
    cross_channel: Annotated[float, Field(ge=0, le=1)] = 1.0

    def usable(self, trials: Trials) -> Trials:
        """The training trials that are left to learn from after artefact rejection."""
        if self.reject is not None:
            clean = artefact_free(trials.signals, self.reject)
            if not clean.all():
                warn(f"Rejected {(~clean).sum()} of {len(trials)} training trials as artefacts.")
            trials = trials[clean]
        check_classes(trials.labels)
        return trials


class FeatureExtractor(nn.Module):
    """A fitted representation and its whitening: a decoder without the classifier.

    ``shapes`` gives the shape of each of the representation's outputs for one trial.
    """

    def __init__(
        self, info: DecoderInfo, representation: Representation, shapes: Sequence[Sequence[int]]
    ) -> None:
        super().__init__()
        self.info = info
        self.representation = representation
        self.shapes = [tuple(shape) for shape in shapes]
        sizes = [shape[-1] for shape in shapes] if info.whiten else []
        self.whitening = nn.ModuleList(
            Whitening(size, len(info.layout.channels), info.cross_channel) for size in sizes
        )
        self.eval()

    @property
    def classes(self) -> tuple[str, ...]:
        """Class names, in the order of the probabilities."""
        return self.info.classes

    @property
    def channels(self) -> tuple[str, ...]:
        """The channels that it decodes from."""
        return self.info.layout.channels

    def features(self, signals: Tensor) -> Features:
        """The classifier's inputs for ``(trials, rows, samples)``, each trial by itself."""
        return self.whitened(self.representation(signals))

    def set_reference(self, features: Features) -> None:
        """Whiten at the centre of these matrices from now on."""
        for layer, matrices in zip(self.whitening, features, strict=False):
            assert isinstance(layer, Whitening)
            layer.fit(matrices)

    def whitened(self, features: Features, domains: np.ndarray | None = None) -> Features:
        """The representation's output, whitened at the stored reference if there is one.

        A decoder that recentres uses the centre of each of the ``domains``, if they are given.
        """
        if not self.info.whiten:
            return features
        own = None
        if self.info.recentre and domains is not None:
            own = torch.tensor(domains, device=features[0].device)
        return tuple(layer(one, own) for layer, one in zip(self.whitening, features, strict=True))

    def classifier_inputs(self, trials: Trials) -> Features:
        """What the classifier sees of ``trials``, recentred by session if the decoder does so."""
        if self.info.recentre:
            fewest = np.unique(trials.domains, return_counts=True)[1].min()
            if fewest < FEWEST_TO_RECENTRE:
                warn(
                    f"This model recentres each session, and one has only {fewest} trials, which "
                    "removes much of what tells them apart. Use the calibrate command first."
                )
        device = next((held.device for held in (*self.parameters(), *self.buffers())), None)
        signals = torch.as_tensor(trials.signals, device=device)
        return self.whitened(self.representation.transform(signals), trials.domains)


def fit_extractor(
    config: FeatureConfig,
    trials: Trials,
    device: torch.device | str = "cpu",
    max_bytes: float | None = None,
) -> tuple[FeatureExtractor, Features]:
    """Fit the representation and whitening on training ``trials``; return their features too.

    Where the features would take over ``max_bytes``, only evenly spaced trials get theirs, and
    those set the whitening reference.
    """
    channels = trials.layout.channels
    if deficiency := describe_rank(trials.signals[:, : len(channels)], channels):
        warn(deficiency)
    if config.cross_channel != 1 and not (config.whiten or config.recentre):
        warn(f"cross_channel does nothing in {config.name}, which does not whiten.")
    signals = torch.as_tensor(trials.signals, device=device)
    representation = build_representation(config.representation, trials.layout).to(device)
    representation.fit(signals, torch.tensor(trials.targets(trials.classes), device=device))
    step = 1
    if max_bytes is not None:
        n_bytes = len(trials) * sum(one.nbytes for one in representation.transform(signals[:1]))
        step = int(n_bytes // max_bytes) + 1
    features = representation.transform(signals[::step])
    info = DecoderInfo(
        pipeline=config.name,
        classes=trials.classes,
        layout=trials.layout,
        preprocessing=trials.preprocessing,
        epoching=trials.epoching,
        amplitude=typical_amplitude(trials.signals),
        whiten=config.whiten or config.recentre,
        recentre=config.recentre,
        cross_channel=config.cross_channel,
    )
    extractor = FeatureExtractor(info, representation, [one.shape[1:] for one in features])
    extractor.to(device).set_reference(features)
    return extractor, extractor.whitened(features, trials.domains[::step])
