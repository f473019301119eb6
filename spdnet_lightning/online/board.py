"""Reading a headset through BrainFlow."""

import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib import resources
from types import ModuleType
from typing import Any

import numpy as np

from spdnet_lightning.core.errors import InputError, first_line, require, suggest
from spdnet_lightning.online.lsl import MarkerStream
from spdnet_lightning.online.source import RECONNECT_SECONDS, Chunk, SignalSource

POLL_SECONDS = 0.005
BUFFER_SECONDS = 60
# A dongle may hold samples back for half a second and then deliver them all.
STALL_SECONDS = 1.0
# The largest share by which a board's clock is taken to run fast or slow.
LARGEST_DRIFT = 0.05


def _brainflow() -> ModuleType:
    brainflow = require("brainflow", "live", "Reading a board")
    if sys.version_info < (3, 12):
        # BrainFlow asks for a module's files, which only a package has before Python 3.12, and
        # then falls back on pkg_resources, which setuptools no longer ships.
        brainflow.board_shim.files = lambda _: resources.files("brainflow")
    return brainflow


class BoardSource(SignalSource):
    """The EEG channels of a BrainFlow board.

    Args:
        board: A name such as ``cyton`` or ``synthetic``, or BrainFlow's number.
        options: Fields of ``BrainFlowInputParams``, such as ``serial_port``.
        markers: The name of an LSL stream of cues, or ``""`` for the only one of type Markers.
        channel_names: Names for all its EEG channels, in place of the maker's default montage.
        scale: The factor to µV, if BrainFlow's is wrong.
        wait: How many seconds to look for the stream of cues.
    """

    def __init__(
        self,
        board: str | int,
        options: Mapping[str, Any] | None = None,
        markers: str | None = None,
        channel_names: Sequence[str] | None = None,
        scale: float | None = None,
        wait: float = 10.0,
    ) -> None:
        brainflow = _brainflow()
        brainflow.BoardShim.disable_board_logger()
        number, self._scale = _board_number(board), scale or 1.0
        self.name = f"Board {_board_name(number)}"
        self._is_file = number == brainflow.BoardIds.PLAYBACK_FILE_BOARD
        parameters = _parameters(options or {})
        self._markers = None if markers is None else MarkerStream(markers, wait)
        try:
            self._board = brainflow.BoardShim(number, parameters)
            described = brainflow.BoardShim.get_board_descr(self._board.get_board_id())
            if "eeg_channels" not in described:
                raise InputError(f"{self.name} has no EEG channels. Choose another `board`.")
            self.sfreq, self._rows = float(described["sampling_rate"]), described["eeg_channels"]
            self._time_row = described["timestamp_channel"]
            names = described.get("eeg_names", "").split(",")
            self._name_channels(len(self._rows), names, channel_names)
            self._start()
        except brainflow.BrainFlowError as error:
            example = "file=NAME and master_board=cyton" if self._is_file else "serial_port=COM3"
            raise InputError(
                f"{self.name} did not start ({first_line(error)}). Check that it is on and free, "
                f"and give what it needs with `board_option`, such as {example}."
            ) from error
        self._clock = SampleClock(self.sfreq)
        self._heard = self._tried = self.now()

    def now(self) -> float:
        return time.time()

    def read(self, timeout: float) -> Chunk | None:
        deadline = time.monotonic() + timeout
        while (rows := self._pull()) is None:
            if time.monotonic() >= deadline:
                return self._silence()
            time.sleep(POLL_SECONDS)
        self._heard = self._tried = self.now()
        stamps = self._clock.stamps(rows[self._time_row])
        events = self._markers.pull(self.now) if self._markers else ()
        return Chunk(rows[self._rows] * self._scale, stamps, events)

    def close(self) -> None:
        if self._markers:
            self._markers.close()
        self._release()

    def _release(self) -> None:
        with suppress(_brainflow().BrainFlowError):
            self._board.release_session()

    def _start(self) -> None:
        self._board.prepare_session()
        self._board.start_stream(round(BUFFER_SECONDS * self.sfreq))

    def _pull(self) -> np.ndarray | None:
        with suppress(_brainflow().BrainFlowError):
            if self._board.get_board_data_count():
                return self._board.get_board_data()
        return None

    def _silence(self) -> Chunk | None:
        is_lost = self.now() - self._heard > STALL_SECONDS
        if is_lost and self._is_file:
            return None
        if self.now() - self._tried > RECONNECT_SECONDS:
            self._release()
            with suppress(_brainflow().BrainFlowError):
                self._start()
            self._tried = self.now()
        return self._no_samples(is_lost=is_lost)


class SampleClock:
    """Evenly spaced timestamps for samples that are stamped as they arrive, in bursts.

    It counts samples, and leans toward the arrivals that were least delayed. When the count is
    off by more than ``STALL_SECONDS``, samples were lost, and it jumps.
    """

    def __init__(self, sfreq: float) -> None:
        self._period, self._last = 1 / sfreq, -np.inf

    def stamps(self, arrivals: np.ndarray) -> np.ndarray:
        """The timestamps of the next samples, from their times of arrival ``(samples,)``."""
        elapsed = self._period * np.arange(1, len(arrivals) + 1)
        delay = (arrivals - elapsed).min() - self._last
        if abs(delay) > STALL_SECONDS:
            self._last, delay = (arrivals - elapsed).min(), 0.0
        stretch = np.clip(delay / elapsed[-1], -5 * LARGEST_DRIFT, LARGEST_DRIFT)
        stamps = self._last + elapsed * (1 + stretch)
        self._last = stamps[-1]
        return stamps


def _board_name(number: int) -> str:
    return _brainflow().BoardIds(number).name.lower().replace("_board", "")


def _board_number(board: str | int) -> int:
    numbers = {
        _board_name(one): int(one) for one in _brainflow().BoardIds if one.name != "NO_BOARD"
    }
    name = str(board).lower().replace("_board", "")
    for known, number in numbers.items():
        if name.replace("-", "_") == known or name == str(number):
            return number
    raise InputError(f"Unknown board '{board}'. {suggest(name, numbers)}")


def _parameters(options: Mapping[str, Any]) -> Any:
    parameters = _brainflow().BrainFlowInputParams()
    defaults = vars(parameters)
    for key, value in options.items():
        if key not in defaults:
            raise InputError(f"Unknown board option '{key}'. {suggest(key, defaults)}")
        if key == "master_board":
            value = _board_number(value)
        elif isinstance(defaults[key], int) and not str(value).isdecimal():
            raise InputError(f"The board option {key} takes a whole number, not '{value}'.")
        setattr(parameters, key, str(value) if isinstance(defaults[key], str) else int(value))
    return parameters
