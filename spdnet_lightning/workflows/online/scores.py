"""Scoring the decisions of a replay against its events."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spdnet_lightning.data.epoching import Epoching, plan_cuts
from spdnet_lightning.data.recording import Recording
from spdnet_lightning.models.decoder.features import DecoderInfo
from spdnet_lightning.workflows.online.decision import Decision


@dataclass(frozen=True)
class ReplayScore:
    """A pseudo-online score.

    Attributes:
        n_trials: Labelled trials that were played to their end.
        n_correct: Those whose last decision named their class.
        n_abstained: Those whose last decision was to abstain.
        rest_seconds: Time outside the trials during which most of the window lay outside too.
        active_seconds: The part of it in which a class was named.
        n_false_activations: How often, at rest, a class began to be named.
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
) -> ReplayScore | None:
    """Score the decisions of a replay, or None if the recording marks none of the classes."""
    layout = info.layout
    length = (layout.n_samples - 1) / layout.sfreq
    start, stop = epoching.window or (layout.start, layout.start + length)
    epoching = epoching.model_copy(update={"window": (start, stop)})
    cuts = [cut for cut in plan_cuts(recording, epoching, allow_unlabelled=True) if cut.label]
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
    active = rest & (chosen != "")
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
