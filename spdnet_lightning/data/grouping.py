"""Noticing files that are taken as one person or one task, though their names say otherwise."""

import re
from collections.abc import Sequence
from pathlib import Path

from spdnet_lightning.core.errors import listing, warn
from spdnet_lightning.data.paths import FileMatch
from spdnet_lightning.data.trials import natural_order

FEWEST_NAMED_PEOPLE = 3
_TOKEN = re.compile(r"\d+|[^\W\d_]+|.")
_BEFORE_A_PERSON = re.compile(
    r"(?:(?<![a-z])[abps]|(?<![a-z])(?:id|pp|vp|sb|sbj)|sub|subj|subject|sujet|participant|patient"
    r"|person|proband|user|volunteer)[-_ ]?$",
    re.IGNORECASE,
)
_BIDS_TASK = re.compile(r"(?:^|_)task-([a-zA-Z0-9]+)")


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
    rows = [_TOKEN.findall(match.path.as_posix()) for match in matches]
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


def _pattern(columns: list[tuple[str, ...]], fields: dict[tuple[str, ...], str]) -> str | None:
    def token(column: tuple[str, ...]) -> str:
        if len(set(column)) == 1:
            return column[0]
        return fields.get(column) or ("?" if all(len(one) == 1 for one in column) else "*")

    pattern = "".join(map(token, columns))
    # A field needs text between itself and a star or another field.
    return None if re.search(r"\}[*{]|\*\{", pattern) else pattern
