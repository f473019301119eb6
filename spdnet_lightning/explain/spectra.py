"""Relevance by channel and frequency.

Delays make a network's weights a filter in space and time. That filter is read off the gradient
of the decision, taken through the representation's output down to the signal, so it holds for
whatever lies between: whitening, time weights, several matrices or several branches.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from scipy.signal.windows import tukey
from torch import Tensor

from spdnet_lightning.explain.attribution import class_margins
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.representations.base import chunks

MOST_FREQUENCIES = 100
ROUNDING = 1e-9
LOG_AMPLITUDE_PER_DB = math.log(10) / 20


class Finding(NamedTuple):
    """One channel's most relevant frequency, and that channel's ``share`` of all relevance."""

    channel: str
    frequency: float
    change: str
    class_name: str
    share: float

    def __str__(self) -> str:
        return f"{self.channel}, {self.frequency:g} Hz: {self.change} for {self.class_name}"

    @property
    def sentence(self) -> str:
        """The finding in words, as that of the most relevant channel."""
        level = "lower" if self.change == "weaker" else "higher"
        return (
            f"The model relies most on {self.frequency:g} Hz power at {self.channel}, which is "
            f"{level} during {self.class_name} trials."
        )


@dataclass(frozen=True)
class Spectra:
    """Maps ``(classes, channels, frequencies)``; positive where more power goes with the class.

    Attributes:
        frequencies: Centres in Hz.
        ambiguous: For each frequency, whether the lag confuses it with another in the band.
        pattern: The activation pattern: dB of power for one standard deviation of the margin.
        sensitivity: The effective filter: change of the margin for 1 dB more power. None for a
            decoder that has no gradient, or that does not depend on power.
        is_one_trial: Whether the maps are of a single trial, which has no pattern.
    """

    classes: tuple[str, ...]
    channels: tuple[str, ...]
    frequencies: np.ndarray
    ambiguous: np.ndarray
    pattern: np.ndarray
    sensitivity: np.ndarray | None
    is_one_trial: bool = False

    @property
    def is_empty(self) -> bool:
        """Whether there is nothing to show, as when every trial gets the same answer."""
        relevance = self.relevance
        return not (self.pattern.any() or (relevance is not None and relevance.any()))

    @property
    def relevance(self) -> np.ndarray | None:
        """Sensitivity times pattern where they agree, with their sign; sizes sum to 1 by class.

        A channel that only cancels noise has sensitivity and no pattern. One that merely echoes
        its neighbour has a pattern and no sensitivity. Neither is relevant. For a single trial,
        it is that trial's sensitivity.
        """
        if self.sensitivity is None:
            return None
        used = self.sensitivity
        if not self.is_one_trial:
            used = np.sign(self.pattern) * (self.sensitivity * self.pattern).clip(min=0)
        return used / np.abs(used).sum((1, 2), keepdims=True).clip(min=1e-300)

    def findings(self) -> list[Finding]:
        """The channels that have any relevance, the most relevant first."""
        if (relevance := self.relevance) is None:
            return []
        shares = np.abs(relevance).sum(2).mean(0)
        found = []
        for row in np.argsort(-shares)[: np.count_nonzero(shares)]:
            of_channel = relevance[:, row]
            # Of two classes, name the one with less power: imagery is known by what it weakens.
            size = -of_channel if len(self.classes) == 2 else np.abs(of_channel)
            number, column = np.unravel_index(size.argmax(), of_channel.shape)
            change = "weaker" if of_channel[number, column] < 0 else "stronger"
            hertz, name = float(self.frequencies[column]), self.classes[number]
            found.append(Finding(self.channels[row], hertz, change, name, float(shares[row])))
        return found


def spectra(sessions: list[tuple[Decoder, Tensor]]) -> Spectra:
    """Explain signals ``(trials, rows, samples)``, given with their decoder for each session."""
    decoder = sessions[0][0]
    frequencies, pooling = _frequency_grid(decoder)
    powers, margins, slopes = [], [], []
    for session_decoder, signals in sessions:
        margin, slope = zip(
            *(_margins_and_slopes(session_decoder, batch, pooling) for batch in chunks(signals)),
            strict=True,
        )
        power = torch.cat([_power(session_decoder, batch, pooling) for batch in chunks(signals)])
        powers.append(10 * (power + 1e-12 * power.mean()).log10())
        margins.append(torch.cat(margin))
        slopes += [one for one in slope if one is not None]
    outputs = _centred(margins)
    spread = outputs.square().mean(0).sqrt()
    outputs = torch.where(spread > ROUNDING, outputs / spread, 0)
    pattern = torch.einsum("nk,ncf->kcf", outputs, _centred(powers)) / len(outputs)
    return Spectra(
        decoder.classes,
        decoder.channels,
        frequencies,
        _ambiguous(decoder, frequencies),
        pattern.numpy(),
        torch.cat(slopes).mean(0).numpy() if slopes else None,
        is_one_trial=len(outputs) == 1,
    )


def _centred(sessions: list[Tensor]) -> Tensor:
    """Subtract each session's mean, which would swamp the differences between trials."""
    if max(map(len, sessions)) == 1:
        sessions = [torch.cat(sessions)]
    return torch.cat([values - values.mean(0) for values in sessions])


