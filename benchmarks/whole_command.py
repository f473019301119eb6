"""Timing the ``benchmark`` command as a user runs it, from start-up to report."""

import contextlib
import json
import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import offline  # noqa: F401
import pandas as pd
import psutil

CHECKOUT = Path(__file__).parents[1]


class Outcome(NamedTuple):
    """A command's seconds, the peak MB of its largest process, and its table of folds."""

    seconds: float
    megabytes: float
    folds: pd.DataFrame

    def row(self, title: str) -> str:
        """A row under ``HEADER``."""
        times = f"{self.seconds:.1f} s | {self.folds['time'].sum():.1f} s"
        score = f"{100 * self.folds['score'].mean():.2f}"
        return f"| {title} | {len(self.folds)} | {times} | {self.megabytes:.0f} MB | {score} |"


HEADER = (
    "| Study | Folds | Whole command | Fitting, summed | Largest process | AUC |\n"
    + "|---" * 6
    + "|"
)


def run_study(config: dict[str, Any], checkout: Path = CHECKOUT) -> Outcome:
    """Run the study with the package that lies in ``checkout``."""
    path = os.pathsep.join([str(checkout.resolve()), os.environ["PYTHONPATH"]])
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "study.yaml").write_text(json.dumps(config))
        command = "-m spdnet_lightning benchmark --config study.yaml --out out"
        started, peak = time.perf_counter(), 0
        with Path(folder, "log").open("w") as log:
            process = psutil.Popen(
                [sys.executable, *command.split()],
                stdout=log,
                stderr=log,
                cwd=folder,
                env=os.environ | {"PYTHONPATH": path},
            )
        while process.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                peak = max(peak, *(p.memory_info().rss for p in [process, *process.children()]))
            with contextlib.suppress(psutil.TimeoutExpired):
                process.wait(0.5)
        seconds = time.perf_counter() - started
        assert process.returncode == 0, Path(folder, "log").read_text()
        return Outcome(seconds, peak / 1e6, pd.read_csv(Path(folder, "out", "folds.csv")))
