"""From preprocessed trials to what a classifier sees: the representation, then whitening."""

import copy
from collections.abc import Sequence
from itertools import cycle, islice
from typing import Annotated, Any, Literal, Self, cast

import numpy as np
import torch
from pydantic import Field, PositiveFloat
from torch import Tensor, nn

from spdnet_lightning.core.config import Config, Part
from spdnet_lightning.core.errors import InputError, listing, warn
from spdnet_lightning.data.channels import mirror_channels
from spdnet_lightning.data.fingerprints import remember
from spdnet_lightning.data.labels import are_left_and_right
from spdnet_lightning.data.preprocessing import Preprocessing
from spdnet_lightning.data.screening import artefact_free, describe_rank
from spdnet_lightning.data.trials import TrialInfo, Trials
from spdnet_lightning.evaluation.splits import check_classes
from spdnet_lightning.layers.stored import Features, restore
from spdnet_lightning.layers.whitening import Whitening, channel_mask
from spdnet_lightning.models.decoder.info import DecoderInfo, typical_amplitude
from spdnet_lightning.models.decoder.pretrained import warn_of_people_seen
from spdnet_lightning.representations import build_representation, rebuild_representation
from spdnet_lightning.representations.base import Representation, Row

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
        cross_channel: After whitening, scale the entries that join two channels by this. A
            full cap's spatial covariances go by the electrodes' distance, unless this is 1.
        mirror: After whitening, favour differences between the two sides of the head. It applies
            to covariances, if the two classes are a left and a right and the channels pair up.
    """

    name: str = "custom"
    preprocessing: Preprocessing = Preprocessing()
    reject: PositiveFloat | Literal["auto"] | None = None
    representation: Part
    whiten: bool = False
    recentre: bool = False
    cross_channel: Annotated[float, Field(ge=0, le=1)] = 1.0
    mirror: bool = False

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
        self.whitening = nn.ModuleList(
            Whitening(self.shapes[number][-1], self._cross_channel_mask(number))
            for number in range(len(shapes) if info.whiten else 0)
        )
        self.eval()

    def _cross_channel_mask(self, number: int) -> Tensor | None:
        if self.info.cross_channel == 1:
            return None
        rows = self.rows
        channels = [row.channel for row in rows[number]] if rows else self.channels_in_turn(number)
        return channel_mask(channels, self.info.cross_channel)

    def channels_in_turn(self, number: int) -> list[str]:
        """The channel of each row of a matrix, if its rows go through the channels repeatedly."""
        return list(islice(cycle(self.channels), self.shapes[number][-1]))

    @property
    def rows(self) -> list[list[Row]] | None:
        """What each row of each matrix is, or None if that is unknown or there are no matrices."""
        rows = self.representation.rows() or []
        # A subclass may return other matrices than those that its parent describes.
        fits = [(len(matrix),) * 2 for matrix in rows] == self.shapes
        return rows if fits and self.representation.output == "matrices" else None

    @property
    def classes(self) -> tuple[str, ...]:
        """Class names, in the order of the probabilities."""
        return self.info.classes

    @property
    def channels(self) -> tuple[str, ...]:
        """The channels that it decodes from."""
        return self.info.layout.channels

    def with_info(self, **changes: Any) -> Self:
        """A copy with these fields of ``info`` changed. It shares its layers with the original."""
        changed = copy.copy(self)
        changed._modules = dict(self._modules)
        changed.info = self.info.model_copy(update=changes)
        return changed

    def with_window(self, start: float, stop: float) -> Self:
        """A copy that takes the signal from ``start`` to ``stop`` seconds after the cue.

        Only a covariance has the same size and meaning for a window of any length.
        """
        layout = self.info.layout
        n_samples = round((stop - start) * layout.sfreq) + 1
        return self._with_layout(layout.model_copy(update={"start": start, "n_samples": n_samples}))

    def for_layout(self, layout: TrialInfo) -> Self:
        """A copy for the window of ``layout``, if this model is meant for any; else itself."""
        is_other = self.info.any_length and layout != self.info.layout
        return self._with_layout(layout) if is_other else self

    def _with_layout(self, layout: TrialInfo) -> Self:
        old = self.representation
        if not old.any_length:
            raise InputError(
                f"A {self.info.pipeline} model takes only the window that it was trained on. "
                "Train it with the other `window`."
            )
        changed = copy.deepcopy(self)
        changed.representation = rebuild_representation(old.kind_class, old.options, layout).eval()
        restore(changed.representation, old.state_dict())
        changed.representation.details = copy.deepcopy(old.details)
        window = (layout.start, layout.start + (layout.n_samples - 1) / layout.sfreq)
        epoching = self.info.epoching.model_copy(update={"window": window})
        changed.info = self.info.model_copy(update={"layout": layout, "epoching": epoching})
        return changed

    def features(self, signals: Tensor) -> Features:
        """The classifier's inputs for ``(trials, rows, samples)``, each trial by itself."""
        return self.whitened(self.representation(signals))

    def set_priors(self, mirror: bool) -> None:
        """Give the whitening the electrodes' distances and, with ``mirror``, their twins."""
        if self.info.cross_channel != 1:
            for number, closeness in self.representation.closeness().items():
                self.whitening[number].closeness = closeness
        if mirror:
            _set_mirror(self)

    def set_reference(self, features: Features) -> None:
        """Whiten at the centre of these matrices from now on."""
        for layer, matrices in zip(self.whitening, features, strict=False):
            cast(Whitening, layer).fit(matrices)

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
            warn_of_poor_reference(trials, trials.domains)
        warn_of_people_seen(self.info, trials)
        device = next((held.device for held in (*self.parameters(), *self.buffers())), None)
        signals = torch.as_tensor(trials.signals, device=device)
        features = self.for_layout(trials.layout).representation.transform(signals)
        return self.whitened(features, trials.domains)


