"""Choosing the electrodes of a headset that the pretrained model can use."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from spdnet_lightning.core.errors import listing, warn
from spdnet_lightning.data.channels import MissingChannelError, bare_names, position, site_name
from spdnet_lightning.data.preprocessing import Preprocessing
from spdnet_lightning.data.recording import LazySignals, Recording

# The 64 sites of the training data, with those over the sensorimotor cortex first.
SITES = tuple(
    """C3 Cz C4 CP3 CP4 FC3 FC4 C5 C6 C1 C2 CPz FCz CP5 CP6 FC5 FC6 FC1 FC2 CP1 CP2 P3 P4 Pz
    F3 F4 Fz P5 P6 T7 T8 F5 F6 F1 F2 P1 P2 FT7 FT8 TP7 TP8 P7 P8 F7 F8 PO3 PO4 POz
    AF3 AF4 AFz PO7 PO8 AF7 AF8 T9 T10 O1 O2 Oz Fp1 Fp2 Fpz Iz""".split()  # noqa: SIM905
)
# The pairs within 4 cm of C3 and C4. Farther ones, such as an EPOC's FC5 and FC6, tell too little.
HAND_AREAS = (("C3", "C4"), ("CP3", "CP4"), ("FC3", "FC4"), ("C5", "C6"), ("C1", "C2"))
VERTEX = ("Cz", "CPz", "FCz")
# An electrode that lies between the sites may stand for one up to this many metres away.
FARTHEST_SITE = 0.03
# Bounds on an electrode's amplitude in the model's band, as multiples of the median electrode's.
DEAD, NOISY = 0.05, 5.0
_REFERENCE = re.compile(r"-([am][12]|a1a2|m1m2|cz|fcz|cpz)$", re.IGNORECASE)
_CONNECTOR_PIN = re.compile(r"[ab]\d+", re.IGNORECASE)


def sites_of(channels: Sequence[str]) -> dict[str, str]:
    """The site for which each usable channel stands, in the order of ``SITES``.

    Examples:
        >>> sites_of(["T3", "EOG", "CCP4h", "EEG C3-A1"])
        {'EEG C3-A1': 'C3', 'CCP4h': 'CP4', 'T3': 'T7'}
    """
    if sum(bool(_CONNECTOR_PIN.fullmatch(site_name(name))) for name in channels) > 2:
        return {}  # BioSemi names its pins A1 to H32, so its C3 is not at C3.
    names = {name: site_name(_REFERENCE.sub("", site_name(name))) for name in channels}
    by_key = {site.casefold(): site for site in SITES}
    taken = {by_key[key]: name for name, key in reversed(names.items()) if key in by_key}
    others = {name: position(key) for name, key in names.items() if key not in by_key}
    distances = sorted(
        (float(np.linalg.norm(place - position(site))), site, name)
        for name, place in others.items()
        if place is not None
        for site in SITES
    )
    for distance, site, name in distances:
        if distance < FARTHEST_SITE and site not in taken and name not in taken.values():
            taken[site] = name
    return {taken[site]: site for site in SITES if site in taken}


def central_sites(sites: Iterable[str]) -> tuple[str, ...]:
    """The sites that best stand for C3, Cz and C4; fewer than three if some have no stand-in."""
    present = set(sites)
    vertex = [site for site in VERTEX if site in present][:1]
    for left, right in HAND_AREAS:
        if {left, right} <= present:
            return left, *vertex, right
    return tuple(site for pair in HAND_AREAS for site in pair if site in present)[:2]


def choose_electrodes(
    channels: Sequence[str], origin: str, faults: dict[str, str] | None = None
) -> tuple[str, ...]:
    """The channels to decode from: those with a known position and none of the ``faults``.

    Raises:
        MissingChannelError: If none of them lies over a hand area.
    """
    placed = sites_of(channels)
    faults = {name: fault for name, fault in (faults or {}).items() if name in placed}
    sites = sites_of([name for name in channels if name not in faults])
    left_out = listing(f"{name} is {fault}" for name, fault in faults.items())
    covered = [any(pair[side] in sites.values() for pair in HAND_AREAS) for side in (0, 1)]
    if not sites and not faults:
        raise MissingChannelError(
            f"{origin} has no channel that is named after a position on the scalp, such as C3. "
            f"Its channels are {listing(bare_names(channels))}. Give their 10-20 or 10-05 names "
            "in `channel_names`.",
            HAND_AREAS[0],
        )
    if not any(covered) or len(sites) < 2:
        raise MissingChannelError(
            f"{origin} has no working electrodes over the hand areas of the brain, at or next to "
            f"C3 and C4, so the pretrained model could only guess. It has "
            f"{listing(channels, most=20)}{f', of which {left_out}' if faults else ''}. Record "
            "from C3 and C4, or fit a model of your own on these channels.",
            HAND_AREAS[0],
        )
    if faults:
        warn(f"{left_out}, so the model does without {'them' if len(faults) > 1 else 'it'}.")
    if not all(covered):
        warn(
            f"No working electrode lies at or next to {HAND_AREAS[0][covered.index(False)]}. The "
            "model compares the two sides of the head, so it is much less accurate with one."
        )
    return tuple(sites)


def good_electrodes(
    recordings: Iterable[Recording], preprocessing: Preprocessing
) -> tuple[list[str], dict[str, str]]:
    """The channels that all recordings have, and those that are dead or noisy in half or more."""
    ratios: list[dict[str, float]] = []
    for recording in recordings:
        names = bare_names(recording.channels)
        sizes = dict(zip(names, _amplitudes(recording, preprocessing), strict=True))
        # A channel that is no scalp electrode, such as an EOG, must not set the standard.
        scalp = [sizes[name] for name in sites_of(names) if sizes[name] > 0] or [1.0]
        typical = np.quantile(scalp, 0.5, method="higher")
        ratios.append({name: size / typical for name, size in sizes.items()})
    spellings = [{site_name(name): ratio for name, ratio in one.items()} for one in ratios]
    shared = [name for name in ratios[0] if all(site_name(name) in one for one in spellings)]
    faults = {}
    for name in shared:
        own = np.array([one[site_name(name)] for one in spellings])
        if np.mean(own < DEAD) >= 0.5:
            faults[name] = "flat"
        elif np.mean(own > NOISY) >= 0.5:
            faults[name] = "noisy"
    return shared, faults


def _amplitudes(recording: Recording, preprocessing: Preprocessing) -> np.ndarray:
    """Each channel's median absolute value in the pass band, over a few stretches of signal."""
    signals = recording.signals
    if recording.is_epoched:
        sample = signals[:: max(len(signals) // 16, 1)]
    else:
        whole = LazySignals(lambda start, stop: signals[..., start:stop].copy(), signals.shape, "")
        sample = np.array(whole.probe(), ndmin=3)
    # Differences remove the offset, which a gap would otherwise turn into a step.
    steps = np.nan_to_num(np.diff(sample), posinf=0, neginf=0)
    unresampled = preprocessing.model_copy(update={"resample": None})
    return np.median(np.abs(unresampled.apply_filters(steps, recording.sfreq)), axis=(0, 2))
