"""Computing what depends on one trial only once, however many folds ask for it.

A result is found again by the bytes of its trial and by the settings of the step that made it.
So no fold can be handed anything but what it would have computed, whatever the protocol.
"""

import hashlib
import os
import shutil
import tempfile
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
import torch
from torch import Tensor

from spdnet_lightning.core.errors import InputError

IN_MEMORY_BYTES = 64 * 2**20
# Outside a study no more than this is kept, which is ample for the choice of order and lag.
EVERYDAY_BYTES = 8 * 2**20
TRIALS_AT_ONCE = 8

Step = Callable[[Tensor], Sequence[Tensor]]
"""Maps signals ``(trials, rows, samples)`` to tensors with trials first, each trial by itself."""


class _Store:
    """Results laid end to end, in memory at first and in a temporary file when they grow."""

    def __init__(self, limit: int, scope: Hashable = None) -> None:
        self.limit, self.scope, self.size = limit, scope, 0
        self.file = tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES)  # noqa: SIM115
        self.lock = threading.Lock()
        # For each key: one trial's results as a template, and where each trial's results start.
        self.templates: dict[Hashable, list[np.ndarray]] = {}
        self.offsets: dict[Hashable, dict[bytes, int]] = {}

    def __del__(self) -> None:
        self.file.close()

    def write(self, key: Hashable, digests: Sequence[bytes], parts: Sequence[Tensor]) -> None:
        arrays = [part.contiguous().numpy() for part in parts]
        with self.lock:
            self.templates.setdefault(key, [np.empty_like(array[0]) for array in arrays])
            self.file.seek(self.size)
            for row, digest in enumerate(digests):
                try:
                    length = sum(self.file.write(array[row : row + 1].data) for array in arrays)
                except OSError as error:
                    raise InputError(
                        f"The trials' matrices do not fit in {tempfile.gettempdir()} "
                        f"({error.strerror}). Set TMPDIR to a folder with more room."
                    ) from error
                self.offsets[key][digest] = self.size
                self.size += length

    def read(self, key: Hashable, digests: Sequence[bytes]) -> Iterator[Tensor]:
        offsets, skip = self.offsets[key], 0
        for template in self.templates[key]:
            output = np.empty((len(digests), *template.shape), template.dtype)
            with self.lock:
                for row, digest in enumerate(digests):
                    self.file.seek(offsets[digest] + skip)
                    self.file.readinto(output[row : row + 1].data)
            skip += template.nbytes
            yield torch.from_numpy(output)


_stores = {"everyday": _Store(EVERYDAY_BYTES)}
_active = ContextVar("active", default="everyday")


@contextmanager
def sharing_between_folds(scope: Hashable) -> Iterator[None]:
    """Keep all results inside this block, and for the next block if it has the same ``scope``.

    They may fill half of the free space of the temporary folder; past that the cache starts anew.
    """
    # A forked process must not write to its parent's file.
    scope = os.getpid(), scope
    if "study" not in _stores or _stores["study"].scope != scope:
        _stores["study"] = _Store(shutil.disk_usage(tempfile.gettempdir()).free // 2, scope)
    token = _active.set("study")
    try:
        yield
    finally:
        _active.reset(token)


def is_sharing() -> bool:
    """Whether this runs inside :func:`sharing_between_folds`."""
    return _active.get() == "study"


@torch.no_grad()
def per_trial(step: Step, signals: Tensor, settings: object) -> Iterator[Tensor]:
    """The outputs of ``step(signals)`` on the CPU, computed only for trials that are new.

    ``settings`` must be hashable, name the step, and hold all else that its outputs depend on.
    The outputs are read one at a time when iterated, so they need not fit in memory together.
    """
    store, key = _stores[_active.get()], (settings, signals.shape[1:], signals.dtype)
    trials = map(np.ascontiguousarray, signals.cpu().numpy())
    digests = [hashlib.sha256(trial.data).digest() for trial in trials]
    known = store.offsets.setdefault(key, {})
    new = [row for row, digest in enumerate(digests) if digest not in known]
    try:
        for start in range(0, len(new), TRIALS_AT_ONCE):
            rows = new[start : start + TRIALS_AT_ONCE]
            parts = [part.cpu() for part in step(signals[rows])]
            store.write(key, [digests[row] for row in rows], parts)
    finally:
        if store.size > store.limit:
            _stores[_active.get()] = _Store(store.limit, store.scope)
    return store.read(key, digests)
