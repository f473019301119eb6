"""What a person's earlier sessions left on disk: their models, blocks and rounds."""

import json
import re
from contextlib import suppress
from datetime import date, datetime
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from spdnet_lightning.core.errors import InputError, warn
from spdnet_lightning.online.practice.progress import Block, blocks_in, classes_in
from spdnet_lightning.online.practice.recording import DERIVATIVES, NOT_A_PERSON
from spdnet_lightning.results.run_folder import RunFolder
from spdnet_lightning.results.tables import read_table

ROUNDS_FILE = "rounds.csv"
_SESSION_PATH = re.compile(
    rf"(?P<root>.*?)(/{DERIVATIVES})?/sub-(?P<subject>[a-zA-Z0-9]+)/(?P<session>ses-\d+)"
    r"(/model\.safetensors)?"
)


class EarlierSession(NamedTuple):
    """The folder of a session's results, and what they hold."""

    files: RunFolder
    classes: tuple[str, ...]
    blocks: list[Block]
    rounds: list[dict[str, Any]]

    @property
    def has_model(self) -> bool:
        """Whether it went on long enough to leave a model."""
        return bool(self.classes) and self.files.model.exists()


def session_at(path: str) -> tuple[str, dict[str, str]]:
    """If ``path`` lies in a practice session, its model and its ``out`` and ``subject``.

    Any other path, or the name of a model, comes back as it is with no settings.
    """
    found = _SESSION_PATH.fullmatch(Path(path).expanduser().absolute().as_posix())
    if found:
        results = Path(found["root"], DERIVATIVES, f"sub-{found['subject']}", found["session"])
        if results.is_dir():
            return str(results), {"out": found["root"], "subject": found["subject"]}
    return path, {}


def spelled_as_before(root: str, subject: str) -> str:
    """The subject's label as their folder has it, so that Anna and anna are one person."""
    labels = [path.name[4:] for path in Path(root).expanduser().glob("sub-*")]
    alike = (label for label in labels if label.casefold() == subject.casefold())
    return subject if subject in labels else next(alike, subject)


def earlier_sessions(root: str | Path, subject: str, is_person: bool) -> list[EarlierSession]:
    """A subject's sessions, oldest first.

    Sessions on a real signal and on a simulated or replayed one are kept apart, so that trying the
    simulator under one's own name spoils neither one's model nor one's scores.
    """
    root, sessions = Path(root).expanduser(), []
    folders = (root / DERIVATIVES / f"sub-{subject}").glob("ses-*")
    for folder in sorted(folders, key=lambda path: (len(path.name), path.name)):
        recordings = root / f"sub-{subject}" / folder.name
        try:
            if _is_of_a_person(recordings) in (is_person, None):
                sessions.append(_read_session(RunFolder(folder), recordings, is_person))
        except (InputError, KeyError, ValueError):
            warn(f"The session {folder} is damaged, so it is left out of the history.")
    return sessions


def _read_session(files: RunFolder, recordings: Path, is_person: bool) -> EarlierSession:
    classes, blocks, rounds = tuple[str, ...](), [], []
    if files.predictions.exists():
        day = _day(recordings) or date.fromtimestamp(files.predictions.stat().st_mtime)
        table = read_table(files.predictions)
        classes, blocks = classes_in(table), blocks_in(table, day, files.path.name[4:])
    if (files.path / ROUNDS_FILE).exists():
        table = read_table(files.path / ROUNDS_FILE)
        rounds = json.loads(table[table["simulated"] != is_person].to_json(orient="records"))
    return EarlierSession(files, classes, blocks, rounds)


def _is_of_a_person(recordings: Path) -> bool | None:
    """None if there is no recording to tell by."""
    for side_file in recordings.glob("eeg/*_eeg.json"):
        return not NOT_A_PERSON.search(json.loads(side_file.read_bytes())["TaskDescription"])
    return None


def _day(recordings: Path) -> date | None:
    """The local date of a session's first run."""
    for scans in recordings.glob("*_scans.tsv"):
        with suppress(KeyError, TypeError, ValueError):
            began = pd.read_csv(scans, sep="\t")["acq_time"].min()
            return datetime.fromisoformat(began).astimezone().date()
    return None
