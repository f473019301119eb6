"""The LightningModules under a user's own Trainer."""

import functools
import shutil
from pathlib import Path

import geoopt
import numpy as np
import pandas as pd
import pytest
import torch
from lightning import Trainer
from lightning.pytorch.callbacks import EarlyStopping, LambdaCallback, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger
from lightning.pytorch.tuner import Tuner
from sklearn import metrics
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

import spdnet_lightning as sl
from spdnet_lightning import Arrays, EEGDataModule, InputError, NetworkModule, SPDNetModule
from tests.helpers import (
    SFREQ,
    Flat,
    assert_close,
    assert_same_weights,
    loud_class,
    matrix_data,
    own_module,
    quick,
    stock_trainer,
)

SIGNALS, LABELS = loud_class()
SOURCE = Arrays(signals=SIGNALS, labels=LABELS, sfreq=SFREQ)


class Idle(nn.Module):
    """Its output does not depend on its weight, so the only gradient is the decay's."""

    def __init__(self):
        super().__init__()
        self.weight = nn.Parameter(torch.ones(1, 2, dtype=torch.float64))

    def forward(self, signals):
        return 0 * self.weight.expand(len(signals), 2)


def test_the_decay_stands_against_the_summed_loss_and_the_rate_sets_the_step():
    module = NetworkModule(Idle(), 2, learning_rate=0.25, weight_decay=8)
    silent = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    data = EEGDataModule(SOURCE, test_share=0.2, validation_share=0)
    gradients = []
    watch = LambdaCallback(
        on_train_batch_end=lambda *_: gradients.append(module.network.weight.grad)
    )
    Trainer(max_epochs=1, accelerator="cpu", callbacks=watch, **silent).fit(module, data)
    assert_close(gradients[0], torch.full((1, 2), 8 / 32).double())
    assert_close(module.network.weight, torch.full((1, 2), 0.75).double(), 1e-6)


def eegnet(**arguments):
    from braindecode.models import EEGNet

    return EEGNet(n_chans=4, n_outputs=2, n_times=256, **arguments)


def phase_spdnet(lag=3):
    return sl.PhaseSPDNet(4, 2, order=2, lag=lag, standardise="channel")


def fitted(model, data, path=None, **arguments):
    trainer = stock_trainer(**arguments)
    trainer.fit(model, data)
    if path:
        trainer.save_checkpoint(path)
    return trainer


def probabilities(model, data):
    return torch.cat(stock_trainer().predict(model, data))


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    torch.manual_seed(0)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("build", [phase_spdnet, lambda: phase_spdnet().float(), eegnet])
def test_any_network_learns_from_a_plain_loader_of_either_width(build, dtype):
    x, y = torch.tensor(SIGNALS, dtype=dtype), torch.tensor(LABELS == "loud").long()
    model = NetworkModule(build(), 2, learning_rate=0.05, weight_decay=0.1, balance_classes=True)
    fitted(model, DataLoader(TensorDataset(x, y), 10), max_epochs=12)
    assert metrics.roc_auc_score(y, probabilities(model, DataLoader(x, 16))[:, 1]) > 0.9


def test_the_size_comes_from_a_plain_loader_too():
    model = SPDNetModule(2, start="principal")
    fitted(model, DataLoader(matrix_data().train_dataloader().dataset, 8))
    assert model.hparams.size == 8
    with pytest.raises(InputError, match="representation"):
        fitted(SPDNetModule(2), matrix_data(representation=None))
    with pytest.raises(InputError, match="n_classes"):
        fitted(SPDNetModule(3), matrix_data())


