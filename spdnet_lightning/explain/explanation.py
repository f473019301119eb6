"""Every explanation that applies to a decoder, from one set of trials."""

import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from spdnet_lightning.core.errors import warn
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.explain.attribution import grad_cam
from spdnet_lightning.explain.rows import Rows, matrix_rows
from spdnet_lightning.explain.shuffles import JudgedMaps, excess, judge_maps
from spdnet_lightning.explain.spectra import Spectra, spectra
from spdnet_lightning.explain.t_maps import TMap, class_t_maps
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.models.base import Classifier
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.decoder.info import Verdict, caution_for, is_at_chance

# A large data set is explained on an evenly spaced sample, to limit the time and the memory.
MOST_TRIALS = 400
LEAST_TRIALS = 48
MOST_VALUES = 2**23
MOST_SESSIONS = 12
# GradCAM++ differs little between trials, so its mean needs fewer of them than the tests do.
MOST_MAPPED_TRIALS = 64
# The penalty at which a ridge regression acts as the default weight decay of 3 does in training.
START_PENALTY = 6.0


@dataclass(frozen=True)
class Explanation:
    """What applies to one decoder.

    Attributes:
        n_trials: How many trials it rests on.
        spectra: Pattern, sensitivity and relevance by channel and frequency.
        rows: The rows of the matrices below; None if the decoder has none.
        t_maps: By the groups compared, as ``(class, other)``, the ``paired`` and ``welch`` tests.
        class_maps: The raw GradCAM++ map ``(n, n)`` of each class. Only SPD networks have them.
        grad_cam: Those maps by channel and delay, judged against shuffled labels.
        verdict: Whether the decoder beat chance, if that is known.
    """

    n_trials: int
    spectra: Spectra
    rows: Rows | None
    t_maps: dict[tuple[str, str], dict[str, TMap]]
    class_maps: dict[str, np.ndarray]
    grad_cam: JudgedMaps | None
    verdict: Verdict | None

    @property
    def is_noise(self) -> bool:
        """Whether the decoder is known not to have beaten chance."""
        return is_at_chance(self.verdict)

    @property
    def caution(self) -> str:
        """What stands beside every map; empty if the decoder beat chance."""
        return caution_for(self.verdict)

    def grad_cam_shares(self) -> dict[str, np.ndarray]:
        """Each class's judged GradCAM++ map, as shares ``(channels, delays or bands)``."""
        maps = self.grad_cam
        return dict(zip(maps.classes, maps.shares, strict=True)) if maps else {}


class _Sample(NamedTuple):
    """Trials with their features, and for each session its decoder and its trials' positions."""

    trials: Trials
    rows: Rows | None
    features: Features
    sessions: list[tuple[Decoder, np.ndarray]]

    def inputs(self, decoder: Decoder, index: np.ndarray) -> Features:
        """What one session's classifier takes for some of the trials."""
        return decoder.whitened(tuple(one[index] for one in self.features))


class _ClassMaps(NamedTuple):
    rows: Rows | None
    raw: dict[str, np.ndarray]
    judged: JudgedMaps | None


def explain_trials(decoder: Decoder, trials: Trials) -> Explanation:
    """Explain ``decoder`` on trials that it has read, with or without labels."""
    trials, rows, features, sessions = sample = _sample(decoder, trials)
    signals = torch.as_tensor(trials.signals)
    by_frequency = spectra([(centred, signals[index]) for centred, index in sessions])
    if by_frequency.is_empty:
        warn(
            "The relevance map is empty: the decoder gives these trials all the same answer. "
            "Explain more trials, or check that the model has been trained."
        )
    t_maps = class_t_maps(features, trials, rows) if rows else {}
    rows, raw, judged = _grad_cam(decoder, sample)
    return Explanation(len(trials), by_frequency, rows, t_maps, raw, judged, decoder.info.verdict)


def explain_by_class(
    decoder: Decoder, trials: Trials
) -> tuple[dict[str, np.ndarray], JudgedMaps | None]:
    """Only the ``class_maps`` and ``grad_cam`` of :class:`Explanation`, which is quicker."""
    return _grad_cam(decoder, _sample(decoder, trials))[1:]


