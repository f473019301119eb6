"""What the sections with scalp maps share."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from spdnet_lightning.data.channels import position
from spdnet_lightning.plots.scalp import ScalpMap


def electrode_places(channels: Sequence[str]) -> dict[str, np.ndarray]:
    """The positions of those channels that have a 10-05 name, in metres."""
    # Two names for one place, such as T3 and T7, cannot be interpolated between.
    names = {tuple(at): name for name in channels if (at := position(name)) is not None}
    return {name: np.array(at) for at, name in names.items()}


def scalp_table(maps: Sequence[ScalpMap], channels: Sequence[str]) -> pd.DataFrame:
    """The values that scalp maps draw."""
    cells = [
        (one.title, name, value, name in one.marked)
        for one in maps
        for name, value in zip(channels, one.values, strict=True)
    ]
    return pd.DataFrame(cells, columns=["map", "channel", "value", "marked"])
