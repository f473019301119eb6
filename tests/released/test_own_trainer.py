"""A checkpoint from a user's own Trainer loads, scores and resumes."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
from lightning import Trainer
from lightning.pytorch.callbacks import EarlyStopping

import spdnet_lightning as sl

pytestmark = pytest.mark.usefixtures("stored")

CHECKPOINT = "own_trainer/epoch_4.ckpt"


@pytest.fixture
def source():
    return sl.Files(path="sub-1_ses-1_raw.fif", events=["left_hand", "right_hand"], window=(0, 2))


@pytest.fixture
def data(source):
    return sl.EEGDataModule(source, test_share=0.25, batch_size=8, shuffle=False)


@pytest.fixture
def network():
    return sl.PhaseSPDNet(n_channels=3, n_classes=2, order=3, lag=2)


@pytest.fixture
def trainer():
    return Trainer(
        max_epochs=8,
        accelerator="cpu",
        callbacks=[EarlyStopping("val_loss", patience=20)],
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    )


@pytest.fixture
def assert_as_released(trainer, data, source):
    def check(module, stage):
        kept = json.loads(Path("own_trainer/results.json").read_text("utf-8"))[stage]
        (scores,) = trainer.test(module, data, verbose=False)
        assert {key: scores[key] for key in kept["scores"]} == pytest.approx(
            kept["scores"], abs=1e-6
        )
        logits = module(torch.tensor(source.load().signals[:4])).detach()
        np.testing.assert_allclose(logits, kept["logits"], atol=1e-6, rtol=0)

    return check


def test_it_loads_and_scores_the_same(network, assert_as_released):
    module = sl.NetworkModule.load_from_checkpoint(CHECKPOINT, network=network, n_classes=2)
    assert module.network is network
    assert_as_released(module, "stored")


def test_it_resumes_to_the_same_end(network, trainer, data, assert_as_released):
    module = sl.NetworkModule(network, n_classes=2, learning_rate=0.02, weight_decay=0.5)
    trainer.fit(module, data, ckpt_path=CHECKPOINT)
    assert {"val_loss", "val_auc"} <= set(trainer.callback_metrics)
    assert_as_released(module, "resumed")


def test_the_data_module_shows_its_trials_and_split(data):
    assert (len(data.trials), len(data.split.train), len(data.split.test)) == (40, 30, 10)
