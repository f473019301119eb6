"""What recordings hold, what is wrong with them, and how to start training on them."""

import json
import math
import re
import statistics
import sys
from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

from spdnet_lightning.core.config import Description, merge, parse
from spdnet_lightning.core.errors import InputError, listing, suggest
from spdnet_lightning.data.channels import bare_names
from spdnet_lightning.data.cues import find_cues
from spdnet_lightning.data.labels import GDF_CUES, is_housekeeping, spaced, spelling_of
from spdnet_lightning.data.preprocessing import Preprocessing
from spdnet_lightning.data.readers.picking import MAYBE_LABELS
from spdnet_lightning.data.recording import Recording
from spdnet_lightning.data.screening import find_problems
from spdnet_lightning.data.sources.files import Files
from spdnet_lightning.data.trials import natural_order

FEWEST_TRIALS = 5
MOST_CLASSES = 8
MOST_CHANNELS = 32
USUAL_WINDOW_SECONDS = 2.0
LONGEST_WINDOW_SECONDS = 4.0
MOTOR_CHANNELS = ("C3", "Cz", "C4")
_TRIAL_END = re.compile(r"\b(end of trial|trial (end|ends|ended|stop))\b|^800$")
# A cue such as "start_left" may have a partner, "end_left", that ends its trial.
_OPENING = re.compile(r"\b(start|begin|onset|on)\b")
_CLOSING = ("end", "stop", "offset", "off")


@dataclass(frozen=True, eq=False)
class Summary(Recording):
    """A recording whose samples were let go, with a sentence on each of their ``problems``."""

    problems: tuple[str, ...] = ()

    @property
    def event_counts(self) -> dict[str, int]:
        """How often each event occurs, by name."""
        counts = Counter(event.name for event in self.events if event.name)
        return {name: counts[name] for name in natural_order(counts)}


class Inspection:
    """The recordings at ``paths``, read with the ``data`` settings of ``overrides``."""

    def __init__(self, paths: Sequence[str], overrides: Description | None = None) -> None:
        overrides = overrides or {}
        if unknown := [key for key in overrides if key != "data"]:
            raise InputError(f"Unknown option --{unknown[0]}. {suggest(unknown[0], ['data'])}")
        data = overrides.get("data", {})
        if not isinstance(data, dict) or not isinstance(data.get("source", {}), dict):
            raise InputError("Give each setting by its full name, as in --data.source.sfreq 250.")
        self._source_settings = merge(Files, {"path": list(paths)}, data.get("source", {}))
        self._data_settings = merge(Preprocessing, {k: data[k] for k in data if k != "source"})
        self.source = parse(Files, self._source_settings, "data.source")
        self.preprocessing = parse(Preprocessing, self._data_settings, "data")

    def summaries(self) -> Iterator[Summary | InputError]:
        """Read the files one at a time. One that cannot be read gives its error instead."""
        for match in self.source.matches:
            try:
                recording = self.source.read(match, self.preprocessing.channels)
            except InputError as error:
                yield error
                continue
            recording = replace(recording, channels=bare_names(recording.channels))
            fields = vars(replace(recording, signals=recording.signals[..., :0, :].copy()))
            yield Summary(**fields, problems=tuple(find_problems(recording)))

    def fit_arguments(self, summaries: Sequence[Summary]) -> list[str]:
        """The arguments of a ``fit`` command for these recordings; the user's own are kept.

        Raises:
            InputError: If they do not hold two classes to train on.
        """
        source = self._source_settings | _suggest_epoching(summaries, self.source)
        for key in source.keys() & {"axes", "channel_names"}:
            source[key] = getattr(self.source, key)  # As a list, however it was typed.
        if len(source["path"]) == 1:
            source["path"] = source["path"][0]
        data = _suggest_preprocessing(summaries) | self._data_settings
        flags = {f"--data.source.{key}": value for key, value in source.items()}
        flags |= {f"--data.{key}": value for key, value in data.items()}
        arguments = ["fit", "--config", "files"]
        for flag, value in flags.items():
            arguments += [flag, value if isinstance(value, str) else _yaml(value)]
        return arguments


def _suggest_epoching(summaries: Sequence[Summary], source: Files) -> Description:
    continuous = [summary for summary in summaries if not summary.is_epoched]
    if source.events is None and len({summary.label for summary in summaries} - {None}) > 1:
        if source.window or not continuous:
            return {}
        shortest = min(summary.seconds for summary in continuous)
        is_one_trial = shortest < 2 * LONGEST_WINDOW_SECONDS
        return {"window": _window(shortest if is_one_trial else USUAL_WINDOW_SECONDS)}
    settings: Description = {}
    if source.events is None:
        names = [event.name for summary in summaries for event in summary.events]
        classes = _likely_classes(summaries, source)
        if continuous or len(classes) < len(set(names)):
            settings["events"] = classes
        source = source.model_copy(update={"events": {name: name for name in classes}})
    if continuous and source.window is None:
        settings |= _suggest_window(continuous, source)
    return settings


