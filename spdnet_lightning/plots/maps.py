"""Heat maps of channels: by delay, by frequency, over time, and as the cells of a matrix."""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from spdnet_lightning.plots.heat_maps import Panel, Scale, Ticks, heat_maps, rule
from spdnet_lightning.plots.style import GREY, SIGNED, label

MOST_CLASSES = 4
MOST_CHANNELS = 12
MOST_TICKS = 12
MOST_NAMED_ROWS = 12


def z_scale(z: np.ndarray, is_noise: bool, least: int = 4) -> Scale:
    """The colours of GradCAM++ maps. Those of a model that is at chance are grey.

    The scale reaches ``least`` or more, so that a weak map stays pale.
    """
    limit = max(math.ceil(np.nanmax(z)), least)
    return Scale("Greys" if is_noise else "Reds", 0, limit, "SD above shuffled labels (z)")


def channel_by_delay(
    z: Mapping[str, np.ndarray],
    shares: np.ndarray,
    marked: np.ndarray,
    channels: Sequence[str],
    groups: Sequence[str],
    scale: Scale,
) -> Figure:
    """A panel for each class's ``z`` ``(channels, groups)``, whose groups are delays or bands.

    Beside a channel's name stand its share and, if it is marked, a star; ``shares`` and ``marked``
    are ``(classes, channels)``. Of many channels, the marked and the strongest are shown.
    """
    rows = np.sort(np.argsort(-(shares + marked).max(0), kind="stable")[:MOST_CHANNELS])
    are_delays = all(re.fullmatch(r"[\d.]+ ms", name) for name in groups)
    names = [name.removesuffix(" ms") if are_delays else label(name, 16) for name in groups]
    across: Ticks = dict(list(enumerate(names))[:: math.ceil(len(names) / MOST_TICKS)])
    panels = []
    for (name, values), share, stars in zip(z.items(), shares, marked, strict=False):
        down: Ticks = {
            place: f"{'★ ' * bool(stars[row])}{label(channels[row], 12)} ({share[row]:.0%})"
            for place, row in enumerate(rows)
        }
        title = f"More power here points to {label(name, 16)}"
        panels.append(Panel(title, values[rows], scale, across, down))
    titles = (
        "Delay (ms)" if are_delays else "Delay or band",
        "Channel" + f" ({len(rows)} of {len(channels)})" * (len(rows) < len(channels)),
    )
    return heat_maps(panels, (2.6, 0.15 * max(len(rows), 7)), 2, titles, not are_delays)[0]


def channel_by_frequency(
    maps: Sequence[tuple[str, str, np.ndarray]],
    channels: Sequence[str],
    frequencies: np.ndarray,
    ambiguous: np.ndarray,
) -> Figure:
    """Signed maps ``(channels, frequencies)``, each with its title and unit, three to a line.

    A grey strip along the lower edge marks the ``ambiguous`` frequencies.
    """
    down: Ticks = {row: label(name, 12) for row, name in enumerate(channels)}
    panels = [
        Panel(title, values, Scale.signed(values, unit), _round_ticks(frequencies), down)
        for title, unit, values in maps
    ]
    size = 4, 0.13 * max(len(channels), 8)
    figure, transforms = heat_maps(panels, size, 3, ("Frequency (Hz)", ""))
    spans = np.flatnonzero(np.diff(np.r_[False, ambiguous, False])).reshape(-1, 2) - 0.5
    for cells in transforms:
        for span in spans:
            rule(figure, cells, span, [len(channels) - 0.5] * 2, linewidth=3, solid_capstyle="butt")
    return figure


