"""What all representations of a delay-embedded trial share."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor

from spdnet_lightning.core.config import Config
from spdnet_lightning.core.errors import InputError
from spdnet_lightning.core.limits import check_matrix_size
from spdnet_lightning.data.trials import TrialInfo
from spdnet_lightning.layers.functional.covariance import delay_embed, embedded_length
from spdnet_lightning.layers.signal import Levelling, Standardisation, Standardise, Taper
from spdnet_lightning.representations.base import Representation, Row, chunks

GridAxis = Annotated[tuple[PositiveInt, ...], Field(min_length=1, max_length=100)]

# Copies 16 ms apart tell frequencies apart up to 31 Hz, and 8 of them span a cycle of the mu
# rhythm. Past this size of matrix, more copies cost time and add only noise.
RULE_LAG_SECONDS = 0.016
RULE_ORDER = 8
RULE_SIZE = 128


class EmbeddingConfig(Config):
    """How a trial is weighted, delay-embedded and standardised.

    Attributes:
        order: Number of delayed copies; 1 means no embedding. Unset, the selector chooses.
        lag: Samples between copies. Unset, ``lag_seconds`` or the selector gives it.
        lag_seconds: The lag in seconds, rounded to whole samples.
        selector: How to choose what is unset. ``rule`` takes 8 copies 16 ms apart, and fewer if
            there are many rows. ``mdop`` and ``cao`` look at the signals alone;
            ``mdop_floor`` rounds MDOP's means down, and ``cao_peak`` takes the first peak of
            Cao's curve, not the start of its plateau. ``grid`` scores cells on inner folds.
        max_delay: The largest delay that MDOP tries, in samples.
        orders: The orders of the grid.
        lags: The lags of the grid, in samples.
        shortlist: How many of the cells that screen best are then scored in full.
        standardise: See :class:`~spdnet_lightning.layers.Standardise`.
        skip: Leave out the signal until this many seconds after the cue. At most half of a
            trial is left out.
        taper: By how much a sample's weight falls from the first that is used to the last.
        levelling: Even out each trial's power, as measured over this many seconds.
    """

    order: PositiveInt | None = None
    lag: PositiveInt | None = None
    lag_seconds: PositiveFloat | None = None
    selector: Literal["rule", "mdop", "mdop_floor", "cao", "cao_peak", "grid"] = "mdop"
    max_delay: PositiveInt = 50
    orders: GridAxis = tuple(range(1, 11))
    lags: GridAxis = tuple(range(1, 11))
    shortlist: PositiveInt = 5
    standardise: Standardisation = "channel"
    skip: NonNegativeFloat | None = None
    taper: Annotated[float, Field(ge=0, le=1)] = 0.0
    levelling: PositiveFloat | None = None


class EmbeddedRepresentation(Representation):
    """Skips, weights, embeds and standardises. Subclasses make features of :meth:`embed`."""

    Options: ClassVar[type[Config]] = EmbeddingConfig
    options: EmbeddingConfig

    def __init__(self, options: EmbeddingConfig, layout: TrialInfo) -> None:
        super().__init__(options, layout)
        self.standardise = Standardise(options.standardise)
        self.taper = Taper(options.taper)
        width = options.levelling and max(round(options.levelling * layout.sfreq), 1)
        self.levelling = Levelling(width or None)
        skipped = 0 if options.skip is None else round((options.skip - layout.start) * layout.sfreq)
        self.first_sample = min(max(skipped, 0), layout.n_samples // 2)
        by_rule = options.selector == "rule"
        if by_rule and options.order is None:
            self.pin(order=min(max(RULE_SIZE // layout.n_rows, 2), RULE_ORDER))
        lag_seconds = options.lag_seconds or (RULE_LAG_SECONDS if by_rule else None)
        if options.lag is None and lag_seconds:
            self.pin(lag=max(round(lag_seconds * layout.sfreq), 1))
        if self.options.lag is None and options.order == 1:
            self.pin(lag=1)
        self._check_size()

    @property
    def order(self) -> int:
        """Number of delayed copies; 1 until it is chosen."""
        return self.options.order or 1

    @property
    def lag(self) -> int:
        """Samples between copies; 1 until it is chosen."""
        return self.options.lag or 1

    @property
    def n_embedded(self) -> int:
        """Samples in an embedded trial."""
        return embedded_length(self.layout.n_samples - self.first_sample, self.order, self.lag)

    @property
    def undecided(self) -> bool:
        """Whether the order or the lag is still to be chosen."""
        return self.options.order is None or self.options.lag is None

    @property
    def needs_grid(self) -> bool:
        return self.options.selector == "grid" and self.undecided

    def rows(self) -> list[list[Row]]:
        layout = self.layout
        delays = [copy * self.lag / layout.sfreq for copy in range(self.order)]
        groups = [(delay, band) for delay in delays for band in layout.bands or ("",)]
        return [[Row(channel, *group) for group in groups for channel in layout.channels]]

    def fit(self, signals: Tensor, targets: Tensor) -> None:
        if self.undecided:
            order, lag = self._select(signals[..., self.first_sample :])
            self.pin(order=self.options.order or order, lag=self.options.lag or lag)
            self._check_size()
        self.details |= {"order": self.order, "lag": self.lag}
        self._fit_scale(signals)

    def adapt(self, signals: Tensor) -> None:
        self._fit_scale(signals)

    def embed(self, signals: Tensor) -> Tensor:
        """Standardised ``(trials, order × rows, n_embedded)``, with rows in delay-major order."""
        return self.standardise(self._delayed(signals))

    def _fit_scale(self, signals: Tensor) -> None:
        self.levelling.fit(chunks(signals[..., self.first_sample :]))
        self.standardise.fit(self._delayed(batch) for batch in chunks(signals))

    def _delayed(self, signals: Tensor) -> Tensor:
        weighted = self.taper(self.levelling(signals[..., self.first_sample :]))
        return delay_embed(weighted, self.order, self.lag)

    def _select(self, signals: Tensor) -> tuple[int, int]:
        selector, series = self.options.selector, signals.cpu().numpy()
        if selector == "grid":
            raise InputError(
                "The grid search scores cells with a classifier, and this representation is used "
                "without one. Use SPDClassifier, or give an order and a lag, or selector: mdop."
            )
        if selector in ("cao", "cao_peak"):
            from spdnet_lightning.representations.selection.cao import select_by_cao

            return select_by_cao(series, peak=selector == "cao_peak")
        from spdnet_lightning.representations.selection.mdop import select_by_mdop

        return select_by_mdop(series, self.options.max_delay, floor=selector == "mdop_floor")

    def _check_size(self) -> None:
        check_matrix_size(self.order * self.layout.n_rows)
        if self.n_embedded < 2:
            raise InputError(
                f"Order {self.order} × lag {self.lag} = {self.order * self.lag} samples does not "
                f"fit the {self.layout.n_samples - self.first_sample} samples used of each trial "
                f"({self.layout.n_samples} in all).",
                "Lower `representation.order` or `representation.lag`, or take a longer window.",
            )
