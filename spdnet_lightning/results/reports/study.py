"""The page of a study."""

from pathlib import Path

import pandas as pd

from spdnet_lightning.core.errors import listing
from spdnet_lightning.plots import comparison as plots
from spdnet_lightning.plots.style import paper_style
from spdnet_lightning.results.reports.calibration import calibration_section
from spdnet_lightning.results.reports.comparison import (
    comparison_section,
    describe_lead,
    other_tests_section,
)
from spdnet_lightning.results.reports.page import (
    MOST_ROWS,
    Picture,
    Section,
    Table,
    settings_section,
    write_page,
)
from spdnet_lightning.results.reports.search import study_search_section
from spdnet_lightning.results.reports.study_fits import (
    band_section,
    choice_section,
    convergence_section,
    cost_section,
    notes_section,
)
from spdnet_lightning.results.reports.study_maps import maps_section
from spdnet_lightning.results.reports.study_setup import data_names, setup_section
from spdnet_lightning.results.reports.study_tables import (
    StudyTables,
    count_people,
    read_study,
    without_lone_dataset,
)
from spdnet_lightning.results.statistics import ranking, shared_rows
from spdnet_lightning.results.study import ONLINE_SCORES, StudyFolder, pretrained_on_tested
from spdnet_lightning.results.verdict import study_cautions

_FURTHER = {"balanced_accuracy": "Balanced accuracy", "brier": "Brier", **ONLINE_SCORES}


def write_study_report(folder: StudyFolder, baseline: str | None = None) -> Path:
    """Write a study's ``report.html``, with the sections that apply to it."""
    study = read_study(folder, baseline)
    with paper_style():
        if "calibration_trials" in study.results:
            sections = [calibration_section(study, _cautions(study)), setup_section(study)]
        else:
            sections = [
                _result(study),
                setup_section(study),
                _subjects(study),
                comparison_section(study),
                study_search_section(study),
                maps_section(study),
                other_tests_section(study),
                convergence_section(study),
                cost_section(study),
                choice_section(study),
                band_section(study),
            ]
        sections += [
            notes_section(study),
            _failures(study),
            settings_section(study.config),
        ]
        protocol = study.results["protocol"][0].replace("_", "-").capitalize()
        data = listing(data_names(study), most=3)
        title = f"{protocol} study of {data}"
        return write_page(folder.path, title, sections, spell=_as_yaml)


def _as_yaml(option: str) -> str:
    """No flag reaches into one of a study's pipelines, so options are shown as in its config."""
    return option.replace("=", ": ", 1).replace(": True", ": true").replace(": False", ": false")


def _cautions(study: StudyTables) -> list[str]:
    notes = []
    if failed := int((study.folds["error"] != "").sum()):
        where = " at those sizes" if "calibration_trials" in study.results else ""
        notes.append(
            f"{failed} of the fits failed, and their sessions are left out{where}: see Failures."
        )
    if study.results["recentred"].any():
        notes.append(
            "A pipeline marked (recentred) saw the test signals, though not their labels. "
            "The others saw neither."
        )
    if seen := pretrained_on_tested(study.results):
        notes.append(
            f"{listing(seen)} was pretrained on people who are tested here, so its scores are too "
            "high. The column seen_in_pretraining of results.csv names them."
        )
    return [*notes, *study_cautions(study.folds.to_dict("records"))]


