"""``report``: draw the page of a study or of a run from its folder."""

from pathlib import Path

from spdnet_lightning.core.errors import InputError
from spdnet_lightning.results.run_folder import RunFolder
from spdnet_lightning.results.study import StudyFolder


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
    from spdnet_lightning.workflows.run_report import draw_stored_run

    return draw_stored_run(RunFolder(path))
