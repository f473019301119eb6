"""The section of a study's page that says what was run, and on what data."""

import itertools
from collections.abc import Mapping
from importlib import resources
from pathlib import PurePath
from typing import Any

import pandas as pd

from spdnet_lightning.core.errors import listing
from spdnet_lightning.evaluation.protocols import PROTOCOLS
from spdnet_lightning.results.reports.page import Section, Table
from spdnet_lightning.results.reports.study_tables import RECENTRED, StudyTables

_SWITCHES = {"whiten": "whitened", "mirror": "mirror prior", "recentre": "recentred"}


def data_names(study: StudyTables) -> list[str]:
    """The data sets' names. One that is just called ``files`` is named for its folder."""
    names = list(study.results["dataset"].unique())
    for data in study.settings.get("data", []):
        source = data["source"]
        if "files" in names and "path" in source and not source.get("name"):
            names[names.index("files")] = _fixed_part(source["path"][0])
    return names


def _fixed_part(pattern: str) -> str:
    """The last name in a path before its first wildcard or field."""
    parts = PurePath(pattern).parts
    return [pattern, *itertools.takewhile(set("*?{").isdisjoint, parts)][-1]


def setup_section(study: StudyTables) -> Section:
    """The protocol, each data set and each pipeline."""
    name, settings = study.results["protocol"][0], study.settings
    protocol = PROTOCOLS[name]
    used = [
        f"{key} = {settings[key]}" for key in (*protocol.settings, "seeds") if settings.get(key)
    ]
    summary = (protocol.__doc__ or "").splitlines()[0].split(" (")[0].rstrip(".")
    facts = {"Protocol": f"{name}. {summary}" + f" ({', '.join(used)})" * bool(used) + "."}
    sources = {data["source"].get("name"): data["source"] for data in settings.get("data", [])}
    for dataset, rows in study.results.groupby("dataset", sort=False):
        facts[f"Data: {dataset}"] = _describe_data(
            study, rows, sources.get(dataset, sources.get(None, {}))
        )
    described = [_describe_pipeline(study, pipeline) for pipeline in settings.get("pipelines", [])]
    table = Table(
        "pipelines",
        "The pipelines",
        "A pipeline filters each trial, turns it into features and classifies those. Order is the "
        "number of delayed copies of the signal, and lag the samples between two copies.",
        pd.DataFrame(
            described, columns=["Pipeline", "Band (Hz)", "Features", "Classifier", "Purpose"]
        ),
    )
    return Section("What was run", facts=facts, items=[table] if described else [])


def _describe_data(study: StudyTables, rows: pd.DataFrame, source: Mapping[str, Any]) -> str:
    counts = {
        "subject": [rows["subject"].nunique()],
        "session": [rows.groupby(["subject", "session"]).ngroups],
        "channel": rows["channels"].round(),
    }
    if "samples" in rows:  # A replay trains on whole recordings, and does not count their trials.
        counts["training trial"] = rows["samples"].round()
    parts = [f"{_span(values)} {noun}{'s' * (max(values) != 1)}" for noun, values in counts.items()]
    text = f"{', '.join(parts)} a fold."
    if "label" in study.predictions:
        labels = study.predictions["label"][study.predictions["dataset"].isin(rows["dataset"])]
        text += f" The classes are {listing(sorted(labels.unique()))}."
    if window := source.get("window"):
        text += f" A trial lasts from {window[0]:g} to {window[1]:g} s."
    return text + f" Read from {listing(source['path'], most=2)}." if "path" in source else text


def _span(values: Any) -> str:
    low, high = min(values), max(values)
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"


def _describe_pipeline(study: StudyTables, pipeline: Mapping[str, Any]) -> tuple[str, ...]:
    name = pipeline["name"] + RECENTRED * bool(pipeline.get("recentre"))
    bands: set[tuple[float, ...]] = set()
    for data in study.settings["data"]:
        filters = pipeline.get("preprocessing", {}) | data
        bands.update(map(tuple, (filters.get("bands") or {"": filters.get("band") or ()}).values()))
    band = listing("–".join(f"{edge:g}" for edge in one) or "all" for one in sorted(bands))
    features = [pipeline["representation"]["kind"]]
    folds = study.folds[study.folds["pipeline"] == name].reindex(columns=["order", "lag"]).dropna()
    if folds["order"].max() > 1:
        features += [f"{key} {_span(folds[key])}" for key in folds]
    features += [words for key, words in _SWITCHES.items() if pipeline.get(key)]
    classifier = pipeline["classifier"]
    kind = classifier.get("class_path") or classifier.get("model") or classifier["kind"]
    return name, band, ", ".join(features), kind, _purpose(pipeline["name"])


def _purpose(name: str) -> str:
    """The comment at the top of a named pipeline's file."""
    for file in resources.files("spdnet_lightning").joinpath("pipelines", "named").iterdir():
        if file.name == f"{name}.yaml":
            lines = itertools.takewhile(
                lambda line: line[:1] == "#", file.read_text("utf-8").splitlines()
            )
            return " ".join(line.lstrip("# ") for line in lines)
    return ""
