"""The page of one decoder: from a run's folder, or on recordings given to ``explain``."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from sklearn.metrics import confusion_matrix, roc_curve

from spdnet_lightning.core.errors import listing
from spdnet_lightning.core.files import write_atomically
from spdnet_lightning.data.loading import Reader
from spdnet_lightning.data.recording import Recording
from spdnet_lightning.data.sources.base import Source
from spdnet_lightning.data.trials import UNLABELLED, Trials
from spdnet_lightning.explain.explanation import Explanation
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.plots import scores as plots
from spdnet_lightning.plots.style import paper_style, render
from spdnet_lightning.results.reports.controls import controls_section
from spdnet_lightning.results.reports.grad_cam import describe_marks, grad_cam_section
from spdnet_lightning.results.reports.matrices import matrix_section
from spdnet_lightning.results.reports.page import (
    Picture,
    Section,
    Table,
    settings_section,
    write_page,
)
from spdnet_lightning.results.reports.search import run_search_section
from spdnet_lightning.results.reports.spectra import power_section, relevance_section
from spdnet_lightning.results.run_folder import RunFolder
from spdnet_lightning.results.tables import read_table
from spdnet_lightning.results.verdict import Score, control_cautions, run_scores

MOST_SUBJECTS_READ_AGAIN = 10
_SCORES = {
    "auc": "AUC",
    "accuracy": "Accuracy",
    "balanced_accuracy": "Balanced accuracy",
    "kappa": "Cohen's kappa",
    "brier": "Brier score",
}


def write_run_report(
    folder: RunFolder, decoder: Decoder, trials: Trials, found: Explanation, source: Source
) -> Path:
    """Write a run's ``report.html`` and, for a network, ``convergence.png``."""
    metrics = folder.read_metrics()
    subjects = trials.table["subject"].unique()[:MOST_SUBJECTS_READ_AGAIN]

    def read(channels: Sequence[str] | None) -> Iterator[Recording]:
        return (one for subject in subjects for one in source.recordings(subject, channels))

    scores = run_scores(metrics)
    files = {"cv": folder.cv_predictions, "test": folder.predictions}
    predictions = read_table(files[next(iter(scores))]) if scores else pd.DataFrame()
    skipped = metrics.get("cv_skipped")
    remarks = [f"There is no cross-validation: {skipped}."] if skipped else []
    split = f"{metrics['n_train']} to train, {metrics['n_test']} to test: {metrics['split']}"
    listed = list(scores.values())
    with paper_style():
        sections = [
            _result(listed, "held-out", decoder, found, remarks, control_cautions(metrics)),
            run_search_section(decoder.representation.details.get("search"), metrics),
            grad_cam_section(found, decoder),
            power_section(trials, found, read),
            controls_section(metrics),
            relevance_section(found),
            _convergence(folder, metrics) if metrics["epochs"] else Section("Convergence"),
            _errors(listed, predictions, decoder.classes),
            matrix_section(found),
            _data(decoder, trials, found, {"Split": split}),
            settings_section(folder.config.read_text("utf-8", "replace")),
        ]
        data = _file_names(trials) if metrics["dataset"] == "files" else metrics["dataset"]
        return write_page(folder.path, _title(folder.path, decoder, data), sections)


def write_explanation_report(
    folder: Path,
    decoder: Decoder,
    trials: Trials,
    found: Explanation,
    scored: pd.DataFrame,
    scores: Mapping[str, float],
    cautions: Sequence[str],
    settings: str,
    read: Reader | None = None,
    first: Section | None = None,
) -> Path:
    """Write ``report.html`` on recordings; ``scored`` holds the predictions behind ``scores``.

    ``read`` yields the recordings again, for the time before each cue. A ``first`` section is
    shown before the others.
    """
    listed = new_scores(scores, len(scored))
    with paper_style():
        sections = [
            _result(listed, "new labelled", decoder, found, (), cautions),
            grad_cam_section(found, decoder),
            power_section(trials, found, read),
            relevance_section(found),
            _errors(listed, scored, decoder.classes),
            matrix_section(found),
            _data(decoder, trials, found, {}),
            settings_section(settings),
        ]
        title = _title(folder, decoder, _file_names(trials))
        return write_page(folder, title, [*filter(None, [first]), *sections], spare_others=True)


def new_scores(scores: Mapping[str, float], count: int) -> list[Score]:
    """The score of ``count`` trials that a model was not trained on, if there are any."""
    return [Score(scores, f"on {count} labelled trial{'s' * (count != 1)}")] if scores else []


def _title(folder: Path, decoder: Decoder, data: str) -> str:
    channels = decoder.channels
    used = listing(channels) if len(channels) <= 3 else f"{len(channels)} channels"
    return f"{folder.resolve().name}: {decoder.info.pipeline} on {data} ({used})"


def _file_names(trials: Trials) -> str:
    return listing((Path(one).name for one in trials.table["file"].unique()), most=2)


