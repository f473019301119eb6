"""Adapting a trained decoder to a new person or day."""

import copy

import torch
from torch import Tensor
from torch.nn.functional import cross_entropy

from spdnet_lightning.core.errors import InputError, listing, warn
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.decoder.features import typical_amplitude
from spdnet_lightning.models.spdnet import SPDNet

# Standard deviations of the prior: of each weight round its pretrained value, and of the
# logarithm of the factor by which the pretrained logits are scaled.
WEIGHT_FREEDOM = 0.6
GAIN_FREEDOM = 0.25


def learns_from_labels(decoder: Decoder) -> bool:
    """Whether :func:`adapt` does more for it than recentre."""
    return isinstance(decoder.classifier, SPDNet)


def adapt(decoder: Decoder, trials: Trials) -> Decoder:
    """A copy that is recentred on ``trials`` and, if they are labelled, retrained a little."""
    if not decoder.info.whiten:
        raise InputError(
            f"A {decoder.info.pipeline} model has no reference point to move. "
            "Pretrain with the default pipeline, or with --pipeline.whiten true."
        )
    adapted = copy.deepcopy(decoder)
    changes = {"recentre": False, "amplitude": typical_amplitude(trials.signals)}
    adapted.info = decoder.info.model_copy(update=changes)
    signals = torch.from_numpy(trials.signals)
    adapted.representation.adapt(signals)
    features = adapted.representation.transform(signals)
    adapted.set_reference(features)
    if unknown := set(trials.classes) - set(decoder.classes):
        raise InputError(
            f"The model knows {listing(decoder.classes)}, not {listing(sorted(unknown))}. "
            "Map the events to its classes with --data.source.events."
        )
    targets = torch.tensor(trials.targets(decoder.classes))
    labelled = targets >= 0
    if not labelled.any():
        return adapted
    if len(trials.classes) < len(decoder.classes):
        raise InputError(
            f"The labelled trials hold only {listing(trials.classes)}, which would bias the "
            f"model. Record some of each class: {listing(decoder.classes)}."
        )
    if not learns_from_labels(adapted):
        name = decoder.info.pipeline
        warn(f"Only SPD networks learn from calibration labels: {name} is recentred.")
        return adapted
    assert isinstance(adapted.classifier, SPDNet)
    with torch.no_grad():
        vectors = adapted.classifier.vectors(*adapted.whitened(features))
    _retrain_head(adapted.classifier, vectors[labelled], targets[labelled])
    return adapted


def _retrain_head(network: SPDNet, vectors: Tensor, targets: Tensor) -> None:
    """The most probable last layer under a Gaussian prior round the pretrained one.

    The bias stays: recentring has set it, and a few trials would only add noise.
    """
    weight, bias = network.head.weight.data, network.head.bias.data
    change = torch.zeros_like(weight, requires_grad=True)
    gain = torch.zeros((), dtype=weight.dtype, requires_grad=True)
    balance = len(targets) / len(bias) / targets.bincount().to(weight.dtype)
    # More branches describe the same trial again, so each gets less freedom.
    spread = WEIGHT_FREEDOM / len(network.branches) ** 0.5
    optimiser = torch.optim.LBFGS([change, gain], max_iter=100, line_search_fn="strong_wolfe")

    def objective() -> Tensor:
        optimiser.zero_grad()
        logits = (GAIN_FREEDOM * gain).exp() * (vectors @ weight.T + bias)
        logits = logits + spread * vectors @ change.T
        loss = cross_entropy(logits, targets, balance, reduction="sum")
        loss = loss + (change.square().sum() + gain.square()) / 2
        loss.backward()
        return loss

    optimiser.step(objective)
    scale = (GAIN_FREEDOM * gain.detach()).exp()
    weight.mul_(scale).add_(spread * change.detach())
    bias.mul_(scale)
