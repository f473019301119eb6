"""The folder that one ``fit`` leaves."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spdnet_lightning.core.errors import InputError, first_line
from spdnet_lightning.core.files import write_atomically

FORMAT_VERSION = 1
# Lightning starts the other processes of a distributed run by repeating the command. This tells
# them the first one's folder.
FOLDER_VARIABLE = "SPDNET_RUN_FOLDER"


@dataclass(frozen=True)
class RunFolder:
    """The paths of a run's files."""

    path: Path

    @property
    def config(self) -> Path:
        return self.path / "config.yaml"

    @property
    def model(self) -> Path:
        return self.path / "model.safetensors"

    @property
    def metrics(self) -> Path:
        return self.path / "metrics.json"

    @property
    def predictions(self) -> Path:
        return self.path / "predictions.csv"

    @property
    def curves(self) -> Path:
        return self.path / "curves.csv"

    @property
    def cv_predictions(self) -> Path:
        return self.path / "cv_predictions.csv"

    @property
    def cv_curves(self) -> Path:
        return self.path / "cv_curves.csv"

    @property
    def checkpoints(self) -> Path:
        return self.path / "checkpoints"

    @property
    def report(self) -> Path:
        return self.path / "report.html"

    def check_unused(self) -> None:
        """Refuse a folder in which a run would write over something."""
        tables = self.predictions, self.curves, self.cv_predictions, self.cv_curves
        others = (self.path / name for name in ("figures", "convergence.png", "hparams.yaml"))
        own = self.model, self.config, self.metrics, self.report, self.checkpoints, *tables, *others
        if taken := next(filter(Path.exists, own), None):
            raise InputError(
                f"{self.path} already holds {taken.name}, which would be lost. Change `out`, or "
                "leave it out to get a new folder under runs."
            )

    def write_metrics(self, metrics: dict[str, Any]) -> None:
        """Write ``metrics.json``; an undefined score becomes null."""
        valid = {
            k: None if isinstance(v, float) and math.isnan(v) else v for k, v in metrics.items()
        }
        content = {"format_version": FORMAT_VERSION, **valid}
        write_atomically(self.metrics, json.dumps(content, indent=2, ensure_ascii=False) + "\n")

    def read_metrics(self) -> dict[str, Any]:
        """Read ``metrics.json``."""
        try:
            return dict(json.loads(self.metrics.read_bytes()))
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"{self.metrics} is missing or damaged ({first_line(error)}). Repeat the fit."
            ) from error
