"""The permutation test: shuffle the labels, score each labelling, and rank the true one.

A study refits its pipeline for each labelling. ``fit`` and its controls refit a ridge classifier,
which costs only a few matrix products.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from spdnet_lightning.data.trials import Trials
from spdnet_lightning.evaluation.scores import auc
from spdnet_lightning.evaluation.splits import Split

N_PERMUTATIONS = 999
MANY_TRIALS, N_PERMUTATIONS_OF_MANY = 500, 499
FEWEST_UNITS = 6
MOST_TRIALS = 2000
# Shuffling within runs costs power, so it is kept for runs whose classes may be uneven.
UNEVEN_RUNS_P = 0.2


class Exchangeable(NamedTuple):
    """Two numbers for each trial: under chance, ``units`` may swap labels within their group."""

    units: np.ndarray
    groups: np.ndarray

    @property
    def is_testable(self) -> bool:
        """Whether there are enough units for a p value under 0.05."""
        return len(np.unique(self.units)) >= FEWEST_UNITS


def exchangeable(trials: Trials) -> Exchangeable:
    """Blocks within sessions; or whole sessions or people, if each of those has only one class."""
    units = trials.table["block"].to_numpy()
    for groups in (trials.domains, pd.factorize(trials.table["subject"])[0]):
        if pd.Series(trials.labels).groupby(groups).nunique().max() > 1:
            return Exchangeable(units, groups)
        units = groups
    return Exchangeable(units, np.zeros(len(trials), int))


def uneven_runs_p(trials: Trials) -> float:
    """The p value of a chi-squared test that all runs of one session have the same class shares.

    It is 1 where over three quarters of the trials lie in runs of a single class: such runs are
    like blocks, and no label could move within them.
    """
    blocks = np.unique(trials.table["block"].to_numpy(), return_index=True)[1]
    runs, labels = (pd.factorize(one)[0][blocks] for one in (trials.table["run"], trials.labels))
    counts = np.zeros((runs.max() + 1, labels.max() + 1))
    np.add.at(counts, (runs, labels), 1)
    is_mixed = (counts > 0).sum(1) > 1
    if len(counts) == 1 or 4 * counts[is_mixed].sum() < len(blocks):
        return 1.0
    expected = np.outer(counts.sum(1), counts.sum(0)).clip(min=1e-9) / len(blocks)
    freedom = (counts.shape[0] - 1) * (counts.shape[1] - 1)
    return float(chdtrc(freedom, np.sum((counts - expected) ** 2 / expected)))


def shuffled_targets(
    trials: Trials,
    folds: Sequence[Split],
    seed: int,
    count: int | None = None,
    within_runs: bool = True,
) -> np.ndarray:
    """Class numbers ``(1 + count, trials)``; the first row is the true one.

    Labels move only within a fold's test side, so that every fold keeps its share of each class.
    In a session whose runs differ in those shares, they move within each run instead. A model that
    only tells the runs apart then scores no better on the true labels than on shuffled ones.
    """
    units, groups = exchangeable(trials)
    strata = groups * (len(folds) + 1)
    for number, fold in enumerate(folds):
        strata[fold.test] += number + 1
    if within_runs:
        strata = _with_uneven_runs_apart(trials, strata)
    _, firsts, unit_of = np.unique(units, return_index=True, return_inverse=True)
    count = count or (N_PERMUTATIONS if len(trials) <= MANY_TRIALS else N_PERMUTATIONS_OF_MANY)
    targets, rng = trials.targets(trials.classes), np.random.default_rng(seed)
    targets = targets.astype(np.int16)
    shuffled = np.tile(targets[firsts], (count, 1))
    for stratum in np.unique(strata[firsts]):
        own = strata[firsts] == stratum
        shuffled[:, own] = rng.permuted(shuffled[:, own], axis=1)
    return np.vstack([targets, shuffled[:, unit_of]])


def _with_uneven_runs_apart(trials: Trials, strata: np.ndarray) -> np.ndarray:
    strata, runs = strata.copy(), pd.factorize(trials.table["run"])[0]
    without_signals = replace(trials, signals=trials.signals[..., :0])
    for rows in pd.Series(runs).groupby(trials.domains).indices.values():
        if uneven_runs_p(without_signals[rows]) <= UNEVEN_RUNS_P:
            strata[rows] = strata.max() + 1 + runs[rows]
    return strata


def ridge_aucs(features: np.ndarray, targets: np.ndarray, folds: Sequence[Split]) -> np.ndarray:
    """The mean AUC over folds of a ridge classifier, refitted for each row of ``targets``.

    ``features`` is ``(trials, values)``, and ``targets`` ``(labellings, trials)``. Trials with a
    missing feature are left out. The result is NaN if no fold has two classes on both sides.
    """
    known = np.isfinite(features).all(1)
    # Past a few thousand trials, a random sample of them tells as much.
    known &= np.random.default_rng(0).random(len(known)) * known.sum() < MOST_TRIALS
    one_hot, by_fold = np.eye(targets.max() + 1), []
    if len(one_hot) == 2:
        one_hot = one_hot[:, :1]  # The second class has the same AUC as the first.
    for fold in folds:
        train, test = fold.train[known[fold.train]], fold.test[known[fold.test]]
        if min(len(set(targets[0, side])) for side in (train, test)) > 1:
            weights, labels = ridge_weights(features[train], features[test]), targets[:, train]
            evidence = np.einsum("ts,lsc->ltc", weights, one_hot[labels], optimize=True)
            # Rounding noise must not break ties.
            by_fold.append(auc(targets[:, test], evidence.round(10)))
    return pd.DataFrame(by_fold, columns=range(len(targets)), dtype=float).mean().to_numpy()


def ridge_weights(train: np.ndarray, test: np.ndarray, strength: float = 1.0) -> np.ndarray:
    """How much each training label counts in each test trial's prediction, ``(test, train)``."""
    train, test = train - train.mean(0), test - train.mean(0)
    penalty = max(strength * np.square(train).sum(1).mean(), 1e-30)
    count, size = train.shape
    if size < count:
        return test @ np.linalg.solve(train.T @ train + penalty * np.eye(size), train.T)
    return np.linalg.solve(train @ train.T + penalty * np.eye(count), train @ test.T).T


def p_value(observed: float, shuffled: np.ndarray) -> float:
    """The share of labellings, the true one included, that score at least ``observed``.

    A labelling that could not be scored counts against the true one, which errs on the safe side.
    """
    n_worse = np.count_nonzero(shuffled < observed - 1e-9)
    return float((1 + len(shuffled) - n_worse) / (1 + len(shuffled)))
