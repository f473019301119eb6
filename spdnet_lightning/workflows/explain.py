"""``explain``: a report on what a decoder uses in some recordings."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spdnet_lightning.core.config_files import dump_config
from spdnet_lightning.core.errors import InputError
from spdnet_lightning.explain.explanation import Explanation, explain_trials
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.results.reports.decoder import write_explanation_report
from spdnet_lightning.results.run_folder import RunFolder
from spdnet_lightning.results.study import StudyFolder
from spdnet_lightning.workflows.predict import predict_trials


@dataclass(frozen=True)
class Explained:
    """The page, the arrays behind it, and the scores of the labelled trials."""

    report: Path
    explanation: Explanation
    scores: dict[str, float]


def explain_decoder(
    model: Decoder | str | Path, data: Any, out: str | Path, **source_options: Any
) -> Explained:
    """Write ``report.html`` and ``figures/`` into ``out``; ``data`` is as for ``Decoder.read``."""
    folder = Path(out).expanduser()
    if RunFolder(folder).metrics.exists() or StudyFolder(folder).manifest.exists():
        raise InputError(
            f"{folder} holds a run or a study, whose report would be lost. Choose another --out."
        )
    decoder = model if isinstance(model, Decoder) else Decoder.load(model)
    trials = decoder.read(data, **source_options)
    predictions = predict_trials(decoder, trials)
    found = explain_trials(decoder, trials)
    settings = decoder.info.model_dump(mode="json") | {
        "representation": decoder.representation.options.model_dump(mode="json"),
        "classifier": decoder.classifier.options.model_dump(mode="json"),
    }
    page = write_explanation_report(
        folder, decoder, trials, found, predictions.table, predictions.scores, dump_config(settings)
    )
    return Explained(page, found, predictions.scores)
