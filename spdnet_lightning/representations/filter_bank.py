"""Representations of a trial that was filtered into several bands."""

from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor

from spdnet_lightning.core.config import Config, Names
from spdnet_lightning.core.errors import InputError, listing
from spdnet_lightning.core.limits import check_matrix_size
from spdnet_lightning.data.channels import find_channels
from spdnet_lightning.data.trials import TrialInfo
from spdnet_lightning.layers.functional.covariance import Estimator, covariance
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.representations.base import Representation, Row
from spdnet_lightning.representations.cleaning import CleaningConfig, fit_cleaning


class BankConfig(Config):
    """The options that ``filter_bank`` and ``cross_frequency`` share.

    Attributes:
        bands: The bands of the bank to use; by default all but the one that cleaning fits on.
        cleaning: Clean every band with a spatial matrix fitted on the training trials.
    """

    bands: Annotated[Names, Field(min_length=1)] | None = None
    cleaning: CleaningConfig | None = None


class BankRepresentation(Representation):
    """Checks the bank and fits the cleaning. Subclasses make matrices from :meth:`band`.

    Attributes:
        bands: The names of the bands in use.
        channels: The channels that :meth:`band` returns.
        spatial_filter: The cleaning, ``(kept channels, channels)``.
    """

    options: BankConfig
    spatial_filter: Tensor | None
    suits_mirror = False

    def __init__(self, options: BankConfig, layout: TrialInfo) -> None:
        super().__init__(options, layout)
        cleaning = options.cleaning
        spare = [cleaning.band] if cleaning else []
        self.bands = options.bands or tuple(name for name in layout.bands if name not in spare)
        if not (layout.bands and self.bands):
            raise InputError(
                "This representation needs a filter bank, such as "
                "`bands={theta: [4, 8], alpha: [8, 13], beta: [13, 30]}`."
            )
        self.require_bands(*self.bands, *spare)
        keep = cleaning.keep if cleaning and cleaning.keep else layout.channels
        self._kept = find_channels(keep, layout.channels, "The data to clean")
        self.channels = tuple(layout.channels[row] for row in self._kept)
        check_matrix_size(len(self.channels))
        self.register_buffer("spatial_filter", None)

    def require_bands(self, *names: str) -> None:
        """Refuse names that the bank lacks."""
        if missing := [name for name in dict.fromkeys(names) if name not in self.layout.bands]:
            raise InputError(
                f"The filter bank has no band {listing(missing)}, only "
                f"{listing(self.layout.bands)}. Add it to `bands`, in Hz."
            )

    def fit(self, signals: Tensor, targets: Tensor) -> None:
        if cleaning := self.options.cleaning:
            broad = self._rows(signals, cleaning.band).cpu().numpy()
            matrix, found = fit_cleaning(broad, self.layout.channels, self.layout.sfreq, cleaning)
            self.spatial_filter = torch.from_numpy(matrix[self._kept]).to(signals)
            self.details |= found

    def band(self, signals: Tensor, name: str) -> Tensor:
        """One band of the bank, cleaned if asked: ``(trials, channels, samples)``."""
        rows = self._rows(signals, name)
        if self.options.cleaning is None:
            return rows
        if self.spatial_filter is None:
            raise RuntimeError("Cleaning needs fit() on training trials first.")
        return self.spatial_filter @ rows

    def _rows(self, signals: Tensor, name: str) -> Tensor:
        size = len(self.layout.channels)
        return signals.narrow(-2, self.layout.bands.index(name) * size, size)


class FilterBankConfig(BankConfig):
    """The options of ``kind: filter_bank``, beside ``bands`` and ``cleaning``.

    Attributes:
        estimator: ``sample``, ``ledoit_wolf`` or ``oas``.
    """

    estimator: Estimator = "oas"


class FilterBank(BankRepresentation):
    """``kind: filter_bank``: the spatial covariance in each of several frequency bands.

    The preprocessing's ``bands`` does the filtering. The output is one
    ``(trials, channels, channels)`` for each band.

    Examples:
        >>> from spdnet_lightning import Simulator, SPDFeatures
        >>> trials = Simulator(trials=20).load()
        >>> step = SPDFeatures("fb_ts_lr", trials.layout.sfreq)
        >>> step.fit_transform(trials.signals, trials.labels).shape  # three bands, as blocks
        (20, 9, 9)
    """

    Options = FilterBankConfig
    options: FilterBankConfig

    def rows(self) -> list[list[Row]]:
        return [[Row(channel, band=band) for channel in self.channels] for band in self.bands]

    def forward(self, signals: Tensor) -> Features:
        return tuple(
            covariance(self.band(signals, name), self.options.estimator) for name in self.bands
        )
