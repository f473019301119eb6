"""The three ways to tell a DataModule what to test on: a share, a protocol, or given rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spdnet_lightning.core.config import parse
from spdnet_lightning.core.errors import InputError, check_choice, listing
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.evaluation.protocols import ProtocolConfig
from spdnet_lightning.evaluation.splits import Split, hold_out, without_overlap


class SplitPlan:
    """How trials are to be split, checked before any is read. See ``EEGDataModule``."""

    def __init__(
        self, test_share: float, protocol: str | Mapping[str, Any] | None, given: Any, seed: int
    ) -> None:
        if not 0 <= test_share <= 1:
            raise InputError(f"test_share cannot be {test_share}. Give a share from 0 to 1.")
        if given is not None and protocol:
            raise InputError("Give either a `split` or a `protocol` and `fold`, but not both.")
        if not isinstance(given, Mapping | Split | None):
            raise InputError('Write `split` as {"train": rows, "val": rows, "test": rows}.')
        self.test_share, self.given, self.seed, self.protocol = test_share, given, seed, None
        if protocol:
            settings = protocol if isinstance(protocol, Mapping) else {"protocol": protocol}
            self.protocol = parse(ProtocolConfig, {"seed_everything": seed, **settings}).build()

    @property
    def is_test_only(self) -> bool:
        """Whether no trial is left to train on."""
        if isinstance(self.given, Mapping):
            return not np.size(self.given.get("train", ()))
        return self.test_share == 1

    def splits(self, trials: Trials) -> tuple[list[Split], np.ndarray | None]:
        """Every fold, and the positions of the validation trials if those were given."""
        if isinstance(self.given, Mapping):
            split, validation = _given_split(trials, self.given)
            return [split], validation
        if self.protocol:
            return self.protocol.all_folds(trials), None
        if self.test_share == 1:
            return [
                Split(np.arange(0), np.arange(len(trials)), "all trials used for testing")
            ], None
        return [self.given or hold_out(trials, self.test_share, self.seed)], None


def _given_split(trials: Trials, sides: Mapping[str, Any]) -> tuple[Split, np.ndarray | None]:
    """The split, and the validation trials if any, of a user's positions or masks.

    ``sides`` may have the keys ``train``, ``val`` and ``test``.
    """
    rows = dict.fromkeys(("train", "val", "test"), np.arange(0))
    for side, given in sides.items():
        check_choice(side, list(rows), "a side of `split`")
        try:
            rows[side] = np.arange(len(trials))[np.asarray(given) if len(given) else rows[side]]
        except (IndexError, TypeError):
            raise InputError(
                f"split['{side}'] must list positions below {len(trials)}, the number of trials, "
                "or be a mask of that length."
            ) from None
    used, counts = np.unique(
        np.concatenate(list(map(np.unique, rows.values()))), return_counts=True
    )
    if (counts > 1).any():
        raise InputError(
            f"Trial {listing(used[counts > 1].tolist())} is on two sides of `split`, so its score "
            "would be too high. Give each trial to one side."
        )
    split = Split(rows["train"], rows["test"], "held out the given trials")
    return without_overlap(trials, split), rows["val"] if "val" in sides else None
