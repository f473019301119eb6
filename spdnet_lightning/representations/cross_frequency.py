"""Matrices that relate a slow band of a filter bank to a faster one."""

from collections.abc import Sequence
from typing import Annotated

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
from spdnet_lightning.representations.base import Row
from spdnet_lightning.representations.filter_bank import BankConfig, BankRepresentation
from spdnet_lightning.representations.trial_cache import per_trial

Pair = tuple[str, str]

# The rows that each channel has in a matrix, where {0} is the slow band and {1} the fast one.
ROW_NAMES = {
    "pa": ("cos {0}", "sin {0}", "envelope {1}"),
    "dpac": ("dPAC {1}",),
    "dpac_real": ("dPAC {0}-{1}",),
    "cross_band": ("{0}", "{1}"),
}
# An envelope is taken only from this many of the fastest bands: beta and gamma in the paper.
ENVELOPE_BANDS = 2
# The class means only rank the pairs, which takes far fewer steps than convergence.
MEAN_STEPS = 1
PROBE_TRIALS = 16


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

    Examples:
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
        self._size = len(self.channels) * max(len(ROW_NAMES[kind]) for kind in options.matrices)
        check_matrix_size(self._size)

    def fit(self, signals: Tensor, targets: Tensor) -> None:
        super().fit(signals, targets)
        pairs = dict(self.options.pairs)
        if undecided := [kind for kind in self.options.matrices if kind not in pairs]:
            pairs |= self._choose(undecided, signals, targets)
            self.pin(pairs=pairs)
        self.details["band_pairs"] = {kind: list(pairs[kind]) for kind in self.options.matrices}

    def rows(self) -> list[list[Row]]:
        return [
            [
                Row(channel, band=name.format(*self.options.pairs[kind]))
                for name in ROW_NAMES[kind]
                for channel in self.channels
            ]
            for kind in self.options.matrices
        ]

    def forward(self, signals: Tensor) -> Features:
        kinds, pairs = self.options.matrices, self.options.pairs
        if any(kind not in pairs for kind in kinds):
            raise RuntimeError("Choosing the band pairs needs fit() on training trials first.")
        return self._matrices([(kind, pairs[kind]) for kind in kinds], signals)

    def _matrices(self, wanted: Sequence[tuple[Coupling, Pair]], signals: Tensor) -> Features:
        used = dict.fromkeys(name for _, pair in wanted for name in pair)
        bands = {name: analytic_signal(self.band(signals, name)) for name in used}
        return tuple(
            coupling_matrices(kind, bands[slow], bands[fast]) for kind, (slow, fast) in wanted
        )

    def _choose(
        self, kinds: list[Coupling], signals: Tensor, targets: Tensor
    ) -> dict[Coupling, Pair]:
        if len(targets.unique()) < 2:
            raise InputError(
                "Band pairs are chosen by how well they tell classes apart. Give labels of two "
                "classes or more, or set `representation.pairs={pa: [theta, gamma]}`."
            )
        n_bytes = 4 * len(signals) * self._size**2 * signals.itemsize
        check_memory(n_bytes, "Choosing the band pairs", "Use fewer channels.")
        probe = signals[:PROBE_TRIALS]
        names = sorted(self.bands, key=lambda name: _phase_step(self.band(probe, name)))
        wanted = tuple((kind, pair) for kind in kinds for pair in _candidates(kind, names))
        cleaning = (
            None if self.spatial_filter is None else tuple(self.spatial_filter.flatten().tolist())
        )
        settings = type(self), wanted, self.layout, cleaning
        # Shrinkage keeps these well conditioned, so single precision is enough to rank them.
        candidates = per_trial(
            lambda batch: [one.float() for one in self._matrices(wanted, batch)], signals, settings
        )
        scores: dict[Coupling, dict[Pair, float]] = {kind: {} for kind in kinds}
        for (kind, pair), matrices in zip(wanted, candidates, strict=True):
            scores[kind][pair] = class_distinctiveness(matrices, targets.cpu(), MEAN_STEPS)
        self.details["distinctiveness"] = {
            kind: {"-".join(pair): score for pair, score in scores[kind].items()} for kind in kinds
        }
        return {kind: max(scores[kind], key=scores[kind].__getitem__) for kind in kinds}


def _phase_step(band: Tensor) -> float:
    """A band's mean frequency in radians a sample, since ``TrialInfo`` holds only its name."""
    analytic = analytic_signal(band)
    return float((analytic[..., 1:] * analytic[..., :-1].conj()).sum().angle().abs())


def _candidates(kind: Coupling, names: Sequence[str]) -> list[Pair]:
    """The pairs that a kind of matrix can take from the bands ``names``, slowest first."""
    first = 1 if kind == "cross_band" else max(len(names) - ENVELOPE_BANDS, 1)
    # dPAC does not depend on the slow band, so the first stands for them all.
    return [
        (slow, names[fast])
        for fast in range(first, len(names))
        for slow in names[: 1 if kind == "dpac" else fast]
    ]
