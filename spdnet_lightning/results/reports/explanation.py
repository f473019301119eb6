"""The sections that show what a decoder has learned."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from spdnet_lightning.data.channels import position
from spdnet_lightning.explain.explanation import Explanation
from spdnet_lightning.explain.spectra import Spectra
from spdnet_lightning.plots.maps import (
    LEAST_TO_INTERPOLATE,
    channel_by_delay,
    channel_by_frequency,
    scalp,
)
from spdnet_lightning.plots.style import label
from spdnet_lightning.results.reports.page import Picture, Section, Table

MOST_CLASSES = 4
MOST_CHANNELS = 16
MOST_FINDINGS = 5


def describe_use(found: Explanation) -> str:
    """A sentence or two on what the decoder relies on; empty if the maps do not tell."""
    sentences = [f"It relies most on {finding}." for finding in found.spectra.findings()[:1]]
    peaks = [
        f"for {name} at {found.rows.channels[shares.sum(1).argmax()]}"
        for name, shares in list(found.grad_cam_shares().items())[:MOST_CLASSES]
        if found.rows and len(found.rows.channels) > 1 and shares.any()
    ]
    if peaks:
        sentences.append(f"By GradCAM++, more power speaks {', and '.join(peaks)}.")
    return " ".join(sentences)


def _basis(found: Explanation, n_available: int, what: str) -> str:
    if n_available == 1:
        return "The maps are those of one trial."
    share = "all" if found.n_trials == n_available else f"an even sample of {found.n_trials} of the"
    return f"The maps rest on {share} {n_available} {what}."


def grad_cam_section(found: Explanation, n_available: int, what: str) -> Section:
    """Each class's GradCAM++ map, summed to channels and delays."""
    if not (found.rows and (shares := found.grad_cam_shares())):
        return Section("GradCAM++")
    channels, groups = found.rows.channels, found.rows.groups
    shown = dict(list(shares.items())[:MOST_CLASSES])
    numbers = _grid({"class": list(shares), "channel": channels, "group": groups})
    reading = (
        "Where more power speaks for each class, at the network's ReEig layer; beside each "
        "channel is its share. A rhythm that one class weakens therefore shows in the other's "
        "map: imagining the right hand weakens C3, so expect C3 in the map of the left hand."
    )
    if len(found.rows.used) < len(found.rows.names):
        reading += (
            " The model does not have the grey cells, so the channels with delays get a larger "
            "share whatever the data."
        )
    if len(shown) < len(shares):
        reading += f" These are the first {MOST_CLASSES} classes; the CSV has all."
    figure = channel_by_delay(shown, channels, groups)
    numbers["share"] = np.ravel(list(shares.values()))
    items = [Picture("gradcam", "By channel and delay", reading, figure, numbers)]
    if len(places := _places(channels)) >= LEAST_TO_INTERPOLATE:
        rows = [channels.index(name) for name in places]
        maps = [
            (f"For {label(name, 18)}", "% of the class's map", 100 * values[rows].sum(1))
            for name, values in shown.items()
        ]
        reading = "Each channel's share, seen from above with the nose up."
        figure, numbers = scalp(maps, places, signed=False), _by_place(maps, places)
        items.append(Picture("gradcam_scalp", "On the scalp", reading, figure, numbers))
    return Section("GradCAM++", [_basis(found, n_available, what)], items=items)


def relevance_section(found: Explanation, n_available: int, what: str) -> Section:
    """Which channels and frequencies carry the decision."""
    spectra = found.spectra
    lead = [] if found.class_maps else [_basis(found, n_available, what)]
    items: list[Picture | Table] = []
    if findings := spectra.findings()[:MOST_FINDINGS]:
        rows = [
            (f.channel, f.frequency, f"{f.change} for {f.class_name}", f.share) for f in findings
        ]
        items.append(
            Table(
                "findings",
                "The most relevant channels",
                "Each channel's share of all relevance, and the frequency at which it peaks. "
                "Imagining a hand weakens 8–30 Hz over the opposite motor cortex (C3 for the "
                "right hand). Frontal channels suggest the eyes, and fast activity at the rim of "
                "the cap suggests muscle.",
                pd.DataFrame(rows, columns=["Channel", "Peak (Hz)", "Power is", "Share"]),
                {"Peak (Hz)": "g", "Share": ".0%"},
            )
        )
    elif spectra.sensitivity is None:
        lead.append(
            "This decoder's output has no slope in a channel's power, so only its pattern is shown."
        )
    cautions = []
    if spectra.is_empty:
        cautions.append("The maps are empty: the decoder gives these trials all the same answer.")
    if len(spectra.classes) > MOST_CLASSES:
        cautions.append(f"The figures show the first {MOST_CLASSES} classes.")
    items.append(_spectra(spectra))
    if on_scalp := _scalp(spectra):
        items.append(on_scalp)
    return Section("Channels and frequencies", lead, cautions, items=items)


