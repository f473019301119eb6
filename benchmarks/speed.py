"""Our speed beside spd_learn, braindecode and SciPy, on the same cores in one run.

Run on an idle computer: python benchmarks/speed.py FOLDER [--only study] [--quick]
FOLDER holds BNCI2014-004 (filtered copy), as in docs/results.md. Without it, simulated subjects
of that size are used.
"""

import argparse
import multiprocessing
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import offline  # noqa: F401
import peers
import torch
from threadpoolctl import threadpool_limits
from whole_command import HEADER, Outcome, run_study

import spdnet_lightning as sl
from spdnet_lightning.core.limits import reuse_freed_memory
from spdnet_lightning.data.sources import build_source
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.layers.functional.spectral import batched_eigensolver, eigh
from spdnet_lightning.representations.selection.mdop import trial_delays
from spdnet_lightning.study.scheduling import available_cores

FIXED = {"base": "phase_spdnet_paper", "representation": {"order": peers.ORDER, "lag": peers.LAG}}
SIMULATED = {"kind": "simulator", "sfreq": 250, "duration": 4, "trials": 120}
N_TRAINING = 96
MONTAGE = "C3 Cz C4 Fz FC3 FC1 FCz FC2 FC4 C5 C1 C2 C6 CP3 CP1 CPz CP2 CP4 P1 Pz P2 POz"

Peer = Callable[[np.ndarray, np.ndarray, int], float]


def whole_command(source: dict[str, Any], pipeline: Any) -> Outcome:
    return run_study({"data": {"source": source}, "pipelines": [pipeline]})


def one_thread() -> None:
    torch.set_num_threads(1)
    threadpool_limits(1)


def warm_then_time(peer: Peer, reuse: bool, *fold: Any) -> float:
    if reuse:
        reuse_freed_memory()
    peer(*fold[:2], 2)
    return peer(*fold)


def peer_epoch_seconds(trials: Trials, epochs: int, n_folds: int) -> dict[str, float]:
    """Each peer's seconds for an epoch, with a fold on every core. Start-up is not counted."""
    fold, seconds = (trials.signals, trials.targets(trials.classes), epochs), {}
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(available_cores(), context, one_thread) as pool:
        # The allocator setting cannot be undone, so it comes last.
        for name, peer, reuse in (
            ("EEGClassifier", peers.braindecode_seconds, False),
            ("bare loop", peers.bare_loop_seconds, False),
            ("EEGClassifier, our allocator setting", peers.braindecode_seconds, True),
        ):
            times = [pool.submit(warm_then_time, peer, reuse, *fold) for _ in range(n_folds)]
            seconds[name] = float(np.mean([one.result() for one in times])) / epochs
    return seconds


def our_fit_seconds(source: dict[str, Any], epochs: int) -> float:
    """The first epochs of one ``fit`` of 300, with its logging and callbacks, but no checks."""
    pipeline = FIXED | {"training": {"patience": 300}}
    with tempfile.TemporaryDirectory() as folder:
        config = {"data": {"source": source}, "pipeline": pipeline, "report": False}
        config |= {"cross_validate": False, "controls": False}
        started = time.perf_counter()
        sl.fit(config | {"trainer": {"default_root_dir": folder, "max_steps": 2 * epochs}})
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


def eigh_seconds(size: int) -> tuple[float, float]:
    """Ours and LAPACK's for 1,000 covariance matrices: the median of five runs."""
    signals = torch.randn(1000, size, 4 * size, dtype=torch.float64)
    matrices, times = signals @ signals.mT, np.empty((5, 2))
    for run, batched in np.ndindex(times.shape):
        with batched_eigensolver(bool(batched)):
            started = time.perf_counter()
            eigh(matrices)
            times[run, batched] = time.perf_counter() - started
    theirs, ours = np.median(times, axis=0)
    return ours, theirs


def ratio(work: str, against: str, ours: float, theirs: float) -> None:
    unit, scale = ("s", 1) if theirs > 10 else ("ms", 1000)
    times = f"{ours * scale:.1f} {unit} | {theirs * scale:.1f} {unit}"
    print(f"| {work} | {against} | {times} | {theirs / ours:.1f}× |", flush=True)


def compare_studies(source: dict[str, Any], trials: Trials, n_folds: int) -> list[str]:
    """Print the ratios of the two studies, and return their rows."""
    # Compile the kernels, which only the first run after installing has to do.
    whole_command(
        SIMULATED | {"trials": 20}, {"base": "phase_spdnet_paper", "training": {"max_epochs": 1}}
    )
    fixed, chosen = whole_command(source, FIXED), whole_command(source, "phase_spdnet_paper")
    cores = available_cores()
    for name, seconds in peer_epoch_seconds(
        trials, round(fixed.folds["epochs"].mean()), n_folds
    ).items():
        theirs = seconds * fixed.folds["epochs"].sum() / cores
        ratio("The study, fitting alone", name, fixed.folds["time"].sum() / cores, theirs)
        ratio("The study, whole command", name, fixed.seconds, theirs)
        theirs = seconds * chosen.folds["epochs"].sum() / cores
        ratio("With MDOP, whole command", f"{name}, without MDOP", chosen.seconds, theirs)
    epochs = fixed.folds["epochs"].mean()
    return [fixed.row(f"Fixed order and lag, {epochs:.0f} epochs a fold"), chosen.row("With MDOP")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--only", choices=["study", "fit", "parts", "default"])
    parser.add_argument("--quick", action="store_true", help="only check that it runs")
    arguments = parser.parse_args()
    quick = arguments.quick
    source: dict[str, Any] = SIMULATED | {"subjects": 9, "sessions": 5}
    if arguments.folder:
        source = {"kind": "files", "path": str(arguments.folder.resolve())}
    trials = build_source(source | {"subjects": 1}).load()[:N_TRAINING]
    if quick:
        source = SIMULATED | {"trials": 30}

    print("| Work | Against | Ours | Theirs | Ratio |\n|---|---|---|---|---|")
    rows = []
    if arguments.only in (None, "study"):
        rows += compare_studies(source, trials, 2 if quick else 4)
    if arguments.only in (None, "fit"):
        one_thread()
        reuse_freed_memory()
        ratio("One `fit`, an epoch", "EEGClassifier", *epoch_seconds(3, 20 if quick else 200))
        ratio("The same, 22 channels", "EEGClassifier", *epoch_seconds(22, 2 if quick else 20))
    if arguments.only in (None, "parts"):
        one_thread()
        reuse_freed_memory()
        ratio("MDOP, a trial", "KD-tree", *mdop_seconds(trials.signals[: 6 if quick else 91]))
        for size in (9, 18, 57):
            ratio(f"1,000 eigendecompositions, {size} rows", "LAPACK", *eigh_seconds(size))
    if arguments.only in (None, "default"):
        rows.append(whole_command(source, "phase_spdnet").row("The default"))
    print("", HEADER, *rows, sep="\n")


if __name__ == "__main__":
    main()
