"""Sizes past which input is refused at once. All lie well above real use."""

import psutil

from spdnet_lightning.core.errors import InputError

MAX_MATRIX_SIZE = 2048
MAX_HEADER_BYTES = 4 * 2**20
MAX_CONFIG_BYTES = 2**20
MAX_CONFIG_DEPTH = 20
MAX_CONFIG_VALUES = 100_000


def check_matrix_size(size: int) -> None:
    """Refuse matrices with more than ``MAX_MATRIX_SIZE`` rows."""
    if size > MAX_MATRIX_SIZE:
        raise InputError(
            f"Channels × order gives {size} × {size} matrices; the limit is {MAX_MATRIX_SIZE}. "
            "Pick fewer `channels` or lower `representation.order`."
        )


def usable_memory() -> int:
    """The bytes of memory that this process can count on."""
    return psutil.virtual_memory().total


def check_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse a step that would need more than the computer's memory."""
    total = usable_memory()
    if n_bytes > total:
        raise InputError(
            f"{what} would need about {n_bytes / 2**30:.0f} GB of memory, and this computer "
            f"has {total / 2**30:.0f} GB. {remedy}"
        )
