"""``explain``: a report on what a decoder uses in some recordings."""

import contextlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spdnet_lightning.core.config_files import dump_config
from spdnet_lightning.core.errors import InputError
from spdnet_lightning.core.files import claimed
from spdnet_lightning.explain.explanation import Explanation, explain_trials
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.decoder.inputs import is_recording, recordings_of
from spdnet_lightning.models.decoder.pretrained import people_seen
from spdnet_lightning.results.reports.decoder import new_scores, write_explanation_report
from spdnet_lightning.results.reports.page import check_replaceable
from spdnet_lightning.results.run_folder import RunFolder
from spdnet_lightning.results.study import StudyFolder
from spdnet_lightning.results.verdict import Score, run_scores, with_verdict
from spdnet_lightning.workflows.predict import predict_recordings

FEWEST_TO_OVERRULE = 20


@dataclass(frozen=True)
class Explained:
    """What :func:`explain_decoder` found.

    Attributes:
        report: The path of ``report.html``.
        explanation: The arrays behind its figures.
        scores: Those of the labelled trials that the model was not trained on; empty if none.
        caveat: A sentence on how many trials the model was trained on, if any.
    """

    report: Path
    explanation: Explanation
    scores: dict[str, float]
    caveat: str | None = None


def explain_decoder(
    model: Decoder | str | Path, data: Any, out: str | Path, **source_options: Any
) -> Explained:
    """Write a page on what a decoder uses in some recordings, as the ``explain`` command does.

    It shows relevance by channel and frequency for any decoder, and GradCAM++ by class
    (Chattopadhay et al., 2018) for an SPD network. Labels are optional, but only labelled trials
    can show which channels stand out from shuffled labels. Trials that the model was trained on
    are explained, and not scored. If the model did not beat chance, ``explanation.caution`` says
    so, as does every map.

    Args:
        model: A decoder, its model file or run folder, or the name of a pretrained model.
        data: What ``Decoder.read`` takes: paths, MNE objects, or ``(trials, channels, samples)``
            in µV.
        out: The folder for ``report.html`` and ``figures/``. Only an earlier explanation there is
            written over.
        source_options: As for ``Decoder.read``, such as ``events``.

    Examples:
        >>> from spdnet_lightning import Simulator, fit
        >>> source = Simulator(trials=40, weakening=0.6)
        >>> run = fit({"data": {"source": source}, "pipeline": "mdm", "report": False})
        >>> explained = explain_decoder(run.decoder, source.save("data"), out="explained")
        >>> explained.explanation.spectra.findings()[0].channel in ("C3", "C4")
        True
    """
    folder = Path(out).expanduser()
    if RunFolder(folder).metrics.exists() or StudyFolder(folder).manifest.exists():
        raise InputError(
            f"{folder} holds a run or a study, whose report would be lost. Change `out`."
        )
    with claimed(folder):
        check_replaceable(folder)
        return _explain(model, data, folder, source_options)


def _explain(
    model: Decoder | str | Path, data: Any, folder: Path, source_options: dict[str, Any]
) -> Explained:
    decoder = model if isinstance(model, Decoder) else Decoder.load(model)
    trials = decoder.read(data, **source_options)
    predictions = predict_recordings(decoder, trials)
    table, caveat = predictions.table, predictions.caveat
    scored = table[table["label"].isin(decoder.classes) & ~predictions.trained_on]
    decoder = decoder.for_layout(trials.layout)
    earlier = [] if isinstance(model, Decoder) else _scores_of_its_run(Path(model).expanduser())
    here = new_scores(predictions.scores, len(scored))
    decoder = with_verdict(decoder, [*earlier, *here])
    if len(scored) >= FEWEST_TO_OVERRULE and not here[0].beats_chance:
        # A model that works for others, such as a pretrained one, may still fail on these trials.
        decoder = with_verdict(decoder.with_info(verdict=None), here)
    found = explain_trials(decoder, trials)
    settings = decoder.info.model_dump(mode="json", exclude={"fingerprints", "rest"}) | {
        "representation": decoder.representation.options.model_dump(mode="json"),
        "classifier": decoder.classifier.options.model_dump(mode="json"),
    }
    cautions, scores = [caveat] if caveat else [], predictions.scores
    if people_seen(decoder.info, trials):
        cautions.append("The model was pretrained on these people, so its score is too high.")
    read = recordings_of(decoder.info, data, source_options) if is_recording(data) else None
    page = write_explanation_report(
        folder, decoder, trials, found, scored, scores, cautions, dump_config(settings), read
    )
    return Explained(page, found, scores, caveat)


def _scores_of_its_run(model: Path) -> list[Score]:
    """The scores of the run that a model lies in. Checkpoints and older files carry no verdict."""
    folder = model if model.is_dir() else model.parent
    run = RunFolder(folder.parent if folder.name == "checkpoints" else folder)
    if model in (run.path, run.model) or model.parent == run.checkpoints:
        with contextlib.suppress(InputError, KeyError):
            return list(run_scores(run.read_metrics()).values())
    return []
