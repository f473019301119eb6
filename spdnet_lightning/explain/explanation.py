"""Every explanation that applies to a decoder, from one set of trials."""

import copy
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from spdnet_lightning.core.errors import warn
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.explain.attribution import MODES, MatrixAttribution
from spdnet_lightning.explain.rows import Rows, matrix_rows
from spdnet_lightning.explain.spectra import Spectra, spectra
from spdnet_lightning.explain.t_maps import TMap, t_map
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.models.decoder.decoder import Decoder

# Trials are thinned evenly to keep the time and the memory of a report in bounds.
MOST_TRIALS = 400
LEAST_TRIALS = 48
MOST_VALUES = 2**23
MOST_SESSIONS = 12
# The textbook maps take a backward pass for each row of each branch.
MOST_TEXTBOOK_BRANCHES = 6


@dataclass(frozen=True)
class NetworkMaps:
    """An SPD network's maps ``(n, n)``.

    Attributes:
        by_class: For each class, ``gradcam`` averaged over its trials, and ``integrated``
            gradients from the mean matrix to that class's mean.
        trial: The row of the trials' table for the single trial, with the class ``predicted``.
        of_trial: That trial's maps: ``resize``, ``project``, ``gradient`` and ``integrated``.
            Empty for a network of many branches.
    """

    by_class: dict[str, dict[str, np.ndarray]]
    trial: pd.Series
    of_trial: dict[str, np.ndarray]


@dataclass(frozen=True)
class Explanation:
    """What applies to one decoder.

    Attributes:
        n_trials: How many trials it rests on.
        spectra: Pattern, sensitivity and relevance by channel and frequency.
        rows: The rows of the matrices below; None if the decoder has no matrices.
        t_maps: By the groups compared, as ``(class, other)``, the ``paired`` and ``welch`` tests.
        network: None for anything but an SPD network.
    """

    n_trials: int
    spectra: Spectra
    rows: Rows | None
    t_maps: dict[tuple[str, str], dict[str, TMap]]
    network: NetworkMaps | None

    def grad_cam_shares(self) -> dict[str, np.ndarray]:
        """Each class's GradCAM++ map as shares ``(channels, delays or bands)`` of ``rows``."""
        if not (self.rows and self.network):
            return {}
        maps = self.network.by_class
        return {name: self.rows.shares(own["gradcam"]) for name, own in maps.items()}


