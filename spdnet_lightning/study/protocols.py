"""Which trials train and which test."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from spdnet_lightning.core.errors import InputError, warn
from spdnet_lightning.data.sources.base import same_name
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.evaluation.splits import Split, stratified_folds, without_overlap
from spdnet_lightning.study.config import ProtocolConfig

ACROSS_SUBJECTS = ("cross_subject", "calibration")


def protocol_splits(
    trials: Trials, config: ProtocolConfig, subject: str, session: str | None
) -> list[Split]:
    """The folds that test one subject, or one of its sessions, as positions in ``trials``."""
    tested = (trials.table["subject"] == subject).to_numpy()
    if session is not None:
        tested = tested & (trials.table["session"] == session).to_numpy()
    rows = np.flatnonzero(tested)
    if not len(rows):
        return []
    if config.protocol == "fixed_sessions":
        sessions = trials.table["session"].to_numpy(str)[rows]
        train, test = fixed_sessions(list(dict.fromkeys(sessions)), config)
        if not train or not test:
            raise InputError("Its training or its test sessions hold no trial. Check the events.")
        return [Split(rows[np.isin(sessions, train)], rows[np.isin(sessions, test)])]
    if config.protocol in ("cross_session", *ACROSS_SUBJECTS):
        return [Split(np.flatnonzero(~tested), rows)]
    if config.protocol == "within_session":
        folds = stratified_folds(trials[rows], config.folds, config.seed_everything)
        return [Split(rows[fold.train], rows[fold.test]) for fold in folds]
    parts = trials.table["run"].to_numpy(str)[rows]
    if len(set(parts)) == 1:
        parts = _stretches(trials[rows], config)
    order = list(dict.fromkeys(parts))
    held = order if config.protocol == "cross_run" else order[-1:]
    return [without_overlap(trials, Split(rows[parts != one], rows[parts == one])) for one in held]


def fixed_sessions(sessions: Sequence[str], config: ProtocolConfig) -> tuple[list[str], list[str]]:
    """Those of a subject's ``sessions`` that train, and those that are tested."""
    train, test = (
        [name for name in sessions if any(same_name(one, name) for one in asked)]
        for asked in (config.train_sessions, config.test_sessions)
    )
    others = [name for name in sessions if name not in train + test]
    return train if config.train_sessions else others, test if config.test_sessions else others


def _stretches(trials: Trials, config: ProtocolConfig) -> np.ndarray:
    """For each trial of one run, which of ``folds`` consecutive stretches its block lies in."""
    blocks, names = pd.factorize(trials.table["block"])
    stretches = blocks * config.folds // len(names)
    tested = range(config.folds) if config.protocol == "cross_run" else [config.folds - 1]
    cut = f"A session of one run is cut into {config.folds} stretches in recorded order"
    if any(len(set(trials.labels[stretches == one])) < 2 for one in tested):
        raise InputError(
            f"{cut}, and one to be tested lacks a second class. Lower `folds`, or use "
            "`protocol=within_session`."
        )
    warn(f"{cut} (`folds`), and {'each in turn' if len(tested) > 1 else 'the last'} is held out.")
    return stretches


def calibration_splits(
    trials: Trials, rows: np.ndarray, config: ProtocolConfig
) -> list[tuple[int, Split]]:
    """For each session among ``rows`` and each size: train on that many trials, test the rest."""
    sessions, blocks = (trials.table[key].to_numpy()[rows] for key in ("session", "block"))
    splits = []
    for session in dict.fromkeys(sessions):
        order = np.flatnonzero(sessions == session)
        if config.trial_order == "random":
            order = np.random.default_rng(config.seed_everything).permutation(order)
        for size in config.calibration_trials:
            later = order[~np.isin(blocks[order], blocks[order[:size]])]
            if len(np.unique(trials.labels[rows[later]])) > 1:
                split = Split(rows[order[:size]], rows[later])
                splits.append((size, without_overlap(trials, split)))
    if not splits:
        raise InputError(
            f"No session is longer than {min(config.calibration_trials)} trials. "
            "Lower `calibration_trials`."
        )
    return splits


def shuffled_labels(trials: Trials, rng: np.random.Generator) -> np.ndarray:
    """A permutation of the labels in which the windows of one block keep a common label."""
    _, first, block = np.unique(trials.table["block"], return_index=True, return_inverse=True)
    return rng.permutation(trials.labels[first])[block]
