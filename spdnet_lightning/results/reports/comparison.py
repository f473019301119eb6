"""The section of a study's page that tests pipelines against each other."""

import pandas as pd

from spdnet_lightning.core.errors import listing
from spdnet_lightning.plots import comparison as plots
from spdnet_lightning.plots.style import label
from spdnet_lightning.results import statistics
from spdnet_lightning.results.reports.page import Picture, Section, Table
from spdnet_lightning.results.reports.study_tables import StudyTables, count_people
from spdnet_lightning.results.verdict import SIGNIFICANT

MOST_FOREST_ROWS = 36
# With n subjects, no two-sided p is under 2 / 2**n.
LEAST_FOR_SIGNIFICANCE = 6


def describe_lead(study: StudyTables) -> str:
    """Whether the first-ranked pipeline is significantly better than each of the others."""
    best, pairs = study.pipelines[0], statistics.all_pairs(study.results, study.pipelines)
    if not len(rivals := pairs[pairs["pipe1"] == best]):
        return "A subject is one observation, so the tests need two subjects or more."
    if (most := rivals["nsub"].max()) < LEAST_FOR_SIGNIFICANCE:
        return (
            f"With {most} subjects, no difference between pipelines can be significant. That "
            f"takes {LEAST_FOR_SIGNIFICANCE} or more."
        )
    named = rivals["pipe2"] + [
        f" ({gap:+.3f}, p = {p:.2g})"
        for gap, p in zip(rivals["difference"], rivals["p"], strict=True)
    ]
    is_significant = rivals["p"] <= SIGNIFICANT
    groups = {
        "is significantly better than": named[is_significant & (rivals["difference"] > 0)],
        "is significantly worse than": named[is_significant & (rivals["difference"] < 0)],
        "does not differ significantly from": named[~is_significant],
    }
    sentences = [
        f"It {verb} {listing(names, most=8)}." for verb, names in groups.items() if len(names)
    ]
    if len(pairs) > 1:
        sentences.append(f"Each p is corrected for comparing {len(pairs)} pairs of pipelines.")
    return " ".join(sentences)


def comparison_section(study: StudyTables) -> Section:
    """Gains over the baseline, and one corrected test for each pair."""
    items: list[Picture | Table] = [*_gains(study)]
    if not len(pairs := statistics.all_pairs(study.results, study.pipelines)):
        return Section("Comparisons", items=items)
    lead, cautions = [], []
    if (count := study.results["dataset"].nunique()) > 1:
        lead.append(
            f"The {count} data sets hold {count_people(study.results)} people. Each counts once."
        )
        if "person" not in study.results:
            cautions.append(
                "These tables do not record who is in several data sets, and such a person counts "
                "each time. Repeat the benchmark command, which finds that out."
            )
    columns = {"pipe1": "Pipeline", "pipe2": "Against", "nsub": "Subjects"}
    columns |= {"difference": "Difference", "smd": "Effect size", "p": "Corrected p"}
    table = pairs[list(columns)].rename(columns=columns)
    table["Significant"] = (pairs["p"] <= SIGNIFICANT).map({True: "yes", False: "no"})
    reading = (
        "Each pair is compared within subjects by a two-sided permutation test, which is "
        "corrected for the number of pairs. The effect size is the mean difference over its "
        "standard deviation."
    )
    formats = {"Difference": "+.3f", "Effect size": ".2f", "Corrected p": ".2g"}
    items.append(
        Table("differences", "Which differences are significant?", reading, table, formats)
    )
    return Section("Comparisons", lead, cautions, items=items)


def other_tests_section(study: StudyTables) -> Section:
    """MOABB's and Friedman's tests, which other papers report."""
    if not len(by_dataset := statistics.compare(study.results)):
        return Section("Other tests")
    pooled = statistics.combine(by_dataset)
    lead = [
        "Use these only to compare with papers that report the same tests. Most are one-sided or "
        "uncorrected, so their p values differ from the corrected ones above, which decide."
    ]
    significance = Picture(
        "significance",
        "MOABB's significance matrix",
        "A cell is filled where its row beats its column at an uncorrected p < 0.05. Its number "
        "and shade are the effect size. A star marks those that survive Bonferroni's correction "
        f"for all {len(pooled)} tests.",
        plots.significance(pooled, study.pipelines),
        pooled,
    )
    items = [significance, *_forest(by_dataset, pooled, study.pipelines[0])]
    table = _pairs(study, pooled, lead)
    return Section("Other tests", lead, items=[*items, table], folded=True)


