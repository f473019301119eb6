"""The section on what a search chose, for the page of a run and for that of a study."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from spdnet_lightning.core.config import Description
from spdnet_lightning.core.errors import listing
from spdnet_lightning.plots import search as plots
from spdnet_lightning.plots.heat_maps import Scale
from spdnet_lightning.plots.scalp import ScalpMap, scalp
from spdnet_lightning.plots.style import label
from spdnet_lightning.results.reports.electrodes import electrode_places
from spdnet_lightning.results.reports.page import Picture, Section, Table
from spdnet_lightning.results.reports.study_tables import RECENTRED, StudyTables

TITLE = "Search"
MOST_MAPS = 9
MOST_NAMED = 8

Records = Mapping[str, Sequence[Description]]
"""For each pipeline, the record of each fit's search."""


def run_search_section(record: Description | None, metrics: Mapping[str, Any]) -> Section:
    """What the model's own search chose, and whether those of cross-validation agree with it."""
    if not record or not (record["chosen"] or "channels" in record):
        return Section(TITLE)
    name, folds = metrics["pipeline"], metrics.get("cv_choices", [])
    facts = {}
    for key, value in record["chosen"].items():
        agreeing = sum(fold["chosen"].get(key) == value for fold in folds)
        facts[key] = _text(value) + f", as in {agreeing} of {len(folds)} folds" * bool(folds)
    if "channels" in record:
        facts["Electrodes, best first"] = ", ".join(record["channels"])
    lead = ["These settings were chosen on inner folds of the training trials."]
    if folds:
        lead.append(
            "Each fold of the cross-validation searched again, without its own test trials."
        )
    picks = [{"offered": record.get("offered", []), **one} for one in (record, *folds)]
    items = [*_by_setting({name: [record]}), *_by_electrode({name: picks}, "chosen_channels")]
    return Section(TITLE, lead, facts=facts, items=items, folded="read_as" not in record)


def study_search_section(study: StudyTables) -> Section:
    """The score by number of electrodes and by setting, and which electrodes the folds picked."""
    folds = study.folds.reindex(columns=["dataset", "pipeline", "search"], fill_value="")
    folds = folds[folds["pipeline"].isin(study.pipelines) & (folds["search"] != "")]
    records = {
        dataset: {
            str(name): [json.loads(text) for text in texts]
            for name, texts in rows.groupby("pipeline", sort=False)["search"]
        }
        for dataset, rows in folds.groupby("dataset", sort=False)
    }
    pooled: dict[str, list[Description]] = {}
    lead, items = [], _by_count(study)
    # Data sets differ in their electrodes, so each gets maps of its own.
    for number, (dataset, of_dataset) in enumerate(records.items()):
        where = f" in {dataset}" * (len(records) > 1)
        items += _by_electrode(of_dataset, "chosen_channels" + f"_{number}" * bool(number), where)
        for name, fits in of_dataset.items():
            pooled.setdefault(name, []).extend(fits)
            if counts := Counter(channel for fit in fits for channel in fit.get("channels", ())):
                most = counts.most_common(max(len(fit.get("channels", ())) for fit in fits))
                names = listing((f"{channel} ({count})" for channel, count in most), MOST_NAMED)
                lead.append(f"The {len(fits)} folds of {name}{where} most often picked {names}.")
    pipelines = study.settings.get("pipelines", [])
    is_asked_for = any(one.get("search") or one.get("best_channels") for one in pipelines)
    return Section(TITLE, lead, items=[*items, *_by_setting(pooled)], folded=not is_asked_for)


def _text(value: Any) -> str:
    """A setting's value as a config would give it."""
    if isinstance(value, list):
        return f"[{', '.join(map(_text, value))}]"
    if isinstance(value, dict):
        return ", ".join(f"{key}: {_text(item)}" for key, item in value.items())
    if isinstance(value, float):
        return f"{value:g}"
    return value if isinstance(value, str) else json.dumps(value)


