"""Whole runs through ``fit``: repeating, resuming and sharing them between processes."""

import os
import subprocess

import numpy as np
import pandas as pd
import pytest
import yaml
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from spdnet_lightning import Arrays, DataWarning, Decoder, InputError, fit
from spdnet_lightning.evaluation.splits import hold_out
from tests.helpers import SFREQ, assert_close, assert_same_weights, loud_class, quick

EPOCHS = 14
BARE = {"report": False, "cross_validate": False, "controls": False}
CONFIG = {
    "data": {"source": {"kind": "simulator", "trials": 43, "duration": 2}},
    "pipeline": {
        "representation": {"kind": "covariance", "order": 3, "lag": 2},
        "classifier": {"kind": "spdnet"},
        "training": {
            "max_epochs": EPOCHS,
            "learning_rate": 0.2,
            "batch_size": 15,
            "plateau_patience": 2,
        },
    },
    **BARE,
}


def curves(folder):
    return pd.read_csv(folder / "curves.csv")


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return fit(CONFIG, {"trainer": {"default_root_dir": str(tmp_path_factory.mktemp("runs"))}})


def test_the_saved_config_repeats_the_run_bit_for_bit(unbroken):
    again = fit(unbroken.folder / "config.yaml")
    assert again.folder != unbroken.folder
    assert_same_weights(again.decoder, unbroken.decoder, 0)


def test_the_kept_epoch_is_the_one_with_the_lowest_validation_loss(unbroken):
    assert unbroken.metrics["kept_epoch"] == curves(unbroken.folder)["val_loss"].idxmin()


def test_tensorboard_holds_every_epoch_of_every_curve(unbroken):
    events = EventAccumulator(str(unbroken.folder)).Reload()
    for name in ("train_loss", "train_auc", "val_loss", "val_auc"):
        assert [event.step for event in events.Scalars(name)] == list(range(EPOCHS))
        logged = [event.value for event in events.Scalars(name)]
        assert logged == pytest.approx(curves(unbroken.folder)[name].tolist(), rel=1e-5)


@pytest.mark.parametrize("stop", [3, 11])
def test_a_resumed_run_equals_an_unbroken_one(unbroken, stop):
    first = fit(CONFIG, {"trainer": {"max_epochs": stop}})
    resumed = fit(CONFIG, {"ckpt_path": first.folder / "checkpoints" / "last.ckpt"})
    assert first.metrics["epochs"] == stop
    assert_same_weights(resumed.decoder, unbroken.decoder)
    pd.testing.assert_frame_equal(curves(resumed.folder), curves(unbroken.folder))


def test_resuming_a_run_that_has_stopped_changes_nothing():
    config = CONFIG, {"pipeline": {"training": {"patience": 1}}}
    first = fit(*config)
    resumed = fit(*config, {"ckpt_path": first.folder / "checkpoints" / "last.ckpt"})
    assert resumed.metrics["epochs"] == first.metrics["epochs"] < EPOCHS
    assert_same_weights(resumed.decoder, first.decoder)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("best.ckpt", {}, "only weights"),
        ("absent.ckpt", {}, "missing"),
        ("last.ckpt", {"data": {"band": [8, 20]}}, "other data"),
        ("last.ckpt", {"pipeline": {"classifier": {"width": 1}}}, "another pipeline"),
    ],
)
def test_a_checkpoint_that_does_not_fit_is_refused(unbroken, name, change, message):
    with pytest.raises(InputError, match=message):
        fit(CONFIG, change, {"ckpt_path": unbroken.folder / "checkpoints" / name})


def test_a_checkpoint_of_another_split_is_refused_though_the_signals_are_as_large():
    signals, labels = loud_class(n_trials=20)
    signals[:] = signals[0]
    source = Arrays(signals=signals, labels=labels, sfreq=SFREQ)
    config = {"data": {"source": source}, "pipeline": quick(), **BARE}
    resume = {"ckpt_path": fit(config).folder / "checkpoints" / "last.ckpt"}
    with pytest.raises(InputError, match="another split"):
        fit(config, resume, {"seed_everything": 1})


def test_two_processes_train_what_one_does(unbroken, command, tmp_path):
    trainer = {"accelerator": "cpu", "devices": 2, "strategy": "ddp"}
    (tmp_path / "ddp.yaml").write_text(yaml.safe_dump(CONFIG | {"trainer": trainer}))
    loopback = "lo" if os.uname().sysname == "Linux" else "lo0"
    environment = os.environ | {"MASTER_ADDR": "127.0.0.1", "GLOO_SOCKET_IFNAME": loopback}
    result = subprocess.run(
        [*command, "fit", "--config", "ddp.yaml"],
        env=environment,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert result.returncode == 0, result.stderr
    assert result.stdout.count("Saved") == 1
    (folder,) = (tmp_path / "runs").iterdir()
    assert_same_weights(Decoder.load(folder), unbroken.decoder, 1e-7)
    pd.testing.assert_frame_equal(curves(folder), curves(unbroken.folder), atol=1e-6)


def on_arrays(signals, labels, **columns):
    source = Arrays(signals=signals, labels=labels, sfreq=SFREQ, **columns)
    return fit({"data": {"source": source}, **BARE})


def test_nothing_of_the_test_trials_reaches_the_model():
    signals, labels = loud_class()
    sessions = np.arange(40) // 20
    first = on_arrays(signals, labels, sessions=sessions)
    trials = Arrays(signals=signals, labels=labels, sfreq=SFREQ, sessions=sessions).load()
    test = hold_out(trials, 0.2, seed=42).test
    labels[test], signals[test] = np.roll(labels[test], 1), 2 * signals[test]
    second = on_arrays(signals, labels, sessions=sessions)
    assert second.metrics["test_auc"] < 0.5 < first.metrics["test_auc"]
    assert_same_weights(first.decoder, second.decoder, 0)


@pytest.mark.parametrize("limit", [20, "auto"])
def test_artefacts_are_left_out_of_training_but_still_scored(limit):
    signals, labels = loud_class()
    split = hold_out(Arrays(signals=signals, labels=labels, sfreq=SFREQ).load(), 0.2, seed=42)

    def with_artefacts(gain):
        spoilt = signals.copy()
        spoilt[[split.train[0], split.test[0]]] *= gain
        data = {"source": Arrays(signals=spoilt, labels=labels, sfreq=SFREQ)}
        with pytest.warns(DataWarning, match="Rejected 1 of 32"):
            return fit({"data": data, "pipeline": quick() | {"reject": limit}, **BARE})

    first, second = with_artefacts(20), with_artefacts(30)
    assert len(pd.read_csv(first.folder / "predictions.csv")) == len(split.test)
    assert_same_weights(first.decoder, second.decoder, 0)


def test_the_unit_of_the_signal_does_not_matter():
    signals, labels = loud_class()
    usual, small, large = (
        on_arrays(unit * signals, labels).decoder.predict_proba(unit * signals)
        for unit in (1, 1e-6, 1e3)
    )
    assert_close(small, usual, 1e-5)
    assert_close(large, usual, 1e-5)


@pytest.mark.parametrize("fault", ["average reference", "flat channel", "channel twice"])
def test_signals_of_deficient_rank_train_with_one_note(fault):
    signals, labels = loud_class()
    if fault == "average reference":
        signals -= signals.mean(1, keepdims=True)
    else:
        signals[:, 3] = signals[:, 0] * (fault == "channel twice")
    with pytest.warns(UserWarning, match="rank 3"):
        assert on_arrays(signals, labels).metrics["test_auc"] > 0.9
