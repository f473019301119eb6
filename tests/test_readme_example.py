"""The README's Lightning example, on the one MOABB data set that the public test data holds."""

import re
import shutil
from pathlib import Path

import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from spdnet_lightning import Decoder
from tests.helpers import assert_close

README = Path(__file__).parents[1] / "README.md"


def test_it_trains_logs_and_saves(public_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MNE_DATA", str(shutil.copytree(public_data / "mne_data", tmp_path / "mne")))
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    (example,) = re.findall(r"```py\n(.*?)```", README.read_text("utf-8"), re.DOTALL)
    torch.manual_seed(0)
    exec(example.replace("BNCI2014_004", "PhysionetMI"), names := {})

    found = Decoder.load("model.safetensors").predict_proba(names["data"].test_trials)
    assert_close(found, torch.cat(names["probabilities"]))
    tags = EventAccumulator("lightning_logs/version_0").Reload().Tags()
    assert {"train_loss", "val_loss", "train_auc", "val_auc", "test_auc"} <= set(tags["scalars"])
    assert {"gradcam/left_hand", "gradcam/right_hand"} <= set(tags["images"])
