"""Finding damaged trials and deficient channels."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from spdnet_lightning.core.errors import listing
from spdnet_lightning.data.readers.picking import SETTLING_SAMPLES
from spdnet_lightning.data.recording import Recording
from spdnet_lightning.data.trials import Trials

ABSURD_SAMPLE = 1e5
ABSURD_TRIAL = 1e3
RANK_TOLERANCE = 1e-10
CLIPPED_SHARE = 0.01
BURST_SAMPLES = 16
FLAT_SHARE = 1e-3
SUSPICIOUS_GAIN = 10.0
# In the 64-channel eegmmidb recordings, bridged pairs lie under 0.007 and others over 0.024.
BRIDGED_SHARE = 0.01


def flat_channels(sizes: np.ndarray) -> np.ndarray:
    """Mask of the channels that are constant, or a thousandth of the median channel.

    ``sizes`` is ``(..., channels)``: the range or root mean square of each in a window.
    """
    middle = (sizes.shape[-1] - 1) // 2
    return sizes <= FLAT_SHARE * np.sort(sizes, axis=-1)[..., middle : middle + 1]


def describe_flat(trials: Trials) -> str | None:
    """The start of a sentence on the channels that were recorded flat in some of ``trials``."""
    flat = trials.flat
    if not (counts := Counter(name for names in flat for name in names)):
        return None
    files = trials.table["file"][[bool(names) for names in flat]]
    verb = "is" if len(counts) == 1 else "are"
    return (
        f"{listing(counts, most=8)} {verb} flat in {len(files)} of {len(trials)} trials "
        f"({listing(dict.fromkeys(files), most=2)})"
    )


def bridged_pairs(signals: np.ndarray, channels: Sequence[str]) -> list[tuple[str, str]]:
    """The channels that carry nearly the same signal, as when gel joins two electrodes.

    A pair is bridged if var(a - b) is under 1% of var(a) + var(b). ``signals`` is band-passed, and
    ``(channels, samples)`` or ``(windows, channels, samples)``. An artefact can make two channels
    alike for a moment, so with several windows the median decides.
    """
    windows = signals.reshape(-1, *signals.shape[-2:])
    windows = windows - windows.mean(-1, keepdims=True)
    scatter = windows @ windows.transpose(0, 2, 1)
    power = scatter.diagonal(axis1=1, axis2=2)
    total = (power[:, None] + power[..., None]).clip(min=1e-300)
    is_bridged = np.median(1 - 2 * scatter / total, axis=0) < BRIDGED_SHARE
    is_live = ~flat_channels(np.sqrt(np.median(power, axis=0)))
    pairs = np.argwhere(np.triu(is_bridged & is_live & is_live[:, None], 1))
    return [(channels[one], channels[other]) for one, other in pairs]


def describe_bridges(pairs: Sequence[tuple[str, str]]) -> str:
    """Two sentences on the result of :func:`bridged_pairs`."""
    found = f"{' and '.join(pairs[0])} carry nearly the same signal"
    if len(pairs) > 1:
        found += f", and so do {listing(map('–'.join, pairs[1:]), most=4)}"
    return f"{found}. Check for gel or sweat that bridges the electrodes, and check the reference."


def has_wrong_size(gain: float) -> bool:
    """Whether a model cannot be trusted with ``gain`` times the size of its training signal."""
    return not 1 / SUSPICIOUS_GAIN < gain < SUSPICIOUS_GAIN


def describe_size(gain: float) -> str:
    """The start of a sentence on a signal of the wrong size."""
    return f"The signal is {float(f'{gain:.2g}'):g} times the size of the training signal"


def bridge_gaps(signals: np.ndarray) -> np.ndarray:
    """Interpolate in place over missing or absurd samples, which a filter would smear.

    Returns the mask ``(..., samples)`` of times at which any channel was bridged.
    """
    lost = ~np.isfinite(signals)
    if signals.ndim == 2:
        for row, mask in zip(signals, lost, strict=True):
            probe = row[~mask][:: max(len(row) // 4096, 1)]
            centre = np.median(probe) if len(probe) else 0.0
            if len(probe) and (spread := np.median(np.abs(probe - centre))) > 0:
                mask |= _bursts(np.abs(row - centre) > ABSURD_SAMPLE * spread)
    for index in zip(*np.nonzero(lost.any(-1)), strict=True):
        row, mask = signals[index], lost[index]
        kept = np.flatnonzero(~mask)
        row[mask] = np.interp(np.flatnonzero(mask), kept, row[kept]) if len(kept) else 0.0
    return lost.any(-2)


def _bursts(mask: np.ndarray) -> np.ndarray:
    """Join marks that lie close, since a huge oscillation is small now and then."""
    marked = np.flatnonzero(mask)
    steps = np.diff(marked)
    for gap in np.flatnonzero((steps > 1) & (steps <= BURST_SAMPLES)):
        mask[marked[gap] : marked[gap + 1]] = True
    return mask


def absurd_trials(sizes: np.ndarray) -> np.ndarray:
    """Mask of the peak-to-peak ``sizes`` of trials that are a thousand times the typical one."""
    typical = np.quantile(sizes, 0.5, method="lower") if len(sizes) else 0.0
    return sizes > ABSURD_TRIAL * typical


def artefact_free(signals: np.ndarray, reject: float | str) -> np.ndarray:
    """Mask of trials within a peak-to-peak limit: µV, or ``auto`` for 4 robust sd in the log."""
    sizes = np.ptp(signals, axis=-1).max(-1)
    if not isinstance(reject, str):
        return sizes <= reject
    deviations = np.log(sizes) - np.median(np.log(sizes))
    return deviations <= 4 * 1.4826 * np.median(np.abs(deviations))


def describe_rank(signals: np.ndarray, channels: Sequence[str]) -> str | None:
    """One sentence on flat, duplicated or dependent rows of ``(trials, channels, samples)``."""
    probe = signals[:: max(len(signals) // 64, 1)]
    probe = probe - probe.mean(-1, keepdims=True)
    scatter = (probe @ probe.transpose(0, 2, 1)).sum(0)
    power = scatter.diagonal()
    live = np.flatnonzero((power > 1e-14 * power.max()) & ~flat_channels(np.sqrt(power)))
    correlation = scatter[np.ix_(live, live)] / np.sqrt(np.outer(power[live], power[live]))
    rank = int((np.linalg.eigvalsh(correlation) > RANK_TOLERANCE * len(live)).sum())
    if rank == len(channels):
        return None
    causes = []
    if flat := [name for row, name in enumerate(channels) if row not in live]:
        causes.append(f"flat: {listing(flat)}")
    twins = np.argwhere(np.triu(np.abs(correlation) > 1 - RANK_TOLERANCE, 1))
    if len(twins):
        causes.append("alike: " + listing(f"{channels[a]} = {channels[b]}" for a, b in live[twins]))
    cause = "; ".join(causes) or "usual after an average reference or ICA"
    return f"The {len(channels)} channels have rank {rank} ({cause})."


def find_problems(recording: Recording) -> list[str]:
    """A sentence each on missing samples, clipping, and flat, duplicated or dependent channels."""
    signals = recording.signals if recording.is_epoched else recording.signals[None]
    missing, clipped = [], []
    for row, name in enumerate(recording.channels):
        values = signals[:, row][np.isfinite(signals[:, row])]
        if share := 1 - values.size / signals[:, row].size:
            missing.append(f"{name} ({100 * share:.2g}%)" if values.size else f"{name} (all)")
        if np.ptp(values[SETTLING_SAMPLES:] if values.size > SETTLING_SAMPLES else 0):
            at_limit = (values == values.min()) | (values == values.max())
            if (share := (at_limit[1:] & at_limit[:-1]).mean()) > CLIPPED_SHARE:
                clipped.append(f"{name} ({share:.0%})")
    problems = [
        f"{fault}: {listing(names)}."
        for fault, names in (("Samples are missing", missing), ("Clipped", clipped))
        if names
    ]
    # Differences, so that large offsets and drifts do not make channels look alike.
    changes = np.diff(signals[..., SETTLING_SAMPLES:])
    np.nan_to_num(changes, copy=False, posinf=0, neginf=0)
    if changes.size and (rank := describe_rank(changes, recording.channels)):
        problems.append(rank)
    return problems
