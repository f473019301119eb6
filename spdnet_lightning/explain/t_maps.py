"""Entry-by-entry t tests between the matrices of two groups of trials."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from spdnet_lightning.data.trials import Trials
from spdnet_lightning.explain.rows import Rows
from spdnet_lightning.layers.stored import Features


class TMap(NamedTuple):
    """``t``, its two-sided ``p``, and Benjamini and Hochberg's adjusted ``q``; each ``(n, n)``."""

    t: np.ndarray
    p: np.ndarray
    q: np.ndarray


def t_map(first: np.ndarray, second: np.ndarray, paired: bool) -> TMap:
    """Test symmetric ``(trials, n, n)``; t is positive where ``first`` is larger.

    The paired test matches trials in order and cuts to the smaller group; the other is Welch's.
    An entry that never varies is NaN, and each symmetric pair counts as one test.
    """
    rows, columns = np.triu_indices(first.shape[-1])
    count = min(len(first), len(second)) if paired else None
    a, b = first[:count, rows, columns], second[:count, rows, columns]
    # Rounding noise, as on coherence's diagonal of ones, is no difference between classes.
    varies = ((a - b).std(0) if paired else a.std(0) + b.std(0)) > 1e-12 * np.abs(a).mean(0)
    a, b, rows, columns = a[:, varies], b[:, varies], rows[varies], columns[varies]
    maps = np.full((3, *first.shape[1:]), np.nan)
    if varies.any():
        test = stats.ttest_rel(a, b) if paired else stats.ttest_ind(a, b, equal_var=False)
        found = test.statistic, test.pvalue, stats.false_discovery_control(test.pvalue)
        maps[:, rows, columns] = maps[:, columns, rows] = found
    return TMap(*maps)


def class_t_maps(
    features: Features, trials: Trials, rows: Rows
) -> dict[tuple[str, str], dict[str, TMap]]:
    """The ``paired`` and ``welch`` tests of each class against the rest, by ``(class, other)``."""

    def unpacked(found: TMap) -> TMap:
        return TMap(*(rows.unpack(one, np.nan) for one in found))

    matrices = rows.pack(features).numpy()
    # Windows of one block are not independent, so a block is one observation.
    by_block = trials.table.groupby([trials.labels, "block"], sort=False).indices
    blocks = sorted(by_block.values(), key=lambda index: index[0])
    if len(blocks) < len(matrices):
        matrices = np.stack([matrices[index].mean(0) for index in blocks])
    labels = trials.labels[[index[0] for index in blocks]]
    classes, maps = trials.classes, {}
    for name in classes[1:] if len(classes) == 2 else classes:
        in_class, in_rest = labels == name, np.isin(labels, classes) & (labels != name)
        if min(in_class.sum(), in_rest.sum()) > 1:
            maps[name, classes[0] if len(classes) == 2 else "the rest"] = {
                test: unpacked(t_map(matrices[in_class], matrices[in_rest], test == "paired"))
                for test in ("paired", "welch")
            }
    return maps
