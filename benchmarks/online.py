"""What online decoding achieves on real recordings; docs/results.md has the tables.

Run: python benchmarks/online.py switch FOLDER_OF_IMAGERY_OR_REST
     python benchmarks/online.py commands FOLDER_OF_EEGMMIDB
     python benchmarks/online.py resting FOLDER_OF_EEGMAT
     python benchmarks/online.py learning FOLDER_OF_THE_BNCI_COPY
     python benchmarks/online.py windows FOLDER_OF_THE_BNCI_COPY
"""

import argparse
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import offline  # noqa: F401
import pandas as pd
from scipy import stats

from spdnet_lightning import DataWarning, Decoder, Files, OnlineDecoder
from spdnet_lightning.data.recording import Recording
from spdnet_lightning.models.pipeline import load_pipeline
from spdnet_lightning.online.commands import Trigger
from spdnet_lightning.online.config import OnlineConfig
from spdnet_lightning.online.cues import Span, cued_spans, is_rest
from spdnet_lightning.online.decision import Decision
from spdnet_lightning.online.untrained import untrained_decoder
from spdnet_lightning.study.pseudo_online import fit_online

CHANNELS = ("C3", "Cz", "C4")
MOTOR_STRIP = [f"{row}{place}" for row in ("FC", "C", "CP") for place in "531z246"]
ACCEPTED = (0.5, 1, 2, 4)
HIT_SECONDS = 4.5
TASK_SECONDS = 5.0


class Replay(NamedTuple):
    tasks: list[Span]
    decisions: list[Decision]
    online: OnlineDecoder


def replays(files: Files, channels: Sequence[str] | None) -> Iterator[Replay]:
    """Each subject's last run, played through a model and a detector from the earlier ones."""
    changes = {"preprocessing": {"channels": channels}}
    pipeline, epoching = load_pipeline("phase_spdnet_sliding").changed(changes), files.epoching()
    for subject in files.subject_names():
        *train, test = files.recordings(subject, channels)
        decoder = fit_online(pipeline, train, pipeline.preprocessing, epoching, seed=42).decoder
        online = OnlineDecoder(decoder, test.sfreq, test.channels)
        spans = cued_spans(test.events, epoching, decoder.info)
        tasks = [span for span in spans if not is_rest(span.label)]
        yield Replay(tasks, online.push(test.signals), online)


def rates(played: list[Replay], rule: Callable[[Replay], list[str | None]]) -> dict[str, float]:
    """A trial is hit if its first command is right, and comes within 4.5 s of the cue.

    A command is false if it is not within 5 s after a task's cue. Those are counted per minute of
    the remaining time.
    """
    delays, n_false, minutes = [], 0, 0.0
    for replay in played:
        times = np.array([one.time for one in replay.decisions])
        commands = np.array([command or "" for command in rule(replay)])
        at_rest = np.ones(len(times), dtype=bool)
        for label, onset, _ in replay.tasks:
            at_rest &= (times < onset) | (times > onset + TASK_SECONDS)
            in_time = (times >= onset) & (times <= onset + HIT_SECONDS)
            given = np.flatnonzero(in_time & (commands != ""))
            if len(given) and commands[given[0]] == label:
                delays.append(times[given[0]] - onset)
        n_false += np.count_nonzero(commands[at_rest])
        minutes += at_rest.sum() * replay.online.interval / 60
    hits = 100 * len(delays) / max(sum(len(replay.tasks) for replay in played), 1)
    delay = float(np.mean(delays)) if delays else np.nan
    return {"hits %": hits, "false a minute": n_false / minutes, "delay": delay, "minutes": minutes}


def with_detector(played: list[Replay]) -> pd.DataFrame:
    rows = {
        rate: rates(played, lambda one, rate=rate: one.online.commands_at(rate, one.decisions))
        for rate in ACCEPTED
    }
    return pd.DataFrame(rows).T.rename_axis("false_activations")


def by_threshold(threshold: float, dwell: float | None) -> Callable[[Replay], list[str | None]]:
    """A command whenever a class begins to be named, or after a dwell and a refractory period."""

    def rule(replay: Replay) -> list[str | None]:
        named = [
            one.label if one.probabilities.max() >= threshold else None for one in replay.decisions
        ]
        if dwell is None:
            pairs = zip([None, *named], named, strict=False)
            return [now if now != before else None for before, now in pairs]
        trigger = Trigger(replay.online.classes, OnlineConfig(dwell=dwell), None)
        decisions = (Decision(0.0, np.empty(0), name, None) for name in named)
        return [trigger(one, replay.online.interval)[0] for one in decisions]

    return rule