def warn_of_poor_reference(trials: Trials, domains: np.ndarray) -> None:
    """Warn if recentring at a session's mean would remove the difference between the classes."""
    labels = [trials.labels[domains == domain] for domain in np.unique(domains)]
    advice = "Give it more, or calibrate it on a longer recording first."
    if (fewest := min(map(len, labels))) < FEWEST_TO_RECENTRE:
        warn(
            f"This model takes its reference from each session, and one has only {fewest} "
            f"trial{'s' * (fewest > 1)}, which removes much of what tells them apart. {advice}"
        )
    elif alone := {str(own[0]) for own in labels if own[0] and (own == own[0]).all()}:
        warn(
            f"This model takes its reference from each session, and one holds only "
            f"{listing(sorted(alone))}, which it then takes for neutral. Give it every class."
        )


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
    representation.expect_classes(trials.classes)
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
        fingerprints=remember(trials),
    )
    extractor = FeatureExtractor(info, representation, [one.shape[1:] for one in features])
    if info.whiten:
        extractor.set_priors(config.mirror)
    try:
        extractor.to(device).set_reference(features)
        return extractor, extractor.whitened(features, trials.domains[::step])
    except torch.linalg.LinAlgError as error:
        raise InputError(
            "The matrices are singular, so they cannot be whitened. Leave flat or copied channels "
            "out of `channels`, or set `representation.shrinkage=0.01`."
        ) from error


def _set_mirror(extractor: FeatureExtractor) -> None:
    """Turn the mirror prior on, and note it, if the classes and the channels allow it."""
    representation = extractor.representation
    twins = are_left_and_right(extractor.classes) and mirror_channels(extractor.channels)
    if not (twins and representation.suits_mirror and extractor.rows):
        return
    for layer, rows in zip(extractor.whitening, extractor.rows, strict=True):
        places = {row: place for place, row in enumerate(rows)}
        images = (row._replace(channel=twins.get(row.channel, row.channel)) for row in rows)
        layer.mirror = torch.tensor([places.get(row, own) for own, row in enumerate(images)])
    representation.details.setdefault("notes", []).append(
        f"The mirror prior is in use: {' and '.join(extractor.classes)} are taken to differ "
        "mostly between the two sides of the head. `mirror=False` turns it off."
    )
