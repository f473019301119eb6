"""The sections that show channels and frequencies: what the data hold, and what a decoder uses."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from spdnet_lightning.data.labels import are_left_and_right
from spdnet_lightning.data.loading import Reader
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.explain.explanation import Explanation
from spdnet_lightning.explain.power_change import power_change
from spdnet_lightning.explain.spectra import Finding, Spectra
from spdnet_lightning.plots.heat_maps import Scale
from spdnet_lightning.plots.maps import MOST_CLASSES, channel_by_frequency, time_by_frequency
from spdnet_lightning.plots.scalp import ScalpMap, scalp
from spdnet_lightning.plots.style import label
from spdnet_lightning.results.reports.electrodes import electrode_places, scalp_table
from spdnet_lightning.results.reports.page import Picture, Section, Table, grid_table

MOST_CHANNELS = 16
MOST_FINDINGS = 5
HAND_AREAS = ("C3", "CZ", "C4")


def power_section(trials: Trials, found: Explanation, read: Reader | None) -> Section:
    """The change in power around the cue, at the hand areas and the most relevant channels."""
    title, names = "Did the task change the signal?", trials.layout.channels
    hand_areas = [name for area in HAND_AREAS for name in names if name.upper() == area]
    # Choosing channels by a model of noise would show the noise at its most convincing.
    relevant = [] if found.is_noise else [finding.channel for finding in found.spectra.findings()]
    channels = list(dict.fromkeys([*hand_areas, *relevant[:1]]))
    channels = list(dict.fromkeys([*channels, *relevant, *names]))[: max(len(channels), 3)]
    if not (change := power_change(trials, channels, read)):
        return Section(title)
    baseline = "the time before the cue (dotted line)"
    if not change.has_baseline:
        baseline = "the average over all times and classes, because the trials start at the cue"
    reading = (
        f"This figure describes {change.n_trials} trials, not the model. Blue is less power and "
        f"red is more, compared with {baseline}."
    )
    if len(hand_areas) > 1 and are_left_and_right(trials.classes):
        reading += (
            " A person who imagines a hand usually shows blue near 10 Hz or 20 Hz on the opposite "
            "side: at C3 for the right hand, and at C4 for the left."
        )
    reading += " If the classes look alike, a decoder has little to learn from these channels."
    numbers = grid_table(
        {
            "class": list(change.percent),
            "channel": channels,
            "hertz": change.frequencies,
            "seconds": change.times,
        }
    )
    numbers["percent"] = np.ravel(list(change.percent.values())).round(2)
    shown = dict(list(change.percent.items())[:MOST_CLASSES])
    figure = time_by_frequency(shown, channels, change.frequencies, change.times)
    picture = Picture(
        "power_change", "Power around the cue (ERD and ERS)", reading, figure, numbers
    )
    return Section(title, items=[picture])


def relevance_section(found: Explanation) -> Section:
    """Which channels and frequencies carry the decision. It is folded if GradCAM++ comes first."""
    spectra, lead, cautions = found.spectra, [], []
    items: list[Picture | Table] = []
    if findings := spectra.findings()[:MOST_FINDINGS]:
        items.append(_findings(findings))
        lead.append(
            "These maps show what the decoder responds to. They are not tested against shuffled "
            "labels, and they favour any channels that its design favours."
        )
    elif spectra.sensitivity is None:
        lead.append(
            "It cannot be computed how this decoder would respond to more power, so the maps show "
            "only how power varies with its output."
        )
    if spectra.is_empty:
        cautions.append("The maps are empty: the decoder gives these trials all the same answer.")
    if len(spectra.classes) > MOST_CLASSES:
        lead.append(f"The figures show the first {MOST_CLASSES} classes.")
    items.append(_spectra(spectra))
    if on_scalp := _scalp(spectra):
        items.append(on_scalp)
    is_folded = found.grad_cam is not None
    section = Section("Channels and frequencies", lead, cautions, items=items, folded=is_folded)
    return section.with_caution(found.caution)


def _findings(findings: Sequence[Finding]) -> Table:
    rows = [(f.channel, f.frequency, f"{f.change} for {f.class_name}", f.share) for f in findings]
    return Table(
        "findings",
        "The most relevant channels",
        "Each row gives a channel's share of all relevance, and the frequency that matters most "
        "there. Channels on the forehead suggest eye movements, and high frequencies at the rim "
        "of the cap suggest muscle.",
        pd.DataFrame(rows, columns=["Channel", "Peak (Hz)", "Power is", "Share"]),
        {"Peak (Hz)": "g", "Share": ".0%"},
    )


def _shown_classes(spectra: Spectra) -> list[int]:
    """With two classes one map is the other's negative."""
    count = len(spectra.classes)
    return [1] if count == 2 else list(range(min(count, MOST_CLASSES)))


