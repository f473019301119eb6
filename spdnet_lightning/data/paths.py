"""Finding recordings, and reading subject, session, run and label from their paths."""

import glob
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from spdnet_lightning.core.errors import InputError, listing, suggest, warn
from spdnet_lightning.data.readers.formats import (
    READERS,
    is_eeg_format,
    is_recording,
    places_of,
    suffix_of,
)
from spdnet_lightning.data.trials import natural_order

FIELDS = ("subject", "session", "run", "label")
_TOKEN = re.compile(r"(\{[^{}/]*\}|\*\*/|\*+|\?|\[[^\[\]/]+\])")
_BIDS = {"subject": "sub", "session": "ses", "run": "run"}
_NOT_RAW_DATA = ("derivatives", "sourcedata", "code", "stimuli", "phenotype", "__MACOSX")
FEWEST_NAMED_PEOPLE = 3
_NAME_PART = r"\d+|[^\W\d_]+|."
_BEFORE_A_PERSON = re.compile(
    r"(?:(?<![a-z])[abps]|(?<![a-z])(?:id|pp|vp|sb|sbj)|sub|subj|subject|sujet|participant|patient"
    r"|person|proband|user|volunteer)[-_ ]?$",
    re.IGNORECASE,
)
_BIDS_TASK = re.compile(r"(?:^|_)task-([a-zA-Z0-9]+)")

Found = dict[str, dict[str, str]]
"""The values of the fields, by path."""


class FileMatch(NamedTuple):
    """A recording's path and what it says. Files with no run in their name are numbered."""

    path: Path
    subject: str
    session: str
    run: str
    label: str | None


def match_files(patterns: Sequence[str], events_file: str | None = None) -> list[FileMatch]:
    """Expand files, folders, globs and patterns. A file that is matched twice counts once.

    A file that the ``events_file`` option points to is no recording, whatever its name.
    """
    found: dict[Path, tuple[str, dict[str, str]]] = {}
    for pattern in _without_side_files(patterns):
        expanded = _expand(pattern)
        if not expanded:
            raise InputError(f"No recording found at '{pattern}'. {_why_not(pattern)}")
        for path in natural_order(expanded):
            found.setdefault(Path(path).resolve(), (path, expanded[path]))
    if events_file:
        paths = (Path(path) for path, _ in found.values())
        named = {side.resolve() for path in paths for side in places_of(events_file, path)}
        found = {path: found[path] for path in found if path not in named} or found
        if "{stem}" not in events_file and len({path.parent for path in found}) < len(found):
            warn(
                f"Several recordings take their events from the same file, {events_file}. If each "
                "has its own, write {stem} for the recording's name in `events_file`."
            )
    matches = []
    seen: Counter[tuple[str, str]] = Counter()
    for path, given in found.values():
        fields = _bids_fields(path) | given
        owner = fields.get("subject", "1"), fields.get("session", "1")
        seen[owner] += 1
        run = fields.get("run", str(seen[owner]))
        matches.append(FileMatch(Path(path), *owner, run, fields.get("label")))
    return matches


def _without_side_files(patterns: Sequence[str]) -> Sequence[str]:
    """A shell turns ``*.fif`` into a list that holds event files and the later parts of a FIF."""
    paths = {pattern: Path(pattern).expanduser() for pattern in patterns}
    others = [
        pattern
        for pattern, path in paths.items()
        if path.is_file() and suffix_of(path) in READERS and not is_recording(path)
    ]
    if not others or len(others) == len(paths):
        return patterns
    warn(f"Skipped {listing(others, most=4)}: side files, or parts that are read with their first.")
    return [pattern for pattern in patterns if pattern not in others]


def _bids_fields(path: str) -> dict[str, str]:
    fields = {}
    for field, entity in _BIDS.items():
        # BIDS has folders for subjects and sessions, but not for runs.
        place = Path(path).name if field == "run" else path
        if values := re.findall(rf"(?:^|[/_]){entity}-([a-zA-Z0-9]+)", place):
            fields[field] = values[-1]
    return fields


def _expand(pattern: str) -> Found:
    path = Path(pattern).expanduser()
    if path.is_file():
        return {path.as_posix(): {}}
    if path.is_dir():
        return {file: {} for file in _scan(path)}
    tokens = [token for token in _TOKEN.split(path.as_posix()) if token]
    _check_fields(tokens, pattern)
    # Brackets are more often part of a name than a set of characters, so that is tried first.
    found = _search(tokens, bracket_sets=False)
    return found or (_search(tokens, bracket_sets=True) if "[" in pattern else {})


def _scan(folder: Path) -> list[str]:
    files = [
        file
        for file in folder.rglob("*")
        if not any(p in _NOT_RAW_DATA or p[0] == "." for p in file.relative_to(folder).parts[:-1])
        and is_recording(file)
    ]
    return _without_companions(file.as_posix() for file in files)


def _without_companions(files: Iterable[str]) -> list[str]:
    """Beside files in an EEG format, tables and arrays are taken to be notes and logs."""
    paths = sorted(files)
    recordings = [path for path in paths if is_eeg_format(Path(path))]
    if recordings and (others := [Path(p).name for p in paths if not is_eeg_format(Path(p))]):
        warn(f"Skipped {listing(others, most=4)}. To read those, end the path in their suffix.")
    return recordings or paths


def _field_of(token: str) -> str | None:
    is_field = token.startswith("{") and _TOKEN.fullmatch(token)
    return token[1:-1].strip().lower() if is_field else None


