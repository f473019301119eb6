import itertools

import mne
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from spdnet_lightning.results import statistics


def study(subjects, gains=(0.0, 0.03, 0.05), seed=0):
    """Two sessions for each subject of each dataset; pipeline ``p<i>`` gains ``gains[i]``."""
    rng = np.random.default_rng(seed)
    rows = [
        (f"d{count:02}", f"p{number}", str(subject), session, level + gain + rng.normal(0, 0.05))
        for count in subjects
        for subject, level in enumerate(rng.uniform(0.6, 0.8, count))
        for number, gain in enumerate(gains)
        for session in "12"
    ]
    return pd.DataFrame(rows, columns=["dataset", "pipeline", "subject", "session", "score"])


@pytest.mark.parametrize("name", ["lhrh_BNCI2014004", "lhrh_CS_BNCI2014004"])
def test_published_statistics_are_reproduced(public_data, name):
    results = pd.read_csv(public_data / "published" / f"{name}_results.csv")
    published = pd.read_csv(public_data / "published" / f"{name}_statistic.csv")
    both = statistics.compare(results).merge(published, on=["dataset", "pipe1", "pipe2"])
    assert len(both) == 12 * 11
    np.testing.assert_array_equal(both["p_x"], both["p_y"])
    np.testing.assert_allclose(both["smd_x"], both["smd_y"], atol=1e-5)
    np.testing.assert_array_equal(both["nsub_x"], both["nsub_y"])


def test_tests_and_their_combination_agree_with_moabb():
    from moabb.analysis import meta_analysis

    # MOABB pairs each weight with the right data set only if their names come sorted.
    results = study([8, 24])
    theirs = meta_analysis.compute_dataset_statistics(results)
    ours = statistics.compare(results)
    both = ours.merge(theirs, on=["dataset", "pipe1", "pipe2"])
    assert len(both) == 12
    np.testing.assert_allclose(both["smd_x"], both["smd_y"].astype(float))
    # For the loser, MOABB's 1 − p leaves out the chance of exactly the ranks observed.
    tolerance = np.where(both["smd_x"] > 0, 1e-9, 0.005)
    assert ((both["p_x"] - both["p_y"]).abs() <= tolerance).all()
    p_values, effects = meta_analysis.find_significant_differences(theirs)
    for row in statistics.combine(ours).itertuples():
        assert row.p == pytest.approx(p_values.loc[row.pipe1, row.pipe2], abs=0.005)
        assert row.smd == pytest.approx(effects.loc[row.pipe1, row.pipe2])
        assert row.p_bonferroni == pytest.approx(min(6 * row.p, 1))


def test_random_flips_approach_the_exact_test():
    differences = np.random.default_rng(1).normal(0.3, 1, 14)
    signs = np.array(list(itertools.product([1, -1], repeat=14)))
    exact = np.mean(signs @ differences >= differences.sum() - 1e-12)
    assert statistics.paired_p_value(differences) == pytest.approx(exact, abs=0.015)


@pytest.mark.parametrize("count", [2, 13, 14, 19, 20, 200])
def test_p_stays_inside_the_unit_interval(count):
    gains = np.arange(1.0, count + 1)
    assert 0 < statistics.paired_p_value(gains) <= 0.25
    assert 0.75 <= statistics.paired_p_value(-gains) < 1
    assert 0.75 <= statistics.paired_p_value(0 * gains) < 1


def test_a_pair_is_compared_on_the_sessions_that_both_scored():
    results = study([6])
    early = (results["subject"] < "4") & (results["session"] == "1")
    partial = results[early | (results["pipeline"] != "p2")]
    found, expected = (
        statistics.compare(table).set_index(["pipe1", "pipe2"])
        for table in (partial, results[early])
    )
    pd.testing.assert_series_equal(found.loc["p2", "p0"], expected.loc["p2", "p0"])
    assert found.loc[("p1", "p0"), "nsub"] == 6
    pd.testing.assert_frame_equal(statistics.shared_rows(partial), results[early])


def test_one_subject_gives_no_comparison():
    assert statistics.combine(statistics.compare(study([1]))).empty


def test_ranking_puts_the_best_first_and_counts_only_scores():
    results = study([30], gains=(0, 0.2, 0.1)).assign(time=2.0)
    results.loc[0, "score"] = np.nan
    table = statistics.ranking(results)
    assert table["pipeline"].tolist() == ["p1", "p2", "p0"]
    assert table["n"].tolist() == [60, 60, 59]
    assert table["sd"][0] == pytest.approx(results.query("pipeline == 'p1'")["score"].std())
    assert (table["seconds"] == 2).all() and table["parameters"].isna().all()


