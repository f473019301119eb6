"""Write the files of ``stored/1.1`` into the current folder. Only release 1.1.0 may run this."""

import json
import random
import shutil
import threading
from pathlib import Path

import lightning
import numpy as np
import pandas as pd
import torch

import spdnet_lightning as sl
from spdnet_lightning.callbacks import ConvergenceCurves, RestoreBestWeights
from spdnet_lightning.cli.main import main

RECORDING = "sub-1_ses-1_raw.fif"
CAP_RECORDING = f"cap/{RECORDING}"
CAP = ("FC3", "FCz", "FC4", "C5", "C3", "Cz", "C4", "C6", "CP3", "CP4")
SOURCE = {"path": RECORDING, "events": ["left_hand", "right_hand"], "window": [0, 2]}
TEXT = (".yaml", ".json", ".csv")


def keep(folder, name):
    """Copy a folder without its pictures and logs, and make the paths in text files relative."""
    left_out = shutil.ignore_patterns("*.html", "*.png", "figures", "events.*", "pieces", ".*")
    shutil.copytree(folder, name, ignore=left_out)
    for file in Path(name).rglob("*"):
        if file.suffix in TEXT:
            file.write_text(file.read_text().replace(f"{Path.cwd()}/", ""))


def write_runs():
    runs = {
        "default": {"data": {"source": SOURCE}},
        "full_cap": {"data": {"source": SOURCE | {"path": CAP_RECORDING}}, "report": False},
        "pretrained": {
            "data": {"source": SOURCE},
            "pipeline": "phase_spdnet_pretrained",
            "report": False,
        },
    }
    for name, config in runs.items():
        keep(sl.fit(config).folder, name)


def write_models():
    (other_person,) = sl.Simulator(trials=20, duration=2, weakening=0.4, seed=1).save("runs")
    models = {
        "left_right_hand": sl.Decoder.load("left_right_hand"),
        "calibrated": sl.calibrate("default", other_person),
        "calibrated_pretrained": sl.calibrate("left_right_hand", other_person, window=(0, 2)),
    }
    for name, decoder in models.items():
        Path("models", name).mkdir(parents=True)
        decoder.save(f"models/{name}/model.safetensors")
    Path("models/rest").mkdir()
    words = f"--rest {RECORDING} --save models/rest/model.safetensors --out runs/rest.jsonl"
    assert main(f"stream default --replay {RECORDING} --duration 1 {words}".split()) == 0


def write_replays():
    for name, options in {"rest": "", "left_right_hand": "--learn"}.items():
        words = f"--duration 40 --interval 0.25 --speed inf --out models/{name}/replay.jsonl"
        words += f" --data.source.window [0,2] {options}"
        assert main(f"stream models/{name} --replay {RECORDING} {words}".split()) == 0


def write_study():
    config = {
        "data": {"source": SOURCE},
        "pipelines": ["mdm", "phase_spdnet", "phase_spdnet_pretrained"],
        "metric": "balanced_accuracy",
        "folds": 2,
        "jobs": 1,
    }
    keep(sl.run_benchmark(config, {"energy": False, "report": False}).folder, "study")


def write_own_trainer():
    def plain(epochs):
        data = sl.EEGDataModule(
            source, representation={"kind": "covariance", "order": 3, "lag": 2}, batch_size=8
        )
        trainer = lightning.Trainer(
            max_epochs=epochs,
            accelerator="cpu",
            callbacks=[RestoreBestWeights(), ConvergenceCurves()],
            default_root_dir="runs",
            logger=False,
            enable_checkpointing=False,
        )
        return sl.SPDNetModule(n_classes=2), data, trainer

    def from_pipeline(epochs):
        return sl.from_pipeline("phase_spdnet", source, max_epochs=epochs)

    source, results = sl.Files(**SOURCE), {}
    for build in (plain, from_pipeline):
        path = f"own_trainer/{build.__name__}.ckpt"
        for stage, epochs, start in (("stored", 4, None), ("resumed", 8, path)):
            torch.manual_seed(0)
            module, data, trainer = build(epochs)
            trainer.fit(module, data, ckpt_path=start)
            if not start:
                trainer.save_checkpoint(path)
            results.setdefault(build.__name__, {})[stage] = {
                "scores": trainer.test(module, data)[0],
                "probabilities": torch.cat(trainer.predict(module, data)).tolist(),
            }
    Path("own_trainer/results.json").write_text(json.dumps(results) + "\n")


def write_practice(n_trials=10):
    """Do what the page does, on a simulated clock. Only this needs the release's internals."""
    from spdnet_lightning.workflows.online.source import Chunk
    from spdnet_lightning.workflows.practice.config import PracticeConfig
    from spdnet_lightning.workflows.practice.recording import SessionFolder
    from spdnet_lightning.workflows.practice.session import PracticeSession
    from spdnet_lightning.workflows.practice.simulated import SimulatedSource
    from spdnet_lightning.workflows.practice.starting import StartingPoint

    class ScriptedSource(SimulatedSource):
        time = wakes = 0.0

        def now(self):
            return self.time

        def read(self, timeout):
            if self.time >= self.wakes - 1e-6:
                self.wakes = self.time + next(steps)
            self.time += 0.2
            first, self._n_sent = self._n_sent, round(self.time * self.sfreq)
            times = np.arange(first, self._n_sent) / self.sfreq
            return Chunk(self.person.signals(first, self._n_sent), times)

    def script():
        yield 4
        session.submit({"kind": "start"})
        yield 2
        for _ in range(n_trials):
            session.submit({"kind": "cue", "label": news["state"]["order"][0], "time": source.time})
            yield news["state"]["timing"]["imagery"] + 4
        stop.set()
        yield 0

    random.seed(0)
    config = PracticeConfig(trials=n_trials, subject="simulated")
    starting = StartingPoint(None, config)
    source = ScriptedSource(starting.classes, starting.channels)
    session = PracticeSession(source, starting, config, SessionFolder(config.out, config.subject))
    news, stop, steps = {}, threading.Event(), script()
    session.run(news.__setitem__, stop)


def write_probabilities():
    (header,) = Path("practice").rglob("*.vhdr")
    recordings = dict.fromkeys(
        ["default", "pretrained", *sorted(Path("models").iterdir())], RECORDING
    )
    recordings["full_cap"] = CAP_RECORDING
    recordings["practice/derivatives/practice/sub-simulated/ses-01"] = header
    tables = []
    for model, recording in recordings.items():
        second = sl.Decoder.load(f"{model}/model.safetensors").predict_proba(recording)[:, 1]
        tables.append(pd.DataFrame({"model": model, "recording": recording, "p_right": second}))
    pd.concat(tables).to_csv("p_right.csv", index=False, float_format="%.10f")


if __name__ == "__main__":
    assert sl.__version__ == "1.1.0"
    sl.Simulator(trials=40, duration=2, weakening=0.3, seed=11).save(".")
    sl.Simulator(trials=20, duration=2, weakening=0.3, seed=12, channels=CAP).save("cap")
    write_runs()
    write_models()
    write_replays()
    write_study()
    write_own_trainer()
    write_practice()
    write_probabilities()
    shutil.rmtree("runs")
