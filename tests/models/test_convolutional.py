import sys

import numpy as np
import pytest
import torch

from spdnet_lightning import Arrays, Decoder, InputError, Simulator, from_pipeline
from spdnet_lightning.models import training
from spdnet_lightning.models.pipeline import load_pipeline
from tests.helpers import SFREQ, loud_class, own_module, quick, train

RATES = {
    "shallow": 250,
    "deep": 250,
    "eegtcnet": 250,
    "eegnet": 128,
    "eegitnet": 128,
    "eegnex": 128,
}


def simulated(name, duration=2):
    return Simulator(trials=12, sfreq=160, duration=duration).load(
        load_pipeline(name).preprocessing
    )


@pytest.mark.parametrize("name", RATES)
def test_each_baseline_trains_at_its_own_rate_and_can_be_stored(name, tmp_path):
    trials = simulated(name)
    fitted = train(quick(name, max_epochs=1), trials)
    assert fitted.decoder.info.layout.sfreq == RATES[name]
    assert len(fitted.curves) == 1 and np.isfinite(fitted.curves["train_loss"]).all()
    fitted.decoder.save(tmp_path / "model")
    loaded = Decoder.load(tmp_path / "model")
    assert np.array_equal(loaded.predict_proba(trials), fitted.decoder.predict_proba(trials))


@pytest.mark.parametrize(
    "name",
    [
        *("braindecode.ATCNet", "braindecode.FBCNet", "braindecode.DGCNN"),
        *("spd_learn.TSMNet", "spd_learn.TensorCSPNet", "spd_learn.Green"),
    ],
)
def test_a_librarys_model_trains_by_name_and_can_be_stored(name):
    """FBCNet needs the sampling rate, DGCNN the electrodes' places, TensorCSPNet a filter bank."""
    pytest.importorskip(name.partition(".")[0])
    trials = simulated(name, duration=4)
    decoder = train(quick(name, max_epochs=1), trials).decoder
    loaded = Decoder.from_bytes(decoder.to_bytes(), name)
    assert type(loaded.classifier.module).__name__ == decoder.info.pipeline == name.split(".")[1]
    assert np.array_equal(loaded.predict_proba(trials), decoder.predict_proba(trials))


@pytest.mark.parametrize(
    ("classifier", "message"),
    [
        ({"model": "ATCnet"}, "Did you mean 'ATCNet'"),
        ({"model": "REVE"}, "downloads files"),
        ({"model": "EEGNet", "arguments": {"n_outputs": 5}}, "one score for each class"),
        ({"arguments": {"depth": 2}}, "Cannot build ShallowFBCSPNet"),
    ],
)
def test_a_model_that_cannot_work_is_refused_with_the_cause(classifier, message):
    with pytest.raises(InputError, match=message):
        train(quick("convnet") | {"classifier": classifier}, simulated("convnet"))


def test_recombined_trials_take_each_sample_from_the_same_time_in_a_trial_of_their_class():
    trial, time = torch.arange(40.0)[:, None, None], torch.arange(1.0, 36)
    torch.manual_seed(0)
    mixed, targets = training.recombine_segments(100 * trial + time, torch.arange(40) % 2, 8)
    assert (mixed % 100 == time).all()
    donors = (mixed // 100)[:, 0]
    assert (donors % 2 == targets[:, None]).all()
    assert 10 < (donors != donors[:, :1]).any(1).sum() < 30


def test_a_fit_and_a_study_both_recombine_the_training_batches_only(monkeypatch):
    from braindecode.augmentation import SegmentationReconstruction as Transform

    sizes, forward = [], Transform.forward
    monkeypatch.setattr(Transform, "forward", lambda *a: sizes.append(len(a[1])) or forward(*a))
    pipeline = quick("convnet", max_epochs=1, validation_share=0.3)
    train(pipeline, simulated("convnet"))
    model, data, trainer = from_pipeline(pipeline, Simulator(trials=12, duration=2), test_share=0)
    trainer.fit(model, data)
    assert sizes == [8, 8]
    with pytest.raises(InputError, match="Only networks on signals"):
        load_pipeline(quick(recombined_segments=8))


def test_dropout_and_augmentation_follow_the_seed():
    trials, pipeline = simulated("eegnet"), quick("eegnet", max_epochs=2, recombined_segments=4)
    first, again, other = (train(pipeline, trials, seed).curves for seed in (0, 0, 1))
    assert first.equals(again) and not first.equals(other)


def test_trials_too_short_for_a_baseline_are_refused():
    with pytest.raises(InputError, match="longer window"):
        train(quick("eegnet"), simulated("eegnet", duration=0.1))


def test_without_braindecode_the_remedy_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "braindecode.models", None)
    with pytest.raises(InputError, match=r"needs braindecode.*pip install \.$"):
        train(quick("eegnet"), simulated("eegnet"))


def test_a_users_module_learns():
    signals, labels = loud_class(n_trials=60)
    trials = Arrays(signals=signals, labels=labels, sfreq=SFREQ).load()
    decoder = train(own_module(n_channels=4), trials[:40]).decoder
    assert (decoder.predict(trials[40:]) == labels[40:]).mean() > 0.9