def test_logged_scores_agree_with_scikit_learn():
    model, data = SPDNetModule(2), matrix_data(shuffle_labels=True, test_share=0.5, batch_size=6)
    fitted(model, data, logger=CSVLogger("logs", "", ""))
    assert pd.read_csv("logs/metrics.csv")["train_loss"].count() == 3
    y, p = data.test_trials.targets(data.classes), probabilities(model, data).numpy()
    assert stock_trainer().test(model, data, verbose=False)[0] == pytest.approx(
        {
            "test_loss": metrics.log_loss(y, p),
            "test_auc": metrics.roc_auc_score(y, p[:, 1]),
            "test_accuracy": metrics.accuracy_score(y, p.argmax(1)),
            "test_balanced_accuracy": metrics.balanced_accuracy_score(y, p.argmax(1)),
            "test_kappa": metrics.cohen_kappa_score(y, p.argmax(1)),
        },
        abs=1e-6,
    )


@pytest.mark.parametrize(
    ("build", "representation"),
    [
        (lambda: SPDNetModule(2, width=0.75), {"kind": "covariance", "order": 2, "lag": 3}),
        (lambda: NetworkModule(phase_spdnet(), 2), None),
        (lambda: NetworkModule(eegnet(), 2), None),
    ],
)
def test_a_checkpoint_and_a_model_file_each_load_alone(build, representation):
    model, data = build(), matrix_data(representation=representation)
    fitted(model, data, "a.ckpt")
    expected = probabilities(model, data)
    for cls in (type(model), NetworkModule):
        loaded = cls.load_from_checkpoint("a.ckpt")
        assert_close(probabilities(loaded, data), expected)
    loaded.to_decoder(data).save("model.safetensors")
    found = sl.Decoder.load("model.safetensors").predict_proba(SIGNALS[data.split.test])
    assert_close(found, expected, 1e-6)


def test_a_network_of_ones_own_is_asked_for_and_never_guessed():
    model, data = NetworkModule(Flat(64), 2), matrix_data()
    fitted(model, data, "a.ckpt")
    with pytest.raises(InputError, match="network="):
        NetworkModule.load_from_checkpoint("a.ckpt")
    assert_same_weights(NetworkModule.load_from_checkpoint("a.ckpt", network=Flat(64)), model)
    with pytest.raises(InputError, match="arguments"):
        model.to_decoder(data)
    decoder = model.to_decoder(data, arguments={"n_inputs": 64})
    assert_close(decoder.predict_proba(data.test_trials), probabilities(model, data), 1e-6)
    with pytest.raises(InputError, match="arguments"):
        NetworkModule(eegnet(activation=nn.Tanh), 2).to_decoder(matrix_data(representation=None))


@pytest.mark.parametrize("name", ["best.ckpt", "last.ckpt"])
def test_a_runs_checkpoints_load_alone(name):
    run = sl.fit({"data": {"source": SOURCE}, "pipeline": quick(), "report": False})
    for cls in (SPDNetModule, NetworkModule):
        loaded = cls.load_from_checkpoint(run.folder / "checkpoints" / name)
        assert_same_weights(loaded.network, run.decoder.classifier, 0)
    own = sl.fit({"data": {"source": SOURCE}, "pipeline": own_module(4), "report": False})
    loaded = NetworkModule.load_from_checkpoint(own.folder / "checkpoints" / name, trusted=[Flat])
    assert loaded.hparams.learning_rate == 0.1


def test_a_released_runs_checkpoint_loads_alone():
    path = shutil.copy(Path(__file__).with_name("format_1") / "epoch_10.ckpt", ".")
    weight = torch.load(path)["state_dict"]["network.head.weight"]
    assert torch.equal(SPDNetModule.load_from_checkpoint(path).network.head.weight, weight)


def test_another_lag_does_not_pass_unnoticed():
    fitted(NetworkModule(phase_spdnet(), 2), matrix_data(representation=None), "signals.ckpt")
    with pytest.raises(InputError, match="lag 3, not 4"):
        NetworkModule.load_from_checkpoint("signals.ckpt", network=phase_spdnet(lag=4))
    fitted(SPDNetModule(2), matrix_data(), "matrices.ckpt")
    model = SPDNetModule.load_from_checkpoint("matrices.ckpt")
    other = matrix_data(representation={"kind": "covariance", "order": 2, "lag": 4})
    for use in (probabilities, SPDNetModule.to_decoder):
        with pytest.raises(InputError, match="lag 3, not 4"):
            use(model, other)


