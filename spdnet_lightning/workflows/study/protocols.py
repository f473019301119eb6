"""Which trials train and which test."""

import numpy as np
import pandas as pd

from spdnet_lightning.core.errors import InputError, warn
from spdnet_lightning.data.splits import Split, stratified_folds, without_overlap
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.workflows.study.config import ProtocolConfig

ACROSS_SUBJECTS = ("cross_subject", "calibration")


def protocol_splits(
    trials: Trials, design: ProtocolConfig, subject: str, session: str | None
) -> list[Split]:
    """The folds that test one subject, or one of its sessions, as positions in ``trials``."""
    tested = (trials.table["subject"] == subject).to_numpy()
    if session is not None:
        tested = tested & (trials.table["session"] == session).to_numpy()
    rows = np.flatnonzero(tested)
    if not len(rows):
        return []
    if design.protocol in ("cross_session", *ACROSS_SUBJECTS):
        return [Split(np.flatnonzero(~tested), rows)]
    if design.protocol == "within_session":
        folds = stratified_folds(trials[rows], design.folds, design.seed_everything)
        return [Split(rows[fold.train], rows[fold.test]) for fold in folds]
    parts = trials.table["run"].to_numpy(str)[rows]
    if len(set(parts)) == 1:
        parts = _stretches(trials[rows], design)
    order = list(dict.fromkeys(parts))
    held = order if design.protocol == "cross_run" else order[-1:]
    return [without_overlap(trials, Split(rows[parts != one], rows[parts == one])) for one in held]


def _stretches(trials: Trials, design: ProtocolConfig) -> np.ndarray:
    """For each trial of one run, which of ``folds`` consecutive stretches its block lies in."""
    blocks, names = pd.factorize(trials.table["block"])
    stretches = blocks * design.folds // len(names)
    tested = range(design.folds) if design.protocol == "cross_run" else [design.folds - 1]
    cut = f"A session of one run is cut into {design.folds} stretches in recorded order"
    if any(len(set(trials.labels[stretches == one])) < 2 for one in tested):
        raise InputError(
            f"{cut}, and one to be tested lacks a second class. Lower --folds, or use "
            "--protocol within_session."
        )
    warn(f"{cut} (--folds), and {'each in turn' if len(tested) > 1 else 'the last'} is held out.")
    return stretches


def calibration_splits(
    trials: Trials, rows: np.ndarray, design: ProtocolConfig
) -> list[tuple[int, Split]]:
    """For each session among ``rows`` and each size, the first trials and all later blocks."""
    sessions, blocks = (trials.table[key].to_numpy()[rows] for key in ("session", "block"))
    splits = []
    for session in dict.fromkeys(sessions):
        order = np.flatnonzero(sessions == session)
        if design.trial_order == "random":
            order = np.random.default_rng(design.seed_everything).permutation(order)
        for size in design.calibration_trials:
            later = order[~np.isin(blocks[order], blocks[order[:size]])]
            if len(np.unique(trials.labels[rows[later]])) > 1:
                split = Split(rows[order[:size]], rows[later])
                splits.append((size, without_overlap(trials, split)))
    if not splits:
        raise InputError(
            f"No session is longer than {min(design.calibration_trials)} trials. "
            "Lower --calibration_trials."
        )
    return splits


def shuffled_labels(trials: Trials, rng: np.random.Generator) -> np.ndarray:
    """The labels dealt out anew, a whole block at a time."""
    _, first, block = np.unique(trials.table["block"], return_index=True, return_inverse=True)
    return rng.permutation(trials.labels[first])[block]
