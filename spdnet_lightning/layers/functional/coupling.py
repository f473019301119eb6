"""Cross-frequency coupling matrices, and the score that picks their bands.

After Yamamoto, Mellot, Chevallier and Lotte, *Novel SPD matrix representations considering
cross-frequency coupling for EEG classification using Riemannian geometry*.
"""

from typing import Literal

import torch
from torch import Tensor

from spdnet_lightning.layers.functional import spd
from spdnet_lightning.layers.functional.covariance import covariance
from spdnet_lightning.layers.functional.spectral import eigvalsh

Coupling = Literal["pa", "dpac", "dpac_real", "cross_band"]


def analytic_signal(signals: Tensor) -> Tensor:
    """Complex ``(..., samples)`` whose angle is the phase and whose modulus is the envelope."""
    quadrature = torch.fft.irfft(-1j * torch.fft.rfft(signals), n=signals.shape[-1])
    return torch.complex(signals, quadrature)


def coupling_matrices(kind: Coupling, low: Tensor, high: Tensor) -> Tensor:
    """OAS covariance of rows made from two analytic signals ``(..., channels, samples)``.

    With φ the phase of ``low`` and a the envelope of ``high``, the rows are [cos φ; sin φ; a]
    for ``pa``, a/‖a‖ for ``dpac``, a cos φ/‖a‖ for ``dpac_real``, and the two signals
    themselves for ``cross_band``.
    """
    if kind == "cross_band":
        return covariance(torch.cat([low.real, high.real], dim=-2), "oas")
    envelope = high.abs()
    if kind == "pa":
        phase = low.sgn()
        return covariance(torch.cat([phase.real, phase.imag, envelope], dim=-2), "oas")
    # The published |a exp(iφ)| is a itself. Leaving φ out makes the ties between low bands exact.
    rows = torch.nn.functional.normalize(envelope, dim=-1)
    return covariance(rows if kind == "dpac" else rows * low.sgn().real, "oas")


def class_distinctiveness(matrices: Tensor, targets: Tensor, mean_steps: int = 50) -> float:
    """Distance between the class means of ``(trials, n, n)`` over the spread round them.

    Each Riemannian mean takes at most ``mean_steps`` steps from the arithmetic one. The score
    is unchanged by congruence whatever their number.
    """
    centres, spreads = [], []
    for target in targets.unique():
        members = matrices[targets == target]
        centres.append(spd.mean(members, max_steps=mean_steps))
        # Distances need no eigenvectors, which are most of a decomposition's cost.
        values = eigvalsh(spd.whiten(members, centres[-1]))
        spreads.append(values.clamp(min=1e-30).log().norm(dim=-1).mean())
    means, spread = torch.stack(centres), torch.stack(spreads)
    if len(means) == 2:
        return float(spd.distance(means[0], means[1]) / spread.mean())
    return float(spd.distance(spd.mean(means), means).sum() / spread.sum())
