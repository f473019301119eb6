"""Reading a headset through BrainFlow."""

import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib import resources
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from spdnet_lightning.core.errors import InputError, first_line, require, suggest
from spdnet_lightning.online.lsl import MarkerStream
from spdnet_lightning.online.source import Chunk, Device

POLL_SECONDS = 0.005
BUFFER_SECONDS = 60
# The boards that pass on the signal of another one, which `master_board` names.
RELAYS = ("playback_file", "streaming")


def _brainflow() -> ModuleType:
    brainflow = require("brainflow", "live", "Reading a board")
    if sys.version_info < (3, 12):
        # BrainFlow asks for a module's files, which only a package has before Python 3.12, and
        # then falls back on pkg_resources, which setuptools no longer ships.
        brainflow.board_shim.files = lambda _: resources.files("brainflow")
    return brainflow


class BoardSource(Device):
    """The EEG channels of a BrainFlow board.

    Args:
        board: A name such as ``cyton`` or ``synthetic``, or BrainFlow's number.
        options: Fields of ``BrainFlowInputParams``, such as ``serial_port``, and
            ``config_board``: commands for the board, with spaces between them.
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
        number, options = _board_number(board), dict(options or {})
        self._commands = str(options.pop("config_board", "")).split()
        self.name = f"Board {_board_name(number)}"
        self._is_file = number == brainflow.BoardIds.PLAYBACK_FILE_BOARD
        parameters = _parameters(options)
        if "master_board" in options and _board_name(number) not in RELAYS:
            raise InputError(f"master_board is only for {' and '.join(RELAYS)}. Leave it out.")
        self._markers = None if markers is None else MarkerStream(markers, wait)
        try:
            self._board = brainflow.BoardShim(number, parameters)
            described = brainflow.BoardShim.get_board_descr(self._board.get_board_id())
            if "eeg_channels" not in described:
                raise InputError(f"{self.name} has no EEG channels. Choose another `board`.")
            self.sfreq, self._rows = float(described["sampling_rate"]), described["eeg_channels"]
            self._time_row = described["timestamp_channel"]
            self._counter_row = described.get("package_num_channel")
            if self._is_file:
                _check_is_from(parameters.master_board, Path(parameters.file))
            names = described.get("eeg_names", "").split(",")
            names = names if len(names) == len(self._rows) else [""] * len(self._rows)
            super().__init__(names, channel_names, scale)
            self._start()
        except brainflow.BrainFlowError as error:
            example = "file=NAME and master_board=cyton" if self._is_file else "serial_port=COM3"
            raise InputError(
                f"{self.name} did not start ({first_line(error)}). Check that it is on and free, "
                f"and give what it needs with `board_option`, such as {example}."
            ) from error
        self._heard = self._tried = self.now()

    def now(self) -> float:
        return time.time()

    def read(self, timeout: float) -> Chunk | None:
        deadline = time.monotonic() + timeout
        while (rows := self._pull()) is None and time.monotonic() < deadline:
            time.sleep(POLL_SECONDS)
        events = self._markers.pull(self.now) if self._markers else ()
        if rows is not None:
            counter = None if self._counter_row is None else rows[self._counter_row]
            return self._deliver(rows[self._rows], rows[self._time_row], counter, events)
        silence = self._silence(events)
        if silence.is_lost and self._is_file:
            return None
        if self._should_reconnect:
            self._release()
            with suppress(_brainflow().BrainFlowError):
                self._start()
            self._restart_clocks()
            self._tried = self.now()
        return silence

    def close(self) -> None:
        if self._markers:
            self._markers.close()
        self._release()

    def _release(self) -> None:
        with suppress(_brainflow().BrainFlowError):
            self._board.release_session()

    def _start(self) -> None:
        self._board.prepare_session()
        for command in self._commands:
            self._board.config_board(command)
        self._board.start_stream(round(BUFFER_SECONDS * self.sfreq))

    def _pull(self) -> np.ndarray | None:
        with suppress(_brainflow().BrainFlowError):
            if self._board.get_board_data_count():
                return self._board.get_board_data()
        return None


def _check_is_from(master: int, file: Path) -> None:
    """Refuse a file of another board, whose rows BrainFlow would skip or misread without a word."""
    if not file.is_file():
        return
    with file.open(encoding="latin-1") as lines:
        n_columns = len(lines.readline(100_000).replace(",", " ").split())
    widths = {}
    for board in _brainflow().BoardIds:
        with suppress(_brainflow().BrainFlowError):
            widths[int(board)] = _brainflow().BoardShim.get_num_rows(board)
    if n_columns != widths[master]:
        fitting = [_board_name(board) for board, width in widths.items() if width == n_columns]
        advice = f"Try master_board={' or '.join(fitting[:4])}." if fitting else "Try `replay`."
        raise InputError(
            f"{file} has {n_columns} columns, and a {_board_name(master)} board writes "
            f"{widths[master]}. {advice}"
        )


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
            raise InputError(
                f"Unknown board option '{key}'. {suggest(key, [*defaults, 'config_board'])}"
            )
        if key == "master_board":
            value = _board_number(value)
        elif isinstance(defaults[key], int) and not str(value).isdecimal():
            raise InputError(f"The board option {key} takes a whole number, not '{value}'.")
        setattr(parameters, key, str(value) if isinstance(defaults[key], str) else int(value))
    return parameters
