"""The README's Lightning example against the command line, on the same folds of eegmmidb.

Run: python benchmarks/own_trainer.py FOLDER
FOLDER holds runs 4, 8 and 12 of each subject, named as PhysioNet names them.
"""

import argparse
import logging
import tempfile
import warnings
from pathlib import Path

import lightning as L
import numpy as np
import offline  # noqa: F401
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint

import spdnet_lightning as sl

PIPELINE = "phase_spdnet"
MONTAGES = {"3 channels": ["C3", "Cz", "C4"], "64 channels": None}


def example_aucs(data: sl.EEGDataModule, folder: str) -> list[float]:
    """The test AUC of the last epoch and of the best, without the callbacks that only draw."""
    model = sl.SPDNetModule(pipeline=PIPELINE)
    callbacks = [EarlyStopping("val_loss"), ModelCheckpoint(folder, monitor="val_loss")]
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    trainer = L.Trainer(max_epochs=50, callbacks=callbacks, **quiet)
    trainer.fit(model, data)
    tests = (trainer.test(model, data, path, verbose=False) for path in (None, "best"))
    return [scores["test_auc"] for (scores,) in tests]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    path = str(parser.parse_args().folder / "S{subject}" / "S*R{run}.edf")
    logging.disable(logging.INFO)
    warnings.simplefilter("ignore")
    source = sl.Files(path=path, events={"T1": "left", "T2": "right"}, window=(0, 4))
    print("| | Command line | Example, last epoch | Example, best epoch |\n|---|---|---|---|")
    for name, channels in MONTAGES.items():
        with tempfile.TemporaryDirectory() as folder:
            study = {"data": {"source": source, "channels": channels}, "pipelines": [PIPELINE]}
            results = sl.run_benchmark(study | {"out": folder, "jobs": 1, "report": False}).results
            data = sl.EEGDataModule(source, {"channels": channels}, pipeline=PIPELINE, fold=0)
            aucs = [example_aucs(fold, folder) for fold in data.folds()]
        means = 100 * np.array([results["score"].mean(), *np.mean(aucs, axis=0)])
        print(f"| {name} | " + " | ".join(f"{mean:.1f}" for mean in means) + " |", flush=True)


if __name__ == "__main__":
    main()
