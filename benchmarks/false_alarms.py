"""How often fit's checks are wrong on simulated recordings whose truth is known.

On recordings with no effect, the interval should cover 0.5 and the p value should be uniform. On
clean imagery, no control should fire.

Run: python benchmarks/false_alarms.py
"""

import argparse
import tempfile
from typing import Any

import numpy as np
import offline  # noqa: F401

import spdnet_lightning as sl
from spdnet_lightning.checks.controls import run_controls
from spdnet_lightning.evaluation.splits import grouped_folds, hold_out


def fit_on_noise(seed: int) -> dict[str, Any]:
    """The metrics of the default on 45 trials in which the classes do not differ."""
    source = sl.Simulator(trials=45, duration=2, weakening=0, mu_shift=0, seed=seed)
    with tempfile.TemporaryDirectory() as folder:
        config = {"data": {"source": source}, "cross_validate": True, "report": False}
        return sl.fit(config, {"out": folder, "trainer": {"logger": False}}).metrics


def any_control_fires(seed: int) -> bool:
    """Whether a control fires on strong, clean imagery that allows all four."""
    channels = ("C3", "Cz", "C4", "F7", "F8")
    source = sl.Simulator(trials=45, duration=2, weakening=0.6, channels=channels, seed=seed)
    trials = source.load(sl.Preprocessing(band=(9, 32)))
    trials = trials[hold_out(trials, 0.2, seed).train]
    controls = run_controls(source, trials, grouped_folds(trials, seed), seed)
    return any(control["fired"] for control in controls.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--recordings", type=int, default=100)
    seeds = range(parser.parse_args().recordings)
    runs = [fit_on_noise(seed) for seed in seeds]
    low, high, p = (
        np.array([run[key] for run in runs])
        for key in ("cv_auc_low", "cv_auc_high", "permutation_p")
    )
    counts = {
        "No effect, and the interval misses 0.5": np.sum((low > 0.5) | (high < 0.5)),
        "No effect, and p <= 0.05": np.sum(p <= 0.05),
        "No effect, and the page says that it works": np.sum((low > 0.5) & (p <= 0.05)),
        "Clean imagery, and a control fires": sum(map(any_control_fires, seeds)),
    }
    for name, count in counts.items():
        print(f"{name}: {count} of {len(seeds)}")


if __name__ == "__main__":
    main()
