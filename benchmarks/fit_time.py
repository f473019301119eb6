"""Time the demo's fit, with cross-validation and report, against a bare import of torch.

Run: python benchmarks/fit_time.py [--against CHECKOUT_OF_ANOTHER_VERSION]
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

FIT = ["-m", "spdnet_lightning", "fit", "--config", "demo"]
CHECKOUT = Path(__file__).parents[1]


def seconds(arguments: list[str], checkout: Path) -> float:
    """The time on the clock of one Python process, in an empty folder."""
    environment = os.environ | {"PYTHONPATH": str(checkout.absolute())}
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        command = [sys.executable, *arguments]
        subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
        return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    jobs = {"fit": (FIT, CHECKOUT), "import torch": (["-c", "import torch"], CHECKOUT)}
    if arguments.against:
        jobs["the other version's fit"] = FIT, arguments.against
    rounds = [[seconds(*job) for job in jobs.values()] for _ in range(arguments.repeats)]
    medians = [statistics.median(times) for times in zip(*rounds, strict=True)]
    for name, median in zip(jobs, medians, strict=True):
        print(f"{name}: {median:.1f} s; fit takes {medians[0] / median:.2f} times as long")


if __name__ == "__main__":
    main()