def switch(folder: Path) -> None:
    """Imagined grasping against rest, trained on runs 1 to 3 and replayed on run 4."""
    events = {"OVTK_GDF_Right": "grasp", "OVTK_GDF_Tongue": "rest"}
    files = Files(path=folder / "sub-{subject}_run-{run}.edf", events=events, window=4)
    played = list(replays(files, None))
    print(with_detector(played).round(2).to_string())
    print("Each person, with false_activations=1")
    print(pd.DataFrame(with_detector([one]).loc[1] for one in played).round(2).to_string())
    reasons = Counter(one.reason for replay in played for one in replay.decisions)
    print({reason: f"{count / reasons.total():.1%}" for reason, count in reasons.items()})


def commands(folder: Path) -> None:
    """Left against right. A rival gets, in hindsight, its most hits at no more false commands."""
    events = {"T1": "left", "T2": "right"}
    files = Files(path=folder / "S{subject}/S{subject}R{run}.edf", events=events, window=4)
    played = list(replays(files, MOTOR_STRIP))
    table, thresholds = with_detector(played), 1 - np.geomspace(0.5, 1e-4, 80)
    for name, dwell in (("threshold alone", None), ("threshold and dwell", 0.5)):
        rival = pd.DataFrame(rates(played, by_threshold(one, dwell)) for one in thresholds)
        table[name] = [
            rival["hits %"][rival["false a minute"] <= rate].max()
            for rate in table["false a minute"]
        ]
    print(table.round(2).to_string())


def resting(folder: Path) -> None:
    """Commands a minute of ``left_right_hand`` on people who only rest, and whom it never saw."""
    files = Files(path=folder / "Subject{subject}_1.edf")
    played = []
    for subject in files.subject_names():
        (recording,) = files.recordings(subject, None)
        online = OnlineDecoder("left_right_hand", recording.sfreq, recording.channels)
        played.append(Replay([], online.push(recording.signals), online))
    print(with_detector(played)[["false a minute", "minutes"]].round(2).to_string())


def sessions(folder: Path) -> Iterator[Recording]:
    files = Files(path=folder / "sub-{subject}_ses-{session}_epo.fif")
    for subject in files.subject_names():
        yield from files.recordings(subject, CHANNELS)


def play(decoder: Decoder | str, session: Recording, **options: float) -> list[Decision]:
    """Play a session's epochs end to end. Their seams are no artefacts, so that gate is off."""
    online = OnlineDecoder(decoder, session.sfreq, session.channels, artefacts=0, **options)
    made = []
    for number, (epoch, event) in enumerate(zip(session.signals, session.events, strict=True)):
        online.cue(event.name, number * session.seconds)
        made += online.push(epoch)
    return made


def accuracy(decoder: Decoder | str, session: Recording, learn: bool) -> float:
    """Of the predictions made before learning, in percent. An abstention is an error."""
    trials = [one.trial for one in play(decoder, session, interval=2, learn=learn) if one.trial]
    return 100 * float(np.mean([trial.predicted == trial.label for trial in trials]))


def learning(folder: Path) -> None:
    rows = []
    for session in sessions(folder):
        blank = untrained_decoder(["left_hand", "right_hand"], CHANNELS, session.sfreq)
        rows.append(
            {
                "subject": session.subject,
                "fixed": accuracy("left_right_hand_1", session, learn=False),
                "learning": accuracy("left_right_hand_1", session, learn=True),
                "from no model": accuracy(blank, session, learn=True),
            }
        )
    means = pd.DataFrame(rows).groupby("subject").mean()
    low, high = stats.ttest_rel(means["learning"], means["fixed"]).confidence_interval()
    print(means.round(1), means.mean().round(1).to_dict(), sep="\n")
    print(f"Learning less fixed, 95% interval over subjects: {low:+.1f} to {high:+.1f}")


def windows(folder: Path) -> None:
    """Accuracy by the window's length and by its end, in seconds after the cue."""
    rows = []
    for session in sessions(folder):
        for window in (1, 2, 4):
            for one in play("left_right_hand_1", session, interval=1, window=window)[1:]:
                trial, second = divmod(round(one.time) - 1, round(session.seconds))
                if second + 1 >= window:
                    is_right = f"{one.label}_hand" == session.events[trial].name
                    rows.append((window, second + 1, 100.0 * is_right))
    table = pd.DataFrame(rows, columns=["window", "end", "accuracy"])
    print(table.pivot_table("accuracy", "window", "end").round(1))


def main() -> None:
    parts = {part.__name__: part for part in (switch, commands, resting, learning, windows)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", DataWarning)
    parts[arguments.part](arguments.folder)


if __name__ == "__main__":
    main()