def _result(study: StudyTables) -> Section:
    ranked, cautions = study.comparable, _cautions(study)
    if len(ranked) < len(study.results):
        cautions.append("The ranking uses only the sessions that every pipeline has scored.")
    if disjoint := set(ranked["dataset"]) - set(shared_rows(ranked)["dataset"]):
        names = listing(sorted(disjoint))
        cautions.append(f"No session of {names} has every score, so its means are not comparable.")
    covered = ranked.groupby("pipeline")["dataset"].nunique()
    if len(partial := covered.index[covered < covered.max()]):
        cautions.append(f"Listed last in the figures, for lack of a data set: {listing(partial)}.")
    columns = {
        "dataset": "Data set",
        "pipeline": "Pipeline",
        "mean": study.metric,
        "sd": "SD",
        "n": "Sessions",
    }
    # The score may be one of the further measures, which is then shown once.
    further = {key: title for key, title in _FURTHER.items() if key in ranked}
    further = {key: title for key, title in further.items() if title != study.metric}
    columns |= further | {"seconds": "Seconds", "parameters": "Parameters"}
    more = ranked.groupby(["dataset", "pipeline"])[list(further)].mean()
    table = ranking(ranked).join(more, on=["dataset", "pipeline"])
    best, *others = study.pipelines
    own = ranked[ranked["pipeline"] == best]
    count = count_people(own)
    lead = [
        f"{best} {'ranks first, with' if others else 'has'} {study.metric} "
        f"{own['score'].mean():.3f} over {count} subject{'s' * (count > 1)}."
    ]
    if others:
        lead += [describe_lead(study)]
    key = "A lower Brier score means better probabilities."
    if "nmcc" in ranked:
        key = (
            "nMCC is Matthews' correlation over sliding windows, with rest as a class, scaled so "
            "that 0.5 is chance. False activations are commands during rest, and latency is the "
            "time from a cue to the right command."
        )
    ranks = Table(
        "ranking",
        "Ranking",
        f"Each value is a mean over sessions, and SD is the standard deviation of the score. {key} "
        "Seconds are the time to fit one fold.",
        without_lone_dataset(table[list(columns)].rename(columns=columns)),
        {"Seconds": ".3g", "Parameters": ",.0f"},
    )
    return Section("Result", lead, cautions, items=[ranks])


def _subjects(study: StudyTables) -> Section:
    keys = ["dataset", "pipeline", "subject"]
    scores = study.results.groupby(keys, sort=False, as_index=False)[["score", "chance"]].mean()
    items: list[Picture | Table] = [
        Picture(
            "subjects",
            "Scores by subject",
            "A dot is one subject's mean over sessions. The bar spans the middle half of the "
            "subjects, and the ring is their median. The dotted line is chance.",
            plots.raincloud(scores, study.pipelines, study.metric),
            scores,
        )
    ]
    if "permutation_p" in study.results:
        columns = {"dataset": "Data set"} | {k: k.capitalize() for k in (*keys[1:], "session")}
        columns |= {"score": study.metric, "permutation_p": "p"}
        items.append(
            Table(
                "above_chance",
                "Is a session above chance?",
                "p is the share of label shuffles that score as well as the true labels. It is "
                "not corrected for the number of rows.",
                without_lone_dataset(study.results[list(columns)].rename(columns=columns)),
            )
        )
    lead, table = _who_is_at_chance(study)
    return Section("Subjects", lead, items=[*items, *table])


def _who_is_at_chance(study: StudyTables) -> tuple[list[str], list[Table]]:
    """A sentence that names them, and a table of everyone's score with the first pipeline."""
    best, datasets = study.pipelines[0], study.results["dataset"].unique()
    rows = [
        (
            dataset,
            subject,
            *(score.values[f"auc{end}"] for end in ("", "_low", "_high")),
            "yes" if score.beats_chance else "no",
        )
        for dataset in datasets
        for subject, score in study.person_scores(dataset, best).items()
    ]
    if not rows:
        return [], []
    table = pd.DataFrame(
        rows, columns=["Data set", "Subject", "AUC", "Low", "High", "Beats chance"]
    )
    names = table["Data set"] + " " + table["Subject"] if len(datasets) > 1 else table["Subject"]
    sentence = f"With {best}, every subject beats chance."
    if len(at_chance := names[table["Beats chance"] == "no"]):
        sentence = (
            f"With {best}, {len(at_chance)} of the {len(table)} subjects cannot be told from "
            f"chance: {listing(at_chance, most=MOST_ROWS)}."
        )
    reading = "A subject beats chance if the 95% interval, from low to high, lies above 0.5."
    table = without_lone_dataset(table.sort_values("AUC", ascending=False, kind="stable"))
    formats = dict.fromkeys(("AUC", "Low", "High"), ".2f")
    return [sentence], [Table("people", f"Each subject with {best}", reading, table, formats)]


def _failures(study: StudyTables) -> Section:
    failed = study.folds[study.folds["error"] != ""]
    if not len(failed):
        return Section("Failures")
    groups = failed.groupby(["dataset", "pipeline", "error"], sort=False)["subject"]
    rows = [(*keys[:2], listing(subjects.unique()), keys[2]) for keys, subjects in groups]
    table = pd.DataFrame(rows, columns=["Data set", "Pipeline", "Subjects", "Reason"])
    reading = "Repeating the benchmark command tries these again."
    return Section("Failures", items=[Table("failures", "Fits that failed", reading, table)])