def _check_fields(tokens: list[str], pattern: str) -> None:
    """Refuse unknown fields, and those whose start or end the pattern leaves open."""
    bounded: dict[str, bool] = {}
    for place, token in enumerate(tokens):
        if (field := _field_of(token)) is None:
            continue
        if field not in FIELDS:
            raise InputError(f"'{pattern}' has the unknown field {token}. {suggest(field, FIELDS)}")
        neighbours = tokens[max(place - 1, 0) : place] + tokens[place + 1 : place + 2]
        is_open = any(not n.strip("*") or _field_of(n) not in (None, *bounded) for n in neighbours)
        bounded[field] = bounded.get(field, False) or not is_open
    for field in (field for field in bounded if not bounded[field]):
        raise InputError(
            f"In '{pattern}', nothing shows where {{{field}}} starts or ends. Put the text that "
            f"borders it between it and the * or field, as in {{{field}}}_*.edf."
        )


def _search(tokens: list[str], bracket_sets: bool) -> Found:
    wildcard, expression, named = "", "", set()
    for place, token in enumerate(tokens):
        if field := _field_of(token):
            wildcard += "*" * (not wildcard.endswith("*"))
            expression += f"(?P={field})" if field in named else f"(?P<{field}>[^/]+?)"
            named.add(field)
        elif token in ("**/", "?"):
            wildcard += token
            expression += "[^/]" if token == "?" else "(?:.*/)?"
        elif not token.strip("*"):
            wildcard += "*" * (not wildcard.endswith("*"))
            expression += "[^/]*"
        elif bracket_sets and token.startswith("[") and _TOKEN.fullmatch(token):
            wildcard += token
            expression += "[^/]"
        else:
            suffix = suffix_of(Path(f"x{token}")) if place == len(tokens) - 1 else ""
            suffix = suffix if suffix in READERS else ""
            start = token[: len(token) - len(suffix)]
            wildcard += glob.escape(start) + "".join(f"[{c}{c.upper()}]" for c in suffix)
            expression += f"{re.escape(start)}(?i:{re.escape(suffix)})"
    found: Found = {}
    for name in glob.glob(wildcard, recursive=True):  # noqa: PTH207 (Path.glob is relative only)
        path = Path(name)
        if match := re.fullmatch(expression, path.as_posix()):
            files = _scan(path) if path.is_dir() else [path.as_posix()] * is_recording(path)
            found |= dict.fromkeys(files, match.groupdict())
    return {file: found[file] for file in _without_companions(found)}


def _why_not(pattern: str) -> str:
    path = Path(pattern).expanduser()
    if path.is_dir():
        return f"The folder holds no file ending in {listing(READERS, most=20)}."
    folder = next((parent for parent in path.parents if parent.is_dir()), Path())
    names = natural_order(entry.name for entry in folder.iterdir() if entry.name[0] != ".")
    return f"Check the path: '{folder}' holds {listing(names, most=6) if names else 'nothing'}."


def note_mixed_files(matches: Sequence[FileMatch]) -> None:
    """Warn if ``matches`` seem to pool people as one subject, or hold several BIDS tasks."""
    tasks = natural_order(task for m in matches for task in _BIDS_TASK.findall(m.path.name))
    if len(tasks) > 1 and all(match.label is None for match in matches):
        folder = _common_folder([match.path for match in matches])
        warn(
            f"The files are of the tasks {listing(tasks)}, in which one event may mean different "
            f"things. To take one, set `path='{folder / '**' / f'*task-{tasks[0]}_*'}'`."
        )
    if all(match.subject == "1" for match in matches) and (found := _find_people(matches)):
        people, pattern = found
        remedy = f"set `path='{pattern}'`" if pattern else "put {subject} in the path"
        warn(
            f"All {len(matches)} files are taken as one person. If {listing(people, most=3)} are "
            f"different people, {remedy}."
        )


def _common_folder(paths: Sequence[Path]) -> Path:
    shared = (folder for folder in paths[0].parents if all(p.is_relative_to(folder) for p in paths))
    return next(shared, Path())


def _find_people(matches: Sequence[FileMatch]) -> tuple[list[str], str | None] | None:
    """The parts of the paths that seem to name people, and a pattern that would read them."""
    rows = [_name_parts(match) for match in matches]
    columns = list(zip(*rows, strict=False))
    fields = {
        tuple(getattr(match, field) for match in matches): f"{{{field}}}"
        for field in ("run", "session", "label")
        if field != "run" or any(m.run != str(n) for n, m in enumerate(matches, 1))
    }
    for place, column in enumerate(columns):
        if len(names := natural_order(column)) == 1 or column in fields:
            continue
        if all(name.isdecimal() for name in names):
            is_person = all(_BEFORE_A_PERSON.search("".join(row[:place])) for row in rows)
        else:  # A word that starts a folder's or a file's name.
            starts_name = place == 0 or set(columns[place - 1]) == {"/"}
            is_person = starts_name and len(names) >= FEWEST_NAMED_PEOPLE
        if is_person:
            is_regular = len({len(row) for row in rows}) == 1
            return names, _pattern(columns, fields | {column: "{subject}"}) if is_regular else None
    return None


def _name_parts(match: FileMatch) -> list[str]:
    """A path as words, numbers and signs. A label such as ``not_calm`` stays in one piece."""
    known = sorted(filter(None, (match.label, match.session)), key=len, reverse=True)
    whole = "".join(rf"{re.escape(name)}(?![^\W_])|" for name in known)
    return re.findall(whole + _NAME_PART, match.path.as_posix())


def _pattern(columns: list[tuple[str, ...]], fields: dict[tuple[str, ...], str]) -> str | None:
    def token(column: tuple[str, ...]) -> str:
        if len(set(column)) == 1:
            return column[0]
        return fields.get(column) or ("?" if all(len(part) == 1 for part in column) else "*")

    pattern = "".join(map(token, columns))
    # A field needs text between itself and a star or another field.
    return None if re.search(r"\}[*{]|\*\{", pattern) else pattern
