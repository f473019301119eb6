"""Scores of class probabilities, with their uncertainty and chance level."""

import math
from collections.abc import Callable, Sequence

import numpy as np

Z_95 = 1.959964
# In cross-validation two trials each help to predict the other, which can double the variance.
CROSS_VALIDATION_WORTH = 0.5


def auc(targets: np.ndarray, evidence: np.ndarray) -> np.ndarray:
    """ROC AUC of each class against the rest, averaged over the classes present.

    This is the Mann-Whitney statistic. torchmetrics gives the same, but importing it would slow
    the start of ``predict``, and it cannot score a thousand permutations in one call.

    Args:
        targets: Class numbers ``(..., trials)``.
        evidence: ``(..., trials, classes)``, larger for a likelier class. Leading axes broadcast.

    Returns:
        ``(...)``; NaN where only one class is present.
    """
    truth = targets[..., None] == np.arange(evidence.shape[-1])
    counts = truth.sum(-2)
    wins = (_ranks(evidence.swapaxes(-1, -2)).swapaxes(-1, -2) * truth).sum(-2) - counts * (
        counts + 1
    ) / 2
    pairs = counts * (targets.shape[-1] - counts)
    with np.errstate(invalid="ignore"):
        return (wins / pairs.clip(min=1)).sum(-1, where=pairs > 0) / (pairs > 0).sum(-1)


def _ranks(values: np.ndarray) -> np.ndarray:
    """SciPy's ``rankdata`` along the last axis, whose import would slow ``predict`` by a sixth."""
    order = values.argsort(-1)
    ordered, places = np.take_along_axis(values, order, -1), np.arange(1, values.shape[-1] + 1)
    # Equal values share the mean of the first and the last place of their run.
    starts = np.ones(values.shape, dtype=bool)
    starts[..., 1:] = ordered[..., 1:] != ordered[..., :-1]
    first = np.maximum.accumulate(np.where(starts, places, 0), -1)
    ends = np.where(np.roll(starts, -1, -1), places, len(places))
    last = np.minimum.accumulate(ends[..., ::-1], -1)[..., ::-1]
    ranks = np.take_along_axis((first + last) / 2, order.argsort(-1), -1)
    return np.where(np.isnan(values).any(-1, keepdims=True), np.nan, ranks)


def log_odds(probabilities: np.ndarray) -> np.ndarray:
    """Each class's log-odds, which keep the order of probabilities that have rounded to 1."""
    others = probabilities @ (1 - np.eye(probabilities.shape[1]))
    return np.log(probabilities.clip(min=1e-300)) - np.log(others.clip(min=1e-300))


def scores(targets: np.ndarray, probabilities: np.ndarray) -> dict[str, float]:
    """Score ``(trials, classes)`` against class numbers. What one class cannot give is NaN.

    AUC is one class against the rest, averaged. The Brier score is half the squared error summed
    over classes, so that 0 is perfect and guessing between two classes gives 0.25.
    """
    truth = targets[:, None] == np.arange(probabilities.shape[1])
    chosen = probabilities.argmax(1)[:, None] == np.arange(probabilities.shape[1])
    counts, hits = truth.sum(0), (truth & chosen).sum(0)
    present = counts > 0
    accuracy, expected = hits.sum() / len(targets), truth.mean(0) @ chosen.mean(0)
    return {
        "auc": float(auc(targets, log_odds(probabilities))),
        "accuracy": float(accuracy),
        "balanced_accuracy": float(np.mean(hits[present] / counts[present])),
        "kappa": float((accuracy - expected) / (1 - expected)) if expected < 1 else math.nan,
        "brier": float(np.square(probabilities - truth).sum(1).mean() / 2),
    }


def scores_with_uncertainty(
    targets: np.ndarray,
    probabilities: np.ndarray,
    blocks: np.ndarray,
    folds: Sequence[np.ndarray] = (),
) -> dict[str, float]:
    """:func:`scores`, plus ``_low``, ``_high`` (95%) and ``_chance`` for AUC and the accuracies.

    The intervals are Wilson's and, for AUC, Newcombe's (2006). Unlike a bootstrap they do not
    shrink to a point at a perfect score. Windows of one block count as one observation.

    For cross-validated probabilities, ``folds`` gives the rows that each model predicted. AUC is
    then the mean over folds, and the intervals are those of half as many trials.
    """
    result = scores(targets, probabilities)
    classes, counts = np.unique(targets, return_counts=True)
    sizes = np.array([len(np.unique(blocks[targets == one])) for one in classes], dtype=float)
    if folds:
        by_fold = [auc(targets[rows], log_odds(probabilities[rows])) for rows in folds]
        result["auc"] = float(np.nanmean(by_fold))
        sizes = (sizes * CROSS_VALIDATION_WORTH).clip(min=1)
    smallest, rest = sizes.min(), max(sizes.sum() - sizes.min(), 1)

    def auc_variance(auc: np.ndarray) -> np.ndarray:
        spread = (sizes.sum() / 2 - 1) * ((1 - auc) / (2 - auc) + auc / (1 + auc))
        return auc * (1 - auc) * (1 + spread) / (smallest * rest)

    rules: dict[str, tuple[Callable[[np.ndarray], np.ndarray], float]] = {
        "auc": (auc_variance, 0.5),
        "accuracy": (lambda p: p * (1 - p) / sizes.sum(), counts.max() / counts.sum()),
        "balanced_accuracy": (
            lambda p: p * (1 - p) * np.mean(1 / sizes) / len(sizes),
            1 / probabilities.shape[1],
        ),
    }
    candidates = np.linspace(0, 1, 10_001)
    for name, (variance, chance) in rules.items():
        inside = candidates[np.abs(candidates - result[name]) <= Z_95 * variance(candidates) ** 0.5]
        result[f"{name}_low"] = float(min(inside, default=result[name]))
        result[f"{name}_high"] = float(max(inside, default=result[name]))
        result[f"{name}_chance"] = float(chance)
    return result
