"""Writing that never leaves half a file or overwrites an earlier run."""

import itertools
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """Yield a scratch path that replaces ``path`` only if the block succeeds."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".{uuid.uuid4().hex}.partial{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as stream:
            os.fsync(stream.fileno())
        scratch.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(target)) from error
    finally:
        scratch.unlink(missing_ok=True)


def write_atomically(path: str | Path, content: str | bytes) -> None:
    """Write bytes, or text as UTF-8, all or nothing."""
    with atomic_path(path) as scratch:
        scratch.write_bytes(content.encode() if isinstance(content, str) else content)


def new_folder(parent: str | Path, prefix: str) -> Path:
    """Create ``parent/prefix_N`` with the lowest free N; safe against simultaneous runs."""
    Path(parent).mkdir(parents=True, exist_ok=True)
    for number in itertools.count():
        with suppress(FileExistsError):
            (folder := Path(parent) / f"{prefix}_{number}").mkdir()
            break
    return folder
