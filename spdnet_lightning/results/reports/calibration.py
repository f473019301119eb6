"""The result of a calibration study: score by the number of labelled trials."""

from collections.abc import Sequence

import pandas as pd

from spdnet_lightning.core.errors import listing
from spdnet_lightning.plots import studies as plots
from spdnet_lightning.results.reports.page import Picture, Section, Table
from spdnet_lightning.results.reports.study_tables import StudyTables, without_lone_dataset
from spdnet_lightning.results.statistics import mean_interval

_KEYS = ["dataset", "pipeline", "calibration_trials"]


def calibration_section(study: StudyTables, cautions: Sequence[str]) -> Section:
    """The curves with and without pretraining, and the gain from it."""
    results = study.results.astype({"calibration_trials": int, "pretrained": bool})
    random = results["trial_order"][0] == "random"
    trials = "{} random trials" if random else "First {} trials"
    tested = "the rest" if random else "the later ones"
    subjects = results.groupby([*_KEYS, "pretrained", "subject"])[["score", "chance"]].mean()
    points = subjects.groupby([*_KEYS, "pretrained"]).agg(
        score=("score", "mean"),
        standard_error=("score", "sem"),
        subjects=("score", "count"),
        chance=("chance", "mean"),
    )
    points["calibration_labels"] = results.groupby([*_KEYS, "pretrained"])[
        "calibration_labels"
    ].max()
    unlabelled = results["pipeline"][results["calibration_labels"] == 0].unique()
    mark = f" Pretrained {listing(unlabelled)}: only recentred, with no labels." * bool(
        len(unlabelled)
    )
    numbers = points.reset_index().assign(trial_order=results["trial_order"][0])
    curve = Picture(
        "calibration",
        "Score by calibration trials",
        f"Each point trains on N trials of a session and tests on {tested}. "
        "A solid line starts from a model of the other subjects, and a dashed one from nothing. "
        f"Bands are one standard error over subjects; any dotted line is chance.{mark}",
        plots.calibration(numbers, study.pipelines, study.metric, trials.format("N")),
        numbers,
    )
    rows = []
    for (dataset, name, size), scores in subjects["score"].unstack("pretrained").groupby(_KEYS):
        gain = mean_interval((scores[True] - scores[False]).to_numpy())
        means = scores[False].mean(), scores[True].mean()
        rows.append((dataset, name, trials.format(size), len(scores), *means, *gain))
    columns = ["Data set", "Pipeline", "Calibration", "Subjects", "Not pretrained", "Pretrained"]
    table = pd.DataFrame(rows, columns=[*columns, "Gain", "Low", "High"])
    gains = Table(
        "pretraining",
        "What pretraining gains",
        f"{study.metric}, averaged over subjects. Low and high bound a paired 95% interval of "
        f"the gain. The tested subject is never among those pretrained on.{mark}",
        without_lone_dataset(table),
        dict.fromkeys(("Gain", "Low", "High"), "+.3f"),
    )
    first = table[table["Pipeline"] == study.pipelines[0]].iloc[0]
    where = f" on {first['Data set']}" if table["Data set"].nunique() > 1 else ""
    headline = (
        f"{first['Calibration']}: {first['Pipeline']} reaches {study.metric} "
        f"{first['Pretrained']:.3f}{where} when pretrained, and {first['Not pretrained']:.3f} "
        "when not."
    )
    notes = [*cautions, mark.strip()] if mark else list(cautions)
    if random:
        notes.append(
            "The calibration trials were drawn at random from the whole session. A real "
            "calibration has only the first ones, and may score lower as the signal drifts."
        )
    return Section("Result", [headline], notes, items=[curve, gains])
