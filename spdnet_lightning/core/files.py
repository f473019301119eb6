"""The one way out: every file is written whole, and never in place of another kind of file."""

import errno
import itertools
import os
import re
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple, TextIO

from spdnet_lightning.core.errors import InputError, warn

NO_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
# Windows gives these codes when another program, such as a spreadsheet, has the file open.
_IN_USE = (5, 32, 33)
_RETRY_SECONDS = (0.02, 0.05, 0.1, 0.2, 0.4)
_RESULT_FILES = ("model.safetensors", "predictions.csv", "cv_predictions.csv")


class OutputKind(NamedTuple):
    """What a command writes, and how to tell an earlier file of that kind from any other file."""

    name: str
    recognises: Callable[[Path], bool]


def starting_with(pattern: bytes) -> Callable[[Path], bool]:
    """A test of whether a file's first kilobytes match a regular expression."""

    def matches(path: Path) -> bool:
        with path.open("rb") as file:
            return bool(re.match(pattern, file.read(4096), re.DOTALL))

    return matches


def _is_export(path: Path) -> bool:
    description = Path(f"{path}.json")
    return description.is_file() and EXPORT_DESCRIPTION.recognises(description)


PREDICTIONS = OutputKind("table of predictions", starting_with(rb"subject,[^\n]*,predicted,"))
DECISIONS = OutputKind("log of decisions", starting_with(rb'\{"time": [^\n]*"probabilities"'))
MODEL = OutputKind("model file", starting_with(rb'.{8}\{"__metadata__":\{"spdnet_lightning"'))
EXPORT = OutputKind("exported model", _is_export)
EXPORT_DESCRIPTION = OutputKind(
    "description of an exported model", starting_with(rb'\{\s*"written_by": "spdnet_lightning')
)


def check_output(path: str | Path, kind: OutputKind, inputs: Iterable[str | Path] = ()) -> None:
    """Refuse an output that would destroy something. Call it before the work starts.

    Only an earlier output of the same ``kind`` may be replaced, and not if it is one of the
    command's ``inputs``, or belongs to a run, a study or a practice session.
    """
    target = Path(path)
    if not target.exists() or _is_device(target):
        return
    if target.is_dir():
        raise InputError(f"{target} is a folder. Give the name of a file as `out`.")
    read = (file for one in map(Path, inputs) for file in (one, one / _RESULT_FILES[0]))
    if any(file.exists() and target.samefile(file) for file in read):
        fault = "one of the inputs"
    elif target.stat().st_size and not kind.recognises(target):
        fault = f"a file that is not an earlier {kind.name}"
    elif _is_stored_result(target.resolve()):
        fault = "part of a stored run, study or practice session"
    else:
        return
    raise InputError(f"Writing {target} would overwrite {fault}. Choose another `out`.")


def _is_stored_result(path: Path) -> bool:
    beside = {one.name for one in path.parent.iterdir()}
    is_run = "config.yaml" in beside and beside & {"metrics.json", "study.json", "checkpoints"}
    is_practice = path.match("derivatives/*/sub-*/ses-*/*")
    return path.name in _RESULT_FILES and bool(is_run or is_practice)


def _is_device(path: Path) -> bool:
    """Whether ``path`` is a pipe or the like of /dev/null, which must not be renamed over."""
    return path.as_posix().startswith(("/dev/std", "/dev/fd/")) or (
        path.exists() and not (path.is_file() or path.is_dir())
    )


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Create ``folder`` if need be, and keep other commands out of it until the block ends.

    The operating system holds the claim, so a killed process leaves none behind. A folder that was
    made here and is still empty at the end is removed.
    """
    from filelock import FileLock, Timeout

    if folder.is_file():
        raise InputError(f"{folder} is a file. Give a folder as `out`.")
    made = list(itertools.takewhile(lambda one: not one.exists(), [folder, *folder.parents]))
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".lock")
    try:
        # Some network file systems have no locks, which is no reason to refuse the work.
        with suppress(NotImplementedError):
            lock.acquire(blocking=False)
    except Timeout:
        raise InputError(
            f"Another command is writing to {folder}. Wait for it, or choose another `out`."
        ) from None
    try:
        with naming_if_full(folder):
            yield
    finally:
        lock.release()
        with suppress(OSError):
            Path(lock.lock_file).unlink(missing_ok=True)
            for one in made:
                one.rmdir()


@contextmanager
def naming_if_full(path: str | Path) -> Iterator[None]:
    """Name ``path`` in an error about a full disk that names no file, as most libraries' do."""
    try:
        yield
    except OSError as error:
        if error.errno in NO_ROOM and not error.filename:
            error.filename = str(path)
        raise


@contextmanager
def open_lines(path: str | Path) -> Iterator[TextIO]:
    """Open a log that others read while it grows, and that cannot be written all at once."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with naming_if_full(path), Path(path).open("w", encoding="utf-8") as file:
        yield file


@contextmanager
def atomic_path(path: str | Path, keep_going: bool = False) -> Iterator[Path]:
    """Yield a scratch path that replaces ``path`` only if the block succeeds.

    If another program keeps ``path`` open, as Windows lets it, the new content stays beside it
    with ``.pending`` after its name. That is an error, or with ``keep_going`` only a note.
    """
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".{uuid.uuid4().hex}.partial{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as stream:
            os.fsync(stream.fileno())
        pending = _move_into_place(scratch, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(target)) from error
    finally:
        scratch.unlink(missing_ok=True)
    if pending:
        message = f"{target} is open in another program, so its new content is in {pending.name}."
        if not keep_going:
            raise InputError(f"{message} Close it there, and repeat the command.")
        warn(f"{message} Close it there, and the next save brings it up to date.")


def _move_into_place(scratch: Path, target: Path) -> Path | None:
    """Rename ``scratch`` to ``target``; if that stays in use, return where the content is."""
    pending = target.with_name(f"{target.name}.pending")
    # A virus scanner lets go within moments. If waiting failed last time, it is a spreadsheet.
    for seconds in (*(() if pending.exists() else _RETRY_SECONDS), 0):
        try:
            scratch.replace(target)
        except PermissionError as error:
            if getattr(error, "winerror", None) not in _IN_USE:
                raise
            time.sleep(seconds)
        else:
            pending.unlink(missing_ok=True)
            return None
    return scratch.replace(pending)


def write_atomically(path: str | Path, content: str | bytes, keep_going: bool = False) -> None:
    """Write bytes, or text as UTF-8, all or nothing. See :func:`atomic_path` for ``keep_going``."""
    data = content.encode() if isinstance(content, str) else content
    if _is_device(Path(path)):
        with naming_if_full(path):
            Path(path).write_bytes(data)
        return
    with atomic_path(path, keep_going) as scratch:
        scratch.write_bytes(data)


def new_folder(parent: str | Path, prefix: str) -> Path:
    """Create ``parent/prefix_N`` with the lowest free N; safe against simultaneous runs."""
    Path(parent).mkdir(parents=True, exist_ok=True)
    for number in itertools.count():
        with suppress(FileExistsError):
            (folder := Path(parent) / f"{prefix}_{number}").mkdir()
            break
    return folder
