"""The interface of a representation."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor

from spdnet_lightning.core.limits import check_memory
from spdnet_lightning.data.trials import TrialInfo
from spdnet_lightning.layers.functional.toeplitz import LaggedProducts
from spdnet_lightning.layers.stored import Features, StoredModule
from spdnet_lightning.representations.trial_cache import is_sharing, per_trial

Output = Literal["matrices", "vectors", "signals"]

# Batches of this many signal values keep their embedded copies in the CPU's cache.
BATCH_VALUES = 24_000


class Row(NamedTuple):
    """What one row of a matrix stands for.

    Attributes:
        channel: The electrode that it comes from.
        delay: How many seconds later than the first copy it starts, or None without embedding.
        band: The frequency band, or any other word that tells a channel's rows apart.
    """

    channel: str
    delay: float | None = None
    band: str = ""


def chunks(signals: Tensor) -> Iterator[Tensor]:
    """Split ``(trials, rows, samples)`` into batches that are small enough for the CPU's cache."""
    values = BATCH_VALUES if signals.is_cpu else 200 * BATCH_VALUES
    yield from signals.split(max(values // signals[0].numel(), 1))


class Representation(StoredModule):
    """The step from preprocessed signals to what a classifier takes, usually SPD matrices.

    To write your own, subclass it and name the class as ``kind: package.module.Class``.
    ``forward`` takes signals ``(trials, rows, samples)`` in µV and must treat each trial by
    itself. It returns a tuple of tensors: matrices ``(trials, n, n)``, unless ``output`` is
    ``"vectors"`` or ``"signals"``. Keep whatever ``fit`` learns in buffers, or :meth:`pin` it,
    since only those reach the model file. If you also define :meth:`rows`, the mirror prior, the
    cross-channel weights and the maps by channel all follow from it.

    Attributes:
        output: Whether ``forward`` gives ``"matrices"``, ``"vectors"`` or ``"signals"``.
        any_length: Whether the features mean the same for a window of another length.
        sees_power: Whether the features change when a channel grows stronger.
        suits_mirror: Whether the pipeline's ``mirror`` setting applies to the matrices.

    Args:
        options: An instance of the class's ``Options``, whose fields are its config keys.
        layout: The trials' channels, sampling rate, length and bands.

    Examples:
        >>> from spdnet_lightning.layers import Covariance
        >>> class Slopes(Representation):
        ...     def forward(self, signals):
        ...         return (Covariance("oas")(signals.diff()),)
        >>> layout = TrialInfo(channels=["C3", "C4"], sfreq=128, n_samples=256)
        >>> Slopes(Slopes.Options(), layout).transform(torch.randn(10, 2, 256))[0].shape
        torch.Size([10, 2, 2])
    """

    output: ClassVar[Output] = "matrices"
    any_length: ClassVar[bool] = False
    sees_power: ClassVar[bool] = True
    suits_mirror: ClassVar[bool] = True

    def __init__(self, options: Any, layout: TrialInfo) -> None:
        super().__init__(options)
        self.layout = layout

    @classmethod
    def needs_full_cap(cls, options: Any, layout: TrialInfo) -> bool:
        """Whether it should take only a few of these channels, as part of a ``FullCap``."""
        return False

    @property
    def kind_class(self) -> type["Representation"]:
        """The class that a model file names, and from which it is built again."""
        return type(self)

    @property
    def needs_grid(self) -> bool:
        """Whether it leaves its order or lag to a search on inner folds."""
        return False

    def rows(self) -> list[list[Row]] | None:
        """What each row of each matrix is, once fitted. None means that they have no channel."""
        return None

    def closeness(self) -> dict[int, Tensor]:
        """Weights ``(n, n)`` on entries that replace ``cross_channel``, by the matrix's number."""
        return {}

    def expect_classes(self, classes: Sequence[str]) -> None:
        """Take what can be known from the names of the classes. It is called before ``fit``."""

    def fit(self, signals: Tensor, targets: Tensor) -> None:
        """Learn from the training trials. By default there is nothing to learn.

        Args:
            signals: ``(trials, rows, samples)``, in µV.
            targets: Class numbers ``(trials,)``.
        """

    def adapt(self, signals: Tensor) -> None:
        """Learn the scale of a new person's or day's signals, and keep every choice."""

    def from_lagged_products(self, table: LaggedProducts) -> Features | None:
        """Quick features for ranking a grid's cells, or None if they need the signals."""
        return None

    def numpy_forward(self) -> Callable[[np.ndarray], Features] | None:
        """A quicker ``forward`` for one live window ``(rows, samples)``, if there is one."""
        return None

    @torch.no_grad()
    def transform(self, signals: Tensor) -> Features:
        """``forward`` without gradients, in batches of bounded memory.

        In a study, a trial's features are computed once if they are the same in every fold.
        """
        # A user's class may keep what it learns where it cannot be seen, so only ours qualify.
        is_ours = type(self).__module__.startswith("spdnet_lightning.representations.")
        if is_sharing() and is_ours and self.output != "signals" and not self.state_dict():
            _allocate(self(signals[:1]), len(signals))
            return tuple(per_trial(self, signals, (type(self), repr(self.options), self.layout)))
        outputs: list[Tensor] = []
        done = 0
        for batch in chunks(signals):
            features = self(batch)
            outputs = outputs or _allocate(features, len(signals))
            for output, part in zip(outputs, features, strict=True):
                output[done : done + len(batch)] = part
            done += len(batch)
        return tuple(outputs)


def _allocate(features: Features, n_trials: int) -> list[Tensor]:
    """Room for ``n_trials`` trials of such features, unless that is more than the memory holds."""
    n_bytes = n_trials * sum(part[0].nbytes for part in features)
    check_memory(4 * n_bytes, "The matrices", "Use fewer channels or a lower order.")
    return [part.new_empty(n_trials, *part.shape[1:]) for part in features]
