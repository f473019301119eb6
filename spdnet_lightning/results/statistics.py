"""Comparing pipelines over subjects and data sets (Jayaram and Barachant, 2018).

``results`` is a table with MOABB's columns: a ``score`` for each ``dataset``, ``pipeline``,
``subject`` and ``session``. A person is one observation, so sessions are averaged before any test.
An optional column ``person`` tells which subjects of different data sets are the same person.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats
from scipy.cluster.hierarchy import DisjointSet

LEAST_FOR_WILCOXON = 20
RANDOM_FLIPS = 10_000
_UNIT = ["dataset", "subject", "session"]
_EDGE = 1e-15


def ranking(results: pd.DataFrame) -> pd.DataFrame:
    """A row for each dataset and pipeline, best first within a dataset.

    ``mean``, ``sd`` and ``n`` describe the subject-session scores. ``seconds`` is the mean time
    of a fold and ``parameters`` the median size of a model; both are NaN where not recorded.
    """
    known = results.reindex(columns=["dataset", "pipeline", "score", "time", "parameters"])
    numbers = known.astype(dict.fromkeys(["score", "time", "parameters"], float))
    table = numbers.groupby(["dataset", "pipeline"], as_index=False).agg(
        mean=("score", "mean"),
        sd=("score", "std"),
        n=("score", "count"),
        seconds=("time", "mean"),
        parameters=("parameters", "median"),
    )
    return table.sort_values(["dataset", "mean"], ascending=[True, False], ignore_index=True)


def shared_rows(results: pd.DataFrame) -> pd.DataFrame:
    """The rows of those sessions that every pipeline run on their dataset has scored."""
    scored = results.dropna(subset="score")
    covered = scored.groupby(_UNIT)["pipeline"].transform("nunique")
    return scored[covered == scored.groupby("dataset")["pipeline"].transform("nunique")]


def comparable_rows(results: pd.DataFrame) -> pd.DataFrame:
    """The rows to rank: :func:`shared_rows`, and all those of a dataset that has none."""
    shared = shared_rows(results)
    return pd.concat([shared, results[~results["dataset"].isin(shared["dataset"])]])


def by_person(results: pd.DataFrame) -> pd.DataFrame:
    """Join data sets that share people, so that no two subjects in the table are one person.

    The joined data set is named ``a + b``. Its subjects are the people, and each one's sessions
    are those of all their tasks. The column ``person`` is dropped.
    """
    if "person" not in results:
        return results
    own_name = results["dataset"].astype(str) + "/" + results["subject"].astype(str)
    person = results["person"].fillna("").astype(str).replace("", np.nan).fillna(own_name)
    results = results.drop(columns="person")
    if person.nunique() == own_name.nunique():
        return results
    linked = DisjointSet(results["dataset"])
    for _, datasets in results["dataset"].groupby(person.to_numpy()):
        for other in datasets.unique():
            linked.merge(datasets.iloc[0], other)
    names = {one: " + ".join(sorted(map(str, linked.subset(one)))) for one in linked}
    sessions = own_name + "/" + results["session"].astype(str)
    return results.assign(dataset=results["dataset"].map(names), subject=person, session=sessions)


def subject_scores(results: pd.DataFrame) -> pd.DataFrame:
    """Each person's mean score with each pipeline, as :func:`friedman` takes it.

    Args:
        results: A score for each data set, pipeline, subject and session.

    Returns:
        A row for each (dataset, subject) of :func:`by_person`, and a column for each pipeline.

    Examples:
        >>> results = pd.DataFrame({"session": [1, 2], "score": [0.5, 1.0]})
        >>> results = results.assign(dataset="mine", subject=1, pipeline="mdm")
        >>> subject_scores(results)["mdm"].tolist()
        [0.75]
    """
    return by_person(results).pivot_table("score", ["dataset", "subject"], "pipeline")


def paired_differences(results: pd.DataFrame, first: str, second: str) -> np.ndarray:
    """``first`` minus ``second`` for each person, averaged over the sessions that both scored."""
    results = by_person(results)
    scores = [
        results[results["pipeline"] == name].groupby(_UNIT)["score"].mean()
        for name in (first, second)
    ]
    gaps = (scores[0] - scores[1]).dropna()
    return gaps.groupby(["dataset", "subject"]).mean().to_numpy(float)


def paired_p_value(differences: np.ndarray, seed: int = 0) -> float:
    """One-sided p, strictly inside (0, 1), that paired ``differences`` lie above zero.

    Up to 13 pairs it counts all sign flips, up to 19 random ones; from 20 it is Wilcoxon's test.
    """
    if len(differences) >= LEAST_FOR_WILCOXON:
        p = stats.wilcoxon(differences, alternative="greater").pvalue if differences.any() else 1
        return float(np.clip(p, _EDGE, 1 - _EDGE))
    test = stats.permutation_test(
        [differences / (np.abs(differences).sum() or 1)],
        # Rounded, sums that differ only in their last bits count as ties.
        lambda values, axis: values.sum(axis).round(12),
        permutation_type="samples",
        n_resamples=RANDOM_FLIPS,
        alternative="greater",
        rng=seed,
    )
    return min(float(test.pvalue), 1 - 1 / len(test.null_distribution))


def effect_size(differences: np.ndarray) -> float:
    """The standardised mean difference; NaN if it is one non-zero value throughout."""
    if not differences.any():
        return 0.0
    if np.ptp(differences) <= 1e-12 * np.abs(differences).max():
        return math.nan
    return float(differences.mean() / differences.std(ddof=1))


def mean_interval(values: np.ndarray) -> tuple[float, float, float]:
    """The mean, and the ends of its two-sided 95% t interval, which one value does not have."""
    mean = float(values.mean())
    if len(values) < 2:
        return mean, math.nan, math.nan
    half = stats.t.ppf(0.975, len(values) - 1) * values.std(ddof=1) / math.sqrt(len(values))
    return mean, float(mean - half), float(mean + half)


def compare(results: pd.DataFrame) -> pd.DataFrame:
    """Test whether ``pipe1`` beats ``pipe2``, for each data set and each ordered pair.

    A pair is compared on the sessions that both have scored, if these span two people or more.
    Data sets that share people are tested as one (:func:`by_person`), so that rows of different
    data sets are independent. For one task's own test, pass only its rows.

    Args:
        results: A score for each data set, pipeline, subject and session.

    Returns:
        ``p`` is one-sided (:func:`paired_p_value`). ``difference`` is in score units. ``smd`` is
        the mean difference over its standard deviation, and ``smd ± margin`` its 90% interval.
        ``nsub`` counts the people.

    Examples:
        >>> scores = pd.DataFrame({"new": [0.8, 0.7, 0.9], "old": [0.7, 0.5, 0.6]})
        >>> results = scores.melt(var_name="pipeline", value_name="score", ignore_index=False)
        >>> results = results.reset_index(names="subject").assign(dataset="mine", session=1)
        >>> compare(results).loc[0, ["pipe1", "p", "nsub"]].to_dict()
        {'pipe1': 'new', 'p': 0.125, 'nsub': 3}
    """
    rows = []
    for dataset, part in by_person(results).groupby("dataset"):
        for first, second in itertools.combinations(sorted(part["pipeline"].unique()), 2):
            gaps = paired_differences(part, first, second)
            if (count := len(gaps)) < 2:
                continue
            margin = stats.t.ppf(0.95, count - 1) / math.sqrt(count)
            for pair, values in (((first, second), gaps), ((second, first), -gaps)):
                tested = paired_p_value(values), effect_size(values)
                rows.append((dataset, *pair, *tested, margin, values.mean(), count))
    columns = ["dataset", "pipe1", "pipe2", "p", "smd", "margin", "difference", "nsub"]
    return pd.DataFrame(rows, columns=columns)


def combine(comparisons: pd.DataFrame) -> pd.DataFrame:
    """Pool :func:`compare`'s rows over data sets, by Stouffer's method.

    A data set of $n$ people has the weight $w = \\sqrt{n}$, in the pooled effect size and in
    $z = \\sum w \\, \\Phi^{-1}(1 - p) / \\sqrt{\\sum w^2}$.

    Args:
        comparisons: The table that :func:`compare` returns.

    Returns:
        A row for each ordered pair. ``p_bonferroni`` corrects ``p`` for the number of rows.

    Examples:
        >>> tests = pd.DataFrame({"dataset": ["a", "b"], "p": 0.1, "smd": 0.5, "nsub": 9})
        >>> pooled = combine(tests.assign(pipe1="new", pipe2="old", margin=0.62))
        >>> pooled["p"].round(3).tolist()
        [0.035]
    """
    rows = []
    for pair, part in comparisons.groupby(["pipe1", "pipe2"]):
        weights = np.sqrt(part["nsub"].to_numpy(float))
        z, p = stats.combine_pvalues(part["p"].to_numpy(float), "stouffer", weights)
        effect = np.average(part["smd"], weights=weights)
        margin = np.linalg.norm(weights * part["margin"]) / weights.sum()
        rows.append((*pair, p, z, effect, margin, part["nsub"].sum()))
    table = pd.DataFrame(rows, columns=["pipe1", "pipe2", "p", "z", "smd", "margin", "nsub"])
    return table.assign(p_bonferroni=bonferroni(table["p"].to_numpy(float)))


def family_p_values(differences: np.ndarray, one_sided: bool = False) -> np.ndarray:
    """Test whether each of several means differs from zero, corrected for testing them all.

    If there is no effect, a person's differences could as well have had the opposite signs. A
    column's p is the share of such sign flips in which any column has as large a t statistic
    (Westfall and Young, 1993). Unlike Bonferroni's correction, this loses no power where the
    tests are alike. Up to 13 people it counts all flips, and from 14 it draws 10,000.

    Args:
        differences: ``(people, tests)``; NaN where a person has no value.
        one_sided: Test only for means above zero.

    Returns:
        The corrected p of each test.

    Examples:
        >>> family_p_values(np.array([[0.1, 0.2], [0.2, -0.1], [0.1, 0.1], [0.3, -0.2]]))
        array([0.25, 1.  ])
    """
    values, count = np.nan_to_num(differences), len(differences)
    # For flipped signs, the sum of values of unit norm orders the flips as t does.
    values = values / np.linalg.norm(values, axis=0).clip(min=1e-300)
    if 2**count <= RANDOM_FLIPS:
        signs = np.array(list(itertools.product((1, -1), repeat=count)))
    else:
        signs = np.random.default_rng(0).choice((1, -1), (1 + RANDOM_FLIPS, count))
        signs[0] = 1
    sums = signs @ values if one_sided else np.abs(signs @ values)
    return (sums.max(1)[:, None] >= sums[0] - 1e-12).mean(0)


def all_pairs(results: pd.DataFrame, pipelines: Sequence[str]) -> pd.DataFrame:
    """Compare every two pipelines over all people, with one corrected p for each pair.

    Args:
        results: A score for each data set, pipeline, subject and session.
        pipelines: The names to compare. In a pair, ``pipe1`` is the one that comes first here.

    Returns:
        A row for each pair that two people or more have scored. ``difference`` is ``pipe1`` minus
        ``pipe2``, ``smd`` that over its standard deviation, ``nsub`` the number of people, and
        ``p`` two-sided, from :func:`family_p_values`.

    Examples:
        >>> scores = pd.DataFrame({"new": [0.8, 0.7, 0.9], "old": [0.7, 0.5, 0.6]})
        >>> results = scores.melt(var_name="pipeline", value_name="score", ignore_index=False)
        >>> results = results.reset_index(names="subject").assign(dataset="mine", session=1)
        >>> all_pairs(results, ["new", "old"])["p"].tolist()
        [0.25]
    """
    scores = by_person(results).pivot_table("score", _UNIT, "pipeline")
    gaps = {
        pair: (scores[pair[0]] - scores[pair[1]]).groupby(_UNIT[:2]).mean()
        for pair in itertools.combinations(pipelines, 2)
    }
    gaps = {pair: values for pair, values in gaps.items() if values.count() > 1}
    rows = [
        (*pair, values.mean(), effect_size(values.dropna().to_numpy()), values.count())
        for pair, values in gaps.items()
    ]
    table = pd.DataFrame(rows, columns=["pipe1", "pipe2", "difference", "smd", "nsub"])
    return table.assign(p=family_p_values(np.transpose(list(gaps.values()))) if rows else [])


def bonferroni(p_values: np.ndarray) -> np.ndarray:
    """Correct each p for the number of tests."""
    return np.minimum(p_values * p_values.size, 1)


@dataclass(frozen=True)
class Friedman:
    """Friedman's test of whether any pipeline differs.

    ``mean_ranks`` has 1 for the best. ``pairs`` holds Durbin and Conover's two-sided, unadjusted
    test (``pipe1``, ``pipe2``, ``t``, ``p``), to be read only if ``p`` is significant.
    """

    statistic: float
    degrees: int
    p: float
    mean_ranks: pd.Series
    pairs: pd.DataFrame


def friedman(scores: pd.DataFrame) -> Friedman:
    """Test whether any pipeline differs, by Friedman's rank test with its correction for ties.

    Args:
        scores: The table of :func:`subject_scores`. People who lack a score are left out.

    Returns:
        The statistic and its p, the mean ranks, and Durbin and Conover's test of each pair.

    Examples:
        >>> test = friedman(pd.DataFrame([[0.5, 0.6, 0.7]] * 4, columns=["a", "b", "c"]))
        >>> test.statistic, test.mean_ranks.index[0]
        (8.0, 'c')
    """
    ranks = scores.dropna().rank(axis=1, ascending=False)
    subjects, models = ranks.shape
    if subjects < 2 or models < 2:
        raise ValueError(
            f"Friedman's test needs two subjects and two pipelines, not {subjects} and {models}."
        )
    sums, squares = ranks.sum(), float(np.square(ranks.to_numpy()).sum())
    tied = subjects * models * (models + 1) ** 2 / 4
    between = float(np.square(sums).sum())
    statistic = (models - 1) * (between - subjects * tied) / (squares - tied or math.inf)
    degrees = (subjects - 1) * (models - 1)
    error = math.sqrt(2 * (subjects * squares - between) / degrees)
    rows = []
    for first, second in itertools.combinations(ranks.columns, 2):
        gap = abs(sums[first] - sums[second])
        # When all subjects agree on the order there is no error, and any gap is certain.
        t = gap / error if error else math.inf if gap else 0.0
        rows.append((first, second, t, 2 * stats.t.sf(t, degrees)))
    return Friedman(
        float(statistic),
        models - 1,
        float(stats.chi2.sf(statistic, models - 1)),
        ranks.mean().sort_values(),
        pd.DataFrame(rows, columns=["pipe1", "pipe2", "t", "p"]),
    )
