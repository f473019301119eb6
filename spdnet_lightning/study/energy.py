"""Estimates of energy and CO2 from CodeCarbon's offline tracker."""

import functools
import importlib.util
import logging
import math
from typing import Any, Self

from spdnet_lightning.core.errors import InputError


def can_estimate() -> bool:
    """Whether CodeCarbon is installed."""
    return importlib.util.find_spec("codecarbon") is not None


def carbon_intensity(country: str | None) -> float:
    """Grams of CO2 for a kWh of a country's electricity, or of the world's."""
    from codecarbon.input import DataSource

    if country is None:
        return float(DataSource().get_carbon_intensity_per_source_data()["world_average"])
    mix = DataSource().get_global_energy_mix_data().get(country.upper(), {})
    if mix.get("carbon_intensity") is None:
        raise InputError(
            f"CodeCarbon has no figure for '{country}'. Give `country` an ISO 3166 country code, "
            "such as FRA, or leave it out."
        )
    return float(mix["carbon_intensity"])


def identify_cpu() -> None:
    """Have CodeCarbon look up the CPU, which it remembers. That takes a second of waiting."""
    from codecarbon.core.util import detect_cpu_model

    detect_cpu_model()


@functools.cache
def _tracker() -> Any:
    # The online tracker would ask geo-IP and cloud metadata hosts where this computer is.
    from codecarbon import OfflineEmissionsTracker

    # It logs before it applies its own log level.
    logging.getLogger("codecarbon").setLevel(logging.CRITICAL)
    return OfflineEmissionsTracker(
        country_iso_code=None,
        tracking_mode="process",
        output_methods=[],
        log_level="critical",
        allow_multiple_runs=True,
    )


class EnergyMeter:
    """Measures this process inside a ``with`` block; the figure is NaN if not asked for."""

    def __init__(self, wanted: bool) -> None:
        self.tracker = _tracker() if wanted else None
        self.kilowatt_hours = math.nan

    def __enter__(self) -> Self:
        if self.tracker:
            self.tracker.start_task()
        return self

    def __exit__(self, *_: object) -> None:
        if self.tracker and (used := self.tracker.stop_task()):
            self.kilowatt_hours = used.energy_consumed
