"""A pipeline under one's own Trainer: its defaults, its folds, and what TensorBoard gets."""

import functools
from pathlib import Path

import lightning as L
import mne
import numpy as np
import pytest
import torch
from lightning.pytorch.callbacks import EarlyStopping, LambdaCallback
from lightning.pytorch.cli import LightningCLI
from lightning.pytorch.loggers import TensorBoardLogger
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams.plugin_data_pb2 import HParamsPluginData
from torch import nn

import spdnet_lightning as sl
from spdnet_lightning.callbacks import ConvergenceCurves
from tests.helpers import (
    SFREQ,
    assert_close,
    assert_same_weights,
    loud_class,
    matrix_data,
    quick,
    stock_trainer,
)

DEFAULT = "phase_spdnet"
SOURCE = sl.Simulator(trials=20, duration=2)
PEOPLE = sl.Simulator(trials=10, duration=2, subjects=3, sessions=2)
BARE = {"report": False, "cross_validate": False, "controls": False}

pytestmark = pytest.mark.filterwarnings(
    "ignore::lightning.fabric.utilities.warnings.PossibleUserWarning"
)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def trained(data, model=None, **arguments):
    model = model or sl.SPDNetModule(pipeline=DEFAULT)
    stock_trainer(**arguments).fit(model, data)
    return model


def test_the_pipeline_gives_the_weights_of_the_fit_command():
    data = sl.EEGDataModule(SOURCE, pipeline=DEFAULT, validation_share=0)
    model = trained(data, max_epochs=5)
    run = sl.fit({"data": {"source": SOURCE}, "pipeline": quick(), **BARE})
    assert_same_weights(model.to_decoder(data), run.decoder, 0)


def test_an_argument_overrides_the_pipeline_even_at_its_own_default():
    model = sl.SPDNetModule(pipeline=DEFAULT, learning_rate=0.01, width=0.5)
    assert (model.hparams.learning_rate, model.hparams.momentum) == (0.01, 0.5)
    assert model.options.width == 0.5 and model.options.start != "uniform"
    changes = {"mirror": False, "batch_size": 64, "representation": {"order": 3, "lag": 2}}
    data = sl.EEGDataModule(SOURCE, {"channels": ["C3", "C4"]}, pipeline=DEFAULT, **changes)
    assert (data.config.mirror, data.config.whiten, data.batch_size) == (False, True, 64)
    assert data.preprocessing.band == (9, 32) and data.extractor.shapes == [(6, 6)]
    assert data.extractor.representation.options.taper > 0 and len(data.validation_trials) == 2


def test_the_defaults_that_lightnings_command_line_fills_in_do_not_override_it():
    flags = ["--model.pipeline", DEFAULT, "--model.momentum=0.7", "--trainer.logger=false"]
    model = LightningCLI(sl.SPDNetModule, args=flags, run=False).model
    assert (model.hparams.learning_rate, model.hparams.momentum) == (0.1, 0.7)


def test_a_callback_that_needs_validation_gets_it():
    model, data, trainer = sl.from_pipeline(quick(), SOURCE, callbacks=EarlyStopping("val_loss"))
    trainer.fit(model, data)
    assert trainer.callback_metrics["val_loss"].isfinite()


def test_matrices_too_large_for_the_trials_get_a_warning():
    data = matrix_data(representation={"kind": "covariance", "order": 44, "lag": 1})
    with pytest.warns(sl.DataWarning, match="176 rows.*unlikely to learn"):
        trained(data, sl.SPDNetModule(), max_epochs=1)


@pytest.mark.parametrize("protocol", ["within_session", "cross_session", "cross_subject"])
def test_its_folds_are_those_of_a_study(protocol):
    sessions = 2 if protocol == "cross_session" else 1
    source = sl.Simulator(trials=10, duration=2, subjects=2, sessions=sessions, weakening=0.1)
    pipeline = quick(max_epochs=2)
    study = {"data": {"source": source}, "pipelines": [pipeline], "protocol": protocol, "jobs": 1}
    results = sl.run_benchmark(study | {"report": False}).results
    data = sl.EEGDataModule(source, pipeline=pipeline, protocol=protocol, validation_share=0)
    scores = []
    for fold in data.folds():
        model = trained(fold, max_epochs=2)
        scores.append(stock_trainer().test(model, fold, verbose=False)[0]["test_auc"])
    assert len(scores) == data.n_folds
    assert np.mean(scores) == pytest.approx(results["score"].mean(), abs=1e-6)


def test_a_fold_alone_is_one_of_five_and_a_wrong_one_is_refused():
    tested = [sl.EEGDataModule(SOURCE, fold=fold).split.test for fold in range(5)]
    assert sorted(np.concatenate(tested)) == list(range(20))
    with pytest.raises(sl.InputError, match="0 to 4"):
        sl.EEGDataModule(SOURCE, fold=5).setup()


