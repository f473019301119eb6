"""Channel picking, re-referencing and filtering. Nothing here learns from the signal."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from spdnet_lightning.core.config import Config, Names
from spdnet_lightning.core.errors import InputError, listing
from spdnet_lightning.data.channels import (
    MissingChannelError,
    bare_names,
    find_channels,
    nearest_neighbours,
)

Band = tuple[NonNegativeFloat, PositiveFloat]
BUTTERWORTH_ORDER = 4
NOTCH_QUALITY = 30.0


class Preprocessing(Config):
    """What is done to a recording before it is cut into trials.

    Attributes:
        channels: The channels to keep, in order; by default all EEG channels.
        reference: ``average`` (of all EEG channels), ``laplacian`` (four nearest neighbours),
            channels whose mean to subtract, or a mapping from each channel to its own.
        notch: Mains frequency to remove, in Hz.
        band: Pass band in Hz, or None.
        bands: A filter bank by name, in place of ``band``.
        filter: ``iir`` (order-4 Butterworth) or ``fir`` (MNE's design).
        causal: Filter and resample forwards only, as a live decoder must.
        resample: Sampling rate to work at, in Hz; by default the first recording's.
        bad_trials: What to do with trials that hold gaps, are constant or are absurdly large.

    Examples:
        >>> from spdnet_lightning import Preprocessing, Simulator
        >>> settings = Preprocessing(channels=["C3", "C4"], reference="Cz", resample=100)
        >>> Simulator(trials=10).load(settings).signals.shape
        (10, 2, 301)
    """

    channels: Annotated[Names, Field(min_length=1)] | None = None
    reference: Annotated[
        Literal["average", "laplacian"] | Names | dict[str, Names] | None,
        Field(union_mode="left_to_right"),
    ] = None
    notch: PositiveFloat | None = None
    band: Band | None = (8.0, 32.0)
    bands: dict[str, Band] | None = None
    filter: Literal["iir", "fir"] = "iir"
    causal: bool = False
    resample: PositiveFloat | None = None
    bad_trials: Literal["drop", "refuse"] = "drop"

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, band in self.pass_bands.items():
            if band and band[0] >= band[1]:
                raise InputError(f"The {name} band {list(band)} must be [low, high], in Hz.")
        if self.causal and self.filter == "fir":
            raise InputError("Causal filtering uses the Butterworth filter. Set `filter='iir'`.")
        if self.channels and len(set(self.channels)) < len(self.channels):
            raise InputError("A channel is named twice in `channels`. Name each once.")
        return self

    @property
    def pass_bands(self) -> dict[str, Band | None]:
        """The bank, or the one band."""
        return dict(self.bands) if self.bands else {"pass": self.band}

    def frequency_range(self, sfreq: float) -> tuple[float, float]:
        """The lowest and the highest frequency that the filters let through, in Hz."""
        bands = [band or (0.0, sfreq / 2) for band in self.pass_bands.values()]
        return min(band[0] for band in bands), max(band[1] for band in bands)

    @property
    def inputs(self) -> tuple[str, ...] | None:
        """The channels that must be read, or None for all."""
        if self.channels is None or isinstance(self.reference, str):
            return None
        references = [name for names in self._references(self.channels).values() for name in names]
        return tuple(dict.fromkeys([*self.channels, *references]))

    def _references(self, channels: Sequence[str]) -> dict[str, Sequence[str]]:
        """For each of the kept ``channels``, in order, those whose mean it loses."""
        if not isinstance(self.reference, dict):
            return dict.fromkeys(channels, self.reference or ())
        try:
            rows = find_channels(list(self.reference), channels, "`channels`")
        except MissingChannelError as error:
            raise InputError(
                f"`reference` has an entry for {listing(error.missing)}, which is not among "
                f"the channels in use ({listing(channels, most=64)}). Correct or remove it."
            ) from None
        if len(set(rows)) < len(rows):
            raise InputError("A channel has two entries in `reference`. Keep one.")
        given = dict(zip(rows, self.reference.values(), strict=True))
        return {channel: given.get(row, ()) for row, channel in enumerate(channels)}

    def pinned(self, available: Sequence[str], sfreq: float) -> "Preprocessing":
        """Spell out channels, reference and rate, so that all recordings are treated alike."""
        names = bare_names(available)
        channels, reference = self.channels or names, self.reference
        if reference == "average":
            reference = names
        elif reference == "laplacian":
            reference = {channel: nearest_neighbours(channel, names) for channel in channels}
        return self.model_copy(
            update={
                "channels": channels,
                "reference": reference,
                "resample": self.resample or sfreq,
            }
        )

    def rereference(self, signals: np.ndarray, available: Sequence[str], origin: str) -> np.ndarray:
        """Pick and re-reference ``(..., available, samples)``; the settings must be pinned."""
        assert self.channels is not None and self.inputs is not None
        rows = dict(zip(self.inputs, find_channels(self.inputs, available, origin), strict=True))
        picked = signals[..., [rows[name] for name in self.channels], :]
        means: dict[Sequence[str], np.ndarray] = {}
        for row, names in enumerate(self._references(self.channels).values()):
            if names:
                if names not in means:
                    means[names] = signals[..., [rows[name] for name in names], :].mean(-2)
                picked[..., row, :] -= means[names]
        return picked

    def sections(self, sfreq: float) -> list[np.ndarray]:
        """For each band, the notch and band-pass as second-order sections ``(sections, 6)``."""
        from scipy import signal  # It is slow to import, and inspect filters nothing.

        self._check_nyquist(sfreq)
        notch = [np.array([[1.0, 0, 0, 1, 0, 0]])]
        if self.notch:
            notch = [signal.tf2sos(*signal.iirnotch(self.notch, NOTCH_QUALITY, sfreq))]
        filters = []
        for band in self.pass_bands.values():
            if band is None or self.filter == "fir":
                filters.append(notch[0])
                continue
            edges, shape = (band, "bandpass") if band[0] > 0 else (band[1], "lowpass")
            sections = signal.butter(BUTTERWORTH_ORDER, edges, shape, fs=sfreq, output="sos")
            filters.append(np.vstack([*notch, sections]) if self.notch else sections)
        return filters

    def _check_nyquist(self, sfreq: float) -> None:
        rate = min(sfreq, self.resample or sfreq)
        for name, band in self.pass_bands.items():
            if band and band[1] >= rate / 2:
                raise InputError(
                    f"The {name} band, {band[0]:g}-{band[1]:g} Hz, reaches past the Nyquist rate "
                    f"of {rate / 2:g} Hz.",
                    f"Lower it with `{'bands' if self.bands else 'band'}`.",
                )
        if self.notch and self.notch >= sfreq / 2:
            raise InputError(
                f"The {self.notch:g} Hz notch lies past the Nyquist rate of {sfreq / 2:g} Hz.",
                "Leave `notch` out.",
            )

    def settling_seconds(self, sfreq: float) -> float:
        """How far from either end of a signal the filters still feel that end."""
        poles = [np.roots(section[3:]) for bank in self.sections(sfreq) for section in bank]
        slowest = max(np.abs(np.concatenate(poles)).max(initial=0), 0.1)
        seconds = np.log(1e-12) / np.log(slowest) / sfreq
        if self.filter == "fir":
            # MNE's filters last 3.3 s over the width in Hz of their narrowest transition.
            bands = [band for band in self.pass_bands.values() if band]
            widths = [width for low, high in bands for width in (low, sfreq / 2 - high) if width]
            seconds += 3.3 / min([2, *widths])
        return float(seconds + 2)  # The resampler reaches less than 2 s.

    def rate_ratio(self, sfreq: float) -> Fraction:
        """The working rate over that of a recording."""
        return Fraction((self.resample or sfreq) / sfreq).limit_denominator(100_000)

    def apply_filters(self, signals: np.ndarray, sfreq: float) -> np.ndarray:
        """Filter and resample ``(..., channels, samples)`` to ``(..., bands × channels, new)``."""
        from scipy import signal

        from spdnet_lightning.data.causal import CausalFilter

        bank, ratio = self.sections(sfreq), self.rate_ratio(sfreq)
        if self.causal:
            return CausalFilter(bank, ratio)(signals)
        filtered = []
        for band, sections in zip(self.pass_bands.values(), bank, strict=True):
            padding = min(3 * (2 * len(sections) + 1), signals.shape[-1] - 1)
            output = signal.sosfiltfilt(sections, signals, padlen=padding)
            if band and self.filter == "fir":
                from mne.filter import filter_data

                output = filter_data(output, sfreq, band[0] or None, band[1], verbose="error")
            if ratio != 1:
                output = signal.resample_poly(
                    output, ratio.numerator, ratio.denominator, axis=-1, padtype="line"
                )
            filtered.append(output)
        return np.concatenate(filtered, axis=-2)