def _sample(decoder: Decoder, trials: Trials) -> _Sample:
    rows = matrix_rows(decoder)
    size = len(rows.used) if rows else 1
    trials = _even_sample(trials, int(np.clip(MOST_VALUES // size**2, LEAST_TRIALS, MOST_TRIALS)))
    signals = torch.as_tensor(trials.signals)
    are_needed = rows or decoder.follows_sessions or decoder.classifier.has_maps
    features = decoder.representation.transform(signals) if are_needed else ()
    by_session = [np.flatnonzero(trials.domains == domain) for domain in np.unique(trials.domains)]
    sessions = [
        (decoder.for_session(tuple(one[index] for one in features)), index) for index in by_session
    ]
    return _Sample(trials, rows, features, sessions)


def _evenly_spaced(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _even_sample(trials: Trials, most: int) -> Trials:
    """At most about ``most`` trials, from few enough sessions that each keeps several."""
    if len(trials) <= most:
        return trials
    sessions = _evenly_spaced(trials.domains.max() + 1, min(MOST_SESSIONS, most // MOST_SESSIONS))
    kept = np.isin(trials.domains, sessions)
    names = np.unique(trials.labels[kept])
    groups = [np.flatnonzero(kept & (trials.labels == name)) for name in names]
    each = max(most // len(groups), 2)
    return trials[
        np.sort(np.concatenate([group[_evenly_spaced(len(group), each)] for group in groups]))
    ]


def _grad_cam(decoder: Decoder, sample: _Sample) -> _ClassMaps:
    if not decoder.classifier.has_maps:
        return _ClassMaps(sample.rows, {}, None)
    maps, rows = _mean_maps(sample)

    def excess_of(maps: np.ndarray) -> np.ndarray:
        return excess(np.stack([rows.by_channel(one.diagonal()) for one in maps]), rows)

    learned = excess_of(maps)
    if start := _pretrained_start(decoder.classifier, sample):
        sessions = [(Decoder.joining(one, start), index) for one, index in sample.sessions]
        learned -= excess_of(_mean_maps(sample._replace(sessions=sessions))[0])
    matrices = sample.features if sample.rows else _inner_matrices(sample)
    twins, predicted = _mirror_twins(decoder, rows), _predicted(sample)
    judged = judge_maps(
        learned, rows, rows.pack(matrices), sample.trials, decoder.classes, predicted, twins
    )
    # Numbered rows may lie behind layers that were trained on these labels, which voids the test.
    if is_at_chance(decoder.info.verdict) or not (sample.rows or rows.are_channels):
        judged = judged.without_marks()
    return _ClassMaps(rows, dict(zip(decoder.classes, maps, strict=True)), judged)


def _mean_maps(sample: _Sample) -> tuple[np.ndarray, Rows]:
    """Each class's map ``(classes, n, n)``, averaged over the same trials for all classes."""
    chosen, parts = _evenly_spaced(len(sample.trials), MOST_MAPPED_TRIALS), []
    for decoder, index in sample.sessions:
        if count := len(index := np.intersect1d(index, chosen)):
            inputs = sample.inputs(decoder, index)
            targets = torch.arange(len(decoder.classes))[:, None].expand(-1, count)
            by_class = [grad_cam(decoder, decoder.classifier, inputs, one) for one in targets]
            parts.append([count * maps.rows.mean(maps.values) for maps in by_class])
    return np.sum(parts, 0) / len(chosen), by_class[0].rows


def _inner_matrices(sample: _Sample) -> Features:
    """For a network that takes no matrices: those that lie on the rows of its maps."""
    decoder, count = sample.sessions[0][0], len(sample.trials)
    parts = [
        grad_cam(
            decoder,
            decoder.classifier,
            sample.inputs(decoder, index),
            torch.zeros(len(index), dtype=torch.long),
        ).matrices
        for index in np.array_split(np.arange(count), -(-count // MOST_MAPPED_TRIALS))
    ]
    return tuple(map(torch.cat, zip(*parts, strict=True)))


@torch.no_grad()
def _predicted(sample: _Sample) -> np.ndarray:
    predicted = np.empty(len(sample.trials), int)
    for decoder, index in sample.sessions:
        predicted[index] = decoder.logits(sample.inputs(decoder, index)).argmax(1).numpy()
    return predicted


def _mirror_twins(decoder: Decoder, rows: Rows) -> np.ndarray:
    """For each row, the one that the mirror prior pairs it with; without that prior, itself."""
    twins = np.arange(len(rows.names))
    for layer, place in zip(decoder.whitening, map(np.array, rows.places), strict=False):
        if isinstance(layer.mirror, Tensor):
            twins[place] = place[layer.mirror.numpy()]
    return twins


@torch.no_grad()
def _pretrained_start(classifier: Classifier, sample: _Sample) -> Classifier | None:
    """If a network started from pretrained weights: what shuffled labels leave of it, on average.

    Such labels teach the last layer to give no answer for these trials, as far as its penalty
    lets it move. That is a ridge regression of the start's own logits.
    """
    if not hasattr(classifier.last_layer, "weight_prior"):
        return None
    start = copy.deepcopy(classifier)
    assert start.last_layer is not None
    prior = start.last_layer.get_buffer("weight_prior")
    vectors = torch.cat([start.vectors(*sample.inputs(*session)) for session in sample.sessions])
    vectors = vectors - vectors.mean(0)
    kernel = vectors @ vectors.T + START_PENALTY * torch.eye(len(vectors))
    start.last_layer.weight.copy_(prior - prior @ vectors.T @ torch.linalg.solve(kernel, vectors))
    return start
