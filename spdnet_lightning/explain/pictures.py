"""The GradCAM++ picture that a report and TensorBoard share."""

import numpy as np
from matplotlib.figure import Figure

from spdnet_lightning.explain.shuffles import JudgedMaps
from spdnet_lightning.models.decoder.info import Verdict, caution_for, is_at_chance
from spdnet_lightning.plots.heat_maps import Scale
from spdnet_lightning.plots.maps import MOST_CLASSES, channel_by_delay, z_scale
from spdnet_lightning.plots.style import paper_style, pixels, stamp


def scale_of(maps: JudgedMaps, values: np.ndarray, verdict: Verdict | None) -> Scale:
    """The colours for some of the ``values`` of ``maps``."""
    scale = z_scale(values, is_at_chance(verdict))
    return scale if maps.is_scaled else scale._replace(high=1, unit="Relative strength")


def draw_by_delay(
    maps: JudgedMaps, verdict: Verdict | None, classes: slice = slice(MOST_CLASSES)
) -> Figure:
    """A panel of channels by delays for each of some classes."""
    return channel_by_delay(
        dict(zip(maps.classes[classes], maps.cell_z[classes], strict=True)),
        maps.shares[classes].sum(2),
        maps.marked[classes],
        maps.channels,
        maps.groups,
        scale_of(maps, maps.cell_z, verdict),
    )


def class_images(maps: JudgedMaps, verdict: Verdict | None) -> dict[str, np.ndarray]:
    """An RGB image ``(height, width, 3)`` for each class, with any caution written on it."""
    images = {}
    with paper_style():
        for number, name in enumerate(maps.classes):
            figure = draw_by_delay(maps, verdict, slice(number, number + 1))
            stamp(figure, caution_for(verdict))
            images[name] = pixels(figure)
    return images
