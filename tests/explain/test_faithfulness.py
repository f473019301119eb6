"""On noise with one planted rhythm, an explanation has to point at what the decoder uses."""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.signal import butter, sosfiltfilt

from spdnet_lightning import Arrays, DataWarning, Simulator
from spdnet_lightning.evaluation.scores import scores
from spdnet_lightning.explain.explanation import explain_trials
from spdnet_lightning.models.pipeline import load_pipeline
from tests.helpers import SFREQ, loud_class, quick, train

CHANNELS = ["F3", "C3", "Cz", "C4", "Pz"]
PAPER = quick("phase_spdnet_paper", max_epochs=60)


def planted(pipeline, channel="C3", hertz=12, seed=0, classes=("left", "right")):
    """All channels wax and wane at 17 Hz; ``channel`` has a rhythm that the last class weakens."""
    rng = np.random.default_rng(seed)
    labels = np.resize(classes, 90)

    def rhythm(centre, *shape):
        band = butter(2, [centre - 1, centre + 1], "bandpass", fs=SFREQ, output="sos")
        return sosfiltfilt(band, rng.normal(size=(*shape, 5 * SFREQ)))[..., SFREQ:-SFREQ]

    signals = rng.normal(size=(90, len(CHANNELS), 3 * SFREQ))
    signals += rng.uniform(1, 7, (90, len(CHANNELS), 1)) * rhythm(17, 90, len(CHANNELS))
    gains = np.where(labels == classes[-1], 2, 6)[:, None]
    signals[:, CHANNELS.index(channel)] += gains * rhythm(hertz, 90)
    source = Arrays(signals=signals, labels=labels, sfreq=SFREQ, channel_names=CHANNELS)
    return source.load(load_pipeline(pipeline).preprocessing)


@pytest.fixture(scope="module", params=["phase_spdnet", PAPER], ids=["default", "paper"])
def case(request):
    """A decoder, trials that it has not seen, and its explanation of them."""
    decoder = train(request.param, planted(request.param)).decoder
    trials = planted(request.param, seed=1)
    return decoder, trials, explain_trials(decoder, trials)


def assert_found(explanation, channel, hertz, name="right"):
    top = explanation.spectra.findings()[0]
    assert (top.channel, top.change, top.class_name) == (channel, "weaker", name)
    assert abs(top.frequency - hertz) <= 1 and top.share > 0.5


def test_it_finds_the_channel_the_frequency_and_the_sign(case):
    assert_found(case[2], "C3", 12)


def test_it_changes_when_the_weights_are_randomised(case):
    decoder, trials, found = case
    agreements = []
    for seed in range(8):
        torch.manual_seed(seed)
        random = copy.deepcopy(decoder)
        torch.nn.init.normal_(random.classifier.head.weight, std=0.1)
        torch.nn.init.orthogonal_(random.classifier.branches[0].layers[0].weight)
        other = explain_trials(random, trials)
        maps = [(one.spectra.relevance[1], contrast(one)) for one in (found, other)]
        pairs = zip(*maps, strict=True)
        agreements.append([np.corrcoef(a.flat, b.flat)[0, 1] for a, b in pairs])
    # Random weights may respond to the planted rhythm too, but with either sign.
    assert np.abs(np.mean(agreements, 0)).max() < 0.5


def contrast(explanation):
    """How much more each channel and delay speaks for the first class than for the second."""
    return np.subtract(*explanation.grad_cam_shares().values())


def test_grad_cam_finds_the_channel_for_the_class_that_it_is_louder_in(case):
    left, right = (shares.sum(1) for shares in case[2].grad_cam_shares().values())
    assert CHANNELS[left.argmax()] == "C3" and left.max() > 2 * right[left.argmax()]


@pytest.fixture(scope="module")
def imagery():
    """The simulator weakens C3 for the right hand and C4 for the left, among idle channels."""
    channels = ("Fz", "C3", "Cz", "C4", "Pz", "O1", "O2")
    source = Simulator(trials=160, duration=2, weakening=0.5, channels=channels)
    trials = source.load(load_pipeline("phase_spdnet").preprocessing)
    decoder = train("phase_spdnet", trials[:80]).decoder
    found = explain_trials(decoder, trials[80:])
    shares = {name: one.sum(1) for name, one in found.grad_cam_shares().items()}
    return decoder, trials[80:], pd.DataFrame(shares, index=found.rows.channels)


