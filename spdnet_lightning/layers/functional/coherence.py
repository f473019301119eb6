"""Coherence between the rows of signals ``(..., rows, samples)``, and its repair to SPD."""

from typing import Literal

import torch
from torch import Tensor

from spdnet_lightning.layers.functional.spectral import rectify, symmetrise

CoherencePart = Literal["instantaneous", "imaginary"]
RIDGE = 1e-6


def frequency_bins(band: tuple[float, float], sfreq: float, segment: int) -> range:
    """The bins of a ``segment``-sample FFT that lie in ``band`` (Hz), both ends included."""
    inside = [k for k in range(segment // 2 + 1) if band[0] <= k * sfreq / segment <= band[1]]
    return range(inside[0], inside[-1] + 1) if inside else range(0)


def coherence(signals: Tensor, part: CoherencePart, segment: int, bins: range) -> Tensor:
    """Squared real or imaginary coherency ``(..., rows, rows)``, averaged over ``bins``.

    The cross-spectra sum Hann-tapered segments that overlap by three quarters. Entries lie in
    [0, 1]; those of a silent row are 0.
    """
    taper = torch.hann_window(segment, periodic=False, dtype=signals.dtype, device=signals.device)
    segments = signals.unfold(-1, segment, segment // 4) * taper
    spectra = torch.fft.rfft(segments)[..., bins.start : bins.stop].movedim(-1, -3)
    # With real and imaginary parts side by side, only the wanted half of the product is formed.
    rows = torch.cat([spectra.real, spectra.imag], dim=-1)
    power = rows.square().sum(-1, keepdim=True)
    rows = rows * torch.where(power > 0, power, 1).rsqrt()
    if part == "instantaneous":
        return (rows @ rows.mT).square().mean(-3)
    real, imaginary = rows.chunk(2, dim=-1)
    product = real @ imaginary.mT
    return (product - product.mT).square().mean(-3)


def nearest_spd(matrices: Tensor) -> Tensor:
    """Set negative eigenvalues to zero, and add ``RIDGE``·I where that is near singular."""
    symmetric = symmetrise(matrices)
    values = torch.linalg.eigvalsh(symmetric.detach())
    singular = (values[..., :1] <= RIDGE * values[..., -1:])[..., None]
    identity = torch.eye(matrices.shape[-1], dtype=matrices.dtype, device=matrices.device)
    return rectify(symmetric, 0.0) + singular * (RIDGE * identity)