def time_by_frequency(
    change: Mapping[str, np.ndarray],
    channels: Sequence[str],
    frequencies: np.ndarray,
    times: np.ndarray,
) -> Figure:
    """Each class's power ``change`` ``(channels, frequencies, times)`` in percent, as a line."""
    limit = np.clip(10 * math.ceil(max(np.abs(one).max() for one in change.values()) / 10), 50, 100)
    scale = Scale(SIGNED, -limit, limit, "Change in power (%)")
    across = _round_ticks(times)
    down = {len(frequencies) - 1 - place: text for place, text in _round_ticks(frequencies).items()}
    panels = [
        Panel(f"{label(channel, 10)}, {label(name, 16)}", values[::-1], scale, across, down)
        for name, by_channel in change.items()
        for channel, values in zip(channels, by_channel, strict=True)
    ]
    titles = "Time from the cue (s)", "Frequency (Hz)"
    figure, transforms = heat_maps(panels, (2.2, 1.1), len(channels), titles)
    cue = float(np.interp(0, times, np.arange(len(times))))
    for cells in transforms if times[0] < 0 else ():
        rule(
            figure, cells, [cue, cue], [-0.5, len(frequencies) - 0.5], color="black", linestyle=":"
        )
    return figure


def matrix_maps(
    maps: Mapping[str, np.ndarray], scale: Scale, groups: Sequence[str], channels: Sequence[str]
) -> Figure:
    """Maps by title, of a matrix whose rows are the ``channels`` within each of the ``groups``."""
    count, size = len(channels), len(channels) * len(groups)
    across: Ticks = {
        number * count + (count - 1) / 2: label(groups[number], 14)
        for number in range(0, len(groups), math.ceil(len(groups) / MOST_TICKS))
    }
    down: Ticks = {row: label(channels[row % count], 10) for row in range(size)}
    if len(groups) == 1:
        across = down
    elif size > MOST_NAMED_ROWS or count == 1:
        down = across
    panels = [Panel(title, values, scale, across, down) for title, values in maps.items()]
    figure, transforms = heat_maps(panels, (2.2, 2.2), 2, turn_ticks=True)
    # Lines between the groups, as one path that NaN interrupts.
    edges = np.repeat(np.arange(count, size, count) - 0.5, 3)
    ends = np.resize([-0.5, size - 0.5, np.nan], len(edges))
    for cells in transforms if count > 1 else ():
        rule(figure, cells, [*edges, *ends], [*ends, *edges], color="#999", linewidth=0.3)
    return figure


def person_by_channel(
    z: Mapping[str, np.ndarray],
    people: Sequence[str],
    channels: Sequence[str],
    marked: np.ndarray,
    scale: Scale,
) -> Figure:
    """A panel for each class's ``z`` ``(people, channels)``, whose last row is their average.

    ``marked`` ``(classes, channels)`` says which cells of that row get a star.
    """
    across: Ticks = {place: label(name, 10) for place, name in enumerate(channels)}
    down: Ticks = {place: label(name, 28) for place, name in enumerate(people)}
    panels = [
        Panel(f"More power points to {label(name, 16)}", values, scale, across, down)
        for name, values in z.items()
    ]
    size = max(0.16 * len(channels), 2.2), 0.15 * max(len(people), 5)
    figure, transforms = heat_maps(panels, size, 2, ("Channel", "Subject"), len(channels) > 5)
    last = len(people) - 1
    for cells, stars in zip(transforms, marked, strict=False):
        figure.add_artist(
            Rectangle((-0.5, last - 0.5), len(channels), 1, transform=cells, fill=False, ec=GREY)
        )
        columns = np.flatnonzero(stars).tolist()
        star = {"marker": "*", "markersize": 7, "markerfacecolor": "white", "linestyle": ""}
        rule(figure, cells, columns, [last] * len(columns), color="black", mew=0.5, **star)
    return figure


def _round_ticks(values: np.ndarray) -> Ticks:
    """Round numbers within evenly spaced ``values``, by their place among those."""
    ticks = np.array(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(values[0], values[-1]))
    ticks = ticks[(values[0] <= ticks) & (ticks <= values[-1])]
    places = np.interp(ticks, values, np.arange(len(values)))
    return {place: f"{tick:g}".replace("-", "−") for place, tick in zip(places, ticks, strict=True)}
