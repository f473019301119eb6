"""The section of a study's page that tests pipelines against each other."""

import pandas as pd

from spdnet_lightning.plots import comparison as plots
from spdnet_lightning.plots.style import label
from spdnet_lightning.results import statistics
from spdnet_lightning.results.reports.page import Picture, Section, Table
from spdnet_lightning.results.reports.study_tables import StudyTables, count_people

MOST_FOREST_ROWS = 36
# With n subjects no one-sided p is under 2 ** -n.
LEAST_FOR_SIGNIFICANCE = 5


def lead_over_runner_up(results: pd.DataFrame, first: str, second: str) -> list[str]:
    """A sentence on how sure the first place is, if there are subjects enough to tell."""
    pooled = statistics.paired_differences(results, first, second)
    if len(pooled) < 2:
        return []
    mean, low, high = statistics.mean_interval(pooled)
    verdict = "" if low > 0 else ", so this study does not separate the two"
    return [
        f"Its lead over {second} is {mean:+.3f} (95% interval over subjects {low:+.3f} to "
        f"{high:+.3f}){verdict}."
    ]


def comparison_section(study: StudyTables) -> Section:
    """Gains over the baseline, and the paired tests."""
    if len(study.pipelines) < 2:
        return Section("Comparisons")
    items: list[Picture | Table] = [*_gains(study)]
    by_dataset = statistics.compare(study.results)
    if not len(by_dataset):
        note = "A subject is one observation, so the tests need two subjects or more."
        return Section("Comparisons", cautions=[note], items=items)
    pooled = statistics.combine(by_dataset)
    lead = [
        "A person is one observation. Each pair is tested one-sidedly on the sessions that both "
        "have scored: by flipping signs, or from 20 subjects by Wilcoxon's test."
    ]
    cautions = []
    if (count := study.results["dataset"].nunique()) > 1:
        lead.append(
            f"The {count} data sets hold {count_people(study.results)} people. Those that share "
            "people are tested as one, and the rest are pooled by Stouffer's method."
        )
        if "person" not in study.results:
            cautions.append(
                "These tables do not record who is in several data sets, and such a person counts "
                "each time. Repeat the benchmark command, which finds that out."
            )
    if (most := pooled["nsub"].max()) < LEAST_FOR_SIGNIFICANCE:
        cautions.append(f"With {most} subjects, no paired test can reach p < 0.05.")
    items.append(
        Picture(
            "significance",
            "Which pipeline beats which",
            "A cell is filled where its row beats its column at p < 0.05. Its number and shade "
            "are the effect size: the mean difference over its standard deviation. A star marks "
            f"those that survive Bonferroni's correction for all {len(pooled)} tests.",
            plots.significance(pooled, study.pipelines),
            pooled,
        )
    )
    items += _forest(by_dataset, pooled, study.pipelines[0])
    items.append(_pairs(study, pooled, lead))
    return Section("Comparisons", lead, cautions, items=items)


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
        "A bar is the mean difference within subjects, and its line a 95% interval. A line that "
        "crosses zero leaves the gain in doubt."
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
