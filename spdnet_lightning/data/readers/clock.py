"""Reading a time column, and the sampling rate that its stamps give."""

import re
import warnings
from collections.abc import Sequence

import numpy as np

from spdnet_lightning.core.errors import InputError, warn

COMMON_RATES = np.array(
    [100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 600, 1000, 1024, 1200, 2000, 2048]
)
RATE_TOLERANCE = 0.02
LOWEST_RATE = 30.0
LOWEST_LOGGED_RATE = 8.5
POSSIBLE_RATES = (1e-3, 1e6)
LARGEST_HIDDEN_LOSS = 0.25
FEWEST_TICKS = 20
PART_SECONDS = 10
SHORTEST_PAUSE_SECONDS = 0.1
# Excel shortens a time with fractions to minutes and seconds.
_TIMES_OF_DAY = ("%H:%M:%S.%f", "%M:%S.%f")


def parse_times(texts: np.ndarray) -> np.ndarray | None:
    """Dates as Unix time, and times of day as seconds since midnight; None if any is neither."""
    import pandas as pd  # Slow to import, and most formats do without it.

    cells = pd.Series(texts, dtype=str).str.replace(r"(:\d\d),(?=\d)", r"\1.", regex=True)
    cells = cells.str.replace(r"^([\d:]+:\d\d)$", r"\1.0", regex=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas remarks on the formats that it infers.
        for layout in ("ISO8601", *_TIMES_OF_DAY, None):
            try:
                dates = pd.to_datetime(cells, format=layout, utc=True)
            except (ValueError, OverflowError):
                continue
            zero = pd.Timestamp("1900" if layout in _TIMES_OF_DAY else "1970", tz="UTC")
            return (dates - zero).dt.total_seconds().to_numpy()
    return None


def usable_stamps(times: np.ndarray, origin: str) -> np.ndarray | None:
    """A time column with its empty cells interpolated; None if too coarse to give a rate."""
    stamped = np.flatnonzero(np.isfinite(times))
    if len(stamped) < max(0.9 * len(times), 2):
        return None
    times = np.interp(np.arange(len(times)), stamped, times[stamped])
    ticks, backwards = (np.diff(times) > 0).sum(), (np.diff(times) < 0).sum()
    if backwards > 10 * ticks + FEWEST_TICKS:
        raise InputError(f"The time stamps of {origin} run backwards. Sort it oldest row first.")
    return times if ticks >= min(FEWEST_TICKS, len(times) - 1) else None


def unit_of(times: np.ndarray, title: str) -> float | None:
    """The unit of a time column in seconds, or None if it may count rows or days.

    Of seconds, milliseconds and so on, only one gives a rate between 8.5 Hz and 8.5 kHz. That
    range takes in motion sensors, which must not pass for fast EEG.
    """
    steps = np.diff(times)
    if re.search("ms|milli", title.casefold().replace("timestamp", "")):
        return 1e-3
    if np.median(steps) == 1 and times[0] < 1e11:
        return None
    period = steps[np.abs(steps) <= 5 * _longest_usual_step(steps)].mean()
    if period < 1e-3 / LOWEST_LOGGED_RATE:
        return None
    return float(1000.0 ** -np.ceil(np.log10(period * LOWEST_LOGGED_RATE) / 3))


def _longest_usual_step(steps: np.ndarray) -> float:
    """The time between two bursts of samples, as wireless headsets deliver them."""
    long = float(np.quantile(steps, 0.995, method="lower"))
    longer = steps[steps > 5 * long]
    if len(longer) >= 5 and longer.sum() > 0.95 * steps[steps > 0].sum():
        shorter, middle, later = np.quantile(longer, (0.25, 0.5, 0.75))
        if later < 2.5 * shorter:  # Bursts keep a pace, and pauses do not.
            return float(middle)
    return long if long > 0 else float(steps.max())


def _large_steps(steps: np.ndarray) -> np.ndarray:
    return np.abs(steps) > SHORTEST_PAUSE_SECONDS + 5 * _longest_usual_step(steps)


def is_steady(seconds: np.ndarray) -> bool:
    """Whether stamps are evenly spaced, so that even one lost sample shows in them."""
    steps = np.diff(seconds)
    usual, others = np.median(steps), steps[~_large_steps(steps)]
    # A late sample is followed by an early one; a lost sample is not.
    has_no_early = len(others) > 0 and others.min() > 0.6 * usual
    return bool(
        has_no_early and np.mean(others < 1.4 * usual) > 0.95 and others.mean() < 1.2 * usual
    )


def irregular_steps(seconds: np.ndarray) -> np.ndarray:
    """Mask ``(rows - 1,)`` of the steps between stamps that jitter does not explain."""
    steps = np.diff(seconds)
    return _large_steps(steps) | (is_steady(seconds) & (steps > 1.6 * np.median(steps)))


def fitted_rate(seconds: np.ndarray, counts: np.ndarray | None = None) -> float:
    """Samples a second, from lines of one slope through the stretches between pauses.

    ``counts`` numbers each row's sample, if a counter shows that some were lost.
    """
    stretch = np.cumsum(np.r_[False, irregular_steps(seconds)])
    counts = np.arange(len(seconds)) if counts is None else counts
    kept = np.ones(len(seconds))
    # Refit without the outliers, which are the samples that a stall delayed.
    for _ in range(4):
        sizes = np.bincount(stretch, kept).clip(min=1)
        rows, times = (
            values - (np.bincount(stretch, kept * values) / sizes)[stretch]
            for values in (counts, seconds - seconds[0])
        )
        if not (product := (kept * rows) @ times) > 0:
            return 0.0
        period = product / ((kept * rows) @ rows)
        errors = np.abs(times - period * rows)
        kept = 1.0 * (errors <= 5 * np.median(errors) + period)
    return float(1 / period)


def measure_rate(seconds: np.ndarray, counts: np.ndarray | None = None) -> float:
    """The fitted rate in Hz, rounded to a common rate if it is within 0.3% of one.

    Losses lower the fit, so a common rate that a good part of the recording keeps is preferred.
    """
    rate = fitted_rate(seconds, counts)
    if common := _common_rate(rate, 0.003):
        return common
    n_parts = int(np.clip(np.ptp(seconds) // PART_SECONDS, 1, min(40, len(seconds) // 100 + 1)))
    parts = [_common_rate(fitted_rate(part), 0.007) for part in np.array_split(seconds, n_parts)]
    kept = [part for part in parts if part > rate and parts.count(part) >= max(n_parts / 4, 2)]
    return max(kept) if kept and counts is None else round(rate, 2)


def _common_rate(rate: float, tolerance: float) -> float:
    nearest = COMMON_RATES[np.abs(COMMON_RATES - rate).argmin()]
    return float(nearest) if abs(nearest - rate) < tolerance * rate else 0.0


def choose_rate(
    stated: float | None,
    seconds: np.ndarray | None,
    origin: str,
    counts: np.ndarray | None = None,
    board_rates: Sequence[float] = (),
) -> float:
    """The sampling rate in Hz: as stated, else the known board's, else by the time stamps.

    Stamps come last because samples that were lost between bursts lower the rate that they give.
    """
    if seconds is None:
        if stated:
            return stated
        raise InputError(
            f"{origin} gives no sampling rate, and has no time stamps to measure it from. "
            "Set `sfreq`, in Hz."
        )
    measured = measure_rate(seconds, counts)
    rate = stated or (measured not in COMMON_RATES and _rate_before_loss(measured, board_rates))
    if rate:
        if np.ptp(seconds) > 2 and abs(measured / rate - 1) > RATE_TOLERANCE:
            warn(
                f"{origin} is read at {rate:g} Hz, but its time stamps give {measured:g} Hz. "
                f"If {rate:g} Hz is right, {_describe_loss(measured, rate)}. If not, set `sfreq`."
            )
        return rate
    if not measured >= LOWEST_RATE:
        raise InputError(
            f"The time stamps of {origin} give {measured:g} rows a second, too few for raw EEG. "
            "Export every sample or, if the stamps are wrong, set `sfreq`."
        )
    if measured not in COMMON_RATES and not (measured.is_integer() and is_steady(seconds)):
        likely = _rate_before_loss(measured, COMMON_RATES.tolist())
        cause = f" If that is {likely:g} Hz, {_describe_loss(measured, likely)}." if likely else ""
        warn(
            f"{origin} is read at {measured:g} Hz, an unusual rate that its time stamps give. "
            f"Set `sfreq` to the amplifier's rate.{cause}"
        )
    return measured


def check_rate(sfreq: float, origin: str) -> None:
    """Refuse a rate that no recording has."""
    if not POSSIBLE_RATES[0] <= sfreq <= POSSIBLE_RATES[1]:
        raise InputError(f"{origin} would be sampled at {sfreq:g} Hz. Check the file, and `sfreq`.")


def _rate_before_loss(measured: float, rates: Sequence[float]) -> float | None:
    """The lowest of ``rates`` that clock drift or lost samples could turn into ``measured``."""
    fitting = (r for r in rates if 1 - LARGEST_HIDDEN_LOSS <= measured / r <= 1 + RATE_TOLERANCE)
    return min(map(float, fitting), default=None)


def _describe_loss(measured: float, rate: float) -> str:
    if measured / rate > 1 - RATE_TOLERANCE or measured <= 0:
        return "the stamps are off"
    return f"about 1 sample in {rate / (rate - measured):.0f} was lost"