def _colours(spectra: Spectra) -> str:
    if len(spectra.classes) > 2:
        return "Red means more power for the class named than for the rest, and blue less."
    first, second = spectra.classes
    return f"Red means more power for {second} than for {first}, and blue less."


def _spectra(spectra: Spectra) -> Picture:
    kinds = [("pattern", "dB per sd of the output", spectra.pattern)]
    reading = "The pattern is how power changes with the decoder's output."
    if spectra.sensitivity is not None and spectra.relevance is not None:
        kinds.insert(0, ("relevance", "share of the total", spectra.relevance))
        kinds.append(("sensitivity", "log-odds per dB", spectra.sensitivity))
        reading = (
            "The pattern shows how power differs between trials that the decoder assigns to "
            "different classes. The sensitivity shows how the decoder would respond to more "
            "power. Relevance is large where the two agree, so read it first."
        )
        if spectra.is_one_trial:
            del kinds[1]
            reading = "One trial has no pattern, so its relevance is its sensitivity to power."
    reading += f" {_colours(spectra)}"
    rows = np.sort(np.argsort(-np.abs(kinds[0][2]).sum((0, 2)), kind="stable")[:MOST_CHANNELS])
    if len(rows) < len(spectra.channels):
        reading += f" These are the {len(rows)} strongest channels; the CSV file has all."
    if spectra.ambiguous.any():
        reading += (
            " Above a grey strip, the decoder cannot tell a frequency from some other one, so a "
            "peak there comes from the signal and not from the decoder's weights."
        )
    maps = [
        (f"{name.capitalize()}: {label(spectra.classes[number], 18)}", unit, values[number, rows])
        for number in _shown_classes(spectra)
        for name, unit, values in kinds
    ]
    numbers = grid_table(
        {"class": spectra.classes, "channel": spectra.channels, "hertz": spectra.frequencies}
    )
    numbers = numbers.assign(
        **{name: values.ravel() for name, _, values in kinds},
        ambiguous=np.resize(spectra.ambiguous, len(numbers)),
    )
    channels = [spectra.channels[row] for row in rows]
    figure = channel_by_frequency(maps, channels, spectra.frequencies, spectra.ambiguous)
    return Picture("relevance", "By channel and frequency", reading, figure, numbers)


def _scalp(spectra: Spectra) -> Picture | None:
    if spectra.is_empty or not (places := electrode_places(spectra.channels)):
        return None
    rows = [spectra.channels.index(name) for name in places]
    relevance, maps = spectra.relevance, []
    for number in _shown_classes(spectra):
        name, pattern = label(spectra.classes[number], 18), spectra.pattern[number]
        if relevance is not None:
            maps.append(
                (f"Relevance: {name}", "share of the total", relevance[number, rows].sum(1))
            )
        strength = np.abs(pattern if relevance is None else relevance[number]).sum(0)
        for column in [] if spectra.is_one_trial else _two_peaks(strength, spectra.frequencies):
            title = f"Pattern at {spectra.frequencies[column]:g} Hz: {name}"
            maps.append((title, "dB per sd of the output", pattern[rows, column]))
    reading = f"The head is seen from above, with the nose up. {_colours(spectra)}"
    if missing := len(spectra.channels) - len(places):
        reading += (
            f" {missing} of the channels have no 10-05 position of their own, and are left out."
        )
    drawn = [ScalpMap(title, values, Scale.signed(values, unit)) for title, unit, values in maps]
    numbers = scalp_table(drawn, list(places)).drop(columns="marked")
    return Picture("scalp", "On the scalp", reading, scalp(drawn, places), numbers)


def _two_peaks(strength: np.ndarray, frequencies: np.ndarray) -> list[int]:
    """The strongest frequency, and the strongest of another rhythm: over 4 Hz away."""
    first = int(strength.argmax())
    far = np.flatnonzero(np.abs(frequencies - frequencies[first]) > 4)
    return sorted([first, int(far[strength[far].argmax()])]) if len(far) else [first]
