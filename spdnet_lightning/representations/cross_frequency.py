"""Matrices that relate a slow band of a filter bank to a faster one."""

from collections.abc import Mapping
from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor

from spdnet_lightning.core.errors import InputError, listing
from spdnet_lightning.core.limits import check_matrix_size, check_memory
from spdnet_lightning.data.trials import TrialInfo
from spdnet_lightning.layers.functional.coupling import (
    Coupling,
    analytic_signal,
    class_distinctiveness,
    coupling_matrices,
)
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.representations.filter_bank import BankConfig, BankRepresentation

Pair = tuple[str, str]

ROWS_PER_CHANNEL = {"pa": 3, "dpac": 1, "dpac_real": 1, "cross_band": 2}
# An envelope is taken only from this many of the fastest bands: beta and gamma in the paper.
ENVELOPE_BANDS = 2
# The class means only rank the pairs, which takes far fewer steps than convergence.
MEAN_STEPS = 1
TRIALS_AT_ONCE = 16


class CrossFrequencyConfig(BankConfig):
    """The options of ``kind: cross_frequency``, beside ``bands`` and ``cleaning``.

    Attributes:
        matrices: Any of ``pa``, ``dpac``, ``dpac_real`` and ``cross_band``.
        pairs: The slow and the fast band of each matrix. Those left out are chosen by class
            distinctiveness on the training trials.
    """

    matrices: Annotated[tuple[Coupling, ...], Field(min_length=1)] = ("pa", "dpac", "cross_band")
    pairs: dict[Coupling, Pair] = {}


class CrossFrequency(BankRepresentation):
    """``kind: cross_frequency``: covariances that relate a slow band to a faster one.

    With φ the slow band's phase and a the fast band's envelope, ``pa`` is the covariance of
    [cos φ; sin φ; a], ``dpac`` that of a / ‖a‖, ``dpac_real`` that of a cos φ / ‖a‖, and
    ``cross_band`` that of the two signals (Yamamoto et al., 2023). For C channels the outputs
    have 3C, C, C and 2C rows. Each has its own pair of bands, listed in ``details["band_pairs"]``.

    Example:
        >>> from spdnet_lightning import Simulator, SPDFeatures
        >>> trials = Simulator(trials=20, sfreq=250).load()
        >>> step = SPDFeatures("cfc_pa", trials.layout.sfreq)
        >>> step.fit_transform(trials.signals, trials.labels).shape
        (20, 9, 9)
    """

    Options = CrossFrequencyConfig
    options: CrossFrequencyConfig

    def __init__(self, options: CrossFrequencyConfig, layout: TrialInfo) -> None:
        super().__init__(options, layout)
        if len(set(self.bands)) < 2:
            raise InputError(
                f"Coupling needs two bands, and has only {listing(self.bands)}. Add one to `bands`."
            )
        self.require_bands(*(name for pair in options.pairs.values() for name in pair))
        self._size = len(self.channels) * max(ROWS_PER_CHANNEL[kind] for kind in options.matrices)
        check_matrix_size(self._size)

    def fit(self, signals: Tensor, targets: Tensor) -> None:
        super().fit(signals, targets)
        pairs = dict(self.options.pairs)
        if undecided := [kind for kind in self.options.matrices if kind not in pairs]:
            pairs |= self._choose(undecided, signals, targets)
            self.pin(pairs=pairs)
        self.details["band_pairs"] = {kind: list(pairs[kind]) for kind in self.options.matrices}

    def forward(self, signals: Tensor) -> Features:
        kinds, pairs = self.options.matrices, self.options.pairs
        if any(kind not in pairs for kind in kinds):
            raise RuntimeError("Choosing the band pairs needs fit() on training trials first.")
        used = dict.fromkeys(name for kind in kinds for name in pairs[kind])
        analytic = {name: analytic_signal(self.band(signals, name)) for name in used}
        return tuple(
            coupling_matrices(kind, *(analytic[name] for name in pairs[kind])) for kind in kinds
        )

    def _choose(
        self, kinds: list[Coupling], signals: Tensor, targets: Tensor
    ) -> dict[Coupling, Pair]:
        if len(targets.unique()) < 2:
            raise InputError(
                "Band pairs are chosen by how well they tell classes apart. Give labels of two "
                "classes or more, or set `representation.pairs={pa: [theta, gamma]}`."
            )
        n_bytes = 3 * signals.nbytes + 4 * len(signals) * self._size**2 * signals.itemsize
        check_memory(n_bytes, "Choosing the band pairs", "Use fewer channels, or `resample`.")
        bands = {name: analytic_signal(self.band(signals, name)) for name in self.bands}
        bands = dict(sorted(bands.items(), key=lambda item: _phase_step(item[1])))
        scores = {kind: _score_pairs(kind, bands, targets) for kind in kinds}
        self.details["distinctiveness"] = {
            kind: {"-".join(pair): score for pair, score in scores[kind].items()} for kind in kinds
        }
        return {kind: max(scores[kind], key=scores[kind].__getitem__) for kind in kinds}


def _phase_step(analytic: Tensor) -> float:
    """A band's mean frequency in radians a sample, since ``TrialInfo`` holds only its name."""
    probe = analytic[:TRIALS_AT_ONCE]
    return float((probe[..., 1:] * probe[..., :-1].conj()).sum().angle().abs())


def _score_pairs(kind: Coupling, bands: Mapping[str, Tensor], targets: Tensor) -> dict[Pair, float]:
    """The distinctiveness of each candidate; ``bands`` are analytic signals, slowest first."""
    names = list(bands)
    first = 1 if kind == "cross_band" else max(len(names) - ENVELOPE_BANDS, 1)
    scores = {}
    for index in range(first, len(names)):
        fast = names[index]
        # dPAC does not depend on the slow band, and ties go to the first.
        for slow in names[: 1 if kind == "dpac" else index]:
            chunks = zip(*(bands[name].split(TRIALS_AT_ONCE) for name in (slow, fast)), strict=True)
            matrices = torch.cat([coupling_matrices(kind, *batch) for batch in chunks])
            scores[slow, fast] = class_distinctiveness(matrices, targets, MEAN_STEPS)
    return scores