def _gains(study: StudyTables) -> list[Picture]:
    rows = []
    for dataset, part in study.results.groupby("dataset", sort=False):
        level = part["score"][part["pipeline"] == study.baseline].mean()
        for name in study.pipelines:
            gaps = statistics.paired_differences(part, name, study.baseline)
            if name != study.baseline and len(gaps):
                relative = 100 * gaps.mean() / level if level > 0 else float("nan")
                rows.append((dataset, name, *statistics.mean_interval(gaps), relative))
    if not rows:
        return []
    table = pd.DataFrame(rows, columns=["dataset", "pipeline", "gain", "low", "high", "percent"])
    title = f"{study.metric} gained over {label(study.baseline)}"
    reading = (
        "A bar is the mean difference within subjects. Its line is a 95% interval, which is not "
        "corrected for the number of pipelines."
    )
    figure = plots.gains(table, study.pipelines, title)
    return [Picture("gain", f"Gain over {study.baseline}", reading, figure, table)]


def _forest(by_dataset: pd.DataFrame, pooled: pd.DataFrame, best: str) -> list[Picture]:
    by_rival = by_dataset[by_dataset["pipe1"] == best].assign(pooled=False)
    if not len(by_rival):
        return []
    reading = "Right of the dotted line, the first-ranked pipeline is the better one. Lines are "
    reading += "90% intervals. p is not corrected for the number of comparisons."
    rivals = pooled[pooled["pipe1"] == best].sort_values("smd")
    if (count := by_rival["dataset"].nunique()) > 1:
        reading += " A diamond pools the data sets above it."
        if len(rivals) > (most := max(MOST_FOREST_ROWS // (count + 1), 1)):
            rivals = rivals.head(most)
            reading += f" These are its {most} closest rivals."
        by_rival = pd.concat([by_rival, rivals.assign(dataset="pooled", pooled=True)])
    effects = rivals[["pipe2"]].merge(by_rival, on="pipe2")
    effects = effects[["pipe1", "pipe2", "dataset", "pooled", "smd", "margin", "p", "nsub"]]
    names = effects["pipe2"] + ": " + effects["dataset"] if count > 1 else effects["pipe2"]
    figure = plots.forest(effects.assign(row=names), f"Effect size in favour of {label(best)}")
    return [Picture("forest", f"{best} against the others", reading, figure, effects)]


def _pairs(study: StudyTables, pooled: pd.DataFrame, lead: list[str]) -> Table:
    """Each pair once, the higher-ranked first. Friedman's verdict joins the ``lead``."""
    place = study.pipelines.index
    pairs = pooled[pooled["pipe1"].map(place) < pooled["pipe2"].map(place)]
    pairs = pairs.sort_values(["pipe1", "pipe2"], key=lambda names: names.map(place))
    columns = {"pipe1": "Pipeline", "pipe2": "Against", "nsub": "Subjects", "smd": "Effect size"}
    columns |= {"p": "p", "p_bonferroni": "Bonferroni p"}
    table = pairs[list(columns)].rename(columns=columns)
    reading = "p is one-sided, for the first pipeline being the better."
    shared = statistics.shared_rows(statistics.by_person(study.results))
    scores = statistics.subject_scores(shared).dropna()
    if len(scores) > 1 and scores.shape[1] > 2:
        test = statistics.friedman(scores)
        lead.append(
            f"Friedman's test of whether any pipeline differs: χ²({test.degrees}) = "
            f"{test.statistic:.1f}, p = {test.p:.2g}, over {len(scores)} subjects."
        )
        conover = {frozenset((a, b)): p for a, b, _, p in test.pairs.to_numpy()}
        names = zip(pairs["pipe1"], pairs["pipe2"], strict=True)
        table["Durbin-Conover p"] = [conover.get(frozenset(pair)) for pair in names]
        reading += " Durbin and Conover's p is two-sided and uncorrected: read it only if "
        reading += "Friedman's test is significant."
    formats = {name: ".2g" for name in table if name.endswith("p")} | {"Effect size": ".2f"}
    return Table("pairs", "All pairs", reading, table, formats)
