"""The sections that show what a decoder has learned."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from spdnet_lightning.data.channels import position
from spdnet_lightning.explain.explanation import Explanation, NetworkMaps
from spdnet_lightning.explain.rows import Rows
from spdnet_lightning.explain.spectra import Spectra
from spdnet_lightning.plots.matrices import Map, matrix_maps
from spdnet_lightning.plots.spectra import channel_by_frequency, scalp
from spdnet_lightning.plots.style import label
from spdnet_lightning.results.reports.page import Picture, Section, Table

MOST_CLASSES = 4
MOST_CHANNELS = 16
MOST_FINDINGS = 5
MOST_TABULATED_ROWS = 128
SIGNIFICANT = 0.05
_METHODS = {
    "resize": "GradCAM++, resized",
    "project": "GradCAM++, projected",
    "gradient": "Matrix × gradient",
    "integrated": "Integrated gradients",
}


def relevance_section(found: Explanation, n_available: int, what: str) -> Section:
    """Which channels and frequencies carry the decision."""
    spectra = found.spectra
    share = "all" if found.n_trials == n_available else f"an even sample of {found.n_trials} of the"
    lead = [f"This section and the next rest on {share} {n_available} {what}."]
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
    if not spectra.pattern.any():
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
    axes = {"class": spectra.classes, "channel": spectra.channels, "hertz": spectra.frequencies}
    numbers = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(
        index=False
    )
    numbers = numbers.assign(
        **{name: values.ravel() for name, _, values in kinds},
        ambiguous=np.resize(spectra.ambiguous, len(numbers)),
    )
    channels = [spectra.channels[row] for row in rows]
    figure = channel_by_frequency(maps, channels, spectra.frequencies, spectra.ambiguous)
    return Picture("relevance", "By channel and frequency", reading, figure, numbers)


def _scalp(spectra: Spectra) -> Picture | None:
    # Two names for one place, as T3 and T7, cannot be interpolated between.
    names = {tuple(at): name for name in spectra.channels if (at := position(name)) is not None}
    places = {name: np.array(at) for at, name in names.items()}
    if not places:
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
        for column in _two_peaks(strength, spectra.frequencies):
            title = f"Pattern at {spectra.frequencies[column]:g} Hz: {name}"
            maps.append((title, "dB per sd of the output", pattern[rows, column]))
    reading = f"Seen from above, nose up, at the frequencies that count most. {_colours(spectra)}"
    if missing := len(spectra.channels) - len(places):
        reading += (
            f" {missing} of the channels have no 10-05 position of their own, and are left out."
        )
    cells = [(t, name, v) for t, _, values in maps for name, v in zip(places, values, strict=True)]
    numbers = pd.DataFrame(cells, columns=["map", "channel", "value"])
    return Picture("scalp", "On the scalp", reading, scalp(maps, places), numbers)


def _two_peaks(strength: np.ndarray, frequencies: np.ndarray) -> list[int]:
    """The strongest frequency, and the strongest of another rhythm: over 4 Hz away."""
    first = int(strength.argmax())
    far = np.flatnonzero(np.abs(frequencies - frequencies[first]) > 4)
    return sorted([first, int(far[strength[far].argmax()])]) if len(far) else [first]


def matrix_section(found: Explanation) -> Section:
    """GradCAM++, integrated gradients and t maps, where they apply."""
    items = []
    if found.rows and found.network:
        items.append(_class_maps(found.network, found.rows, found.spectra.classes))
        items.append(_trial_maps(found.network, found.rows))
    if found.rows and found.t_maps:
        items.append(_t_maps(found, found.rows))
    if not (found.rows and items):
        return Section("Matrices")
    lead = "Each cell pairs two rows of the decoder's input. Within a delay or band, the rows "
    lead += "are the channels in the order listed under Data."
    if len(found.rows.names) > MOST_TABULATED_ROWS:
        lead += f" The CSV files hold the first block ({found.rows.groups[0]}) only."
    return Section("Matrices", [lead], items=items)


def _map(title: str, method: str, values: np.ndarray) -> Map:
    signed = method in ("gradient", "integrated")
    # A few extreme cells would leave the rest of a large map blank.
    limit = np.quantile(np.abs(values), 0.999 if values.size > 1000 else 1)
    return Map(f"{_METHODS[method]}\n{title}", values, float(limit), signed)


def _with_zooms(maps: list[tuple[str, str, np.ndarray]], rows: Rows) -> list[list[Map]]:
    """Lines of four maps, each followed by a line of their first blocks."""
    count, lines = len(rows.channels), []
    for start in range(0, len(maps), 4):
        line = maps[start : start + 4]
        lines.append([_map(*one) for one in line])
        if len(rows.groups) > 1 and count > 1:
            block = label(rows.groups[0], 12)
            lines.append([_map(f"{t}, {block}", m, v[:count, :count]) for t, m, v in line])
    return lines


def _class_maps(network: NetworkMaps, rows: Rows, classes: Sequence[str]) -> Picture:
    found = {
        (name, method): own[method]
        for method in ("project", "integrated")
        for name, own in network.by_class.items()
    }
    colours = "red cells speak for the class"
    if len(classes) == 2:
        # Each for its own class, the two maps would look alike: both signs flip.
        if (first := (classes[0], "integrated")) in found:
            found[first] = -found[first]
        colours = f"red cells speak for {classes[1]} and blue ones for {classes[0]}"
    shown = list(network.by_class)[:MOST_CLASSES]
    maps = [(label(name, 14), m, values) for (name, m), values in found.items() if name in shown]
    return Picture(
        "class_maps",
        "Class averages",
        "GradCAM++ is bright for the rows that feed large entries of the ReEig output. That layer "
        "has one feature map, so GradCAM++ hardly depends on the class, and is no evidence for "
        f"one. Integrated gradients depend on it: {colours}, and all cells add up to the change in "
        "log-odds from the average trial. Any second line zooms in on the first block, the plain "
        "channel-by-channel matrix.",
        matrix_maps(_with_zooms(maps, rows), rows.groups, rows.channels),
        _cells({f"{method}_{name}": values for (name, method), values in found.items()}, rows),
    )


def _trial_maps(network: NetworkMaps, rows: Rows) -> Picture:
    trial = network.trial
    truth = f"labelled {trial['label']}" if trial["label"] else "unlabelled"
    maps = [(label(trial["predicted"], 14), *one) for one in network.of_trial.items()]
    return Picture(
        "trial_maps",
        "One trial",
        f"The last trial ({trial['onset']:g} s into its file, {truth}), explained for the "
        f"predicted class, {trial['predicted']}. The first three are ways back from ReEig to the "
        "input. A resized map's cells have no true link to the channels; a projected map's do; "
        "the last two are specific to the class, with red for it.",
        matrix_maps(_with_zooms(maps, rows), rows.groups, rows.channels),
        _cells(network.of_trial, rows),
    )


def _t_maps(found: Explanation, rows: Rows) -> Picture:
    lines = []
    columns: dict[str, np.ndarray] = {}
    for (name, other), tests in found.t_maps.items():
        limit = max(float(np.nan_to_num(np.abs(test.t)).max()) for test in tests.values())
        line = []
        for (test, result), corrected in itertools.product(tests.items(), (False, True)):
            title = f"{test.capitalize()}, {'FDR' if corrected else 'p'} < {SIGNIFICANT}\n"
            title += f"{label(name, 12)} − {label(other, 12)}"
            kept = (result.q if corrected else result.p) < SIGNIFICANT
            line.append(Map(title, np.where(kept, result.t, np.nan), limit, True, "t"))
            columns |= {f"{test}_{key}_{name}": value for key, value in result._asdict().items()}
        lines.append(line)
    return Picture(
        "t_maps",
        "Where the classes differ",
        "A t test of each cell of the input; red is larger for the first class named, and grey "
        "is not significant. By chance alone one cell in twenty passes the uncorrected test, so "
        "trust the maps that control the false discovery rate (FDR). Pairing trials in order is "
        "arbitrary; Welch's test does without.",
        matrix_maps(lines[:MOST_CLASSES], rows.groups, rows.channels),
        _cells(columns, rows),
    )


def _cells(maps: Mapping[str, np.ndarray], rows: Rows) -> pd.DataFrame:
    """The upper triangle of symmetric maps, with a column for each."""
    names = np.array(rows.names)
    first, second = np.triu_indices(
        len(names) if len(names) <= MOST_TABULATED_ROWS else len(rows.channels)
    )
    values = {name: one[first, second].astype(np.float32) for name, one in maps.items()}
    return pd.DataFrame({"row": names[first], "column": names[second], **values})
