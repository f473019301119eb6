"""Publishing decisions, as lines of JSON or as LSL streams."""

import json
import os
import stat
import sys
from collections.abc import Sequence
from typing import TextIO

import numpy as np

from spdnet_lightning.online.decision import Decision, TrialResult
from spdnet_lightning.online.lsl import library

OUTLET_BUFFER_SECONDS = 1


class JsonLines:
    """Writes a line for each decision.

    With ``drop_late``, a pipe gets no new line while the last is unread: it would otherwise hold
    minutes of old decisions for a slow reader. Commands and trials are never dropped.
    """

    def __init__(self, file: TextIO, classes: Sequence[str], drop_late: bool) -> None:
        self._file, self._classes = file, classes
        self._drops = drop_late and _is_pipe(file)

    def __call__(self, decision: Decision) -> None:
        trial, command = decision.trial, decision.command
        if self._drops and not (command or trial) and _has_slow_reader(self._file):
            return
        more: dict[str, object] = {
            "intent": decision.intent,
            "command": command,
            "held": decision.held,
        }
        more["trial"] = trial and self._keys(trial)
        self._file.write(f"{json.dumps(self._keys(decision) | more)}\n")
        self._file.flush()

    def _keys(self, result: Decision | TrialResult) -> dict[str, object]:
        probabilities = dict(zip(self._classes, result.probabilities.tolist(), strict=True))
        return result._asdict() | {"probabilities": probabilities}


def _is_pipe(file: TextIO) -> bool:
    try:
        return stat.S_ISFIFO(os.fstat(file.fileno()).st_mode)
    except OSError:
        return False


def _has_slow_reader(pipe: TextIO) -> bool:
    if sys.platform != "linux":
        return False
    import fcntl
    import select
    import termios

    # A reader that has gone leaves its lines unread too; the next write must then report it.
    watcher = select.poll()
    watcher.register(pipe, select.POLLERR)
    return not watcher.poll(0) and any(fcntl.ioctl(pipe, termios.FIONREAD, bytes(4)))


class Outlet:
    """Publishes each class's probability, and then the chosen class's number or -1.

    Commands go out as text on a second stream, whose name ends in ``-commands``. Decisions keep
    their times if ``stamped``; otherwise they get the time of sending.
    """

    def __init__(self, name: str, classes: Sequence[str], interval: float, stamped: bool) -> None:
        lsl = library()
        info = lsl.StreamInfo(
            name, "Probabilities", len(classes) + 1, 1 / interval, "float64", name
        )
        info.set_channel_names([*(f"p_{label}" for label in classes), "decision"])
        self._outlet = lsl.StreamOutlet(info, max_buffered=OUTLET_BUFFER_SECONDS)
        name = f"{name}-commands"
        self._commands = lsl.StreamOutlet(lsl.StreamInfo(name, "Commands", 1, 0, "string", name))
        self._classes, self._stamped = classes, stamped

    def __call__(self, decision: Decision) -> None:
        chosen = -1 if decision.label is None else self._classes.index(decision.label)
        stamp = decision.time if self._stamped else 0.0
        self._outlet.push_sample(np.append(decision.probabilities, chosen), stamp)
        if decision.command:
            self._commands.push_sample([decision.command], stamp)
