import pytest
import torch
from lightning.pytorch.callbacks import EarlyStopping
from lightning.pytorch.loggers import TensorBoardLogger
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch import nn

import spdnet_lightning as sl
from spdnet_lightning import callbacks
from spdnet_lightning.callbacks import ConvergenceCurves, GradCAMPlusPlus, RestoreBestWeights
from spdnet_lightning.layers import BiMap, LogEig, ReEig
from tests.helpers import Flat, assert_same_weights, matrix_data, quick, stock_trainer


def test_maps_are_logged_while_training_and_change_no_weight(tmp_path, monkeypatch):
    monkeypatch.setattr(callbacks, "_MOST_OF_THE_TIME", float("inf"))
    logger = TensorBoardLogger(tmp_path, name="", version="")
    models = []
    for watching in ({"logger": logger, "callbacks": GradCAMPlusPlus(every_seconds=0)}, {}):
        source = sl.Simulator(trials=20, duration=2)
        model, data, trainer = sl.from_pipeline(quick(max_epochs=3), source, **watching)
        trainer.fit(model, data)
        models.append(model)
    images = EventAccumulator(str(tmp_path)).Reload().Images("gradcam/left_hand")
    assert [image.step for image in images] == [0, 1, 2, 3]
    assert images[1].encoded_image_string != images[2].encoded_image_string
    assert_same_weights(*models)


def test_maps_are_drawn_for_a_network_on_signals_and_a_note_says_when_they_cannot_be():
    torch.manual_seed(0)  # From some first weights, nothing speaks for a class after three epochs.
    maps, data = GradCAMPlusPlus(), matrix_data(representation=None)
    stock_trainer(callbacks=maps).fit(sl.NetworkModule(sl.PhaseSPDNet(4, 2, 2, 3), 2), data)
    assert {name: one.shape for name, one in maps.maps.items()} == {"loud": (8, 8), "quiet": (8, 8)}
    own = nn.Sequential(BiMap(8, 2), ReEig(), LogEig(), nn.Linear(3, 2))
    maps = GradCAMPlusPlus()
    stock_trainer(callbacks=maps).fit(sl.NetworkModule(own, 2), matrix_data())
    assert maps.maps["loud"].shape == (8, 8) and maps.maps["loud"].any()
    with pytest.warns(sl.DataWarning, match="needs a ReEig layer"):
        stock_trainer(callbacks=maps).fit(sl.NetworkModule(Flat(64), 2), matrix_data())


def test_curves_have_a_value_only_where_it_was_measured(tmp_path):
    curves, logger = ConvergenceCurves(), TensorBoardLogger(tmp_path, name="", version="")
    trainer = stock_trainer(
        max_epochs=4, check_val_every_n_epoch=2, callbacks=curves, logger=logger
    )
    trainer.fit(sl.SPDNetModule(2), matrix_data(batch_size=10))
    assert curves.table["val_loss"].notna().tolist() == [False, True, False, True]
    events = EventAccumulator(str(tmp_path)).Reload()
    assert [event.step for event in events.Scalars("val_auc")] == [1, 3]
    logged = [event.value for event in events.Scalars("train_loss")]
    assert logged == pytest.approx(curves.table["train_loss"].tolist())


def test_the_best_weights_come_back_after_early_stopping():
    torch.manual_seed(0)
    curves, data = ConvergenceCurves(), matrix_data(shuffle_labels=True, validation_share=0.3)
    watchers = [EarlyStopping("val_loss"), RestoreBestWeights(), curves]
    trainer, model = stock_trainer(max_epochs=200, callbacks=watchers), sl.SPDNetModule(2)
    trainer.fit(model, data)
    losses = curves.table["val_loss"]
    assert len(losses) == losses.idxmin() + 1 + 3
    (scores,) = trainer.validate(model, data, verbose=False)
    assert scores["val_loss"] == pytest.approx(losses.min())
    assert len(curves.table) == len(losses)
