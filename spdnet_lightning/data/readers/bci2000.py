"""BCI2000 ``.dat`` files, versions 1.0 and 1.1.

A text header defines states and parameters. Each sample then holds a little-endian value for every
channel, followed by the states packed into bits. MNE's reader is not used: as of 1.13 it ignores
the gains, offsets and channel names, and every state but StimulusCode.
"""

import re
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np

from spdnet_lightning.core.errors import InputError, listing, warn
from spdnet_lightning.core.limits import check_memory
from spdnet_lightning.data.readers.markers import runs
from spdnet_lightning.data.readers.options import Request
from spdnet_lightning.data.readers.picking import ChannelList, choose_marker, find_marker
from spdnet_lightning.data.readers.units import microvolts_per
from spdnet_lightning.data.recording import Event, Recording

CLASS_STATES = ("StimulusCode", "TargetCode")
_SAMPLE_TYPES = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_QUANTITY = re.compile(r"([-+]?[\d.]+(?:e[-+]?\d+)?)(.*)", re.IGNORECASE)


class _Header(NamedTuple):
    """The header's length in bytes, and what it defines.

    Attributes:
        sample: The layout of one sample, with the fields ``signal`` and ``states``.
        states: The first bit and the number of bits of each state.
        parameters: The words after the equals sign of each parameter.
    """

    length: int
    sample: np.dtype
    states: dict[str, tuple[int, int]]
    parameters: dict[str, list[str]]

    def for_each_channel(self, name: str) -> list[str]:
        """The entries of a list parameter, or none if it is absent or empty."""
        words = self.parameters.get(name, ["0"])
        # A list opens with its length, or with a label for each entry in braces.
        start = words.index("}") + 1 if words[0] == "{" else 1
        count = start - 2 if words[0] == "{" else int(words[0])
        return words[start : start + min(count, self.sample["signal"].shape[0])]


def read(request: Request) -> Recording:
    """Read the signal as (value - SourceChOffset) × SourceChGain, and a state as events."""
    path, header = request.path, _read_header(request.path)
    n_channels = header.sample["signal"].shape[0]
    n_samples, rest = divmod(path.stat().st_size - header.length, header.sample.itemsize)
    if n_samples < 1:
        raise InputError(f"{path} is cut short: it ends before its first data. Copy it again.")
    if rest:
        warn(f"{path} is cut short: it ends in the middle of a sample.")
    rate, unit = _quantity(header.parameters["SamplingRate"][0])
    sfreq = rate * {"": 1, "hz": 1, "khz": 1000}[unit.casefold()]

    own = [unquote(name, "latin-1").strip("%") for name in header.for_each_channel("ChannelNames")]
    own += [""] * (n_channels - len(own))
    own = [name or str(row + 1) for row, name in enumerate(own)]
    channels = ChannelList(own, request.origin, request.channels, request.options.channel_names)
    rows = channels.pick()
    check_memory(12 * len(rows) * n_samples, f"Reading {path}", "Pick fewer `channels`.")

    offsets = header.for_each_channel("SourceChOffset") or ["0"] * n_channels
    gains = header.for_each_channel("SourceChGain") or ["1"] * n_channels
    samples = np.memmap(path, header.sample, "r", header.length, (n_samples,))
    signals = np.array(samples["signal"][:, rows].T, dtype=float, order="C")
    signals -= [[_quantity(offsets[row])[0]] for row in rows]
    signals *= [[_microvolts(gains[row])] for row in rows]
    events = _events(samples["states"], header, request, sfreq) if request.needs_events else []
    return channels.recording(signals, sfreq, events)


def _read_header(path: Path) -> _Header:
    with path.open("rb") as stream:
        first_line = stream.readline(1000).decode("latin-1").casefold()
        sizes = dict(re.findall(r"(\w+)=\s*(\S+)", first_line.replace("length=", "len=")))
        if "headerlen" not in sizes:
            raise InputError(
                f"{path} is no BCI2000 recording, the only kind of .dat that is read. If it is a "
                "table, rename it to .txt; if it is BrainVision's, give its .vhdr."
            )
        length = int(sizes["headerlen"])
        if not stream.tell() <= length <= path.stat().st_size:
            raise InputError(f"{path} is cut short: it ends within its header. Copy it again.")
        lines = stream.read(length - stream.tell()).decode("latin-1").split("\n")
    sample_type = _SAMPLE_TYPES[sizes.get("dataformat", "int16")]
    signal = ("signal", sample_type, (int(sizes["sourcech"]),))
    sample = np.dtype([signal, ("states", "u1", (int(sizes["statevectorlen"]),))])
    states, parameters = {}, {}
    for line in lines:
        definition, is_parameter, value = line.partition("=")
        words = definition.split()
        if is_parameter and words:
            parameters[words[-1]] = re.findall(r"[{}]|[^\s{}]+", value.partition(" //")[0])
        elif len(words) == 5 and (words[1] + words[3] + words[4]).isdecimal():
            name, n_bits, _, byte, bit = words
            states[name] = 8 * int(byte) + int(bit), int(n_bits)
    return _Header(length, sample, states, parameters)


def _quantity(text: str) -> tuple[float, str]:
    """Split ``256Hz`` into its number and its unit."""
    if not (match := _QUANTITY.fullmatch(text)):
        raise ValueError(f"'{text}' is no number")
    return float(match[1]), match[2]


def _microvolts(gain: str) -> float:
    number, unit = _quantity(gain)
    return number * (microvolts_per(unit) or 1.0)


def _events(packed: np.ndarray, header: _Header, request: Request, sfreq: float) -> list[Event]:
    """Each stretch in which the chosen state holds one value other than 0."""
    states = list(header.states)
    if request.marker:
        states = [states[find_marker(request.marker, states, "state", request.origin)]]
    else:
        states = [name for name in CLASS_STATES if name in states]
    values = {name: _unpack(packed, *header.states[name]) for name in states}
    if chosen := choose_marker((name for name in states if values[name].any()), "state"):
        return [event for event in runs(values[chosen], sfreq) if event.name != "0"]
    if not request.marker:
        warn(
            f"{request.path} sets neither {' nor '.join(CLASS_STATES)}. If another state holds the "
            f"events, set `marker` from: {listing(header.states, most=40)}."
        )
    return []


def _unpack(packed: np.ndarray, first_bit: int, n_bits: int) -> np.ndarray:
    """One state from ``(samples, bytes)``; its lowest bit comes first."""
    if n_bits > 64 or first_bit + n_bits > 8 * packed.shape[1]:
        raise ValueError("a state lies outside the state vector")
    values = np.zeros(len(packed), dtype=np.uint64)
    for place in range(n_bits):
        byte, bit = divmod(first_bit + place, 8)
        values |= (packed[:, byte] >> bit & 1).astype(np.uint64) << place
    return values
