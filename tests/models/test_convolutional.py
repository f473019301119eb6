import sys

import numpy as np
import pytest

from spdnet_lightning import Arrays, Decoder, InputError, Simulator
from spdnet_lightning.pipelines.config import load_pipeline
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


def test_dropout_follows_the_seed():
    trials, pipeline = simulated("eegnet"), quick("eegnet", max_epochs=2)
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
