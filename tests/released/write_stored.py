"""Write the files of ``stored`` into the current folder. Only release 1.0.0 may run this."""

import json
import shutil
import time
from pathlib import Path

import lightning
import pandas as pd
import torch
from lightning.pytorch.callbacks import EarlyStopping

import spdnet_lightning as sl

RECORDING = "sub-1_ses-1_raw.fif"
SOURCE = {"path": RECORDING, "events": ["left_hand", "right_hand"], "window": [0, 2]}
EMBEDDING = {"order": 3, "lag": 2}
VALIDATED = {
    "representation": {"kind": "covariance", **EMBEDDING},
    "classifier": {"kind": "spdnet"},
    "training": {
        "learning_rate": 0.2,
        "weight_decay": 0.5,
        "max_epochs": 60,
        "batch_size": 8,
        "validation_share": 0.25,
        "patience": 7,
        "plateau_patience": 2,
    },
}
PIPELINES = {
    "default": "phase_spdnet",
    "validated": VALIDATED,
    "recentring": {"base": "phase_spdnet", "recentre": True, "representation": EMBEDDING},
    "batch_norm": {
        "representation": {"kind": "covariance", **EMBEDDING},
        "classifier": {"kind": "spdnet", "blocks": 2, "width": 0.75, "batch_norm": True},
        "training": {"max_epochs": 5, "batch_size": 8},
    },
    "eegnet": {"base": "eegnet", "training": {"max_epochs": 8, "learning_rate": 0.01}},
    "svm": "ts_svm",
    "mdm": "mdm",
    "fgmdm": "fgmdm",
    "csp_lda": "csp_lda",
    "logistic": {"base": "acm_ts_lr", "representation": EMBEDDING},
    "filter_bank": "fb_ts_lr",
    "siegel": {"base": "bt_acm_mdop", "representation": EMBEDDING},
    "coherence": "coherence_mdm",
    "coupling": {
        "base": "cfc_fusion",
        "preprocessing": {"bands": {"theta": [4, 8], "alpha": [8, 13], "beta": [13, 30]}},
    },
    "own_representation": {
        "representation": {"kind": "own_parts.Slopes"},
        "classifier": {"kind": "mdm"},
    },
    "own_module": {
        "representation": {"kind": "signals"},
        "classifier": {
            "kind": "module",
            "class_path": "own_parts.LogVariance",
            "arguments": {"n_channels": 3, "n_classes": 2},
        },
        "training": {"max_epochs": 5, "learning_rate": 0.1},
    },
}
MID_RUN = {"before_best": 9, "after_best": 14}


class CopyMidRun(lightning.Callback):
    """Copy the last.ckpt that a run killed after each epoch of MID_RUN would have left."""

    def on_train_epoch_start(self, trainer, pl_module):
        for name, epochs in MID_RUN.items():
            if trainer.current_epoch == epochs - 1:
                time.sleep(10)  # A checkpoint is written every ten seconds.
            if trainer.current_epoch == epochs:
                last = Path(trainer.default_root_dir, "checkpoints", "last.ckpt")
                shutil.copy(last, f"validated/checkpoints/{name}.ckpt")


def fit(pipeline, **settings):
    data = {"source": SOURCE, "test_share": 0.25}
    return sl.fit({"data": data, "pipeline": pipeline, "report": False, **settings})


def keep(folder, name, files):
    """Copy files to the folder ``name``, with the paths in text files made relative."""
    for file in files:
        target = Path(name, file)
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(folder / file, target)
        if target.suffix in (".yaml", ".json", ".csv"):
            target.write_text(target.read_text().replace(f"{Path.cwd()}/", ""))


def write_runs():
    decoders = {}
    for name, pipeline in PIPELINES.items():
        run = fit(pipeline)
        files = ["config.yaml", "model.safetensors", "metrics.json", "predictions.csv"]
        if name in ("validated", "eegnet"):
            files += ["curves.csv", "checkpoints/last.ckpt", "checkpoints/best.ckpt"]
        keep(run.folder, name, files)
        decoders[name] = run.decoder
    fit(VALIDATED, trainer={"callbacks": [{"class_path": "__main__.CopyMidRun"}]})

    (other_person,) = sl.Simulator(trials=20, duration=2, weakening=0.4, seed=1).save("runs")
    decoders["calibrated"] = sl.calibrate(decoders["default"], other_person)
    Path("calibrated").mkdir()
    decoders["calibrated"].save("calibrated/model.safetensors")
    table = {name: decoder.predict_proba(RECORDING)[:, 1] for name, decoder in decoders.items()}
    pd.DataFrame(table).to_csv("p_right_hand.csv", index=False, float_format="%.10f")


def write_study():
    config = {"data": {"source": SOURCE}, "pipelines": ["mdm", VALIDATED], "folds": 2, "jobs": 1}
    study = sl.run_benchmark(config, {"energy": False, "report": False})
    files = ["config.yaml", "study.json", *(table.name for table in study.folder.glob("*.csv"))]
    keep(study.folder, "study", files)


def write_own_trainer():
    def train(epochs, ckpt_path=None):
        torch.manual_seed(0)
        network = sl.PhaseSPDNet(n_channels=3, n_classes=2, **EMBEDDING)
        module = sl.NetworkModule(network, n_classes=2, learning_rate=0.02, weight_decay=0.5)
        data = sl.EEGDataModule(source, test_share=0.25, batch_size=8, shuffle=False)
        trainer = lightning.Trainer(
            max_epochs=epochs,
            accelerator="cpu",
            callbacks=[EarlyStopping("val_loss", patience=20)],
            logger=False,
            enable_checkpointing=False,
        )
        trainer.fit(module, data, ckpt_path=ckpt_path)
        if not ckpt_path:
            trainer.save_checkpoint("own_trainer/epoch_4.ckpt")
        logits = module(torch.tensor(source.load().signals[:4])).tolist()
        return {"scores": trainer.test(module, data)[0], "logits": logits}

    source = sl.Files(**SOURCE)
    results = {"stored": train(4), "resumed": train(8, "own_trainer/epoch_4.ckpt")}
    Path("own_trainer/results.json").write_text(json.dumps(results) + "\n")


if __name__ == "__main__":
    sl.Simulator(trials=40, duration=2, weakening=0.3).save(".")
    write_runs()
    write_study()
    write_own_trainer()
    shutil.rmtree("runs")