def _result(
    scores: Sequence[Score],
    needed: str,
    decoder: Decoder,
    found: Explanation,
    remarks: Sequence[str],
    cautions: Sequence[str],
) -> Section:
    """What was found. The first of ``scores`` is the headline."""
    uses = [finding.sentence for finding in found.spectra.findings()[:1]]
    uses += [describe_marks(found.grad_cam)] if found.grad_cam else []
    lead = [f"There are no {needed} trials, so there is no score.", *remarks]
    if scores:
        first, *others = scores
        chance = f"Guessing would score {first.values[f'{first.name}_chance']:.2f}"
        chance += (
            "."
            if first.p is None
            else f", and a test with shuffled labels gives p = {first.p:.3f}."
        )
        if first.name == "auc":
            chance = f"AUC is 1 for a perfect decoder. {chance}"
        second = [f"A second, less reliable estimate is {one}." for one in others]
        lead = [
            f"{first.verdict(decoder.classes)}: {first}.",
            " ".join([chance, *second, *remarks]),
        ]
    if found.is_noise:
        uses = []
    elif (verdict := found.verdict) and all(verdict.score != one.brief for one in scores):
        lead.append(f"When it was trained, this model beat chance ({verdict.score}).")
    notes = decoder.notes
    if decoder.info.recentre:
        notes.append("It is recentred on each session, using its signals but not its labels.")
    paragraphs = [*lead, " ".join(uses).strip(), " ".join(notes)]
    return Section(
        "Result", [*filter(None, paragraphs)], [*filter(None, [found.caution, *cautions])]
    )


def _data(decoder: Decoder, trials: Trials, found: Explanation, more: Mapping[str, str]) -> Section:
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
        "Explained": "all trials"
        if found.n_trials == len(trials)
        else f"an even sample of {found.n_trials} trials",
        "Subjects": f"{len(subjects)} ({listing(subjects)})" if len(subjects) > 1 else "",
        "Channels": f"{listing(layout.channels, most=64)} at {layout.sfreq:g} Hz",
        "Window": f"{layout.start:g} to {end:.3g} s",
        "Band": listing(bands),
        "Model": model,
        "Files": listing(trials.table["file"].unique(), most=6),
    }
    return Section("Data", facts={name: text for name, text in facts.items() if text}, folded=True)


def _convergence(folder: RunFolder, metrics: Mapping[str, Any]) -> Section:
    curves = read_table(folder.curves)
    if folder.cv_curves.is_file():
        curves = curves.merge(read_table(folder.cv_curves), "outer", "epoch")
    reading = "Training has converged where the loss is flat. "
    if "train_objective" in curves:
        reading += "The black line adds the penalty on large weights, and is what training lowers. "
    if {"val_loss", "cv_val_loss"} & set(curves):
        reading += (
            "If the validation loss climbs while the training loss falls, the model is "
            "overfitting. Training is scored during an epoch and validation after it, so "
            "validation can be far ahead at epoch 0."
        )
    else:
        reading += "This run has no validation trials, so only the test score shows overfitting."
    if "cv_val_loss" in curves:
        reading += (
            f" The folds' curve is the mean of the {metrics['cv_folds']} cross-validation fits."
        )
    figure = plots.convergence(curves, kept_epoch=metrics.get("kept_epoch"))
    write_atomically(folder.path / "convergence.png", render(figure, "png", dpi=130))
    picture = Picture("convergence", "Loss and AUC by epoch", reading, figure, curves)
    return Section("Convergence", items=[picture])


def _score_table(scores: Sequence[Score]) -> Table:
    rows = [
        (one.basis, title, *(one.values.get(key + end) for end in ("", "_low", "_high", "_chance")))
        for one in scores
        for key, title in _SCORES.items()
        if pd.notna(one.values.get(key))
    ]
    return Table(
        "scores",
        "Scores",
        "Low and high bound a 95% interval for further trials of the same people. "
        "A lower Brier score means better probabilities; guessing between two classes gives 0.25.",
        pd.DataFrame(rows, columns=["Trials", "Score", "Value", "Low", "High", "Chance"]),
    )


def _errors(scores: Sequence[Score], predictions: pd.DataFrame, classes: Sequence[str]) -> Section:
    """Every score, and the errors behind the first."""
    if not scores:
        return Section("Scores and errors")
    basis = scores[0].basis.capitalize()
    matrix = confusion_matrix(predictions["label"], predictions["predicted"], labels=list(classes))
    counts = pd.DataFrame(matrix, classes, classes)
    cells = counts.rename_axis(index="true", columns="predicted").stack().reset_index(name="trials")
    reading = (
        f"{basis}. Correct trials lie on the diagonal. The shade is a cell's share of its row."
    )
    items: list[Table | Picture] = [
        _score_table(scores),
        Picture("confusion", "Confusion matrix", reading, plots.confusion(counts), cells),
    ]
    curves = []
    for name in classes[1:] if len(classes) == 2 else classes:
        if (truth := predictions["label"] == name).nunique() == 2:
            x, y, _ = roc_curve(truth, predictions[f"p_{name}"])
            curves.append({"class": name, "false_positive_rate": x, "true_positive_rate": y})
    if curves:
        numbers = pd.concat(map(pd.DataFrame, curves))
        reading = "The curve shows hits against false alarms as the threshold moves. "
        reading += "The dotted line is chance."
        if "fold" in predictions:
            reading += " The curve pools the folds, so its area differs a little from their mean."
        items.append(Picture("roc", "ROC curve", reading, plots.roc(numbers), numbers))
    return Section("Scores and errors", items=items, folded=True)