def test_grad_cam_finds_each_hands_side_in_simulated_imagery(imagery):
    assert imagery[2].idxmax().to_dict() == {"left_hand": "C3", "right_hand": "C4"}


def test_removing_the_channels_that_grad_cam_ranks_first_costs_most(imagery):
    decoder, trials, shares = imagery
    ranked = [decoder.channels.index(name) for name in shares.sum(axis=1).sort_values().index]
    first, last = (auc_without(decoder, trials, rows) for rows in (ranked[-2:], ranked[:2]))
    assert first < last - 0.2


def auc_without(decoder, trials, rows):
    """Signals from other trials remove the channels' information, and keep their size."""
    signals = trials.signals.copy()
    signals[:, rows] = np.random.default_rng(0).permutation(signals[:, rows])
    probabilities = decoder.predict_proba(replace(trials, signals=signals))
    return scores(trials.targets(decoder.classes), probabilities)["auc"]


def test_removing_the_first_channel_hurts_more_than_removing_the_last(case):
    decoder, trials, found = case
    order = np.argsort(np.abs(found.spectra.relevance).sum((0, 2)))
    assert auc_without(decoder, trials, order[-1]) < 0.7
    assert auc_without(decoder, trials, order[0]) > 0.9


def test_one_trial_gets_its_own_map(case):
    decoder, trials, _ = case
    found = explain_trials(decoder, trials[:1])
    assert found.spectra.findings()[0].channel == "C3"
    assert found.grad_cam_shares()["left"].sum() == pytest.approx(1)


def test_sensitivity_predicts_the_response_to_a_louder_channel(case):
    decoder, trials, found = case
    signals = torch.tensor(trials.signals)
    louder = signals.clone()
    louder[:, 1] *= 10 ** (0.01 / 20)
    with torch.no_grad():
        change = (decoder(louder) - decoder(signals)).diff().mean().item() / 0.01
    assert found.spectra.sensitivity[1, 1].sum() == pytest.approx(change, rel=0.1)


@pytest.mark.parametrize(
    "pipeline",
    [
        "phase_spdnet",
        "phase_spdnet_sliding",
        "acm_ts_lr",
        "fb_ts_lr",
        {"base": "phase_spdnet", "recentre": True},
        {"base": "phase_spdnet", "classifier": {"blocks": 2, "batch_norm": True}},
    ],
    ids=str,
)
def test_another_planted_rhythm_is_found_by_other_decoders(pipeline):
    trials = planted(pipeline, "Pz", 24)
    assert_found(explain_trials(train(pipeline, trials).decoder, trials), "Pz", 24)


def test_with_three_classes_it_names_the_one_that_differs():
    trials = planted("phase_spdnet", classes=("left", "right", "feet"))
    found = explain_trials(train("phase_spdnet", trials).decoder, trials)
    assert_found(found, "C3", 12, "feet")
    assert [pair[0] for pair in found.t_maps] == ["feet", "left", "right"]


def test_a_louder_channel_ranks_first_and_an_empty_map_warns():
    signals, labels = loud_class(n_channels=8)
    source = Arrays(signals=signals, labels=labels, sfreq=SFREQ, channel_names=list("abcdefgh"))
    trials = source.load(load_pipeline("phase_spdnet").preprocessing)
    decoder = train("phase_spdnet", trials).decoder
    assert explain_trials(decoder, trials).spectra.findings()[0].channel == "b"
    torch.nn.init.zeros_(decoder.classifier.head.weight)
    with pytest.warns(DataWarning, match="empty"):
        assert not explain_trials(decoder, trials).spectra.findings()


@pytest.mark.parametrize(("lag", "first_ambiguous"), [(1, None), (3, 13), (8, 10)])
def test_frequencies_that_the_lag_folds_together_are_marked(lag, first_ambiguous):
    """At lag 3, f looks like 42.7 Hz - f, which is under 30 Hz from 12.7 Hz up."""
    pipeline = {
        "preprocessing": {"band": [10, 30]},
        "representation": {"kind": "covariance", "order": 2, "lag": lag},
        "classifier": {"kind": "mdm"},
    }
    trials = planted(pipeline)
    spectra = explain_trials(train(pipeline, trials).decoder, trials).spectra
    assert min(spectra.frequencies[spectra.ambiguous], default=None) == first_ambiguous
