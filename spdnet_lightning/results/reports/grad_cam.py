"""The section that shows a network's GradCAM++ maps, judged against shuffled labels."""

import numpy as np

from spdnet_lightning.core.errors import listing
from spdnet_lightning.data.labels import are_left_and_right
from spdnet_lightning.explain.explanation import Explanation
from spdnet_lightning.explain.pictures import draw_by_delay, scale_of
from spdnet_lightning.explain.shuffles import N_SHUFFLES, JudgedMaps
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.decoder.info import is_at_chance
from spdnet_lightning.plots.maps import MOST_CLASSES
from spdnet_lightning.plots.scalp import LEAST_TO_INTERPOLATE, ScalpMap, scalp
from spdnet_lightning.plots.style import label
from spdnet_lightning.results.reports.electrodes import electrode_places, scalp_table
from spdnet_lightning.results.reports.page import Picture, Section, grid_table


def describe_marks(maps: JudgedMaps) -> str:
    """A sentence on which channels stand out; empty if none was tested."""
    if np.isnan(maps.p).all():
        return ""
    found = []
    for name, z, marked in zip(maps.classes, maps.z, maps.marked, strict=True):
        if channels := [maps.channels[row] for row in np.argsort(-z) if marked[row]]:
            found.append(f"more power at {listing(channels, most=4)} points to {name}")
    if not found:
        return "In the GradCAM++ maps, no channel stands out from shuffled labels."
    return f"In the GradCAM++ maps, {', and '.join(found[:MOST_CLASSES])}."


def grad_cam_section(found: Explanation, decoder: Decoder) -> Section:
    """Each class's map by channel and delay and, for a full cap, on the scalp."""
    if (maps := found.grad_cam) is None:
        reason = "GradCAM++ is drawn at a ReEig layer, and this model has none."
        return Section("GradCAM++", [reason], folded=True)
    lead = [
        "GradCAM++ shows where the network takes more power as a sign of each class. A rhythm "
        "that one class weakens therefore shows in the map of the other class."
    ]
    if set(map(str.upper, maps.channels)) >= {"C3", "C4"} and are_left_and_right(maps.classes):
        lead[0] += (
            " Imagining the right hand weakens the rhythm at C3, over the left side of the brain, "
            "so expect C3 in the map for the left hand, and C4 in the map for the right."
        )
    if found.rows and not found.rows.are_channels:
        lead.append(
            "The rows of this network's matrices stand for no channel, so they are only numbered."
        )
    lead.append(_how_judged(maps, decoder))
    reading = "A percentage is the channel's share of its class's map."
    if any(group.endswith(" ms") for group in maps.groups):
        reading += (
            " A column in ms is a copy of the signal that is delayed by that much, and not a time "
            "after the cue."
        )
    if np.isnan(maps.cell_z).any():
        reading += " The network has no input for the evenly grey cells."
    if len(maps.classes) > MOST_CLASSES:
        reading += f" These are the first {MOST_CLASSES} classes; the CSV file has all."
    numbers = grid_table({"class": maps.classes, "channel": maps.channels, "group": maps.groups})
    by_channel = {"channel_z": maps.z, "channel_p": maps.p, "marked": maps.marked}
    numbers = numbers.assign(
        share=maps.shares.ravel(),
        z=maps.cell_z.ravel(),
        **{name: values.repeat(len(maps.groups)) for name, values in by_channel.items()},
    )
    figure = draw_by_delay(maps, decoder.info.verdict)
    items = [Picture("gradcam", "By channel and delay", reading, figure, numbers)]
    if len(places := electrode_places(maps.channels)) >= LEAST_TO_INTERPOLATE:
        rows = [maps.channels.index(name) for name in places]
        z, scale = maps.z[:, rows].clip(min=0), scale_of(maps, maps.z, decoder.info.verdict)
        drawn = [
            ScalpMap(
                f"For {label(name, 18)}",
                values,
                scale,
                np.array(list(places))[marked[rows]].tolist(),
            )
            for name, values, marked in zip(
                maps.classes[:MOST_CLASSES], z, maps.marked, strict=False
            )
        ]
        reading = (
            "The head is seen from above, with the nose up and its left side on the left. A ring "
            "and a name show each marked channel."
        )
        figure, numbers = scalp(drawn, places), scalp_table(drawn, list(places))
        items.insert(0, Picture("gradcam_scalp", "On the scalp", reading, figure, numbers))
    return Section("GradCAM++", lead, items=items).with_caution(found.caution)


def _how_judged(maps: JudgedMaps, decoder: Decoder) -> str:
    if not maps.is_scaled:
        return "There are too few trials to compare the maps with shuffled labels."
    text = (
        "The colour says how far a map lies above the maps that shuffled labels give, so it "
        "leaves out what any network of this design would show. "
    )
    if hasattr(decoder.classifier.last_layer, "weight_prior"):
        text += "It also leaves out the map of the pretrained model from which this one started. "
    elif decoder.info.trained_on:
        text += "The map includes what the model learned from other people in pretraining. "
    if not np.isnan(maps.p).all():
        return text + (
            f"A star marks a channel that stands out from {N_SHUFFLES} shuffles (p ≤ 0.05, "
            "corrected for all channels and classes)."
        )
    if is_at_chance(decoder.info.verdict):
        return text + "No channel is marked, because the model did not beat chance."
    return (
        text + "No channel is marked, because that test needs labelled trials and named channels."
    )
