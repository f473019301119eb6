"""Our speed beside spd_learn, braindecode and SciPy, on the same cores in one run.

Run on an idle computer: python benchmarks/speed.py FOLDER, where FOLDER holds the
BNCI2014-004 copy of docs/results.md. Without it, simulated subjects of that size are used.
"""

import argparse
import contextlib
import json
import multiprocessing
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import offline  # noqa: F401
import pandas as pd
import peers
import psutil
import torch
from threadpoolctl import threadpool_limits

import spdnet_lightning as sl
from spdnet_lightning.core.memory import reuse_freed_memory
from spdnet_lightning.data.sources import build_source
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.layers.functional import fused
from spdnet_lightning.layers.functional.batched_eigh import batched_eigh as jacobi_eigh
from spdnet_lightning.representations.selection.mdop import trial_delays
from spdnet_lightning.workflows.study.scheduling import available_cores

FIXED = {"base": "phase_spdnet_paper", "representation": {"order": peers.ORDER, "lag": peers.LAG}}
SIMULATED = {"kind": "simulator", "sfreq": 250, "duration": 4, "trials": 120}
N_TRAINING = 96
MONTAGE = "C3 Cz C4 Fz FC3 FC1 FCz FC2 FC4 C5 C1 C2 C6 CP3 CP1 CPz CP2 CP4 P1 Pz P2 POz"

Peer = Callable[[np.ndarray, np.ndarray, int], float]


class Outcome(NamedTuple):
    """A whole command's seconds, the peak MB of its largest process, and its table of folds."""

    seconds: float
    megabytes: float
    folds: pd.DataFrame


