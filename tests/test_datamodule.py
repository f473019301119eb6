import os
import subprocess
import sys

import mne
import numpy as np
import pytest
import torch
from pyriemann.estimation import Covariances

import spdnet_lightning as sl
from spdnet_lightning import datamodule
from tests.helpers import (
    SFREQ,
    assert_close,
    assert_same_weights,
    loud_class,
    matrix_data,
    stock_trainer,
)

DDP_SCRIPT = """
import torch
from lightning.pytorch.callbacks import LambdaCallback
import spdnet_lightning as sl
from tests.helpers import matrix_data, stock_trainer

seen = []
def note(trainer, module, batch, index):
    seen.extend((trainer.current_epoch, x.sum().item()) for x, y in zip(*batch) if y >= 0)

torch.manual_seed(0)
model, data = sl.SPDNetModule(2), matrix_data(batch_size=9)
watch = LambdaCallback(on_train_batch_start=note)
trainer = stock_trainer(max_epochs=2, devices=DEVICES, callbacks=watch)
trainer.fit(model, data)
scores = trainer.test(model, data, verbose=False)
torch.save((seen, scores, model.state_dict()), f"{DEVICES}_{trainer.global_rank}.pt")
"""


def trained(data):
    torch.manual_seed(0)
    model = sl.SPDNetModule(2)
    stock_trainer().fit(model, data)
    return model


def test_batches_are_the_covariances_of_the_embedded_trials():
    embedding = {"kind": "covariance", "order": 2, "lag": 3, "standardise": "none"}
    data = matrix_data(representation=embedding)
    ((x, y),), signals = data.test_dataloader(), data.test_trials.signals
    embedded = np.concatenate([signals[..., :-6], signals[..., 3:-3]], axis=1)
    assert_close(x, Covariances("cov").transform(embedded))
    assert [data.classes[number] for number in y] == data.test_trials.labels.tolist()


def test_each_argument_of_the_data_module_takes_effect():
    def batches(**arguments):
        data = matrix_data(representation=None, test_share=0.5, validation_share=0.2, **arguments)
        return [x for x, _ in data.train_dataloader()]

    assert [len(batch) for batch in batches(batch_size=10)] == [10, 6]
    usual = batches(batch_size=10)[0]
    assert torch.equal(usual, batches(batch_size=10)[0])
    for change in ({"shuffle": False}, {"seed": 1}):
        assert not torch.equal(batches(batch_size=10, **change)[0], usual)
    with pytest.raises(sl.InputError, match="batch_size"):
        batches(batch_size=0)


def test_epochs_are_a_source():
    signals, labels = loud_class()
    events = np.c_[np.arange(40) * 300, np.zeros(40, int), 1 + (labels == "loud")]
    info = mne.create_info(4, SFREQ, "eeg")
    epochs = mne.EpochsArray(signals / 1e6, info, events, event_id={"quiet": 1, "loud": 2})
    assert_close(sl.EEGDataModule(epochs).trials.signals, matrix_data().trials.signals)


def test_matrices_made_for_each_batch_train_the_same_network(monkeypatch):
    cached = trained(matrix_data())
    assert_same_weights(trained(matrix_data(cache=False)), cached)
    monkeypatch.setattr(datamodule, "usable_memory", lambda: 2**15)
    too_large = matrix_data()
    assert_same_weights(trained(too_large), cached)
    assert not too_large.cache and len(too_large.training_features[0]) < 10


def test_only_training_signals_are_augmented():
    shapes = []

    def augment(signals, y):
        shapes.append(tuple(signals.shape))
        return signals.flip(1), y

    changed = trained(matrix_data(augment=augment))
    assert shapes == 3 * [(28, 4, 256)]
    assert not torch.allclose(
        changed.network.head.weight, trained(matrix_data()).network.head.weight
    )


def test_its_fitted_state_comes_back_from_a_checkpoint(tmp_path):
    def data(seed):
        embedding = {"kind": "covariance", "order": 2, "lag": 3}
        source = sl.Simulator(trials=20, duration=2)
        return sl.EEGDataModule(source, representation=embedding, whiten=True, seed=seed)

    first, other, trainer = data(0), data(1), stock_trainer()
    trainer.fit(sl.SPDNetModule(2), first)
    trainer.save_checkpoint(tmp_path / "a.ckpt")
    loaded = sl.EEGDataModule.load_from_checkpoint(tmp_path / "a.ckpt")
    assert_close(loaded.training_features[0], first.training_features[0])
    other.load_state_dict(first.state_dict())
    assert_same_weights(other.extractor, first.extractor)


def test_two_processes_see_each_trial_once_an_epoch_and_learn_what_one_does(tmp_path):
    """28 trials in batches of 9: the shares are unequal, and the last batch has one trial."""
    loopback = "lo" if sys.platform == "linux" else "lo0"
    environment = os.environ | {"MASTER_ADDR": "127.0.0.1", "GLOO_SOCKET_IFNAME": loopback}
    (tmp_path / "two.py").write_text(f"DEVICES = 2{DDP_SCRIPT}")
    subprocess.run(
        [sys.executable, "two.py"], cwd=tmp_path, env=environment, timeout=300, check=True
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path)
        exec(DDP_SCRIPT, {"DEVICES": 1})
    alone, first, second = (torch.load(tmp_path / f"{name}.pt") for name in ("1_0", "2_0", "2_1"))
    assert len(set(alone[0])) == 2 * 28
    assert sorted(first[0] + second[0]) == sorted(alone[0])
    assert first[1][0] == pytest.approx(alone[1][0])
    torch.testing.assert_close(first[2], alone[2])
