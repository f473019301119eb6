"""``report``: draw the page of a study or of a run from its folder."""

from pathlib import Path

from spdnet_lightning.core.config_files import read_config
from spdnet_lightning.core.errors import InputError
from spdnet_lightning.results.run_folder import RunFolder
from spdnet_lightning.results.study import StudyFolder
from spdnet_lightning.results.verdict import run_scores, with_verdict

_NEEDED_METRICS = {"pipeline", "dataset", "split", "fingerprint", "epochs", "n_train", "n_test"}


def report(folder: str | Path, baseline: str | None = None) -> Path:
    """Write ``report.html`` and ``figures/``, and return the page's path.

    ``baseline`` names the pipeline of a study that the others are measured against. A run's
    explanations need its recordings, which are read again.
    """
    path = Path(folder).expanduser()
    if StudyFolder(path).manifest.exists():
        from spdnet_lightning.results.reports.study import write_study_report

        return write_study_report(StudyFolder(path), baseline)
    if not RunFolder(path).metrics.exists():
        raise InputError(
            f"{path} holds no finished benchmark or fit. Give the folder with study.json or "
            "metrics.json, such as runs/benchmark or runs/run_0."
        )
    if baseline is not None:
        raise InputError(f"{path} is a single run, which has no baseline. Leave `baseline` out.")
    return _redraw_run(RunFolder(path))


def _redraw_run(folder: RunFolder) -> Path:
    # These import torch, which a study's page does without.
    from spdnet_lightning.explain.explanation import explain_trials
    from spdnet_lightning.models.decoder.decoder import Decoder
    from spdnet_lightning.results.reports.decoder import write_run_report
    from spdnet_lightning.workflows.run_config import load_run_config

    metrics, decoder = folder.read_metrics(), Decoder.load(folder.model)
    if missing := _NEEDED_METRICS.difference(metrics):
        raise InputError(f"{folder.metrics} is damaged: it has no {min(missing)}. Repeat the fit.")
    # Only these two keys are loaded, because the others could name code to import.
    stored = read_config(folder.config)
    config = load_run_config({k: stored[k] for k in ("data", "seed_everything") if k in stored})
    try:
        trials, _ = config.data.reload(decoder, config.seed_everything, metrics["fingerprint"])
    except InputError as error:
        raise InputError(f"{error} (A run's report needs the data in {folder.config}.)") from error
    # A model from before release 1.2 does not carry its verdict.
    decoder = with_verdict(decoder, run_scores(metrics).values())
    found = explain_trials(decoder, trials)
    return write_run_report(folder, decoder, trials, found, config.data.source)