def _likely_classes(summaries: Sequence[Summary], source: Files) -> list[str]:
    """The events that give enough trials and do not just mark the course of the experiment."""
    names = dict.fromkeys(event.name for summary in summaries for event in summary.events)
    spellings = {spelling_of(name): name for name in names}
    usual = {name: spellings[spelling_of(name)] for name in names}
    runs = [[e._replace(name=usual[e.name]) for e in s.events if e.name] for s in summaries]
    n_windows: Counter[str] = Counter()
    for event in chain(*runs):
        is_block = event.duration > 2 * LONGEST_WINDOW_SECONDS
        n_windows[event.name] += FEWEST_TRIALS if is_block else _windows_in(event.duration)
    enough = {name for name in n_windows if n_windows[name] >= FEWEST_TRIALS}
    likely = {name for name in enough if not is_housekeeping(name)}
    # -1 marks unlabelled rows, unless it is the partner of a class 1.
    if {"-1", "1"} <= enough and "2" not in enough:
        likely = (likely | {"-1"}) - {"0"}
    if len(likely) > 2 and not all(summary.is_epoched for summary in summaries):
        # An event that lasts, such as a rest between the trials, can be decoded as it is.
        lasting = {event.name for event in chain(*runs) if event.duration >= USUAL_WINDOW_SECONDS}
        likely = find_cues(runs, likely) | (likely & lasting)
    if len(likely) < 2 and len(enough) == 2 and "783" not in enough:
        likely = enough
    if len(likely) < 2:
        raise InputError(
            f"Training needs two kinds of event with {FEWEST_TRIALS} or more trials each. "
            + _where_classes_may_be(summaries[0], source)
        )
    if len(likely) > MOST_CLASSES:
        raise InputError(
            f"Many events could be classes ({listing(natural_order(likely))}). "
            "Choose them with `events`, and inspect again."
        )
    return natural_order(likely)


def _windows_in(duration: float) -> int:
    return max(int(duration / USUAL_WINDOW_SECONDS + 1e-6), 1)


def _where_classes_may_be(summary: Summary, source: Files) -> str:
    if "783" in summary.event_counts:
        return "Cue 783 withholds its class: name the file of true labels in `events_file`."
    if source.marker or source.events_file:
        return "To train on the events above all the same, choose them with `events`."
    if columns := [name for name, reason in summary.left_out.items() if reason == MAYBE_LABELS]:
        return f"If {listing(columns)} holds the classes, name it: `marker='{columns[0]}'`."
    if summary.is_epoched and not summary.event_counts:
        return "List a label for each epoch in `events_file`, or put {label} in the path."
    if len(summary.event_counts) > 1:
        return "Choose from the events above with `events`, or point to others with `events_file`."
    return (
        "Point to them with `marker` or `events_file` or, if each file is one class, put {label} "
        "in the path, as in 'study/{label}/*.csv'."
    )


def _suggest_window(summaries: Sequence[Summary], source: Files) -> Description:
    """A window that ends with its event, or else with its trial; sliding, if events are blocks."""
    durations, gaps = defaultdict(list), []
    for summary in summaries:
        cues = [event for event in summary.events if source.class_of(event.name) is not None]
        closing = {_OPENING.sub(word, spaced(cue.name)) for cue in cues for word in _CLOSING}
        closing -= {spaced(cue.name) for cue in cues}
        named = ((spaced(event.name), event.onset) for event in summary.events)
        ends = [onset for name, onset in named if name in closing or _TRIAL_END.search(name)]
        # In GDF files, code 768 lasts as long as the trial, and a cue only while it is shown.
        trials = [event for event in summary.events if event.name == "768" and event.duration > 1]
        ends += [trial.onset + trial.duration for trial in trials]
        ends = sorted([*ends, math.inf])
        next_cues = [*(cue.onset for cue in cues[1:]), summary.seconds]
        for cue, next_cue in zip(cues, next_cues, strict=False):
            durations[cue.name].append(0 if trials or cue.name in GDF_CUES else cue.duration)
            gaps.append(min(next_cue, ends[bisect(ends, cue.onset + 0.5)]) - cue.onset)
    if not gaps:
        return {"window": [0, USUAL_WINDOW_SECONDS]}
    duration = min(statistics.median(values) for values in durations.values())
    are_few = min(map(len, durations.values())) < FEWEST_TRIALS and _windows_in(duration) > 1
    if duration > 2 * LONGEST_WINDOW_SECONDS or are_few:
        return {"window": [0, USUAL_WINDOW_SECONDS], "step": source.step or USUAL_WINDOW_SECONDS}
    room = duration if duration >= 0.5 else statistics.median(gaps)
    return {"window": _window(room)}


def _window(room: float) -> list[float]:
    return [0, min(max(math.floor(10 * room + 1e-6) / 10, 0.2), LONGEST_WINDOW_SECONDS)]


def _suggest_preprocessing(summaries: Sequence[Summary]) -> Description:
    settings: Description = {}
    if len(summaries[0].channels) > MOST_CHANNELS:
        motor = {name.casefold() for name in MOTOR_CHANNELS}
        if all(motor <= {name.casefold() for name in s.channels} for s in summaries):
            settings["channels"] = list(MOTOR_CHANNELS)
    nyquist = min(summary.sfreq for summary in summaries) / 2
    band = Preprocessing().band
    if band and band[1] >= nyquist:
        settings["band"] = [round(0.2 * nyquist, 1), round(0.8 * nyquist, 1)]
    return settings


def _yaml(value: Any) -> str:
    """A value as one would type it: in flow style, with quotes only where they are needed."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_yaml(k)}: {_yaml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_yaml, value)) + "]"
    if isinstance(value, str) and re.fullmatch(r"\w[\w./]*", value) and value.lower() != "null":
        return value
    if isinstance(value, str) and value.isprintable() and sys.platform == "win32":
        return "'" + value.replace("'", "''") + "'"  # Double quotes enclose the whole flag there.
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return json.dumps(value, ensure_ascii=False)
