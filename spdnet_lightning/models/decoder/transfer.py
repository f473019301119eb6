"""Giving a network its first weights, from its training trials or from a pretrained model."""

import math

import torch

from spdnet_lightning.core.errors import InputError, listing, warn
from spdnet_lightning.data.channels import MissingChannelError, find_channels
from spdnet_lightning.data.fingerprints import joined, recognise
from spdnet_lightning.data.mirror import words
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.models.base import Network
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.decoder.features import FeatureExtractor
from spdnet_lightning.models.decoder.info import DecoderInfo
from spdnet_lightning.models.spdnet import SPDNet
from spdnet_lightning.representations.covariance import AugmentedCovariance
from spdnet_lightning.representations.full_cap import FullCap

LAG_TOLERANCE = 0.05


def set_first_weights(
    network: Network, features: Features, extractor: FeatureExtractor | None
) -> None:
    """Start ``network`` for the training ``features`` that ``extractor`` made."""
    network.initialise(features)
    if isinstance(network, SPDNet) and (name := network.options.pretrained):
        if extractor is None:
            raise InputError(
                f"To start from {name}, the channels and classes must be known. Train on an "
                "EEGDataModule."
            )
        source = Decoder.load(name)
        _copy_weights(source, network, extractor, name)
        seen = joined(extractor.info.fingerprints, source.info.fingerprints)
        inherited = {"trained_on": source.info.trained_on, "fingerprints": seen}
        extractor.info = extractor.info.model_copy(update=inherited)
        network.details["notes"] = [f"The network starts from the pretrained {name}."]


def warn_of_pretraining_trials(decoder: Decoder, trials: Trials) -> None:
    """Say if the model that ``decoder`` started from has learned from any of ``trials``."""
    network = decoder.classifier
    if not (isinstance(network, SPDNet) and (name := network.options.pretrained)):
        return
    if recognise(trials, Decoder.load(name).info.fingerprints).any():
        warn(
            f"{name} has learned from some of these trials, so scores on them are too high. "
            "Pretrain on other recordings."
        )


@torch.no_grad()
def _copy_weights(source: Decoder, network: SPDNet, extractor: FeatureExtractor, name: str) -> None:
    """Copy the source's branch to the network's first, in the new order of rows and classes."""
    old = source.classifier
    if not (isinstance(old, SPDNet) and len(old.branches) == 1):
        raise InputError(f"{name} is no SPDNet of a single matrix. Set `pretrained` to one.")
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
    head.get_buffer("weight_prior").copy_(head.weight)


def _matching(info: DecoderInfo, extractor: FeatureExtractor, name: str) -> list[int]:
    """For each of the extractor's classes, its position among the pretrained model's."""
    names = dict(zip(info.classes, info.classes, strict=True)) | info.aliases
    known = {tuple(words(alias)): info.classes.index(own) for alias, own in names.items()}
    found = [known.get(tuple(words(label)), -1) for label in extractor.classes]
    if -1 in found or len(set(found)) < len(found):
        raise InputError(
            f"{name} knows {listing(info.classes)}, not {listing(extractor.classes)}. Map the "
            "`events` to its classes, or use a pipeline that is not pretrained."
        )
    return found


def _matching_rows(source: Decoder, extractor: FeatureExtractor, name: str) -> list[int]:
    """For each row of the extractor's first matrix, its position in the pretrained model's."""
    old, new = source.representation, extractor.representation
    if isinstance(new, FullCap):
        new = new.few
    if not (isinstance(old, AugmentedCovariance) and isinstance(new, AugmentedCovariance)):
        raise InputError(f"Only a covariance can start from {name}. Leave `pretrained` out.")
    channels = list(dict.fromkeys(channel for channel, _ in new.row_labels()[0]))
    try:
        places = find_channels(channels, source.channels, name)
    except MissingChannelError:
        places = []
    if len(places) != len(source.channels):
        raise InputError(
            f"{name} takes {listing(source.channels)}, not {listing(channels)}. "
            f"Set `channels={list(source.channels)}`."
        )
    lag, needed = new.lag / new.layout.sfreq, old.lag / old.layout.sfreq
    is_alike = (new.order, new.layout.bands) == (old.order, old.layout.bands)
    is_alike &= extractor.info.whiten == source.info.whiten
    if not (is_alike and math.isclose(lag, needed, rel_tol=LAG_TOLERANCE)):
        raise InputError(
            f"{name} learned from other matrices. Set `order={old.order}`, `lag={old.lag}`, "
            f"`resample={old.layout.sfreq:g}` and `whiten={source.info.whiten}`."
        )
    return [
        first + place for first in range(0, source.shapes[0][-1], len(places)) for place in places
    ]
