"""The section of a study's page with GradCAM++ for each person, and its test across people."""

import json

import numpy as np
import pandas as pd

from spdnet_lightning.core.errors import listing
from spdnet_lightning.plots.maps import MOST_CLASSES, person_by_channel, z_scale
from spdnet_lightning.plots.scalp import LEAST_TO_INTERPOLATE, ScalpMap, scalp
from spdnet_lightning.plots.style import label
from spdnet_lightning.results.reports.electrodes import electrode_places, scalp_table
from spdnet_lightning.results.reports.page import Picture, Section
from spdnet_lightning.results.reports.study_tables import StudyTables
from spdnet_lightning.results.statistics import family_p_values
from spdnet_lightning.results.verdict import SIGNIFICANT

MOST_CHANNELS = 16
# A fold has few test trials, so its z values are smaller than those of a run.
LEAST_Z_LIMIT = 2


def maps_section(study: StudyTables) -> Section:
    """For each data set, the maps of the best pipeline that has any."""
    folds = study.folds.reindex(
        columns=["dataset", "pipeline", "subject", "gradcam"], fill_value=""
    )
    folds = folds[(folds["gradcam"] != "") & folds["pipeline"].isin(study.pipelines)]
    if not len(folds):
        hint = "For each person's map, repeat the study with the setting `keep_models=true`."
        is_missed = len(study.curves) and not study.settings.get("keep_models")
        return Section("GradCAM++", [hint] if is_missed else [], folded=True)
    lead = [
        "A map shows where a network takes more power as a sign of each class, in standard "
        "deviations (z) above the maps of shuffled labels. Each person's map is the mean over "
        "their folds, from the trials that each fold held out. A marked channel is one where the "
        "held-out trials show the same difference across people (p ≤ 0.05, corrected for all "
        "channels and classes)."
    ]
    items: list[Picture] = []
    for number, (dataset, part) in enumerate(folds.groupby("dataset", sort=False)):
        pipeline = min(part["pipeline"], key=study.pipelines.index)
        by_person = _by_person(part[part["pipeline"] == pipeline])
        at_chance = [
            name for name, s in study.person_scores(dataset, pipeline).items() if not s.beats_chance
        ]
        title = pipeline + f" on {dataset}" * (folds["dataset"].nunique() > 1)
        mean = _across_people(by_person)
        lead.append(f"{title}: {_describe(mean, len(by_person.index.unique(0)))}")
        items += _pictures(by_person, mean, at_chance, title, f"_{number}" * bool(number))
    return Section("GradCAM++", lead, items=items)


def _by_person(folds: pd.DataFrame) -> pd.DataFrame:
    """``z`` and ``refit_z`` for each subject, class and channel."""
    tables = [
        pd.DataFrame(json.loads(text)).assign(subject=subject)
        for subject, text in zip(folds["subject"], folds["gradcam"], strict=True)
    ]
    return pd.concat(tables).groupby(["subject", "class", "channel"], sort=False).mean()


def _across_people(by_person: pd.DataFrame) -> pd.DataFrame:
    """The mean ``z`` of each class and channel, with its ``p`` and whether it is ``marked``.

    Different people's networks may have been trained on the same trials, so their maps are not
    independent. The test therefore takes the refits, which see only a person's held-out trials.
    """
    mean = by_person[["z"]].groupby(["class", "channel"], sort=False).mean()
    refits = by_person["refit_z"].unstack("subject").loc[mean.index]
    mean["p"] = family_p_values(refits.to_numpy(float).T, one_sided=True)
    return mean.assign(marked=(mean["p"] <= SIGNIFICANT) & (mean["z"] > 0))


def _describe(mean: pd.DataFrame, n_people: int) -> str:
    marked = mean[mean["marked"]].sort_values("z", ascending=False).reset_index()
    found = [
        f"more power at {listing(channels, most=4)} points to {name}"
        for name, channels in marked.groupby("class")["channel"]
    ]
    if not found:
        return "no channel stands out across people." + " That takes six people or more." * (
            n_people < 6
        )
    return f"across people, {', and '.join(found[:MOST_CLASSES])}."


def _pictures(
    by_person: pd.DataFrame, mean: pd.DataFrame, at_chance: list[str], title: str, suffix: str
) -> list[Picture]:
    subjects, classes, channels = (list(by_person.index.unique(level)) for level in range(3))
    caution = ""
    if set(subjects) <= set(at_chance):
        caution = "No person's models beat chance, so these maps probably show noise."
        mean = mean.assign(marked=False)
    z, marked = (
        mean[name].unstack("channel").loc[classes[:MOST_CLASSES]] for name in ("z", "marked")
    )
    marked = marked.eq(True)
    strongest = (z + 100 * marked).max().nlargest(MOST_CHANNELS).index
    shown = [name for name in channels if name in strongest]
    table = by_person["z"].unstack("channel")[shown]
    maps = {
        name: np.vstack([table.xs(name, level="class").reindex(subjects), z.loc[name, shown]])
        for name in z.index
    }
    names = [f"{label(name, 14)}{' (at chance)' * (name in at_chance)}" for name in subjects]
    scale = z_scale(np.array([*maps.values()]), bool(caution), LEAST_Z_LIMIT)
    figure = person_by_channel(maps, [*names, "Mean"], shown, marked[shown].to_numpy(), scale)
    reading = "The map of a person who is at chance probably shows noise. A star marks a channel."
    if len(shown) < len(channels):
        reading += f" These are the {len(shown)} strongest channels; the CSV file has all."
    people = by_person.reset_index()
    people["at_chance"] = people["subject"].isin(at_chance)
    numbers = pd.concat([people, mean.reset_index().assign(subject="mean")])
    pictures = [
        Picture(f"gradcam_people{suffix}", f"{title}, by person", reading, figure, numbers, caution)
    ]
    if len(places := electrode_places(channels)) >= LEAST_TO_INTERPOLATE:
        values = z[list(places)].fillna(0).clip(lower=0)
        scale = z_scale(values.to_numpy(), bool(caution), LEAST_Z_LIMIT)
        drawn = [
            ScalpMap(
                f"For {label(name, 18)}",
                row.to_numpy(),
                scale,
                list(marked.columns[marked.loc[name]]),
            )
            for name, row in values.iterrows()
        ]
        reading = "The head is seen from above, with the nose up. A ring shows a marked channel."
        figure, numbers = scalp(drawn, places), scalp_table(drawn, list(places))
        title = f"{title}, mean over people"
        pictures.insert(
            0, Picture(f"gradcam_scalp{suffix}", title, reading, figure, numbers, caution)
        )
    return pictures
