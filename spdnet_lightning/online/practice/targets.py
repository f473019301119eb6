"""The task of free use: give each target's command when it appears, and none in between."""

import math
import random
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from spdnet_lightning.online.practice.block import shuffled_cues

# The wait varies, so that a command given on a timer would be a false one.
WAIT_SECONDS = (4.0, 7.0)
TARGET_SECONDS = 6.0
# The decoder's window still holds the imagery for this long after the person has let go.
RELEASE_SECONDS = 3.0


@dataclass
class RoundScore:
    """What a round has brought so far.

    Attributes:
        hits: Targets that got their own command first.
        wrong: Targets that got another command first.
        missed: Targets that got no command in time.
        false_commands: Commands that came while the person was waiting for a target.
        waiting_seconds: How long the person waited in all.
        mean_hit_seconds: The mean time from a target to its hit, or None without a hit.
    """

    hits: int = 0
    wrong: int = 0
    missed: int = 0
    false_commands: int = 0
    waiting_seconds: float = 0.0
    mean_hit_seconds: float | None = None

    @property
    def n_targets(self) -> int:
        """How many targets have ended."""
        return self.hits + self.wrong + self.missed


class Round:
    """A series of targets. Each has three phases: waiting, the target itself, and letting go.

    Only the first command at a target counts, so that giving every command in turn wins nothing.

    Args:
        commands: The classes that the decoder can command.
        n_targets: How many targets there are, rounded up to as many of each command.
        now: The time on the signal's clock, in seconds.
    """

    def __init__(self, commands: Sequence[str], n_targets: int, now: float) -> None:
        self._targets = shuffled_cues(commands, n_targets)
        self.size, self.score = len(self._targets), RoundScore()
        self.phase: Literal["wait", "target", "release", "over"] = "wait"
        self.target: str | None = None
        self.outcome: Literal["hit", "wrong", "missed"] | None = None
        self._began, self._ends = now, now + random.uniform(*WAIT_SECONDS)

    def advance(self, now: float, command: str | None = None) -> bool:
        """Take the time and any command given then. Returns whether the page must be told."""
        is_due = now >= self._ends
        if self.phase == "wait" and (command or is_due):
            self.score.false_commands += command is not None
            if is_due:
                self.score.waiting_seconds += now - self._began
                self.phase, self.target = "target", self._targets.pop()
                self._began, self._ends = now, now + TARGET_SECONDS
        elif self.phase == "target" and (command or is_due):
            self._end_target(command, now - self._began)
            self.phase, self._ends = "release", now + RELEASE_SECONDS
        elif self.phase == "release" and is_due:
            self.phase, self.target = "wait" if self._targets else "over", None
            self._began = now
            self._ends = now + random.uniform(*WAIT_SECONDS) if self._targets else math.inf
        else:
            return False
        return True

    def _end_target(self, command: str | None, seconds: float) -> None:
        score = self.score
        if command is None:
            self.outcome, score.missed = "missed", score.missed + 1
        elif command != self.target:
            self.outcome, score.wrong = "wrong", score.wrong + 1
        else:
            total = (score.mean_hit_seconds or 0) * score.hits + seconds
            self.outcome, score.hits = "hit", score.hits + 1
            score.mean_hit_seconds = total / score.hits
