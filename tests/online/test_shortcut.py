"""The NumPy path for one window gives what the layers give, or is not taken."""

import numpy as np
import pytest
import torch

from spdnet_lightning import Simulator
from spdnet_lightning.models.decoder.export import frozen_copy
from spdnet_lightning.models.pipeline import load_pipeline
from spdnet_lightning.online.shortcut import Shortcut, quickest_stages
from spdnet_lightning.pipelines.fitting import fit_decoders
from tests.online.conftest import PERSON


def fitted(**changes):
    pipeline = load_pipeline({"base": "phase_spdnet", "training": {"max_epochs": 3}, **changes})
    trials = PERSON.load(pipeline.preprocessing)[: PERSON.trials]
    return frozen_copy(fit_decoders(pipeline, [(trials, 0)])[0].decoder), trials


def through(stages, trials):
    vectors = (stages.vector(stages.features(window)) for window in trials.signals)
    return [stages.probabilities(vector) for vector in vectors]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"base": "phase_spdnet_sliding"},
        {"representation": {"order": 1, "levelling": None, "standardise": "none", "shrinkage": 0}},
        {"whiten": False, "cross_channel": 1, "classifier": {"floor": 0.5}},
    ],
)
def test_it_agrees_with_the_layers(changes):
    decoder, trials = fitted(**changes)
    shortcut = quickest_stages(decoder)
    assert isinstance(shortcut, Shortcut)
    found = through(shortcut, trials)
    np.testing.assert_allclose(found, decoder.predict_proba(trials), rtol=1e-9)


@pytest.mark.parametrize("sfreq", [100, 250])
def test_it_agrees_with_the_layers_on_a_full_cap(sfreq):
    channels = [f"{row}{place}" for row in ("FC", "C", "CP", "P") for place in "3z4"]
    pipeline = load_pipeline({"base": "phase_spdnet", "training": {"max_epochs": 2}})
    trials = Simulator(trials=12, channels=channels, sfreq=sfreq).load(pipeline.preprocessing)
    decoder = frozen_copy(fit_decoders(pipeline, [(trials, 0)])[0].decoder)
    shortcut = quickest_stages(decoder)
    assert isinstance(shortcut, Shortcut) and len(decoder.shapes) == 3
    np.testing.assert_allclose(through(shortcut, trials), decoder.predict_proba(trials), rtol=1e-9)


def test_it_follows_a_reference_that_moves():
    decoder, trials = fitted()
    shortcut = quickest_stages(decoder)
    decoder.set_reference(decoder.representation(2 * torch.tensor(trials.signals)))
    found = through(shortcut, trials)
    np.testing.assert_allclose(found, decoder.predict_proba(trials), rtol=1e-9)


@pytest.mark.parametrize(
    "changes", [{"representation": {"estimator": "oas"}}, {"classifier": {"blocks": 2}}]
)
def test_other_options_keep_to_the_layers(changes):
    decoder, trials = fitted(**changes)
    stages = quickest_stages(decoder)
    assert not isinstance(stages, Shortcut)
    np.testing.assert_allclose(through(stages, trials), decoder.predict_proba(trials), rtol=1e-9)


def test_a_decoder_that_computes_something_else_keeps_to_its_layers(decoder):
    changed = frozen_copy(decoder)
    changed.classifier.branches[0].register_forward_hook(lambda _, __, vector: 1.001 * vector)
    assert not isinstance(quickest_stages(changed), Shortcut)
