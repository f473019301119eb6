"""The README's Lightning example, on the one MOABB data set that the public test data holds."""

import re
import shutil
from pathlib import Path

import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from spdnet_lightning import Decoder
from tests.helpers import assert_close

README = Path(__file__).parents[1] / "README.md"


FOUR = ["feet", "hands", "left_hand", "right_hand"]


def test_it_trains_four_classes_on_a_full_cap_logs_and_saves(public_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MNE_DATA", str(shutil.copytree(public_data / "mne_data", tmp_path / "mne")))
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    (example,) = re.findall(r"```py\n(.*?)```", README.read_text("utf-8"), re.DOTALL)
    source = f'"PhysionetMI", paradigm="MotorImagery", events={FOUR}'
    exec(example.replace('"BNCI2014_004"', source), names := {})

    model, data, trainer = (names[name] for name in ("model", "data", "trainer"))
    assert list(data.classes) == FOUR and len(data.extractor.channels) == 64
    assert trainer.callback_metrics["test_auc"] > 0.7
    found = Decoder.load("model.safetensors").predict_proba(data.test_trials)
    assert_close(found, torch.cat(trainer.predict(model, data)))
    events = EventAccumulator("lightning_logs/version_0").Reload()
    assert {"train_loss", "train_auc", "val_auc", "test_auc"} <= set(events.Tags()["scalars"])
    assert {f"gradcam/{name}" for name in FOUR} <= set(events.Tags()["images"])
    best = min(events.Scalars("val_loss"), key=lambda event: event.value).step
    assert torch.load(trainer.checkpoint_callback.best_model_path)["epoch"] == best
