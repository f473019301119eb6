"""The page of one decoder: from a run's folder, or on recordings given to ``explain``."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from sklearn.metrics import confusion_matrix, roc_curve

from spdnet_lightning.core.errors import listing
from spdnet_lightning.core.files import write_atomically
from spdnet_lightning.data.trials import UNLABELLED, Trials
from spdnet_lightning.explain.explanation import Explanation, explain_trials
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.plots import scores as plots
from spdnet_lightning.plots.style import paper_style, render
from spdnet_lightning.results.reports.explanation import matrix_section, relevance_section
from spdnet_lightning.results.reports.page import (
    Picture,
    Section,
    Table,
    settings_section,
    write_page,
)
from spdnet_lightning.results.run_folder import RunFolder
from spdnet_lightning.results.tables import read_table

FEW_TRIALS = 30
_SCORES = {
    "auc": "AUC",
    "accuracy": "Accuracy",
    "balanced_accuracy": "Balanced accuracy",
    "kappa": "Cohen's kappa",
    "brier": "Brier score",
}


def write_run_report(folder: RunFolder, decoder: Decoder, trials: Trials) -> Path:
    """Write a run's ``report.html`` and, for a network, ``convergence.png``."""
    metrics, found = folder.read_metrics(), explain_trials(decoder, trials)
    scores = {k.removeprefix("test_"): v for k, v in metrics.items() if k.startswith("test_")}
    predictions = read_table(folder.predictions) if metrics["n_test"] else pd.DataFrame()
    split = f"{metrics['n_train']} to train, {metrics['n_test']} to test: {metrics['split']}"
    with paper_style():
        sections = [
            _result(scores, metrics["n_test"], "held-out trials", decoder, found),
            _data(decoder, trials, {"Split": split}),
            _convergence(folder) if metrics["epochs"] else Section("Convergence"),
            _errors(predictions, decoder.classes),
            relevance_section(found, len(trials), "training and test trials"),
            matrix_section(found),
            settings_section(folder.config.read_text("utf-8", "replace")),
        ]
        source = _file_names(trials) if metrics["dataset"] == "files" else metrics["dataset"]
        return write_page(folder.path, f"{metrics['pipeline']} on {source}", sections)


def write_explanation_report(
    folder: Path,
    decoder: Decoder,
    trials: Trials,
    found: Explanation,
    predictions: pd.DataFrame,
    scores: Mapping[str, float],
    settings: str,
) -> Path:
    """Write ``report.html`` for recordings that the decoder may or may not have trained on."""
    labelled = int(predictions["label"].isin(decoder.classes).sum())
    caution = "If the model was trained on any of these trials, the scores are too high."
    with paper_style():
        sections = [
            _result(scores, labelled, "labelled trials", decoder, found, [caution] * bool(scores)),
            _data(decoder, trials, {}),
            _errors(predictions, decoder.classes),
            relevance_section(found, len(trials), "trials"),
            matrix_section(found),
            settings_section(settings),
        ]
        return write_page(folder, f"{decoder.info.pipeline} on {_file_names(trials)}", sections)


def _file_names(trials: Trials) -> str:
    return listing((Path(one).name for one in trials.table["file"].unique()), most=2)


def _result(
    scores: Mapping[str, Any],
    count: int,
    what: str,
    decoder: Decoder,
    found: Explanation,
    cautions: Sequence[str] = (),
) -> Section:
    uses = [f"It relies most on {finding}." for finding in found.spectra.findings()[:1]]
    known = [key for key in _SCORES if scores.get(key) is not None and not math.isnan(scores[key])]
    if not known:
        return Section("Result", [f"There are no {what}, so there is no score.", *uses])
    rows: list[tuple[Any, ...]] = [
        (_SCORES[key], *(scores.get(key + end) for end in ("", "_low", "_high", "_chance")))
        for key in known
    ]
    name, value, low, high, chance = rows[0]
    notes = list(cautions)
    if low <= chance:
        notes.append(
            f"The interval reaches down to chance ({chance:.2f}): these trials do not show that "
            "the decoder works, and the explanations below may describe noise."
        )
    if count < FEW_TRIALS:
        notes.append(f"{count} trials give a rough score. The benchmark command tests on them all.")
    if decoder.info.recentre:
        notes.append("Recentred: the decoder saw the test signals, though not their labels.")
    table = Table(
        "scores",
        "Scores",
        "Low and high bound a 95% interval, which covers the luck of the trials but not that of "
        "training. A lower Brier score means better probabilities; guessing between two classes "
        "gives 0.25.",
        pd.DataFrame(rows, columns=["Score", "Value", "Low", "High", "Chance"]),
    )
    headline = f"{name} {value:.2f} on {count} {what} (95% interval {low:.2f} to {high:.2f})."
    return Section("Result", [headline, *uses], notes, items=[table])


