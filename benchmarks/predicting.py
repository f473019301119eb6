"""What the predict command costs: its start beside ``import torch``, and its memory by length.

python benchmarks/predicting.py start
python benchmarks/predicting.py memory --minutes 6 60 --step 0.1
"""

import argparse
import compileall
import os
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

PREDICT = ("-m", "spdnet_lightning", "predict")
SFREQ = 160


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float


def measure(*arguments: object) -> Cost:
    """Run Python with these arguments. The peak memory is as Linux counts it."""
    started = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"Failed: {' '.join(command)}")
    cpu_seconds = usage.ru_utime + usage.ru_stime
    return Cost(time.perf_counter() - started, cpu_seconds, usage.ru_maxrss / 1024)


def write_inputs(folder: Path, n_channels: int, lengths: list[int]) -> None:
    """Noise of each length in minutes, with a cue every 6 s, and a default model for it."""
    import mne
    import numpy as np

    import spdnet_lightning

    compileall.compile_dir(spdnet_lightning.__path__[0], quiet=1)  # As installing it does.

    for minutes in {4, *lengths}:
        signals = np.random.default_rng(minutes).normal(0, 1e-5, (n_channels, minutes * 60 * SFREQ))
        raw = mne.io.RawArray(signals, mne.create_info(n_channels, SFREQ, "eeg"), verbose="error")
        cues = np.arange(1, minutes * 60 - 5, 6)
        raw.set_annotations(mne.Annotations(cues, 0, np.resize(["a", "b"], len(cues))))
        raw.save(folder / f"{minutes}_raw.fif", verbose="error")
    source = {"path": folder / "4_raw.fif", "events": ["a", "b"], "window": [0, 4]}
    trainer = {"default_root_dir": str(folder / "runs")}
    run = spdnet_lightning.fit({"data": {"source": source}, "trainer": trainer, "report": False})
    run.decoder.save(folder / "model.safetensors")


def prepare(folder: Path, n_channels: int, lengths: list[int]) -> None:
    # A child's peak memory starts at its parent's, so this process must stay small.
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        pool.submit(write_inputs, folder, n_channels, lengths).result()


def compare_start(folder: Path, repeats: int) -> None:
    prepare(folder, 3, [6])
    commands = (
        ("-c", "import torch"),
        (*PREDICT, folder, folder / "6_raw.fif", "--out", folder / "p"),
    )
    pairs = [[measure(*command) for command in commands] for _ in range(repeats)]
    for field in ("seconds", "cpu_seconds"):
        bare, predict = (statistics.median(getattr(p[i], field) for p in pairs) for i in (0, 1))
        print(
            f"{field}: import torch {bare:.2f}, predict {predict:.2f}: {predict / bare:.2f} times"
        )


def compare_memory(folder: Path, lengths: list[int], step: float) -> None:
    prepare(folder, 64, lengths)
    sliding = "--data.source.events", "null", "--data.source.step", step, "--out", folder / "p"
    for minutes in lengths:
        cost = measure(*PREDICT, folder, folder / f"{minutes}_raw.fif", *sliding)
        print(f"{minutes} minutes: {cost.megabytes:.0f} MB, {cost.cpu_seconds:.0f} s of CPU time")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=["start", "memory"])
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--minutes", type=int, nargs="+", default=[6, 60])
    parser.add_argument("--step", type=float, default=0.1)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if options.what == "start":
            compare_start(Path(scratch), options.repeats)
        else:
            compare_memory(Path(scratch), options.minutes, options.step)
