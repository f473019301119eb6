"""Every explanation that applies to a decoder, from one set of trials."""

import copy
from collections import Counter
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from spdnet_lightning.core.errors import warn
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.explain.attribution import grad_cam
from spdnet_lightning.explain.rows import Rows, matrix_rows
from spdnet_lightning.explain.spectra import Spectra, spectra
from spdnet_lightning.explain.t_maps import TMap, class_t_maps
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.models.decoder.decoder import Decoder

# A large data set is explained on an evenly spaced sample, to limit the time and the memory.
MOST_TRIALS = 400
LEAST_TRIALS = 48
MOST_VALUES = 2**23
MOST_SESSIONS = 12


@dataclass(frozen=True)
class Explanation:
    """What applies to one decoder.

    Attributes:
        n_trials: How many trials it rests on.
        spectra: Pattern, sensitivity and relevance by channel and frequency.
        rows: The rows of the matrices below; None if the decoder has no matrices.
        t_maps: By the groups compared, as ``(class, other)``, the ``paired`` and ``welch`` tests.
        class_maps: The mean GradCAM++ map ``(n, n)`` of each class. Only SPD networks have them.
    """

    n_trials: int
    spectra: Spectra
    rows: Rows | None
    t_maps: dict[tuple[str, str], dict[str, TMap]]
    class_maps: dict[str, np.ndarray]

    def grad_cam_shares(self) -> dict[str, np.ndarray]:
        """Each class's GradCAM++ map as shares ``(channels, delays or bands)`` of ``rows``."""
        if not self.rows:
            return {}
        return {name: self.rows.shares(values) for name, values in self.class_maps.items()}


def explain_trials(decoder: Decoder, trials: Trials) -> Explanation:
    """Explain ``decoder`` on trials that it has read, with or without labels."""
    rows = matrix_rows(decoder)
    size = len(rows.used) if rows else 1
    trials = _even_sample(trials, int(np.clip(MOST_VALUES // size**2, LEAST_TRIALS, MOST_TRIALS)))
    signals = torch.as_tensor(trials.signals)
    features = decoder.representation.transform(signals) if rows or decoder.info.recentre else ()
    by_session = [np.flatnonzero(trials.domains == domain) for domain in np.unique(trials.domains)]
    sessions = [(_for_session(decoder, features, index), index) for index in by_session]
    by_frequency = spectra([(centred, signals[index]) for centred, index in sessions])
    if by_frequency.is_empty:
        warn(
            "The relevance map is empty: the decoder gives these trials all the same answer. "
            "Explain more trials, or check that the model has been trained."
        )
    if rows is None:
        return Explanation(len(trials), by_frequency, None, {}, {})
    return Explanation(
        len(trials),
        by_frequency,
        rows,
        class_t_maps(features, trials, rows),
        _class_maps(sessions, features, trials, rows) if decoder.classifier.has_maps else {},
    )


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


def _for_session(decoder: Decoder, features: Features, index: np.ndarray) -> Decoder:
    """A decoder that treats each trial by itself as ``decoder`` treats it within its session."""
    if not decoder.info.recentre:
        return decoder
    centred = copy.deepcopy(decoder)
    centred.set_reference(tuple(matrices[index] for matrices in features))
    return centred


def _class_maps(
    sessions: list[tuple[Decoder, np.ndarray]], features: Features, trials: Trials, rows: Rows
) -> dict[str, np.ndarray]:
    """Average each class's map over its trials. An unlabelled trial counts as it is predicted."""
    classes = sessions[0][0].classes
    labels = torch.tensor(trials.targets(classes))
    sums: dict[int, np.ndarray] = {}
    counts: Counter[int] = Counter()
    for decoder, index in sessions:
        matrices, targets = tuple(one[index] for one in features), labels[index]
        if (targets < 0).any():
            targets = torch.where(targets < 0, _predicted(decoder, matrices), targets)
        maps = grad_cam(decoder, decoder.classifier, decoder.whitened(matrices), targets).values
        for number, count in Counter(targets.tolist()).items():
            mean = rows.mean(tuple(one[targets == number] for one in maps))
            sums[number] = sums.get(number, 0) + count * mean
            counts[number] += count
    return {classes[number]: sums[number] / counts[number] for number in sorted(sums)}


@torch.no_grad()
def _predicted(decoder: Decoder, features: Features) -> Tensor:
    return decoder.logits(decoder.whitened(features)).argmax(1)