def _frequency_grid(decoder: Decoder) -> tuple[np.ndarray, Tensor]:
    """Centres in Hz, and triangular weights ``(Fourier bins, centres)`` that sum to 1 in band."""
    layout = decoder.info.layout
    low, high = decoder.info.preprocessing.frequency_range(layout.sfreq)
    step = math.ceil(max(layout.sfreq / layout.n_samples - 0.01, (high - low) / MOST_FREQUENCIES))
    centres = np.arange(max(math.floor(low), step), max(high, step) + step, step, dtype=float)
    bins = np.fft.rfftfreq(layout.n_samples, 1 / layout.sfreq)
    weights = (1 - np.abs(bins[:, None] - centres) / step).clip(min=0)
    return centres, torch.from_numpy(weights)


def _by_channel(decoder: Decoder, values: Tensor) -> Tensor:
    """Add up a filter bank's rows: ``(trials, rows, ...)`` to ``(trials, channels, ...)``."""
    return values.unflatten(1, (-1, len(decoder.channels))).sum(1)


def _power(decoder: Decoder, signals: Tensor, pooling: Tensor) -> Tensor:
    taper = torch.from_numpy(tukey(signals.shape[-1], 0.25))
    return _by_channel(decoder, torch.fft.rfft(signals * taper).abs().square() @ pooling)


def _margins_and_slopes(
    decoder: Decoder, signals: Tensor, pooling: Tensor
) -> tuple[Tensor, Tensor | None]:
    """Margins ``(trials, classes)`` and their slopes in dB ``(trials, classes, channels, f)``."""
    # Where the features are blind to a channel's power, the slopes would be noise.
    leaf = signals.detach().requires_grad_(decoder.representation.sees_power)
    with torch.set_grad_enabled(leaf.requires_grad):
        margins = class_margins(decoder(leaf))
        totals = margins.sum(0).unbind()
    if not margins.requires_grad:
        return margins, None
    spectrum, slopes = torch.fft.rfft(signals), []
    for total in totals[1:]:
        (gradient,) = torch.autograd.grad(total, leaf, retain_graph=True)
        # By Parseval's theorem, this is the gradient times one band of the signal, summed in time.
        products = 2 * (torch.fft.rfft(gradient) * spectrum.conj()).real / signals.shape[-1]
        slopes.append(_by_channel(decoder, products @ pooling) * LOG_AMPLITUDE_PER_DB)
    others = torch.stack(slopes, 1).nan_to_num(0, 0, 0)
    return margins.detach(), torch.cat([-others.sum(1, keepdim=True), others], 1)


def _ambiguous(decoder: Decoder, frequencies: np.ndarray) -> np.ndarray:
    """The frequencies that the delays cannot tell from another frequency in the band.

    Copies that lie ``lag`` samples apart sample the signal at rate / lag, so f has aliases at
    m × rate / lag ± f. Without delayed copies, a covariance tells no frequencies apart at all.
    """
    layout, matrices = decoder.info.layout, decoder.representation.rows() or ()
    delays = {row.delay for rows in matrices for row in rows}
    if not delays or None in delays:
        return np.zeros(len(frequencies), bool)
    if len(delays) == 1:
        return np.full(len(frequencies), not layout.bands)
    lag = max(round(min(filter(None, delays)) * layout.sfreq), 1)
    low, high = decoder.info.preprocessing.frequency_range(layout.sfreq)
    shifts = np.arange(1, lag + 1)[:, None] / lag * layout.sfreq
    aliases = np.concatenate([frequencies + shifts, np.abs(frequencies - shifts)])
    return np.count_nonzero((low <= aliases) & (aliases <= high), axis=0) > 0
