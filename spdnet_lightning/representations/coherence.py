"""The coherence of a delay-embedded trial."""

from typing import Annotated

from pydantic import Field
from torch import Tensor

from spdnet_lightning.core.errors import InputError
from spdnet_lightning.data.preprocessing import Band
from spdnet_lightning.data.trials import TrialInfo
from spdnet_lightning.layers.functional.coherence import (
    CoherencePart,
    coherence,
    frequency_bins,
    nearest_spd,
)
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.representations.embedded import EmbeddedRepresentation, EmbeddingConfig


class CoherenceConfig(EmbeddingConfig):
    """The options of ``kind: coherence``, beside those of the embedding.

    Attributes:
        part: ``instantaneous`` (in phase) or ``imaginary`` (a quarter of a cycle apart).
        band: The frequencies to average over, in Hz.
        segment: Samples in each Fourier transform.
    """

    part: CoherencePart = "instantaneous"
    band: Band = (8.0, 32.0)
    segment: Annotated[int, Field(ge=4)] = 128


class Coherence(EmbeddedRepresentation):
    """``kind: coherence``: how steady the phase between the rows of an embedded trial is.

    With S the cross-spectrum, entry (a, b) is (Re S_ab)² / (S_aa S_bb), or the same with Im S_ab,
    averaged over a band (Carrara et al., 2024). Negative eigenvalues are then removed. The output
    is ``(trials, order × rows, order × rows)``.

    Examples:
        >>> from spdnet_lightning import Simulator, SPDFeatures
        >>> trials = Simulator(trials=20).load()
        >>> step = SPDFeatures({"kind": "coherence", "order": 2, "lag": 4}, trials.layout.sfreq)
        >>> step.fit_transform(trials.signals, trials.labels).shape
        (20, 6, 6)
    """

    Options = CoherenceConfig
    options: CoherenceConfig
    sees_power = False
    suits_mirror = False

    def __init__(self, options: CoherenceConfig, layout: TrialInfo) -> None:
        super().__init__(options, layout)
        self._check_segment()
        self.bins = frequency_bins(options.band, layout.sfreq, options.segment)
        if not self.bins:
            raise InputError(
                f"Segments of {options.segment} samples at {layout.sfreq:g} Hz have no frequency "
                f"in {list(options.band)} Hz. Change `representation.band` or "
                "`representation.segment`."
            )

    def fit(self, signals: Tensor, targets: Tensor) -> None:
        super().fit(signals, targets)
        self._check_segment()

    def forward(self, signals: Tensor) -> Features:
        options = self.options
        matrices = coherence(self.embed(signals), options.part, options.segment, self.bins)
        return (nearest_spd(matrices),)

    def _check_segment(self) -> None:
        if self.n_embedded < self.options.segment:
            raise InputError(
                f"Coherence needs {self.options.segment} samples, and a trial has "
                f"{self.n_embedded} at order {self.order} and lag {self.lag}.",
                "Lower `representation.segment`, or take a longer window.",
            )