def test_given_rows_count_the_trials_in_the_order_given():
    signals, labels = loud_class()
    source = sl.Arrays(signals=signals, labels=labels, sfreq=SFREQ, subjects=np.arange(40) // 2 % 2)
    rows = {"train": range(20), "val": [20, 21, 22], "test": np.arange(40) >= 30}
    data = sl.EEGDataModule(source, {"band": None}, split=rows, shuffle=False)
    assert len(data.train_dataloader().dataset) == 20
    assert_close(next(iter(data.val_dataloader()))[0], signals[20:23])
    assert_close(next(iter(data.test_dataloader()))[0], signals[30:])
    for wrong, words in (
        ({"val": [3]}, "two sides"),
        ({"test": [40]}, "below 40"),
        ({"dev": [1]}, "dev"),
    ):
        with pytest.raises(sl.InputError, match=words):
            sl.EEGDataModule(source, split=rows | wrong).setup()


@pytest.mark.parametrize(("domains", "count"), [("session", 6), ("subject", 3)])
@pytest.mark.parametrize("cache", [True, False])
def test_batches_can_name_each_trials_domain(domains, count, cache):
    data, seen = sl.EEGDataModule(PEOPLE, pipeline=DEFAULT, domains=domains, cache=cache), []
    trained(data, callbacks=LambdaCallback(on_train_batch_start=lambda *a: seen.append(a[2][2])))
    ((_, _, tested),) = data.test_dataloader()
    subjects = [data.domain_names[number].split("/")[0] for number in tested]
    assert subjects == data.test_trials.table["subject"].tolist()
    assert len(data.domain_names) == count == len(seen[0].unique()) + len(tested.unique())


def test_test_data_alone_is_prepared_as_the_modules_training_data_was():
    data, model = sl.EEGDataModule(SOURCE, pipeline=DEFAULT), sl.SPDNetModule(pipeline=DEFAULT)
    (trainer := stock_trainer()).fit(model, data)
    trainer.save_checkpoint("a.ckpt")
    other = sl.Simulator(trials=8, duration=2, seed=5)
    expected = model.to_decoder(data).predict_proba(other.load(data.preprocessing))
    for module, like in (
        (model, None),
        (model, data),
        (type(model).load_from_checkpoint("a.ckpt"), None),
    ):
        found = stock_trainer().predict(module, sl.EEGDataModule(other, test_share=1, like=like))
        assert_close(torch.cat(found), expected)
    with pytest.raises(sl.InputError, match="training trials"):
        trained(sl.EEGDataModule(other, test_share=1))
    with pytest.warns(sl.DataWarning, match=f"trained on {len(data.split.train)} of these"):
        stock_trainer().test(model, sl.EEGDataModule(data.source, test_share=1))


@pytest.mark.parametrize("as_epochs", [False, True])
def test_a_braindecode_data_set_is_a_source(as_epochs):
    from braindecode.datasets import BaseConcatDataset, RawDataset
    from braindecode.preprocessing import create_windows_from_events

    def recording(subject):
        signals = np.random.default_rng(subject).normal(0, 1e-5, (2, 42 * SFREQ))
        raw = mne.io.RawArray(signals, mne.create_info(["C3", "C4"], SFREQ, "eeg"), verbose="error")
        raw.set_annotations(mne.Annotations(1 + 4 * np.arange(10), 2, ["right", "left"] * 5))
        return RawDataset(raw, {"subject": subject, "run": "a"})

    recordings = BaseConcatDataset([recording(1), recording(2)])
    sizes = {"window_size_samples": SFREQ, "window_stride_samples": SFREQ}
    windows = create_windows_from_events(recordings, **sizes, use_mne_epochs=as_epochs)
    trials = sl.EEGDataModule(windows, {"band": None}).trials
    assert_close(trials.signals, 1e6 * np.stack([one[0] for one in windows]).astype(float), 1e-5)
    assert trials.labels.tolist() == ["right", "right", "left", "left"] * 10
    assert trials.table["subject"].tolist() == ["1"] * 20 + ["2"] * 20
    assert trials.table.groupby("block").size().tolist() == [2] * 20
    with pytest.raises(sl.InputError, match="create_windows_from_events"):
        sl.EEGDataModule(recordings)


def read_events(folder):
    """The hyperparameters of a run, and each of its scalars by step."""
    events = EventAccumulator(str(folder)).Reload()
    (content,) = events.PluginTagToContent("hparams").values()
    values = HParamsPluginData.FromString(content).session_start_info.hparams
    row = {name: getattr(one, one.WhichOneof("kind")) for name, one in values.items()}
    return row, {
        tag: {e.step: e.value for e in events.Scalars(tag)} for tag in events.Tags()["scalars"]
    }


def test_tensorboard_gets_the_same_row_from_fit_and_from_ones_own_trainer():
    run = sl.fit(
        {"data": {"source": SOURCE}, "pipeline": quick(), "report": False, "controls": False}
    )
    data, model = sl.EEGDataModule(SOURCE, pipeline=DEFAULT), sl.SPDNetModule(pipeline=DEFAULT)
    trainer = stock_trainer(max_epochs=5, logger=TensorBoardLogger("own"))
    trainer.fit(model, data)
    (scores,) = trainer.test(model, data, verbose=False)
    expected = {"pipeline": DEFAULT, "data": "simulator", "channels": "C3, Cz, C4", "band": "9-32"}
    expected |= {"order": run.metrics["order"], "lag": run.metrics["lag"], "learning_rate": 0.1}
    for folder, auc in (
        (run.folder, run.metrics["test_auc"]),
        (trainer.log_dir, scores["test_auc"]),
    ):
        row, scalars = read_events(folder)
        assert {name: row[name] for name in expected} == expected
        assert list(scalars["test_auc"].values()) == [pytest.approx(auc)]
        assert list(scalars["val_loss"]) == list(scalars["val_auc"]) == list(range(5))
        assert "hp_metric" not in scalars
    assert read_events(run.folder)[1]["cv_auc"] == {5: pytest.approx(run.metrics["cv_auc"])}


class Logging(sl.SPDNetModule):
    def training_step(self, batch, batch_idx):
        self.log("mine", 1.0, on_step=False, on_epoch=True, batch_size=1)
        return super().training_step(batch, batch_idx)


def test_what_a_subclass_logs_is_plotted_against_the_epoch_too():
    watching = {"logger": TensorBoardLogger("own", "", ""), "callbacks": ConvergenceCurves()}
    trained(matrix_data(batch_size=10), Logging(), **watching)
    assert list(read_events("own")[1]["mine"]) == [0, 1, 2]


class Plain(L.LightningModule):
    """A module that knows nothing of this package."""

    def __init__(self, network, rate=0.1):
        super().__init__()
        self.net, self.rate = network, rate

    def training_step(self, batch, batch_idx):
        return nn.functional.cross_entropy(self.net(batch[0]), batch[1])

    def configure_optimizers(self):
        return torch.optim.SGD([self.net.head.weight], self.rate)


class Backwards(nn.Module):
    """A loss that rewards the wrong class."""

    def forward(self, logits, y):
        return nn.functional.cross_entropy(-logits, y)


@pytest.mark.parametrize(
    ("own", "auc"),
    [
        ({"model": Plain}, 1),
        ({"model": {"class_path": f"{__name__}.Plain", "init_args": {"rate": 0}}}, 0.5),
        ({"loss": Backwards}, 0),
        (
            {"optimizer": functools.partial(torch.optim.SGD, lr=0), "lr_scheduler": "ConstantLR"},
            0.5,
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:SGD does not keep")
def test_ones_own_module_loss_and_optimiser_work_in_fit_and_in_studies(own, auc):
    signals, labels = loud_class()
    data = {"source": sl.Arrays(signals=signals, labels=labels, sfreq=SFREQ)}
    pipeline = quick(**own) | {"classifier": {"start": "principal"}}
    run = sl.fit({"data": data, "pipeline": pipeline, "controls": False, "report": auc == 1})
    assert run.metrics["test_auc"] == run.metrics["cv_auc"] == auc
    study = {"data": data, "pipelines": [pipeline], "folds": 2, "jobs": 1, "report": False}
    assert sl.run_benchmark(study).results["score"].tolist() == [auc]


def test_a_checkpoint_imports_a_loss_only_if_it_is_trusted():
    (trainer := stock_trainer()).fit(sl.SPDNetModule(loss=Backwards), matrix_data())
    trainer.save_checkpoint("a.ckpt")
    assert sl.SPDNetModule.load_from_checkpoint("a.ckpt", trusted=[Backwards]).hparams.loss
    with pytest.warns(sl.DataWarning, match="Backwards"):
        assert sl.SPDNetModule.load_from_checkpoint("a.ckpt").hparams.loss is None


def test_a_requeued_job_goes_on_in_its_folder_and_ends_as_an_unbroken_one(monkeypatch):
    config = {"data": {"source": SOURCE}, "pipeline": quick(), "report": False, "controls": False}
    unbroken, job = sl.fit(config), {"ckpt_path": "last", "out": "job"}

    def killed(self, trainer, module):
        self.on_train_end(trainer, module)
        if trainer.current_epoch == 2:
            raise MemoryError

    with monkeypatch.context() as patch, pytest.raises(MemoryError), pytest.warns(match="anew"):
        patch.setattr("spdnet_lightning.workflows.train.RunCheckpoints.on_train_epoch_end", killed)
        sl.fit(config, job)
    steps, step = [], sl.NetworkModule.training_step
    monkeypatch.setattr(sl.NetworkModule, "training_step", lambda *a: steps.append(1) or step(*a))
    resumed = sl.fit(config, job)
    assert len(steps) == 2 and resumed.folder == Path("job")
    assert_same_weights(resumed.decoder, unbroken.decoder)
    assert resumed.metrics["cv_auc"] == unbroken.metrics["cv_auc"]
    with pytest.raises(sl.InputError, match="already holds"):
        sl.fit(config, job, {"pipeline": {"training": {"learning_rate": 0.5}}})
