"""Memory, and the sizes past which input is refused at once. All lie well above real use."""

import ctypes
import functools
import platform
from pathlib import Path

import psutil

from spdnet_lightning.core.errors import InputError

MAX_MATRIX_SIZE = 2048
MAX_HEADER_BYTES = 4 * 2**20
MAX_CONFIG_BYTES = 2**20
MAX_CONFIG_DEPTH = 20
MAX_CONFIG_VALUES = 100_000
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def check_matrix_size(size: int) -> None:
    """Refuse matrices with more than ``MAX_MATRIX_SIZE`` rows."""
    if size > MAX_MATRIX_SIZE:
        raise InputError(
            f"Channels × order gives {size} × {size} matrices; the limit is {MAX_MATRIX_SIZE}.",
            "Pick fewer `channels` or lower `representation.order`.",
        )


def usable_memory() -> int:
    """The bytes that this process can count on: the computer's, or less under a cap.

    Containers and job schedulers set a cap through a cgroup, and shells through ``ulimit``.
    """
    return max(min([psutil.virtual_memory().total, *_cgroup_caps(), *_process_caps()]), 0)


@functools.cache
def _cgroup_caps(
    membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")
) -> list[int]:
    """The memory limits of this process's cgroup and of those above it, version 1 or 2."""
    caps = []
    for line in _text_of(membership).splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers not in ("", "memory"):
            continue
        name, group = "memory.limit_in_bytes" if controllers else "memory.max", Path(path[1:])
        limits = (_text_of(root / controllers / one / name) for one in (group, *group.parents))
        caps += [int(limit) for limit in limits if limit.strip().isdecimal()]
    return caps


def _text_of(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def _process_caps() -> list[int]:
    if not hasattr(psutil, "RLIMIT_AS"):
        return []
    process, caps = psutil.Process(), []
    for kind, counted in ((psutil.RLIMIT_AS, "vms"), (psutil.RLIMIT_DATA, "data")):
        if (cap := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
            # These limits also count addresses that libraries have only reserved.
            used = process.memory_info()
            caps.append(cap - max(getattr(used, counted) - used.rss, 0))
    return caps


def check_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse a step that would need more than :func:`usable_memory`."""
    if n_bytes > (usable := usable_memory()):
        is_capped = usable < psutil.virtual_memory().total
        holder = "a cap on this process leaves" if is_capped else "this computer has"
        raise InputError(
            f"{what} would need about {n_bytes / 2**30:.1f} GB of memory, and {holder} "
            f"{usable / 2**30:.1f} GB.",
            remedy,
        )


def reuse_freed_memory() -> None:
    """Have glibc keep up to 256 MB of freed arrays, instead of handing each back at once.

    A training step makes and drops arrays of a few MB. Getting those pages anew each time can
    cost a third of a study, above all in a virtual machine.
    """
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        libc.mallopt(_M_TRIM_THRESHOLD, 256 * 2**20)
