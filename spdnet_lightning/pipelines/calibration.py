"""Adapting a trained decoder to a new person or day."""

import copy

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

from spdnet_lightning.core.errors import InputError, listing, warn
from spdnet_lightning.data.fingerprints import remember
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.layers.from_data import adapt_to_domain
from spdnet_lightning.models.base import Classifier
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.decoder.features import FEWEST_TO_RECENTRE
from spdnet_lightning.models.decoder.info import typical_amplitude

# Standard deviations of the prior: of each weight round its pretrained value, and of the
# logarithm of the factor by which the pretrained logits are scaled.
WEIGHT_FREEDOM = 0.6
GAIN_FREEDOM = 0.25
MAX_NEWTON_STEPS = 30


def learns_from_labels(decoder: Decoder) -> bool:
    """Whether :func:`adapt` does more for it than recentre."""
    return decoder.classifier.last_layer is not None


def weight_spread(network: Classifier) -> float:
    """The prior standard deviation of each weight of the last layer, round its present value."""
    # Each branch describes the same trial, so together they get the freedom that one would have.
    n_branches: float = len(network.shapes)
    if getattr(network.options, "frozen", False):
        # The pretrained model's spatial matrices are tiny on a small headset, and count for less.
        entries = [min(shape[-1], network.shapes[0][-1]) ** 2 for shape in network.shapes]
        n_branches = sum(entries) / entries[0]
    return WEIGHT_FREEDOM / n_branches**0.5


def adapt(decoder: Decoder, trials: Trials) -> Decoder:
    """A copy that is recentred on ``trials`` and, if they are labelled, retrained a little."""
    if not decoder.info.whiten:
        raise InputError(
            f"A {decoder.info.pipeline} model has no reference point to move. "
            "Pretrain with the default pipeline, or with `whiten=True`."
        )
    if unknown := set(trials.classes) - set(decoder.classes):
        raise InputError(
            f"The model knows {listing(decoder.classes)}, not {listing(sorted(unknown))}. "
            "Map the `events` to its classes."
        )
    if 0 < len(trials.classes) < len(decoder.classes):
        raise InputError(
            f"The labelled trials hold only {listing(trials.classes)}, which would bias the "
            f"model. Record some of each class: {listing(decoder.classes)}."
        )
    if len(trials) < FEWEST_TO_RECENTRE:
        warn(
            f"A reference from {len(trials)} of the new person's trials is rough, and may bias "
            f"the model. Give at least {FEWEST_TO_RECENTRE}."
        )
    targets = trials.targets(decoder.classes)
    labelled = targets >= 0
    adapted = copy.deepcopy(decoder.for_layout(trials.layout)).with_info(
        verdict=None,
        recentre=False,
        amplitude=typical_amplitude(trials.signals),
        fingerprints=remember(trials[labelled], decoder.info.fingerprints),
    )
    if labelled.any() and trials.epoching.events:
        epoching = adapted.info.epoching.model_copy(update={"events": trials.epoching.events})
        adapted = adapted.with_info(epoching=epoching)
    signals = torch.from_numpy(trials.signals)
    adapted.representation.adapt(signals)
    features = adapted.representation.transform(signals)
    neutral = tuple(matrices[_balanced_rows(targets)] for matrices in features)
    adapted.set_reference(neutral)
    adapt_to_domain(adapted.classifier, adapted.whitened(neutral))
    if not labelled.any():
        return adapted
    if (head := adapted.classifier.last_layer) is None:
        name = decoder.info.pipeline
        warn(f"Only SPD networks learn from calibration labels: {name} is recentred.")
        return adapted
    with torch.no_grad():
        vectors = adapted.classifier.vectors(*adapted.whitened(features))
    spread = weight_spread(adapted.classifier)
    _retrain_head(head, spread, vectors[torch.tensor(labelled)], torch.tensor(targets[labelled]))
    return adapted


def _balanced_rows(targets: np.ndarray) -> np.ndarray:
    """The positions of all trials, with those of rarer classes repeated up to the commonest.

    The mean of lopsided trials lies near the commoner class, which would then pass for neutral.
    """
    classes = [np.flatnonzero(targets == target) for target in np.unique(targets[targets >= 0])]
    most = max(map(len, classes), default=0)
    repeated = (np.resize(rows, most) for rows in classes)
    return np.sort(np.concatenate([np.flatnonzero(targets < 0), *repeated]))


def _retrain_head(head: nn.Linear, spread: float, vectors: Tensor, targets: Tensor) -> None:
    """The most probable last layer under a Gaussian prior round the pretrained one.

    The bias stays: recentring has set it, and a few trials would only add noise.
    """
    weight, bias = head.weight.data, head.bias.data
    change = torch.zeros_like(weight, requires_grad=True)
    gain = torch.zeros((), dtype=weight.dtype, requires_grad=True)
    balance = len(targets) / len(bias) / targets.bincount().to(weight.dtype)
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


class LastLayerLearner:
    """Update a network's last layer in place, one labelled trial at a time.

    It starts from the prior of :func:`adapt`. After each trial it keeps the most probable weights
    and a Gaussian round them (Laplace's approximation), so its memory and cost do not grow. The
    classes share one covariance, which is exact for two.
    """

    def __init__(self, decoder: Decoder) -> None:
        network, head = decoder.classifier, decoder.classifier.last_layer
        assert head is not None
        self._weight, self._bias = (one.detach().numpy() for one in head.parameters())
        centred = self._weight - self._weight.mean(0)
        self._covariance = GAIN_FREEDOM**2 * centred.T @ centred / (len(centred) - 1)
        self._covariance += weight_spread(network) ** 2 * np.eye(centred.shape[1])

    def learn_vector(self, vector: np.ndarray, target: int) -> None:
        """Learn that this input of the last layer is of class number ``target``."""
        direction, before = self._covariance @ vector, self._weight @ vector + self._bias
        variance, identity = vector @ direction, np.eye(len(before))
        # The weights move by step × direction. Newton's method finds the step.
        step = np.zeros(len(before))
        for _ in range(MAX_NEWTON_STEPS):
            logits = before + variance * step
            probabilities = np.exp(logits - np.logaddexp.reduce(logits))
            slope = identity[target] - probabilities - step
            if np.abs(slope).max() < 1e-6:
                break
            spread = np.diag(probabilities) - np.outer(probabilities, probabilities)
            change = np.linalg.solve(identity + variance * spread, slope)
            # Where the softmax is flat a full step overshoots, so no logit moves by more than 1.
            step += change / max(variance * np.abs(change).max(), 1)
        curvature = (1 - probabilities @ probabilities) / (len(before) - 1)
        self._weight += np.outer(step, direction)
        self._covariance -= np.outer(direction, direction * curvature / (1 + curvature * variance))
