"""A few small matrices for a montage of many channels."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import firwin, unit_impulse
from torch import Tensor
from torch.nn.functional import one_hot, pad

from spdnet_lightning.core.errors import InputError, listing
from spdnet_lightning.data.channels import (
    MissingChannelError,
    find_channels,
    mirror_channels,
    position,
)
from spdnet_lightning.data.labels import are_left_and_right
from spdnet_lightning.data.trials import TrialInfo
from spdnet_lightning.layers.functional.covariance import covariance, delay_embed, shrink
from spdnet_lightning.layers.functional.spd import whiten
from spdnet_lightning.layers.functional.spectral import logm
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.representations.base import Representation, Row, chunks
from spdnet_lightning.representations.covariance import AugmentedCovariance, MontageConfig
from spdnet_lightning.representations.embedded import RULE_LAG_SECONDS, RULE_ORDER

MOTOR_CHANNELS = ("C3", "Cz", "C4")
N_EMBEDDED = 3
# Between the alpha or mu rhythm and beta.
SPLIT_HZ = 14.0
FILTER_SECONDS = 0.24
# The width of the prior on which electrodes share sources, in spacings between neighbours.
REACH = 2.0


class FullCap(Representation):
    """The augmented covariance of a few channels, and plain covariances of all of them.

    Embedding every channel of a cap gives far more entries than a session can estimate. So only
    ``embedded_channels`` are embedded, for their spectrum in detail, and all channels give a
    spatial covariance in each band, by default below 14 Hz and above. A ``covariance`` with more
    than ``max_channels`` channels becomes this, and has the same options. So does a subclass of it,
    which is then the ``embedding`` of the few channels.

    Examples:
        >>> layout = TrialInfo(channels=list("abcdefghij"), sfreq=128, n_samples=256)
        >>> options = FullCap.Options(selector="rule", embedded_channels=["a", "b"])
        >>> cap, signals = FullCap(options, layout), torch.randn(6, 10, 256).double()
        >>> cap.fit(signals, torch.arange(6) % 2)
        >>> [len(matrices[0]) for matrices in cap(signals)]
        [16, 10, 10]
    """

    Options = MontageConfig
    options: MontageConfig
    any_length = True
    embedded: Representation

    def __init__(
        self,
        options: MontageConfig,
        layout: TrialInfo,
        embedding: type[Representation] = AugmentedCovariance,
    ) -> None:
        super().__init__(options, layout)
        self._embedding = embedding
        # Taps as far apart as the delayed copies tell the same frequencies apart, at any rate.
        self._stride = max(int(RULE_LAG_SECONDS * layout.sfreq), 1)
        rate = layout.sfreq / self._stride
        self._splits = sorted(set(options.splits or [SPLIT_HZ]))
        if self._splits[-1] >= rate / 2:
            raise InputError(
                f"The bands of a full cap can be split only below {rate / 2:g} Hz.",
                "Lower `representation.splits`.",
            )
        n_taps = int(FILTER_SECONDS * rate) | 1
        self._taps = [firwin(n_taps, split, fs=rate).tolist() for split in self._splits]
        plain = options.model_copy(update={"order": 1, "lag": 1})
        self.spatial = AugmentedCovariance(plain, layout)
        if options.embedded_channels:
            self._embed(options.embedded_channels)

    @property
    def kind_class(self) -> type[Representation]:
        return type(self) if self._embedding is AugmentedCovariance else self._embedding

    def expect_classes(self, classes: Sequence[str]) -> None:
        """For left against right, embed C3, Cz and C4, unless other channels were asked for."""
        for wanted in (MOTOR_CHANNELS, MOTOR_CHANNELS[::2]):
            if are_left_and_right(classes) and not self.options.embedded_channels:
                with suppress(MissingChannelError):
                    self._embed(wanted)

    def fit(self, signals: Tensor, targets: Tensor) -> None:
        if not self.options.embedded_channels:
            self._embed(self._most_telling(signals, targets))
        few = self.few
        few.fit(signals[..., self._rows, :], targets)
        self._fit_scale(signals)
        self.options = few.options
        self.spatial.covariance.shrinkage = self.options.shrinkage
        note = (
            f"All {len(self.layout.channels)} channels give a covariance in each band "
            f"({listing(self._bands())}), and {listing(few.layout.channels)} are also "
            "delay-embedded."
        )
        self.details |= few.details | {"notes": [note]}

    def adapt(self, signals: Tensor) -> None:
        self.few.adapt(signals[..., self._rows, :])
        self._fit_scale(signals)

    def forward(self, signals: Tensor) -> Features:
        weighted, estimate = self.spatial.embed(signals), self.spatial.covariance
        lows = [self._low_pass(weighted, taps) for taps in self._taps]
        bands = (lows[0], *(upper - lower for lower, upper in pairwise([*lows, weighted])))
        return *self.few(signals[..., self._rows, :]), *map(estimate, bands)

    def numpy_forward(self) -> Callable[[np.ndarray], Features] | None:
        few, spatial = self.few.numpy_forward(), self.spatial
        if few is None or spatial.numpy_forward() is None:
            return None
        first, length = spatial.first_sample, self.layout.n_samples - spatial.first_sample
        taper = spatial.taper(torch.ones(length, dtype=torch.float64)).numpy()
        levelling_gain, shrinkage = spatial.levelling.numpy_gain(length), self.options.shrinkage
        mean, scale = spatial.standardise.mean, spatial.standardise.scale
        shift, divisor = (0, 1) if mean is None or scale is None else (mean.numpy(), scale.numpy())
        n_taps, identity = len(self._taps[0]), np.eye(len(self.layout.channels))
        # A band is the difference of two low-pass filters. The last of them passes everything.
        kernels = np.diff([np.zeros(n_taps), *self._taps, unit_impulse(n_taps, "mid")], axis=0)
        reach = n_taps // 2 * self._stride

        def forward(window: np.ndarray) -> Features:
            weighted = window[:, first:] * (taper * levelling_gain(window[:, first:]))
            # With time as the first axis, one matrix product filters every channel into every band.
            padded = np.zeros((length + 2 * reach, len(window)))
            padded[reach : reach + length] = ((weighted - shift) / divisor).T
            delayed = sliding_window_view(padded, 2 * reach + 1, axis=0)[..., :: self._stride]
            bands = kernels @ delayed.mT
            matrices = []
            for band, sums in zip(bands.swapaxes(0, 1), bands.sum(0), strict=True):
                matrix = (band.T @ band - np.outer(sums, sums / length)) / (length - 1)
                level = shrinkage * matrix.trace() / len(matrix)
                matrices.append(torch.from_numpy((1 - shrinkage) * matrix + level * identity)[None])
            return *few(window[self._rows]), *matrices

        return forward

    def rows(self) -> list[list[Row]]:
        channels = self.layout.channels
        spatial = [[Row(channel, band=band) for channel in channels] for band in self._bands()]
        return [*(self.few.rows() or ()), *spatial]

    def closeness(self) -> dict[int, Tensor]:
        """For the spatial matrices, a Gaussian of the electrodes' distances, if known."""
        found = [position(name) for name in self.layout.channels]
        known = [row for row, place in enumerate(found) if place is not None]
        if len(known) < max(len(found) / 2, 2):
            return {}
        places = torch.tensor(np.array([found[row] for row in known]))
        distances = (places[:, None] - places).norm(dim=-1)
        spacing = distances.sort().values[:, 1].median().clamp(min=1e-3)
        closeness = torch.eye(len(found), dtype=torch.float64)
        rows = torch.tensor(known)
        closeness[rows[:, None], rows] = (-((distances / (REACH * spacing)) ** 2) / 2).exp()
        first = len(self.few.rows() or ())
        return {first + number: closeness.clone() for number in range(len(self._splits) + 1)}

    @property
    def few(self) -> Representation:
        """The augmented covariance of the ``embedded_channels``."""
        if not self.options.embedded_channels:
            raise RuntimeError("FullCap needs fit() on training trials first.")
        return self.embedded

    def _embed(self, names: Sequence[str]) -> None:
        self._rows = find_channels(names, self.layout.channels, "The montage")
        channels = tuple(self.layout.channels[row] for row in self._rows)
        self.pin(embedded_channels=channels)
        layout = self.layout.model_copy(update={"channels": channels})
        self.embedded = self._embedding(self.options, layout)

    def _fit_scale(self, signals: Tensor) -> None:
        # Levelling gives all channels one gain, so their scales can do without that costly pass.
        used = signals[..., self.spatial.first_sample :]
        self.spatial.levelling.fit(chunks(used))
        self.spatial.standardise.fit(chunks(used))

    def _bands(self) -> list[str]:
        between = (f"{low:g}-{high:g} Hz" for low, high in pairwise(self._splits))
        return [f"below {self._splits[0]:g} Hz", *between, f"above {self._splits[-1]:g} Hz"]

    def _low_pass(self, signals: Tensor, taps: list[float]) -> Tensor:
        reach, length = len(taps) // 2 * self._stride, signals.shape[-1]
        padded, low = pad(signals, (reach, reach)), torch.zeros_like(signals)
        for number, tap in enumerate(taps):
            first = number * self._stride
            low.add_(padded[..., first : first + length], alpha=tap)
        return low

    def _most_telling(self, signals: Tensor, targets: Tensor) -> list[str]:
        """The channels whose own spectrum differs most between the classes, each with its twin."""
        channels, chosen = self.layout.channels, set[str]()
        twins = mirror_channels(channels) or {}
        for row in self._fisher_ratios(signals, targets).argsort(descending=True).tolist():
            name = channels[row]
            chosen |= {name, twins.get(name, name)}
            if len(chosen) >= N_EMBEDDED:
                break
        return [name for name in channels if name in chosen]

    def _fisher_ratios(self, signals: Tensor, targets: Tensor) -> Tensor:
        """For each channel, the share of its tangent vectors' variance that the classes explain."""
        used = signals[..., self.spatial.first_sample :]
        order = min(RULE_ORDER, max(used.shape[-1] // (2 * self._stride), 1))
        embedded = (delay_embed(one.unsqueeze(-2), order, self._stride) for one in chunks(used))
        matrices = shrink(torch.cat([covariance(one) for one in embedded]), 0.01)
        # A flat channel gets the same matrix in every trial, and so explains nothing.
        matrices = matrices + 1e-9 * matrices.abs().mean() * torch.eye(order).to(matrices)
        vectors = logm(whiten(matrices, matrices.mean(0))).flatten(-2)
        vectors = vectors - vectors.mean(0)
        members = one_hot(targets).to(vectors)
        sums = torch.einsum("nk,ncd->kcd", members, vectors)
        between = (sums.square().sum(-1) / members.sum(0).clamp(min=1)[:, None]).sum(0)
        return between / (vectors.square().sum((0, 2)) + 1e-6)
