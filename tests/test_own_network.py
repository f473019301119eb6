"""A network that a user builds from the package's layers gets what the built-in one gets."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from torch import nn

from spdnet_lightning import Arrays, Decoder, InputError, PhaseSPDNet, Simulator
from spdnet_lightning.explain.attribution import grad_cam
from spdnet_lightning.layers import BiMap, Covariance, DomainBatchNorm, LogEig, ReEig
from spdnet_lightning.layers.from_data import layers_of
from spdnet_lightning.models.convolutional import UserModule, UserModuleConfig
from spdnet_lightning.models.pipeline import load_pipeline
from spdnet_lightning.pipelines.calibration import adapt
from spdnet_lightning.representations import Representation
from tests.helpers import SFREQ, Flat, assert_close, assert_refused, own_module, train

CHANNELS = ["F3", "C3", "Cz", "C4", "Pz"]


class FilterNet(nn.Sequential):
    """The network of the notebook: learned temporal filters, and two blocks."""

    def __init__(self, n_channels, n_classes):
        super().__init__(
            nn.Conv1d(n_channels, 4 * n_channels, 25, groups=n_channels, bias=False),
            Covariance(shrinkage=0.05),
            *(BiMap(4 * n_channels, 8), ReEig(), BiMap(8, 4), ReEig()),
            *(LogEig(), nn.Linear(10, n_classes)),
        )


class OneBlock(nn.Sequential):
    def __init__(self, size, n_classes, kept=3):
        length = kept * (kept + 1) // 2
        super().__init__(BiMap(size, kept), ReEig(), LogEig(), nn.Linear(length, n_classes))


class FilteredPhase(nn.Sequential):
    def __init__(self, n_channels, n_classes):
        halving = nn.Conv1d(n_channels, n_channels, 3, stride=2, groups=n_channels)
        super().__init__(halving, PhaseSPDNet(n_channels, n_classes, 3, 2, standardise="none"))


class Normalised(nn.Sequential):
    def __init__(self, size, n_classes):
        layers = Covariance(), BiMap(size, 3), DomainBatchNorm(3), LogEig()
        super().__init__(*layers, nn.Linear(6, n_classes))


class Unnamed(Representation):
    def forward(self, signals):
        return (Covariance()(signals[:, 1:] - signals[:, :-1]),)


def own(cls, representation=None, epochs=1, **classifier):
    return {
        "preprocessing": {"band": [8, 32]},
        "representation": representation or {"kind": "signals"},
        "classifier": {"kind": "module", "class_path": cls, **classifier},
        "training": {"max_epochs": epochs, "validation_share": 0, "learning_rate": 0.03},
    }


def planted(channel="C3", seed=0):
    """Every channel has a 20 Hz rhythm, and in the class "on", ``channel`` has one at 11 Hz."""
    rng, labels = np.random.default_rng(seed), np.resize(["off", "on"], 60)
    seconds = np.arange(2 * SFREQ) / SFREQ

    def rhythm(hertz, *shape):
        return np.sin(2 * np.pi * (hertz * seconds + rng.random((*shape, 1))))

    signals = rng.normal(size=(60, 5, 2 * SFREQ))
    signals += rng.uniform(0, 3, (60, 5, 1)) * rhythm(20, 60, 5)
    signals[1::2, CHANNELS.index(channel)] += 1.2 * rhythm(11, 30)
    source = Arrays(signals=signals, labels=labels, sfreq=SFREQ, channel_names=CHANNELS)
    return source.load(load_pipeline(own(FilterNet)).preprocessing)


def maps_of(decoder, trials, network=None):
    """The maps of the class "on"."""
    inputs, targets = decoder.classifier_inputs(trials), torch.ones(len(trials), dtype=torch.long)
    return grad_cam(decoder, network or decoder.classifier, inputs, targets)


def channel_shares(maps):
    return maps.rows.shares(maps.rows.mean(maps.values)).sum(1)


@pytest.mark.parametrize("channel", ["C3", "Pz"])
def test_the_map_of_learned_filters_finds_a_planted_rhythm_and_random_weights_do_not(channel):
    decoder = train(own(FilterNet, epochs=40, start="labels"), planted(channel)).decoder
    trials, row = planted(channel, seed=1), CHANNELS.index(channel)
    assert (decoder.predict(trials) == trials.labels).mean() > 0.9
    assert channel_shares(maps_of(decoder, trials))[row] > 0.5
    untrained = []
    for seed in range(20):
        torch.manual_seed(seed)
        untrained.append(channel_shares(maps_of(decoder, trials, FilterNet(5, 2))))
    assert np.mean(untrained, 0)[row] < 0.3
    assert (np.argmax(untrained, 1) == row).mean() < 0.5


@pytest.mark.parametrize("order", [1, 3])
def test_it_is_told_its_size_and_gets_the_maps_of_the_built_in_network(order):
    embedding, trials = {"kind": "covariance", "order": order, "lag": 2}, planted()
    built_in = own(None, embedding) | {"classifier": {"kind": "spdnet", "width": 1, "max_size": 3}}
    expected, found = (train(one, trials).decoder for one in (built_in, own(OneBlock, embedding)))
    layers = found.classifier.module.double()
    layers[0].load_state_dict(expected.classifier.branches[0].layers[0].state_dict())
    layers[3].load_state_dict(expected.classifier.head.state_dict())
    assert maps_of(found, trials).rows == maps_of(expected, trials).rows
    assert_close(maps_of(found, trials).values[0], maps_of(expected, trials).values[0])
    loaded = Decoder.from_bytes(found.to_bytes(), "the model", [OneBlock])
    assert loaded.classifier.module[0].weight.shape == (5 * order, 3)


def test_a_network_of_one_input_is_told_that_a_cap_gives_three():
    cap = {"kind": "covariance", "selector": "rule", "max_channels": 4}
    with pytest.raises(InputError, match=r"one argument for each.*max_channels"):
        train(own(OneBlock, cap), planted())


def test_an_argument_with_a_default_of_its_own_keeps_it():
    class Hidden(nn.Linear):
        def __init__(self, shapes, size=7, n_classes=2):
            super().__init__(shapes[0][0], size * n_classes)

    options = UserModuleConfig(class_path=Hidden)
    assert UserModule(options, [(6,)], 3, Hidden).module.weight.shape == (21, 6)


def test_an_embedding_inside_the_network_splits_the_map_by_delay():
    trials = planted()
    maps = maps_of(train(own(FilteredPhase, epochs=10, start="labels"), trials).decoder, trials)
    assert maps.rows.groups == ("0 ms", "31 ms", "62 ms")
    shares = maps.rows.shares(maps.rows.mean(maps.values))
    assert CHANNELS[shares.sum(1).argmax()] == "C3" and shares[1].min() > 0.05


def test_rows_without_a_meaning_are_numbered_and_say_so():
    trials, unnamed = planted(), {"kind": f"{__name__}.Unnamed"}
    maps = maps_of(train(own(OneBlock, unnamed), trials).decoder, trials)
    assert not maps.rows.are_channels and maps.rows.channels[-1] == "row 4"
    assert channel_shares(maps).sum() == pytest.approx(1)


def test_a_network_without_reeig_is_told_why_it_has_no_map():
    trials = planted()
    decoder = train(own_module(5) | {"training": {"max_epochs": 1}}, trials).decoder
    with pytest.raises(InputError, match="ReEig"):
        maps_of(decoder, trials, Flat(25))


BUILT_IN = {"base": "phase_spdnet", "classifier": {"batch_norm": "domain"}}


@pytest.mark.parametrize("pipeline", [BUILT_IN, own(Normalised, epochs=5)], ids=["option", "own"])
def test_domain_batch_norm_learns_by_session_and_adapts_to_a_new_one(pipeline, tmp_path):
    person = Simulator(sessions=3, trials=24, duration=2, weakening=0.6)
    trials = person.load(load_pipeline(pipeline).preprocessing)
    decoder = train(pipeline, trials[:48]).decoder
    (layer,) = layers_of(decoder.classifier, DomainBatchNorm)
    assert len(layer._running) == 2

    decoder = Decoder.from_bytes(decoder.to_bytes(), "the model", [Normalised])
    new = decoder.predict_proba(trials[48:])
    assert_close(decoder.predict_proba(trials)[48:], new, 1e-5)
    assert_close(decoder.predict_proba(person.save(tmp_path)[2]), new, 1e-4)
    louder = replace(trials[48:], signals=3 * trials[48:].signals)
    assert_close(decoder.predict_proba(louder), new, 0.02)
    assert not np.allclose(decoder.predict_proba(louder[:4]), new[:4], atol=0.02)


def test_calibration_fixes_domain_batch_norm_for_single_trials_and_for_export(cli):
    trials = Simulator(sessions=2, trials=24, duration=2).load(load_pipeline().preprocessing)
    unlabelled = replace(trials[24:], labels=np.full(24, ""))
    decoder = train(BUILT_IN, trials[:24]).decoder
    decoder.save("model.safetensors")
    assert_refused(cli("export", "model.safetensors", "--out", "model.pt2"), "calibrate")
    adapted = adapt(decoder, unlabelled)
    assert not adapted.classifier.takes_domains
    assert_close(adapted.predict_proba(unlabelled[:1]), adapted.predict_proba(unlabelled)[:1])