def test_friedman_agrees_with_scipy_and_its_pairs_with_an_anova_of_ranks():
    scores = statistics.subject_scores(study([12])).round(1)
    test = statistics.friedman(scores)
    assert (test.statistic, test.p) == pytest.approx(stats.friedmanchisquare(*scores.to_numpy().T))
    ranks = stats.rankdata(scores, axis=1)
    residuals = ranks - ranks.mean(0) - ranks.mean(1, keepdims=True) + ranks.mean()
    error = np.sqrt(2 * np.square(residuals).sum() / (11 * 2) / 12)
    t = abs(ranks[:, 0].mean() - ranks[:, 1].mean()) / error
    assert test.pairs.loc[0, ["t", "p"]].tolist() == pytest.approx([t, 2 * stats.t.sf(t, 22)])


def test_friedman_on_full_ties_and_full_agreement():
    assert statistics.friedman(pd.DataFrame(np.ones((4, 3)))).p == 1
    agreed = statistics.friedman(pd.DataFrame([[0.5, 0.6, 0.7]] * 4))
    assert agreed.mean_ranks.index.tolist() == [2, 1, 0]
    assert (agreed.pairs["p"] == 0).all()


def test_wilcoxons_direction_comes_from_the_ranks_and_not_from_the_mean():
    losses_and_one_large_win = np.append(-np.linspace(0.002, 0.02, 19), 0.3)
    assert statistics.paired_p_value(losses_and_one_large_win) > 0.99
    assert statistics.paired_p_value(-losses_and_one_large_win) < 0.001


def three_tasks(rng, n_people=8):
    """No pipeline is better overall, but each person suits one, in every task."""
    gaps = rng.normal(0, 0.05, n_people) + rng.normal(0, 0.01, (3, n_people))
    index = pd.MultiIndex.from_product([list("abc"), range(n_people)], names=["dataset", "subject"])
    scores = pd.DataFrame({"new": 0.7 + gaps.ravel(), "old": 0.7}, index)
    results = scores.melt(var_name="pipeline", value_name="score", ignore_index=False).reset_index()
    return results.assign(session=1, person="p" + results["subject"].astype(str))


def test_people_who_do_several_tasks_give_five_percent_false_positives():
    rng = np.random.default_rng(0)
    studies = [three_tasks(rng) for _ in range(100)]

    def false_positives(tables):
        p_values = [statistics.combine(statistics.compare(table))["p"] for table in tables]
        return np.mean(np.array(p_values) <= 0.05)

    # Of 200 one-sided tests at 5%, 99 in 100 simulations reject between 1.5% and 9%.
    assert 0.015 <= false_positives(studies) <= 0.09
    assert false_positives(table.drop(columns="person") for table in studies[:40]) > 0.1


def test_a_person_counts_once_and_other_data_sets_stay_apart():
    tasks = three_tasks(np.random.default_rng(0))
    others = tasks.query("dataset == 'a'").assign(dataset="d", person=lambda t: "q" + t["person"])
    results = pd.concat([tasks, others])
    tests = statistics.compare(results).query("pipe1 == 'new'")
    assert tests[["dataset", "nsub"]].to_numpy().tolist() == [["a + b + c", 8], ["d", 8]]
    means = tasks.pivot_table("score", "person", "pipeline")
    assert tests["smd"].iloc[0] == pytest.approx(stats.ttest_rel(*means.to_numpy().T)[0] / 8**0.5)
    assert len(statistics.subject_scores(results)) == 16
    assert len(statistics.paired_differences(results, "new", "old")) == 16


def test_corrected_p_values_agree_with_mne():
    differences = np.random.default_rng(0).normal([0, 0.5, 1, -1.5], size=(11, 4))
    _, expected, _ = mne.stats.permutation_t_test(differences, "all", verbose="error")
    # MNE counts the true signs in its own way, which is worth one of the 1,024 distinct flips.
    assert statistics.family_p_values(differences) == pytest.approx(expected, abs=1.01 / 1024)


@pytest.mark.parametrize("one_sided", [False, True])
def test_one_family_of_tests_in_twenty_finds_something_in_noise(one_sided):
    noise = np.random.default_rng(0).normal(size=(600, 9, 12))
    smallest = [statistics.family_p_values(one, one_sided).min() for one in noise]
    assert np.mean(np.array(smallest) <= 0.05) == pytest.approx(0.05, abs=0.025)