def whole_command(source: dict[str, Any], pipeline: Any, *flags: str) -> Outcome:
    """Run ``benchmark`` as a user does, from start-up to report."""
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "study.yaml")
        config.write_text(json.dumps({"data": {"source": source}, "pipelines": [pipeline]}))
        command = ["-m", "spdnet_lightning", "benchmark", "--config", config, "--out", folder]
        started, peak = time.perf_counter(), 0
        process = subprocess.Popen(
            [sys.executable, *command, *flags], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        watched = psutil.Process(process.pid)
        while process.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                peak = max(peak, *(p.memory_info().rss for p in [watched, *watched.children()]))
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(0.5)
        seconds = time.perf_counter() - started
        assert process.returncode == 0, f"The study failed: {config.read_text()}"
        return Outcome(seconds, peak / 1e6, pd.read_csv(Path(folder, "folds.csv")))


def one_thread() -> None:
    torch.set_num_threads(1)
    threadpool_limits(1)


def as_our_workers() -> None:
    one_thread()
    reuse_freed_memory()


def warm_then_time(peer: Peer, signals: np.ndarray, targets: np.ndarray, epochs: int) -> float:
    peer(signals, targets, 2)
    return peer(signals, targets, epochs)


def peer_study(
    peer: Peer, setup: Callable[[], None], trials: Trials, epochs: pd.Series, n_folds: int
) -> float:
    """Seconds for our epochs, from a sample of folds on all cores. Start-up is not counted."""
    fold = trials.signals, trials.targets(trials.classes), round(epochs.mean())
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(available_cores(), context, setup) as pool:
        times = [pool.submit(warm_then_time, peer, *fold) for _ in range(n_folds)]
        return np.mean([one.result() for one in times]) * len(epochs) / available_cores()


def our_fit_seconds(source: dict[str, Any], epochs: int) -> float:
    """One ``fit`` with its default logging and callbacks, but no report."""
    pipeline = FIXED | {"training": {"max_epochs": epochs, "patience": epochs}}
    with tempfile.TemporaryDirectory() as folder:
        config = {"data": {"source": source}, "pipeline": pipeline, "report": False}
        started = time.perf_counter()
        sl.fit(config | {"trainer": {"default_root_dir": folder}})
        return time.perf_counter() - started


def epoch_seconds(n_channels: int, epochs: int) -> tuple[float, float]:
    """Ours and the peer's: the median of three differences between a long and a short run."""
    source = SIMULATED | {"channels": MONTAGE.split()[:n_channels]}
    trials = build_source(source).load()[:N_TRAINING]
    data = trials.signals, trials.targets(trials.classes)
    runs = (lambda n: our_fit_seconds(source, n), lambda n: peers.braindecode_seconds(*data, n))
    for run in runs:
        run(2)
    times = [[(run(5 + epochs) - run(5)) / epochs for run in runs] for _ in range(3)]
    ours, theirs = np.median(times, axis=0)
    return ours, theirs


def mdop_seconds(signals: np.ndarray) -> tuple[float, float]:
    """Ours and the KD-tree's for a trial: the median over five blocks of trials."""
    trial_delays(signals[0])  # Loads the compiled code.
    times = []
    for block in np.array_split(signals[1:], 5):
        started = time.perf_counter()
        ours = [trial_delays(trial) for trial in block]
        between = time.perf_counter()
        assert ours == [peers.kd_tree_delays(trial) for trial in block], "They disagree."
        times.append(np.diff([started, between, time.perf_counter()]) / len(block))
    ours, theirs = np.median(times, axis=0)
    return ours, theirs


def eigen_cost(source: dict[str, Any], jacobi: bool) -> str:
    """A study's time in this process, and the eigendecomposition's share of it."""
    spent, eigh = [], fused.eigh
    jacobi_eigh(np.ones((1, 2, 2)))

    def timed(matrices: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        started = time.perf_counter()
        result = eigh(matrices) if jacobi else torch.linalg.eigh(matrices)
        spent.append(time.perf_counter() - started)
        return result

    with tempfile.TemporaryDirectory() as folder, mock.patch.object(fused, "eigh", timed):
        config = {"data": {"source": source}, "pipelines": [FIXED], "out": folder}
        started = time.perf_counter()
        study = sl.run_benchmark(config | {"jobs": 1, "report": False, "energy": False})
        seconds = time.perf_counter() - started
    auc = 100 * study.results["score"].mean()
    return f"{seconds:.1f} s, {sum(spent) / seconds:.0%} of it in eigh; AUC {auc:.1f}"


def ratio(work: str, against: str, ours: float, theirs: float) -> None:
    unit, scale = ("s", 1) if theirs > 10 else ("ms", 1000)
    times = f"{ours * scale:.1f} {unit} | {theirs * scale:.1f} {unit}"
    print(f"| {work} | {against} | {times} | {theirs / ours:.1f}× |", flush=True)


def cost(work: str, outcome: Outcome) -> None:
    figures = f"{len(outcome.folds)} | {outcome.seconds:.1f} s | {outcome.megabytes:.0f} MB"
    print(f"| {work} | {figures} | {100 * outcome.folds['score'].mean():.1f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--quick", action="store_true", help="only check that it runs")
    arguments = parser.parse_args()
    quick = arguments.quick
    source: dict[str, Any] = SIMULATED | {"subjects": 9, "sessions": 5}
    if arguments.folder:
        source = {"kind": "files", "path": str(arguments.folder.resolve())}
    trials = build_source(source | {"subjects": 1}).load()[:N_TRAINING]
    if quick:
        source = SIMULATED

    print("| Work | Against | Ours | Theirs | Ratio |\n|---|---|---|---|---|")
    paper = whole_command(source, FIXED)
    fitting = paper.folds["time"].sum() / available_cores()
    for name, peer, setup in (
        ("EEGClassifier", peers.braindecode_seconds, one_thread),
        ("EEGClassifier, our allocator setting", peers.braindecode_seconds, as_our_workers),
        ("bare loop", peers.bare_loop_seconds, one_thread),
    ):
        theirs = peer_study(peer, setup, trials, paper.folds["epochs"], 2 if quick else 8)
        ratio("The study, whole command", name, paper.seconds, theirs)
        ratio("The study, fitting alone", name, fitting, theirs)
    as_our_workers()
    ratio("One `fit`, an epoch", "EEGClassifier", *epoch_seconds(3, 20 if quick else 200))
    ratio("The same, 22 channels", "EEGClassifier", *epoch_seconds(22, 2 if quick else 20))
    ratio("MDOP, a trial", "KD-tree", *mdop_seconds(trials.signals[: 6 if quick else 91]))
    part = source | {"subjects": 4 if isinstance(source.get("subjects"), int) else [1, 2, 3, 4]}
    for name, jacobi in (("\nOur Jacobi solver", True), ("LAPACK", False)):
        print(f"{name}, four subjects: {eigen_cost(source if quick else part, jacobi)}")
    print(f"A fold ran {paper.folds['epochs'].mean():.0f} epochs on average.\n")

    print("| Whole command | Folds | Time | Largest process | AUC |\n|---|---|---|---|---|")
    cost("The paper's recipe, fixed order and lag", paper)
    cost("The paper's recipe with MDOP", whole_command(source, "phase_spdnet_paper"))
    cost("The default", whole_command(source, "phase_spdnet"))
    for n_subjects in (2,) if quick else (9, 90):
        outcome = whole_command(SIMULATED | {"subjects": n_subjects, "sessions": 2}, "phase_spdnet")
        cost(f"The default, {n_subjects} simulated subjects", outcome)


if __name__ == "__main__":
    main()