def test_the_rate_the_optimiser_and_the_scheduler_are_obeyed():
    def rates(model):
        seen = []
        watch = LambdaCallback(
            on_train_epoch_start=lambda t, _: seen.append(t.optimizers[0].param_groups[0]["lr"])
        )
        fitted(model, matrix_data(), "a.ckpt", callbacks=watch)
        return seen

    class Own(SPDNetModule):
        def configure_optimizers(self):
            return geoopt.optim.RiemannianSGD(self.parameters(), lr=0.3)

    assert rates(Own(2)) == [0.3] * 3
    halving = functools.partial(torch.optim.lr_scheduler.ExponentialLR, gamma=0.5)
    assert rates(SPDNetModule(2, learning_rate=0.4, lr_scheduler=halving)) == [0.4, 0.2, 0.1]
    assert rates(SPDNetModule.load_from_checkpoint("a.ckpt", learning_rate=8)) == [8, 4, 2]


def test_lightnings_callbacks_work_when_validation_skips_epochs():
    saving = ModelCheckpoint("kept", monitor="val_auc", mode="max")
    stopping = EarlyStopping("val_loss", min_delta=9, patience=1)
    arguments = {"check_val_every_n_epoch": 2, "enable_checkpointing": True, "max_epochs": 20}
    trainer = fitted(SPDNetModule(2), matrix_data(), callbacks=[saving, stopping], **arguments)
    assert trainer.current_epoch == 4 and Path(saving.best_model_path).is_file()


def test_a_resumed_fit_equals_an_unbroken_one():
    models = []
    for stop in (5, 2):
        torch.manual_seed(0)
        models.append(SPDNetModule(2, weight_decay=1))
        fitted(models[-1], matrix_data(batch_size=8), "a.ckpt", max_epochs=stop)
    resumed = SPDNetModule(2, weight_decay=1)
    stock_trainer(max_epochs=5).fit(resumed, matrix_data(batch_size=8), ckpt_path="a.ckpt")
    assert_same_weights(resumed, models[0])


def test_the_tuner_sets_the_rate_and_the_batch_size():
    model, data, trainer = SPDNetModule(2), matrix_data(), stock_trainer(max_epochs=30)
    found = Tuner(trainer).lr_find(model, datamodule=data, num_training=30)
    assert model.hparams.learning_rate == found.suggestion() != 0.01
    assert Tuner(trainer).scale_batch_size(model, datamodule=data, max_trials=2) == data.batch_size
    trainer.fit(model, data)
    assert trainer.optimizers[0].param_groups[0]["lr"] == found.suggestion()


def test_a_second_fit_goes_on_from_the_weights_or_is_refused():
    model = SPDNetModule(2, start="principal")
    fitted(model, matrix_data())
    before, model.hparams.learning_rate = model.network.head.weight.clone(), 1e-12
    fitted(model, matrix_data(seed=1, test_share=0.5))
    assert before.abs().max() > 0.01
    assert_close(model.network.head.weight, before)
    with pytest.raises(InputError, match=r"\(8, 8\).*\(12, 12\)"):
        fitted(model, matrix_data(representation={"kind": "covariance", "order": 3, "lag": 3}))


@pytest.mark.parametrize("name", ["phase_spdnet", "phase_spdnet_paper"])
def test_one_line_gives_what_the_fit_command_trains(name):
    pipeline = quick(name, batch_size=12)
    model, data, trainer = sl.from_pipeline(pipeline, SOURCE)
    trainer.fit(model, data)
    run = sl.fit({"data": {"source": SOURCE}, "pipeline": pipeline, "report": False})
    assert_same_weights(model.to_decoder(data), run.decoder, 0)
    assert np.isclose(
        trainer.test(model, data, verbose=False)[0]["test_auc"], run.metrics["test_auc"]
    )
