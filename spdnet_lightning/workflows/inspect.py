"""What recordings hold, what is wrong with them, and how to start training on them."""

import json
import math
import re
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from spdnet_lightning.core.config import Description, parse
from spdnet_lightning.core.config_files import is_verbatim
from spdnet_lightning.core.errors import InputError, listing, suggest
from spdnet_lightning.data.channels import bare_names
from spdnet_lightning.data.paths import FileMatch
from spdnet_lightning.data.preprocessing import Preprocessing
from spdnet_lightning.data.readers import read_recording
from spdnet_lightning.data.readers.picking import MAYBE_LABELS
from spdnet_lightning.data.recording import Event
from spdnet_lightning.data.screening import find_problems
from spdnet_lightning.data.sources.files import Files
from spdnet_lightning.data.trials import natural_order

FEWEST_TRIALS = 5
MOST_CLASSES = 8
MOST_CHANNELS = 32
USUAL_WINDOW_SECONDS = 2.0
LONGEST_WINDOW_SECONDS = 4.0
MOTOR_CHANNELS = ("C3", "Cz", "C4")
# Besides words, the codes that GDF files from OpenViBE and BCI competitions use for their timing.
_NO_CLASS = re.compile(
    r"^(bad|edge|boundary|new segment|comment|sync|response|ping$|marker received)"
    r"|(?<![a-z])(start|started|stop|ends?|fixation)(?![a-z])"
    r"|^(-1|none|768|78[156]|800|1023|32766|327(69|7\d|8\d))$",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Summary:
    """One recording, without its samples.

    Attributes:
        file: Its path, and the subject, session, run and label that the path gives.
        channels: The names of the EEG channels.
        left_out: The other channels, each with the reason.
        sfreq: Sampling rate in Hz.
        seconds: The length of the recording, or of each epoch.
        is_epoched: Whether it is already cut into trials, one for each event.
        scale: The factor by which the values were corrected to µV.
        events: The markers, in time order.
        problems: A sentence for each fault of the signal.
    """

    file: FileMatch
    channels: tuple[str, ...]
    left_out: dict[str, str]
    sfreq: float
    seconds: float
    is_epoched: bool
    scale: float
    events: tuple[Event, ...]
    problems: tuple[str, ...]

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
        self._source_settings = {"path": list(paths), **data.get("source", {})}
        self._data_settings = {key: value for key, value in data.items() if key != "source"}
        self.source = parse(Files, self._source_settings, "data.source")
        self.preprocessing = parse(Preprocessing, self._data_settings, "data")

    def summaries(self) -> Iterator[Summary | InputError]:
        """Read the files one at a time. One that cannot be read gives its error instead."""
        for match in self.source.matches:
            try:
                recording = read_recording(match.path, self.source, self.preprocessing.channels)
            except InputError as error:
                yield error
                continue
            recording = replace(recording, channels=bare_names(recording.channels))
            yield Summary(
                file=match,
                channels=recording.channels,
                left_out=recording.left_out,
                sfreq=recording.sfreq,
                seconds=recording.seconds,
                is_epoched=recording.is_epoched,
                scale=recording.scale,
                events=recording.events,
                problems=tuple(find_problems(recording)),
            )

    def fit_arguments(self, summaries: Sequence[Summary]) -> list[str]:
        """The arguments of a ``fit`` command for these recordings; the user's own are kept.

        Raises:
            InputError: If they do not hold two classes to train on.
        """
        source = self._source_settings | _suggest_epoching(summaries, self.source)
        if len(source["path"]) == 1:
            source["path"] = source["path"][0]
        data = _suggest_preprocessing(summaries) | self._data_settings
        flags = {f"--data.source.{key}": value for key, value in source.items()}
        flags |= {f"--data.{key}": value for key, value in data.items()}
        arguments = ["fit", "--config", "files"]
        for flag, value in flags.items():
            as_typed = is_verbatim(flag) and isinstance(value, str)
            arguments += [flag, value if as_typed else _yaml(value)]
        return arguments


def _suggest_epoching(summaries: Sequence[Summary], source: Files) -> Description:
    continuous = [summary for summary in summaries if not summary.is_epoched]
    if source.events is None and len({summary.file.label for summary in summaries} - {None}) > 1:
        if source.window or not continuous:
            return {}
        shortest = min(summary.seconds for summary in continuous)
        is_one_trial = shortest < 2 * LONGEST_WINDOW_SECONDS
        return {"window": _window(shortest if is_one_trial else USUAL_WINDOW_SECONDS)}
    settings: Description = {}
    if source.events is None:
        names = [event.name for summary in summaries for event in summary.events if event.name]
        spellings = {name.casefold(): name for name in names}
        counts = Counter(spellings[name.casefold()] for name in names)
        lasting = [
            spellings[e.name.casefold()] for s in continuous for e in s.events if e.duration > 10
        ]
        classes = _likely_classes(counts, lasting, _where_labels_may_be(summaries))
        if continuous or len(classes) < len(set(names)):
            settings["events"] = classes
        source = source.model_copy(update={"events": {name: name for name in classes}})
    if continuous and source.window is None:
        settings |= _suggest_window(continuous, source)
    return settings


def _where_labels_may_be(summaries: Sequence[Summary]) -> str:
    left_out = summaries[0].left_out
    if columns := [name for name in left_out if left_out[name] == MAYBE_LABELS]:
        return f"If {listing(columns)} holds the classes, name it with --data.source.marker."
    return (
        "Point to them with --data.source.marker or --data.source.events_file or, if each file "
        "is one class, put {label} in the path, as in 'study/{label}/*.csv'."
    )


def _likely_classes(counts: Mapping[str, int], lasting: Iterable[str], remedy: str) -> list[str]:
    """The events that recur, or last long enough to hold many windows."""
    enough = {name for name in counts if counts[name] >= FEWEST_TRIALS} | set(lasting)
    likely = [name for name in enough if not _NO_CLASS.search(name)]
    # -1 marks unlabelled rows, unless it is the partner of a class 1.
    if {"-1", "1"} <= enough and "2" not in enough:
        likely = [name for name in {*likely, "-1"} if name != "0"]
    likely = natural_order(likely if len(likely) > 1 else enough)
    if len(likely) < 2:
        raise InputError(
            f"Training needs two kinds of event with {FEWEST_TRIALS} or more trials each. {remedy}"
        )
    if len(likely) > MOST_CLASSES:
        raise InputError(
            f"Many events could be classes ({listing(likely)}). "
            "Choose them with --data.source.events, and inspect again."
        )
    return likely


def _suggest_window(summaries: Sequence[Summary], source: Files) -> Description:
    """A window that ends with its event, or else before the next one."""
    durations, gaps = defaultdict(list), []
    for summary in summaries:
        cues = [event for event in summary.events if source.class_of(event.name) is not None]
        ends = [*(cue.onset for cue in cues[1:]), summary.seconds]
        for cue, end in zip(cues, ends, strict=False):
            durations[cue.name].append(cue.duration)
            gaps.append(end - cue.onset)
    if not gaps:
        return {"window": [0, USUAL_WINDOW_SECONDS]}
    duration = min(statistics.median(values) for values in durations.values())
    if duration > 2 * LONGEST_WINDOW_SECONDS:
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
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return json.dumps(value, ensure_ascii=False)
