"""The checks of the data that ``fit``, studies, ``calibrate`` and ``predict`` share.

Each check looks at one session and returns a caution or None. Their thresholds are strict, because
a caution that is always there teaches people to ignore it.
"""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtr

from spdnet_lightning.checks.controls import FIRES_AT_AUC, FIRES_AT_P, order_gives_class_away
from spdnet_lightning.core.errors import listing
from spdnet_lightning.data.screening import bridged_pairs, describe_bridges
from spdnet_lightning.data.trials import UNLABELLED, Trials
from spdnet_lightning.evaluation.permutation import uneven_runs_p
from spdnet_lightning.evaluation.scores import auc
from spdnet_lightning.results.verdict import control_cautions, first_of_many

FEWEST_TRIALS = 10
LOPSIDED_RATIO = 3
# A dense cap often has a few bridges between neighbours, and decodes as well with them.
HARMFUL_SHARE_BRIDGED = 1 / 16
_PROBED_TRIALS = 16


def data_cautions(
    trials: Trials,
    classes: Sequence[str] = (),
    probabilities: np.ndarray | None = None,
    recentres: bool = False,
    check_order: bool = True,
) -> dict[str, str]:
    """A caution for each check that fires: ``time``, ``runs``, ``balance``, ``swap``, ``bridge``.

    Args:
        trials: Of any number of sessions. Checks that need labels or signals pass over those that
            have none.
        classes: The model's classes, which are the columns of ``probabilities``.
        probabilities: ``(trials, classes)``, from a model that was trained on other sessions. A
            row of NaN stands for a trial that has no such prediction.
        recentres: Whether the model whitens each session at the mean of all its trials.
        check_order: False leaves out ``time``, which ``fit`` has among its controls.
    """
    sessions = trials.table.groupby(["subject", "session"], sort=False).indices
    without_signals = replace(trials, signals=trials.signals[..., :0])
    found: dict[str, list[str]] = {}
    for (subject, session), rows in sessions.items():
        cautions = {"bridge": _bridges(trials[rows[:: -(-len(rows) // _PROBED_TRIALS)]])}
        rows = rows[trials.labels[rows] != UNLABELLED]
        if len(rows) >= FEWEST_TRIALS:
            labelled = without_signals[rows]
            cautions["time"] = _drift(labelled) if check_order else None
            cautions["runs"] = _uneven_runs(labelled)
            cautions["balance"] = _lopsided(labelled, classes if recentres else ())
            if probabilities is not None:
                cautions["swap"] = next(_swapped(labelled, classes, probabilities[rows]), None)
        place = f"Subject {subject}, session {session}: " if len(sessions) > 1 else ""
        for name, caution in cautions.items():
            if caution:
                found.setdefault(name, []).append(place + caution)
    return {name: first_of_many(texts) for name, texts in found.items()}


def _drift(trials: Trials) -> str | None:
    control = order_gives_class_away(trials)
    return control_cautions({"controls": {"time": control}})[0] if control else None


def _uneven_runs(trials: Trials) -> str | None:
    if uneven_runs_p(trials) > FIRES_AT_P:
        return None
    counts = pd.crosstab(trials.table["run"], trials.labels)
    shares = counts.div(counts.sum(axis=1), axis=0).loc[trials.table["run"]].to_numpy()
    if (score := auc(trials.targets(trials.classes), shares)) < FIRES_AT_AUC:
        return None
    runs = (f"{':'.join(map(str, row))} in run {run}" for run, row in counts.iterrows())
    return (
        f"The classes are spread unevenly over the runs ({listing(runs, most=4)}). Any difference "
        f"between the runs, such as their gain, could give an AUC of {score:.2f}. Record each "
        "class equally often in every run."
    )


def _lopsided(trials: Trials, recentred_classes: Sequence[str]) -> str | None:
    counts = Counter(trials.labels.tolist())
    if counts.keys() < set(recentred_classes):
        counts.update(dict.fromkeys(recentred_classes, 0))
    if max(counts.values()) < LOPSIDED_RATIO * min(counts.values()):
        return None
    effect = "Accuracy favours the larger class, so read the AUC or the balanced accuracy."
    if recentred_classes:
        effect = (
            "This model recentres on the mean of all the trials, so it will predict the larger "
            "class too seldom. Read the AUC, or record as many trials of each class."
        )
    sizes = listing(f"{name}: {count}" for name, count in sorted(counts.items()))
    return f"The classes are lopsided ({sizes}). {effect}"


def _swapped(trials: Trials, classes: Sequence[str], probabilities: np.ndarray) -> Iterator[str]:
    """A caution for each pair of classes that the model ranks the wrong way round."""
    # The windows of one block are not independent, so each block counts once.
    evidence = pd.DataFrame(np.log(probabilities.clip(min=1e-300)))
    evidence["target"] = trials.targets(classes)
    by_block = evidence.dropna().groupby(trials.table["block"]).mean().to_numpy()
    values, targets = by_block[:, :-1], by_block[:, -1]
    pairs = list(itertools.combinations(range(len(classes)), 2))
    for one, other in pairs:
        rows = np.isin(targets, (one, other))
        m, n = np.sum(targets == one), np.sum(targets == other)
        if not (m and n):
            continue
        margin = values[rows, other] - values[rows, one]
        score = auc((targets[rows] == other).astype(int), np.stack([-margin, margin], axis=1))
        # The normal approximation to the Mann-Whitney test.
        p = ndtr((score - 0.5) / np.sqrt((m + n + 1) / (12 * m * n)))
        if p * len(pairs) <= FIRES_AT_P and score <= 1 - FIRES_AT_AUC:
            yield (
                f"The labels contradict the model: it takes {classes[one]} for {classes[other]} "
                f"and the reverse (AUC {score:.2f}). Check that the events are mapped to the right "
                "classes, and that no electrodes have changed places."
            )


def _bridges(trials: Trials) -> str | None:
    channels = trials.layout.channels
    if not trials.signals.size:
        return None
    # In a filter bank, a bridge shows in every band, whereas blinks join the lowest band alone.
    bands = np.split(trials.signals, trials.layout.n_rows // len(channels), axis=1)
    pairs = bridged_pairs(bands[-1], channels)
    n_redundant = len({second for _, second in pairs})
    if n_redundant < max(HARMFUL_SHARE_BRIDGED * len(channels), 1):
        return None
    return f"{describe_bridges(pairs)} The decoder cannot use what differs between them."