def _shown_classes(spectra: Spectra) -> list[int]:
    """With two classes one map is the other's negative."""
    count = len(spectra.classes)
    return [1] if count == 2 else list(range(min(count, MOST_CLASSES)))


def _colours(spectra: Spectra) -> str:
    if len(spectra.classes) > 2:
        return "Red is stronger for the class named than for the rest, and blue weaker."
    return (
        f"Red is stronger for {spectra.classes[1]} than for {spectra.classes[0]}; blue is weaker."
    )


def _spectra(spectra: Spectra) -> Picture:
    kinds = [("pattern", "dB per sd of the output", spectra.pattern)]
    reading = "The pattern is how power changes with the decoder's output."
    if spectra.sensitivity is not None and spectra.relevance is not None:
        kinds.insert(0, ("relevance", "share of the total", spectra.relevance))
        kinds.append(("sensitivity", "log-odds per dB", spectra.sensitivity))
        reading = (
            "Read relevance first: it is large where the pattern (how power changes with the "
            "output) agrees with the sensitivity (how the output would respond to more power)."
        )
        if spectra.is_one_trial:
            del kinds[1]
            reading = "One trial has no pattern, so its relevance is its sensitivity to power."
    reading += f" {_colours(spectra)}"
    rows = np.sort(np.argsort(-np.abs(kinds[0][2]).sum((0, 2)), kind="stable")[:MOST_CHANNELS])
    if len(rows) < len(spectra.channels):
        reading += f" These are the {len(rows)} strongest channels; the CSV has all."
    if spectra.ambiguous.any():
        reading += (
            " Over the hatching the decoder's delays cannot tell a frequency from another in the "
            "band, so a peak there is placed by the signal rather than by the weights."
        )
    maps = [
        (f"{name.capitalize()}: {label(spectra.classes[number], 18)}", unit, values[number, rows])
        for number in _shown_classes(spectra)
        for name, unit, values in kinds
    ]
    numbers = _grid(
        {"class": spectra.classes, "channel": spectra.channels, "hertz": spectra.frequencies}
    )
    numbers = numbers.assign(
        **{name: values.ravel() for name, _, values in kinds},
        ambiguous=np.resize(spectra.ambiguous, len(numbers)),
    )
    channels = [spectra.channels[row] for row in rows]
    figure = channel_by_frequency(maps, channels, spectra.frequencies, spectra.ambiguous)
    return Picture("relevance", "By channel and frequency", reading, figure, numbers)


def _grid(axes: Mapping[str, Sequence[str] | np.ndarray]) -> pd.DataFrame:
    return pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)


def _places(channels: Sequence[str]) -> dict[str, np.ndarray]:
    # Two names for one place, as T3 and T7, cannot be interpolated between.
    names = {tuple(at): name for name in channels if (at := position(name)) is not None}
    return {name: np.array(at) for at, name in names.items()}


def _by_place(
    maps: Sequence[tuple[str, str, np.ndarray]], places: Mapping[str, np.ndarray]
) -> pd.DataFrame:
    cells = [(t, name, v) for t, _, values in maps for name, v in zip(places, values, strict=True)]
    return pd.DataFrame(cells, columns=["map", "channel", "value"])


def _scalp(spectra: Spectra) -> Picture | None:
    if spectra.is_empty or not (places := _places(spectra.channels)):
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
    reading = f"Seen from above, nose up, at the frequencies that count most. {_colours(spectra)}"
    if missing := len(spectra.channels) - len(places):
        reading += (
            f" {missing} of the channels have no 10-05 position of their own, and are left out."
        )
    return Picture("scalp", "On the scalp", reading, scalp(maps, places), _by_place(maps, places))


def _two_peaks(strength: np.ndarray, frequencies: np.ndarray) -> list[int]:
    """The strongest frequency, and the strongest of another rhythm: over 4 Hz away."""
    first = int(strength.argmax())
    far = np.flatnonzero(np.abs(frequencies - frequencies[first]) > 4)
    return sorted([first, int(far[strength[far].argmax()])]) if len(far) else [first]
