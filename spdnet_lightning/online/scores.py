"""Scoring the decisions of a replay against its events."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spdnet_lightning.data.epoching import Epoching, plan_cuts
from spdnet_lightning.data.recording import Recording
from spdnet_lightning.models.decoder.info import DecoderInfo
from spdnet_lightning.online.cues import Span, is_rest, known_class, trial_window
from spdnet_lightning.online.decision import Decision


@dataclass(frozen=True)
class ReplayScore:
    """How well the labels of a replay matched its events.

    Attributes:
        n_trials: Labelled trials that were played to their end.
        n_correct: Those whose last decision named their class.
        n_abstained: Those whose last decision was to abstain.
        rest_seconds: Time outside the trials during which most of the window lay outside too.
        active_seconds: The part of it in which a task was named.
        n_false_activations: How often, at rest, a task began to be named.
    """

    n_trials: int
    n_correct: int
    n_abstained: int
    rest_seconds: float
    active_seconds: float
    n_false_activations: int


def score_replay(
    decisions: Sequence[Decision],
    recording: Recording,
    epoching: Epoching,
    info: DecoderInfo,
    interval: float,
    length: float,
) -> ReplayScore | None:
    """Score labels from windows of ``length`` s, or None if the recording marks no class."""
    layout = info.layout
    start, stop = trial_window(epoching, info)
    epoching = epoching.model_copy(update={"window": (start, stop)})
    cuts = [
        cut._replace(label=known_class(cut.label, info) or cut.label)
        for cut in plan_cuts(recording, epoching, allow_unlabelled=True)
        if cut.label
    ]
    if not decisions:
        return None
    times = np.array([decision.time for decision in decisions])
    chosen = np.array([decision.label or "" for decision in decisions])
    slack = 0.5 / min(layout.sfreq, recording.sfreq)
    trials = [
        cut
        for cut in cuts
        if cut.label in info.classes
        and not cut.fault
        and cut.onset + start > -slack
        and times[0] <= cut.onset + stop + slack < times[-1] + interval
    ]
    if not trials:
        return None
    ends = [cut.onset + stop + slack for cut in trials]
    answers = chosen[np.searchsorted(times, ends, side="right") - 1]

    # A task lasts for its window or for its event, whichever ends later.
    spans = [(cut.onset, cut.onset + stop) for cut in cuts]
    spans += [
        (event.onset, event.onset + event.duration)
        for event in recording.events
        if epoching.events and epoching.class_of(event.name)
    ]
    rest = _at_rest(times, spans, length, recording) & (times > length - slack)
    active = rest & np.array([bool(name) and not is_rest(name) for name in chosen])
    continued = np.r_[False, active[:-1] & (chosen[1:] == chosen[:-1])]
    durations = np.diff(times, append=times[-1] + interval)
    return ReplayScore(
        n_trials=len(trials),
        n_correct=int((answers == [cut.label for cut in trials]).sum()),
        n_abstained=int((answers == "").sum()),
        rest_seconds=float(durations[rest].sum()),
        active_seconds=float(durations[active].sum()),
        n_false_activations=int((active & ~continued).sum()),
    )


@dataclass(frozen=True)
class CommandScore:
    """How well the commands of a replay matched its cues.

    Attributes:
        n_trials: Cued tasks that were played to their end.
        latencies: For each one whose first command was right, the seconds from its cue to that.
        n_commands: All commands, in trials and at rest.
        n_right: Those that named the class of their trial.
        n_false_activations: Those at rest.
        rest_seconds: As in ``ReplayScore``. All other time belongs to the trial last cued.
        seconds: All the time that was played.
    """

    n_trials: int
    latencies: tuple[float, ...]
    n_commands: int
    n_right: int
    n_false_activations: int
    rest_seconds: float
    seconds: float


def score_commands(
    times: np.ndarray,
    commands: Sequence[str | None],
    recording: Recording,
    spans: Sequence[Span],
    length: float,
) -> CommandScore:
    """Score the command, or None, at each of the ``times``, from windows of ``length`` s."""
    tasks = [span for span in spans if not is_rest(span.label)]
    rest = _at_rest(times, [task[1:] for task in tasks], length, recording) & (times >= length)
    durations = np.diff(times, prepend=times[0])
    owners = np.searchsorted([task.onset for task in tasks], times, side="right") - 1
    fired = np.array([command is not None for command in commands])
    in_trials = np.flatnonzero(fired & ~rest & (owners >= 0)).tolist()
    right = [at for at in in_trials if commands[at] == tasks[owners[at]].label]
    firsts = {owners[at]: at for at in in_trials[::-1]}
    ended = [task.end <= times[-1] + durations[-1] for task in tasks]
    hits = [at for at in right if firsts[owners[at]] == at and ended[owners[at]]]
    return CommandScore(
        n_trials=sum(ended),
        latencies=tuple(float(times[at] - tasks[owners[at]].onset) for at in hits),
        n_commands=len(in_trials) + int((fired & rest).sum()),
        n_right=len(right),
        n_false_activations=int((fired & rest).sum()),
        rest_seconds=float(durations[rest].sum()),
        seconds=float(durations.sum()),
    )


def bits_per_command(accuracy: float, n_classes: int) -> float:
    """Wolpaw's log₂N + P log₂P + (1 − P) log₂((1 − P) / (N − 1)), and 0 at chance or under it.

    Examples:
        >>> round(bits_per_command(0.8, 2), 3), bits_per_command(1.0, 4)
        (0.278, 2.0)
    """
    if accuracy <= 1 / n_classes:
        return 0.0
    errors = (1 - accuracy) * math.log2((1 - accuracy) / (n_classes - 1)) if accuracy < 1 else 0
    return math.log2(n_classes) + accuracy * math.log2(accuracy) + errors


def _at_rest(
    times: np.ndarray, spans: Sequence[tuple[float, float]], length: float, recording: Recording
) -> np.ndarray:
    """Mask of the times outside every span whose window, ``length`` long, is mostly outside."""
    sfreq = recording.sfreq
    busy = np.zeros(recording.signals.shape[1], dtype=bool)
    for begin, end in spans:
        busy[max(round(begin * sfreq), 0) : max(round(end * sfreq) + 1, 0)] = True
    newest = np.round(times * sfreq).astype(int)
    totals = busy.cumsum()
    overlap = totals[newest] - totals[np.maximum(newest - round(length * sfreq), 0)]
    return ~busy[newest] & (overlap < length * sfreq / 2)