def _by_setting(records: Records) -> list[Picture | Table]:
    cells = [
        (name, key, _text(value), fit, row["score"], record["chosen"].get(key) == value)
        for name, fits in records.items()
        for fit, record in enumerate(fits)
        for row in record.get("scores", ())
        for key, value in row.items()
        # A grid's shortlist holds only its best cells, so it says little about the rest.
        if key != "score" and key not in record.get("shortlisted", ())
    ]
    keys = ["pipeline", "setting", "value"]
    table = pd.DataFrame(cells, columns=[*keys, "fit", "score", "chosen"]).astype({"score": float})
    by_fit = table.groupby([*keys, "fit"], sort=False).agg({"score": "mean", "chosen": "any"})
    means = by_fit.groupby(keys, sort=False).agg({"score": "mean", "chosen": "sum"}).reset_index()
    means = means[means.groupby(keys[:2])["value"].transform("size") > 1]
    if not len(means):
        return []
    reading = (
        "A dot is the mean score on inner folds of all the candidates with that value: AUC for two "
        "classes, and accuracy for more. The filled dot is the value that was chosen most often. "
        "These scores come from training trials, so do not quote them as the model's score."
    )
    title = "How the score varies with each setting"
    return [Picture("search", title, reading, plots.score_by_setting(means), means)]


def _by_electrode(records: Records, name: str, where: str = "") -> list[Picture | Table]:
    picks = {
        pipeline: [one for one in fits if one.get("channels")] for pipeline, fits in records.items()
    }
    picks = {pipeline: fits for pipeline, fits in picks.items() if fits}
    if not picks:
        return []
    offered = list(dict.fromkeys(c for fits in picks.values() for f in fits for c in f["offered"]))
    shares = pd.DataFrame(
        {
            pipeline: [sum(c in fit["channels"] for fit in fits) / len(fits) for c in offered]
            for pipeline, fits in picks.items()
        },
        offered,
    )
    numbers = shares.rename_axis("channel").melt(
        var_name="pipeline", value_name="share", ignore_index=False
    )
    numbers, title = numbers.reset_index(), f"How often each electrode was picked{where}"
    reading = (
        "Each fit picks its electrodes from its own training trials. If the fits disagree, there "
        "are too few trials to tell the electrodes apart, or several serve equally well."
    )
    places = electrode_places(offered)
    if len(places) < len(offered) / 2:
        picked = numbers[numbers["share"] > 0].sort_values("share", ascending=False, kind="stable")
        return [Table(name, title, reading, picked, {"share": ".0%"})]
    if unplaced := [channel for channel in offered if channel not in places]:
        reading += f" The map leaves out {listing(unplaced)}, whose places are not known."
    maps = []
    for pipeline, share in shares.loc[list(places)].iloc[:, :MOST_MAPS].items():
        scale = Scale("Reds", 0, 100 * share.max() or 1, "Fits that picked it (%)")
        maps.append(ScalpMap(label(pipeline), 100 * share.to_numpy(), scale))
    return [Picture(name, title, reading, scalp(maps, places, discs=True), numbers)]


def _by_count(study: StudyTables) -> list[Picture | Table]:
    """A line for each set of pipelines that differ only in their ``best_channels``."""
    families: dict[str, list[str]] = {}
    for pipeline in study.settings.get("pipelines", []):
        if pipeline.get("best_channels"):
            shared = json.dumps(pipeline | {"name": "", "best_channels": ""}, sort_keys=True)
            name = pipeline["name"] + RECENTRED * pipeline["recentre"]
            families.setdefault(shared, []).append(name)
    methods = {
        name: names[0].rpartition("_best_")[0] or names[0].removesuffix("_all")
        for names in families.values()
        for name in names
        if len(names) > 1
    }
    rows = study.comparable[study.comparable["pipeline"].isin(methods)]
    if not len(rows):
        return []
    keys = ["dataset", "method", "pipeline"]
    rows = rows.assign(method=rows["pipeline"].map(methods))
    people = rows.groupby([*keys, "subject"], sort=False)[["channels", "score", "chance"]].mean()
    groups = people.groupby(keys, sort=False)
    points = groups.mean().assign(standard_error=groups["score"].sem()).reset_index()
    points = points.assign(channels=points["channels"].round().astype(int))
    points = points.sort_values("channels", kind="stable")
    reading = (
        "The score on held-out trials, with its standard error over subjects. Each fold picked its "
        "electrodes from its training trials alone. The dotted line is chance."
    )
    figure = plots.score_by_channels(points, study.metric)
    return [Picture("score_by_channels", "Score by number of electrodes", reading, figure, points)]