def _data(decoder: Decoder, trials: Trials, more: Mapping[str, str]) -> Section:
    layout, details = trials.layout, decoder.representation.details
    counts = sorted(Counter(trials.labels.tolist()).items())
    classes = listing(f"{'unlabelled' if name == UNLABELLED else name}: {n}" for name, n in counts)
    dropped = f"; {trials.n_dropped} more dropped" if trials.n_dropped else ""
    bands = [
        f"{b[0]:g}–{b[1]:g} Hz" if b else "none" for b in trials.preprocessing.pass_bands.values()
    ]
    end = layout.start + (layout.n_samples - 1) / layout.sfreq
    model = f"{decoder.info.pipeline}, {decoder.classifier.n_parameters:,} parameters"
    if (order := details.get("order", 1)) > 1:
        model += (
            f", order {order}, lag {details['lag']} ({1000 * details['lag'] / layout.sfreq:.0f} ms)"
        )
    subjects = trials.table["subject"].unique()
    facts = {
        "Trials": f"{len(trials)} ({classes}){dropped}",
        **more,
        "Subjects": f"{len(subjects)} ({listing(subjects)})" if len(subjects) > 1 else "",
        "Channels": f"{listing(layout.channels, most=64)} at {layout.sfreq:g} Hz",
        "Window": f"{layout.start:g} to {end:.3g} s",
        "Band": listing(bands),
        "Model": model,
        "Files": listing(trials.table["file"].unique(), most=6),
    }
    return Section("Data", facts={name: text for name, text in facts.items() if text})


def _convergence(folder: RunFolder) -> Section:
    curves = read_table(folder.curves)
    reading = "Training has converged when the loss is flat. "
    if "val_loss" in curves:
        reading += "A validation loss that climbs while the training loss falls is overfitting."
    else:
        reading += (
            "This recipe keeps no validation trials, so only the test score shows overfitting."
        )
    figure = plots.convergence(curves)
    write_atomically(folder.path / "convergence.png", render(figure, "png"))
    picture = Picture("convergence", "Loss and AUC by epoch", reading, figure, curves)
    return Section("Convergence", items=[picture])


def _errors(predictions: pd.DataFrame, classes: Sequence[str]) -> Section:
    known = predictions[predictions["label"].isin(classes)] if len(predictions) else predictions
    if not len(known):
        return Section("Errors")
    matrix = confusion_matrix(known["label"], known["predicted"], labels=list(classes))
    counts = pd.DataFrame(matrix, classes, classes)
    items = [
        Picture(
            "confusion",
            "Confusion matrix",
            "Correct trials lie on the diagonal. The shade is a cell's share of its row.",
            plots.confusion(counts),
            counts.rename_axis(index="true", columns="predicted")
            .stack()
            .reset_index(name="trials"),
        )
    ]
    curves = []
    for name in classes[1:] if len(classes) == 2 else classes:
        if (truth := known["label"] == name).nunique() == 2:
            x, y, _ = roc_curve(truth, known[f"p_{name}"])
            curves.append({"class": name, "false_positive_rate": x, "true_positive_rate": y})
    if curves:
        numbers = pd.concat(map(pd.DataFrame, curves))
        reading = "Hits against false alarms at every threshold. The dotted line is chance."
        items.append(Picture("roc", "ROC curve", reading, plots.roc(numbers), numbers))
    return Section("Errors", items=items)
