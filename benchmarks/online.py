"""What online decoding achieves on real recordings; docs/live.md has the tables.

Run: python benchmarks/online.py commands FOLDER_OF_EEGMMIDB
     python benchmarks/online.py resting FOLDER_OF_EEGMAT
     python benchmarks/online.py learning FOLDER_OF_THE_BNCI_COPY
     python benchmarks/online.py windows FOLDER_OF_THE_BNCI_COPY
"""

import argparse
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import NormalDist

import numpy as np
import offline  # noqa: F401
import pandas as pd
from scipy import stats

from spdnet_lightning import DataWarning, Decoder, Files, OnlineDecoder
from spdnet_lightning.data.recording import Recording
from spdnet_lightning.models.pipeline import load_pipeline
from spdnet_lightning.online.commands import Dwell, threshold_for
from spdnet_lightning.online.cues import Span, cued_spans
from spdnet_lightning.online.decision import Decision
from spdnet_lightning.online.scores import score_commands
from spdnet_lightning.online.untrained import untrained_decoder
from spdnet_lightning.study.pseudo_online import command_rates, fit_online

CHANNELS = ("C3", "Cz", "C4")
ACCEPTED = (1, 2, 4, 8, 16)
Replay = tuple[Recording, list[Span], list[Decision], OnlineDecoder]
Rule = Callable[[list[Decision], OnlineDecoder], list[str | None]]


def replays(folder: Path) -> Iterator[Replay]:
    """Each subject's third run, played through a model and a detector from the first two."""
    changes = {"preprocessing": {"channels": CHANNELS}}
    pipeline = load_pipeline("phase_spdnet_sliding").changed(changes)
    events = {"T1": "left", "T2": "right"}
    files = Files(path=folder / "S{subject}/S{subject}R{run}.edf", events=events, window=4)
    epoching = files.epoching()
    for subject in files.subject_names():
        *train, test = files.recordings(subject, CHANNELS)
        decoder = fit_online(pipeline, train, pipeline.preprocessing, epoching, seed=42).decoder
        online = OnlineDecoder(decoder, test.sfreq, test.channels)
        spans = cued_spans(test.events, epoching, decoder.info)
        yield test, spans, online.push(test.signals), online


def with_detector(accepted: float) -> Rule:
    """The commands that ``false_activations=accepted`` gives."""

    def rule(made: list[Decision], online: OnlineDecoder) -> list[str | None]:
        least = NormalDist().cdf(threshold_for(accepted, online.options.dwell))
        return held([one.label if (one.intent or 0) >= least else None for one in made], online)

    return rule


def by_threshold(threshold: float, is_held: bool) -> Rule:
    """A command whenever a class begins to be named, or with dwell and refractory period too."""

    def rule(made: list[Decision], online: OnlineDecoder) -> list[str | None]:
        named = [one.label if one.probabilities.max() >= threshold else None for one in made]
        if is_held:
            return held(named, online)
        return [
            now if now != old else None for old, now in zip([None, *named], named, strict=False)
        ]

    return rule


def held(candidates: list[str | None], online: OnlineDecoder) -> list[str | None]:
    dwell = Dwell(online.options.dwell, online.options.refractory)
    return [dwell(candidate, online.interval) for candidate in candidates]


def rates(played: list[Replay], rule: Rule) -> dict[str, float]:
    scores = []
    for recording, spans, made, online in played:
        times, commands = np.array([one.time for one in made]), rule(made, online)
        scores.append(score_commands(times, commands, recording, spans, online.window_seconds))
    return command_rates(scores, 2)


def commands(folder: Path) -> None:
    """Each rival takes, with hindsight, its best threshold that hits as many trials."""
    played = list(replays(folder))
    assert all(with_detector(4)(m, o) == [one.command for one in m] for *_, m, o in played)
    thresholds = np.arange(0.5, 1, 0.01)
    rivals = {
        name: pd.DataFrame(rates(played, by_threshold(one, is_held)) for one in thresholds)
        for name, is_held in (("threshold alone", False), ("threshold and dwell", True))
    }
    rows = {accepted: rates(played, with_detector(accepted)) for accepted in ACCEPTED}
    for row in rows.values():
        for name, rival in rivals.items():
            row[name] = rival["false_activations"][rival["hit_rate"] >= row["hit_rate"]].min()
    print("By the false activations a minute that are accepted")
    print(pd.DataFrame(rows).T.round(2).to_string())
    reasons = Counter(one.reason for *_, made, _ in played for one in made)
    print({reason: f"{count / reasons.total():.1%}" for reason, count in reasons.items()})


def resting(folder: Path) -> None:
    """Commands a minute of ``left_right_hand`` on people who only rest, and whom it never saw."""
    files = Files(path=folder / "Subject{subject}_1.edf")
    counts, minutes = Counter[int](), 0.0
    for subject in files.subject_names():
        (recording,) = files.recordings(subject, CHANNELS)
        online = OnlineDecoder("left_right_hand", recording.sfreq, recording.channels)
        made = online.push(recording.signals)
        minutes += sum(one.label is not None for one in made) * online.interval / 60
        for accepted in ACCEPTED:
            counts[accepted] += sum(map(bool, with_detector(accepted)(made, online)))
    print(f"{minutes:.0f} min:", {key: round(count / minutes, 1) for key, count in counts.items()})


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
                "fixed": accuracy("left_right_hand", session, learn=False),
                "learning": accuracy("left_right_hand", session, learn=True),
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
            for one in play("left_right_hand", session, interval=1, window=window)[1:]:
                trial, second = divmod(round(one.time) - 1, round(session.seconds))
                if second + 1 >= window:
                    is_right = f"{one.label}_hand" == session.events[trial].name
                    rows.append((window, second + 1, 100.0 * is_right))
    table = pd.DataFrame(rows, columns=["window", "end", "accuracy"])
    print(table.pivot_table("accuracy", "window", "end").round(1))


def main() -> None:
    parts = {part.__name__: part for part in (commands, resting, learning, windows)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", DataWarning)
    parts[arguments.part](arguments.folder)


if __name__ == "__main__":
    main()
