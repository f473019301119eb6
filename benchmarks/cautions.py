"""How often each check of the data fires on public recordings, and on a fault that is planted.

The check for swapped labels needs a model from other sessions. Here it is a recentred acm_ts_lr
that was trained on the other people of the data set, on C3, Cz and C4.

Usage: python benchmarks/cautions.py DATA [--bnci FOLDER]
DATA holds eegmmidb, eegmmidb_executed and imagery_or_rest; FOLDER holds the BNCI2014-004 copy.
"""

import argparse
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import offline  # noqa: F401

import spdnet_lightning as sl
from spdnet_lightning.checks.cautions import data_cautions
from spdnet_lightning.models.pipeline import load_pipeline
from spdnet_lightning.pipelines.fitting import fit_decoders
from spdnet_lightning.results.verdict import run_scores

CHECKS = ("time", "runs", "balance", "swap", "bridge")
MOTOR = sl.Preprocessing(channels=["C3", "Cz", "C4"], band=(9, 32))


def count_cautions(source: sl.Files) -> Counter[str]:
    """The number of sessions, and of those in which each check fires."""
    trials, counts = source.load(MOTOR), Counter[str]()
    pipeline = load_pipeline({"base": "acm_ts_lr", "recentre": True})
    for subject in source.subject_names():
        is_own = (trials.table["subject"] == subject).to_numpy()
        decoder = fit_decoders(pipeline, [(trials[~is_own], 0)])[0].decoder
        own = trials[is_own]
        for rows in own.table.groupby("session").indices.values():
            probabilities = decoder.predict_proba(own[rows])
            counts.update(["sessions", *data_cautions(own[rows], decoder.classes, probabilities)])
        cap = source.load(sl.Preprocessing(band=MOTOR.band), [subject])
        for rows in cap.table.groupby("session").indices.values():
            counts["bridge, all channels"] += "bridge" in data_cautions(cap[rows])
    return counts


def fit_on_uneven_runs(seed: int) -> tuple[bool, bool]:
    """Whether fit says that noise in two runs, 22:8 and 8:22, works; and whether it cautions."""
    rng = np.random.default_rng(seed)
    with tempfile.TemporaryDirectory() as folder:
        for run, gain, n_left in ((1, 10, 22), (2, 25, 8)):
            labels = rng.permutation(np.where(np.arange(30) < n_left, "left", "right"))
            signals = gain * rng.normal(size=(30, 3, 384))
            np.savez(f"{folder}/run{run}.npz", X=signals, y=labels, sfreq=128)
        config = {"data": {"source": {"path": f"{folder}/run{{run}}.npz"}}, "report": False}
        metrics = sl.fit(config, {"out": f"{folder}/run", "trainer": {"logger": False}}).metrics
    return all(run_scores(metrics)["cv"].signs_of_working), "runs" in metrics["cautions"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--bnci")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", sl.DataWarning)
    hands = {"T1": "left_hand", "T2": "right_hand"}
    sources = {
        name: sl.Files(path=arguments.data / name / pattern, events=events, window=(0, 4))
        for name, pattern, events in (
            ("eegmmidb", "S{subject}/S*R{run}.edf", hands),
            ("eegmmidb_executed", "S{subject}/S*R{run}.edf", hands),
            ("imagery_or_rest", "", {"OVTK_GDF_Right": "grasp", "OVTK_GDF_Tongue": "rest"}),
        )
    }
    if arguments.bnci:
        sources["BNCI2014-004 copy"] = sl.Files(path=arguments.bnci)
    for name, source in sources.items():
        counts = count_cautions(source)
        print(name, {key: counts[key] for key in ("sessions", *CHECKS, "bridge, all channels")})
    works, cautions = np.sum([fit_on_uneven_runs(seed) for seed in range(20)], axis=0)
    print(f"Noise in uneven runs, 20 times: said to work in {works}, cautioned in {cautions}")


if __name__ == "__main__":
    main()
