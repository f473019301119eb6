"""How loading trials grows with ten times the data, and `inspect` beside a bare `import torch`.

Run: python benchmarks/reading.py [--quick]
"""

import argparse
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import mne
import numpy as np
import offline  # noqa: F401
import pandas as pd
from threadpoolctl import threadpool_limits

from spdnet_lightning.data.preprocessing import Preprocessing
from spdnet_lightning.data.sources.files import Files

SFREQ = 250
CHANNELS = [f"E{number}" for number in range(1, 17)]
TRIALS = 60
SECONDS_PER_TRIAL = 5
REPEATS = 3


def continuous(n_trials: int) -> mne.io.RawArray:
    """Noise with a cue every few seconds."""
    shape = len(CHANNELS), n_trials * SECONDS_PER_TRIAL * SFREQ
    volts = 1e-5 * np.random.default_rng(0).normal(size=shape)
    raw = mne.io.RawArray(volts, mne.create_info(CHANNELS, SFREQ, "eeg"))
    onsets = SECONDS_PER_TRIAL * np.arange(n_trials)
    return raw.set_annotations(mne.Annotations(onsets, 0, np.resize(["1", "2"], n_trials)))


def write_table(raw: mne.io.RawArray, path: Path) -> None:
    table = pd.DataFrame(raw.get_data(units="uV").T.round(3), columns=CHANNELS)
    table = table.assign(time=raw.times, marker=0)
    events = mne.events_from_annotations(raw, int)[0]
    table.loc[events[:, 0], "marker"] = events[:, 2]
    table.to_csv(path, index=False)


def epochs(raw: mne.io.RawArray) -> mne.Epochs:
    return mne.Epochs(raw, tmin=0, tmax=4, baseline=None, preload=True)


def write_array(raw: mne.io.RawArray, path: Path) -> None:
    cut = epochs(raw)
    np.savez(path, X=cut.get_data(units="uV"), y=cut.events[:, 2], sfreq=SFREQ, channels=CHANNELS)


WRITERS: dict[str, tuple[str, Callable[[mne.io.RawArray, Path], object]]] = {
    "EDF": (".edf", lambda raw, path: raw.export(path)),
    "FIF": ("_raw.fif", lambda raw, path: raw.save(path)),
    "CSV": (".csv", write_table),
    "FIF epochs": ("-epo.fif", lambda raw, path: epochs(raw).save(path)),
    "NumPy epochs": (".npz", write_array),
}


def measure(path: Path, channels: list[str] | None = None) -> tuple[float, float]:
    """The best time in seconds, and the peak of allocated memory in MB, from file to trials."""
    source = Files(path=path, events=["1", "2"], window=(0, 4))
    preprocessing = Preprocessing(channels=channels)
    seconds = []
    for _ in range(REPEATS):
        start = time.process_time()
        source.load(preprocessing)
        seconds.append(time.process_time() - start)
    tracemalloc.start()
    source.load(preprocessing)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak / 1e6


def process_seconds(*arguments: str | Path) -> float:
    """The best time on the clock of a new Python process."""
    seconds = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of the size")
    n_trials = TRIALS // 10 if parser.parse_args().quick else TRIALS
    mne.set_log_level("error")
    torch_seconds = process_seconds("-c", "import torch")
    print(
        "| Format | CPU time | at 10× | Peak memory | at 10× | at 10×, 3 channels "
        "| `inspect` / `import torch` |"
    )
    print("|---|---|---|---|---|---|---|")
    for name, (ending, write) in WRITERS.items():
        with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
            small, large = Path(folder, f"small{ending}"), Path(folder, f"large{ending}")
            write(continuous(n_trials), small)
            write(continuous(10 * n_trials), large)
            (seconds, memory), (more_seconds, more_memory) = measure(small), measure(large)
            few = measure(large, CHANNELS[:3])[1]
            inspect_seconds = process_seconds("-m", "spdnet_lightning", "inspect", small)
        print(
            f"| {name} | {1000 * seconds:.0f} ms | ×{more_seconds / seconds:.1f} "
            f"| {memory:.0f} MB | ×{more_memory / memory:.1f} | ×{few / memory:.1f} "
            f"| {inspect_seconds / torch_seconds:.2f} |"
        )


if __name__ == "__main__":
    main()