def explain_trials(decoder: Decoder, trials: Trials) -> Explanation:
    """Explain ``decoder`` on trials that it has read, with or without labels."""
    rows = matrix_rows(decoder)
    size = len(rows.used) if rows else 1
    trials = _thinned(trials, int(np.clip(MOST_VALUES // size**2, LEAST_TRIALS, MOST_TRIALS)))
    signals = torch.as_tensor(trials.signals)
    features = decoder.representation.transform(signals) if rows or decoder.info.recentre else ()
    members = [np.flatnonzero(trials.domains == one) for one in np.unique(trials.domains)]
    sessions = [(_for_session(decoder, features, own), own) for own in members]
    found = spectra([(own, signals[index]) for own, index in sessions])
    if found.is_empty:
        warn(
            "The relevance map is empty: the decoder gives these trials all the same answer. "
            "Explain more trials, or check that the model has been trained."
        )
    if rows is None:
        return Explanation(len(trials), found, None, {}, None)
    return Explanation(
        len(trials),
        found,
        rows,
        _t_maps(features, trials, rows),
        _network_maps(sessions, features, trials, rows) if decoder.classifier.has_maps else None,
    )


def _spread(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _thinned(trials: Trials, most: int) -> Trials:
    """At most about ``most`` trials, from few enough sessions that each keeps several."""
    if len(trials) <= most:
        return trials
    sessions = _spread(trials.domains.max() + 1, min(MOST_SESSIONS, most // MOST_SESSIONS))
    kept = np.isin(trials.domains, sessions)
    names = np.unique(trials.labels[kept])
    groups = [np.flatnonzero(kept & (trials.labels == name)) for name in names]
    each = max(most // len(groups), 2)
    return trials[np.sort(np.concatenate([own[_spread(len(own), each)] for own in groups]))]


def _for_session(decoder: Decoder, features: Features, index: np.ndarray) -> Decoder:
    """A decoder that treats each trial by itself as ``decoder`` treats it within its session."""
    if not decoder.info.recentre:
        return decoder
    own = copy.deepcopy(decoder)
    own.set_reference(tuple(matrices[index] for matrices in features))
    return own


def _t_maps(
    features: Features, trials: Trials, rows: Rows
) -> dict[tuple[str, str], dict[str, TMap]]:
    def unpacked(found: TMap) -> TMap:
        return TMap(*(rows.unpack(one, np.nan) for one in found))

    matrices = rows.pack(features).numpy()
    # Windows of one block are not independent, so a block is one observation.
    blocks = trials.table.groupby([trials.labels, "block"], sort=False).indices
    order = sorted(blocks.values(), key=lambda index: index[0])
    if len(order) < len(matrices):
        matrices = np.stack([matrices[index].mean(0) for index in order])
    labels = trials.labels[[index[0] for index in order]]
    classes, maps = trials.classes, {}
    for name in classes[1:] if len(classes) == 2 else classes:
        own, rest = labels == name, np.isin(labels, classes) & (labels != name)
        if min(own.sum(), rest.sum()) > 1:
            maps[name, classes[0] if len(classes) == 2 else "the rest"] = {
                test: unpacked(t_map(matrices[own], matrices[rest], paired=test == "paired"))
                for test in ("paired", "welch")
            }
    return maps


def _network_maps(
    sessions: list[tuple[Decoder, np.ndarray]], features: Features, trials: Trials, rows: Rows
) -> NetworkMaps:
    classes = sessions[0][0].classes
    methods = {decoder: MatrixAttribution(decoder) for decoder, _ in sessions}
    labels = torch.tensor(trials.targets(classes))
    sums: dict[int, np.ndarray] = {}
    counts = np.zeros(len(classes))
    for decoder, index in sessions:
        method, own = methods[decoder], tuple(matrices[index] for matrices in features)
        baseline, targets = tuple(one.mean(0, keepdim=True) for one in own), labels[index]
        if (targets < 0).any():
            targets = torch.where(targets < 0, _predicted(decoder, own), targets)
        for target in targets.unique():
            group = tuple(one[targets == target] for one in own)
            means, count = tuple(one.mean(0, keepdim=True) for one in group), len(group[0])
            grad_cam = rows.mean(method.grad_cam(group, target.expand(count)))
            integrated = rows.mean(method.integrated_gradients(means, target[None], baseline))
            sums[int(target)] = count * np.stack([grad_cam, integrated]) + sums.get(int(target), 0)
            counts[int(target)] += count
    by_class = {
        classes[n]: dict(zip(("gradcam", "integrated"), sums[n] / counts[n], strict=True))
        for n in sorted(sums)
    }
    # The last trial, rather than the clearest, so that the example flatters nothing.
    last = tuple(one[-1:] for one in own)
    target = _predicted(decoder, last)
    of_trial: dict[str, Features] = {}
    if len(method.layers) <= MOST_TEXTBOOK_BRANCHES:
        of_trial = {mode: method.textbook(last, target, mode) for mode in MODES}
        of_trial["integrated"] = method.integrated_gradients(last, target, baseline)
    return NetworkMaps(
        by_class,
        trials.table.assign(label=trials.labels, predicted=classes[int(target)]).iloc[index[-1]],
        {name: rows.mean(one) for name, one in of_trial.items()},
    )


@torch.no_grad()
def _predicted(decoder: Decoder, features: Features) -> Tensor:
    return decoder.logits(decoder.whitened(features)).argmax(1)
