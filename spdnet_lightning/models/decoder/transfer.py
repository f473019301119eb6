"""Giving a network its first weights, from its training trials or from a pretrained model."""

import functools
import math
from pathlib import Path
from typing import cast

import torch

from spdnet_lightning.core.errors import InputError, listing, warn
from spdnet_lightning.data.channels import MissingChannelError, find_channels
from spdnet_lightning.data.fingerprints import joined, recognise
from spdnet_lightning.data.labels import class_named
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.models.base import Labelled, Network
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.decoder.features import FeatureExtractor
from spdnet_lightning.models.decoder.info import DecoderInfo
from spdnet_lightning.models.decoder.model_file import read_model
from spdnet_lightning.models.decoder.pretrained import shipped_models
from spdnet_lightning.models.decoder.pretrained.electrodes import choose_electrodes
from spdnet_lightning.models.spdnet import SPDNet
from spdnet_lightning.representations.base import Row

LAG_TOLERANCE = 0.05
_from_bytes = functools.lru_cache(maxsize=1)(Decoder.from_bytes)


def _open_start(name: str) -> Decoder:
    """The pretrained model, built once for all the folds that find the same bytes in its file."""
    path = Path(name).expanduser()
    content, origin = read_model(path)
    if content == shipped_models()["left_right_hand"].read_bytes() and name == "left_right_hand":
        # Stored configs mean the first version by this name, and must repeat their runs.
        content = shipped_models()["left_right_hand_1"].read_bytes()
    return _from_bytes(content, origin)


def set_first_weights(
    network: Network, features: Features, labelled: Labelled, extractor: FeatureExtractor | None
) -> None:
    """Start ``network`` for the training ``features`` that ``extractor`` made."""
    network.initialise(features)
    network.initialise_from_labels(labelled)
    if name := network.starts_from:
        if extractor is None:
            raise InputError(
                f"To start from {name}, the channels and classes must be known. Train on an "
                "EEGDataModule."
            )
        source = _open_start(name)
        if source.scalp is None:
            _copy_weights(source, cast(SPDNet, network), extractor, name)
        else:
            choose_electrodes(extractor.channels, "The data")
            source.scalp.start(
                cast(SPDNet, network), extractor, _matching(source.info, extractor, name)
            )
        head = cast(SPDNet, network).head
        head.get_buffer("weight_prior").copy_(head.weight.detach())
        seen = joined(extractor.info.fingerprints, source.info.fingerprints)
        inherited = {"trained_on": source.info.trained_on, "fingerprints": seen}
        extractor.info = extractor.info.model_copy(update=inherited)
        network.details["notes"] = [f"The network starts from the pretrained {name}."]


def warn_of_pretraining_trials(decoder: Decoder, trials: Trials) -> None:
    """Say if the model that ``decoder`` started from has learned from any of ``trials``."""
    if not (name := decoder.classifier.starts_from):
        return
    if recognise(trials, _open_start(name).info.fingerprints).any():
        warn(
            f"{name} has learned from some of these trials, so scores on them are too high. "
            "Pretrain on other recordings."
        )


@torch.no_grad()
def _copy_weights(source: Decoder, network: SPDNet, extractor: FeatureExtractor, name: str) -> None:
    """Copy the source's branch to the network's first, in the new order of rows and classes."""
    old = source.classifier
    if not (isinstance(old, SPDNet) and len(old.branches) == 1):
        raise InputError(
            f"{name} is no SPDNet of a single matrix. Set `classifier.pretrained` to one."
        )
    rows, classes = _matching_rows(source, extractor, name), _matching(source.info, extractor, name)
    weights = old.branches[0].state_dict()
    weights["layers.0.weight"] = weights["layers.0.weight"][rows]
    try:
        network.branches[0].load_state_dict(weights)
    except RuntimeError:
        layers = old.options.model_dump(include={"width", "max_size", "blocks", "batch_norm"})
        raise InputError(f"{name} has other layers. Give the classifier {layers}.") from None
    head, n_shared = network.head, old.head.weight.shape[1]
    head.weight.zero_()[:, :n_shared] = old.head.weight[classes]
    head.bias.copy_(old.head.bias[classes])


def _matching(info: DecoderInfo, extractor: FeatureExtractor, name: str) -> list[int]:
    """For each of the extractor's classes, its position among the pretrained model's."""
    found = [class_named(label, info.classes, info.aliases) for label in extractor.classes]
    if None in found or len(set(found)) < len(found):
        raise InputError(
            f"{name} knows {listing(info.classes)}, not {listing(extractor.classes)}. Map the "
            "`events` to its classes, or use a pipeline that is not pretrained."
        )
    return [info.classes.index(own) for own in found]


def _matching_rows(source: Decoder, extractor: FeatureExtractor, name: str) -> list[int]:
    """For each row of the extractor's first matrix, its position in the pretrained model's."""
    old, new = (_embedded_rows(one, name) for one in (source, extractor))
    channels = list(dict.fromkeys(row.channel for row in new))
    try:
        places = find_channels(channels, source.channels, name)
    except MissingChannelError:
        places = []
    if len(places) != len(source.channels):
        raise InputError(
            f"{name} takes {listing(source.channels)}, not {listing(channels)}. "
            f"Set `channels={list(source.channels)}`."
        )
    is_alike = [row.band for row in new] == [row.band for row in old]
    is_alike &= extractor.info.whiten == source.info.whiten
    is_alike &= math.isclose(new[-1].delay or 0, old[-1].delay or 0, rel_tol=LAG_TOLERANCE)
    if not is_alike:
        options = source.representation.options
        raise InputError(
            f"{name} learned from other matrices. Set `representation.order={options.order}`, "
            f"`representation.lag={options.lag}`, `resample={source.info.layout.sfreq:g}` "
            f"and `whiten={source.info.whiten}`."
        )
    return [
        first + place for first in range(0, source.shapes[0][-1], len(places)) for place in places
    ]


def _embedded_rows(extractor: FeatureExtractor, name: str) -> list[Row]:
    rows = extractor.rows
    if not (rows and rows[0][0].delay is not None and extractor.representation.sees_power):
        raise InputError(
            f"Only a covariance can start from {name}. Leave `classifier.pretrained` out."
        )
    return rows[0]
