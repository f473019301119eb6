"""A judged map shows what the labels taught, and not the layout, the mirror prior or a start."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

from spdnet_lightning import Arrays, DataWarning, Simulator
from spdnet_lightning.explain.explanation import explain_by_class
from spdnet_lightning.models.decoder.info import Verdict
from spdnet_lightning.models.pipeline import load_pipeline
from spdnet_lightning.pipelines.fitting import fit_decoders
from tests.helpers import SFREQ, loud_class, quick, train

CAP = [f"{row}{n}" for row in ("F", "FC", "C", "CP", "P") for n in (3, "z", 4)]
HAND_AREAS = np.isin(CAP, ["C3", "Cz", "C4"])


def simulated(**settings):
    source = Simulator(**{"trials": 40, "duration": 2, "weakening": 0.5, **settings})
    return source.load(load_pipeline("phase_spdnet").preprocessing)


def of_shuffled_labels(pipeline, trials, count):
    """The raw and the judged maps of models that are trained in full on shuffled labels."""
    rng = np.random.default_rng(0)
    shuffles = [replace(trials, labels=rng.permutation(trials.labels)) for _ in range(count)]
    fits = fit_decoders(load_pipeline(pipeline), [(one, 0) for one in shuffles])
    return [explain_by_class(fit.decoder, one) for fit, one in zip(fits, shuffles, strict=True)]


def marks(maps):
    return {(maps.classes[k], maps.channels[c]) for k, c in np.argwhere(maps.marked)}


@pytest.fixture(scope="module")
def imagery():
    trials = simulated(trials=80)
    return train("phase_spdnet", trials).decoder, trials


def test_shuffled_labels_favour_no_channel_although_the_raw_maps_do():
    found = of_shuffled_labels(quick(max_epochs=10), simulated(channels=CAP), 20)
    raw = sum(one.diagonal() for maps, _ in found for one in maps.values())
    raw = raw.reshape(-1, len(CAP)).sum(0)
    assert raw[HAND_AREAS].mean() > 2 * raw[~HAND_AREAS].mean()
    z = np.abs([judged.z for _, judged in found])
    assert z[..., HAND_AREAS].mean() == pytest.approx(z[..., ~HAND_AREAS].mean(), rel=0.3)
    assert 0.5 < z.mean() < 1.1  # A standard normal gives 0.8.
    assert sum(judged.marked.any() for _, judged in found) <= 2


def test_a_pretrained_start_is_left_out_although_it_rules_the_raw_maps():
    found = of_shuffled_labels("phase_spdnet_pretrained", simulated(), 12)
    raw = sum(maps["left_hand"] - maps["right_hand"] for maps, _ in found).diagonal()
    at_c3, _, at_c4 = raw.reshape(-1, 3).sum(0)
    assert at_c3 > 0 > at_c4
    assert np.abs(np.mean([judged.z for _, judged in found], 0)).max() < 0.7


def test_a_rhythm_at_p3_is_not_mirrored_to_p4():
    trials = simulated(channels=CAP, weakening=0, mu_shift=0)
    signals, row = trials.signals.copy(), CAP.index("P3")
    band = butter(2, [15, 18], "bandpass", fs=trials.layout.sfreq, output="sos")
    rhythm = sosfiltfilt(band, np.random.default_rng(0).normal(size=signals[:, row].shape))
    is_left = trials.labels == "left_hand"
    signals[is_left, row] += 0.5 * signals[:, row].std() / rhythm.std() * rhythm[is_left]
    trials = replace(trials, signals=signals)
    raw, maps = explain_by_class(train("phase_spdnet", trials).decoder, trials)
    assert CAP[raw["right_hand"].diagonal()[-2 * len(CAP) :].argmax() % len(CAP)] == "P4"
    # Whitening mixes neighbours, so the mark may spill over to the next electrode.
    assert {("left_hand", "P3")} <= marks(maps) <= {("left_hand", "P3"), ("left_hand", "CP3")}
    assert maps.z[1, CAP.index("P4")] < maps.z[0, row] / 3


def test_each_hand_marks_its_own_side(imagery):
    maps = explain_by_class(*imagery)[1]
    assert marks(maps) == {("left_hand", "C3"), ("right_hand", "C4")}
    assert maps.shares.sum((1, 2)) == pytest.approx([1, 1])


def test_without_labels_or_a_good_verdict_the_map_stays_and_the_marks_go(imagery):
    decoder, trials = imagery
    at_chance = decoder.with_info(verdict=Verdict(beats_chance=False, score="AUC 0.50"))
    unlabelled = replace(trials, labels=np.full(len(trials), ""))
    for case in ((at_chance, trials), (decoder, unlabelled), (decoder, trials[:3])):
        maps = explain_by_class(*case)[1]
        assert not marks(maps) and maps.z.argmax(1).tolist() == [0, 2]
        assert maps.is_scaled == (len(case[1]) > 3)


def test_a_class_that_the_trials_lack_is_not_marked():
    trials = simulated(trials=90, classes=["feet", "left_hand", "right_hand"])
    decoder = train("phase_spdnet", trials).decoder
    maps = explain_by_class(decoder, trials[trials.labels != "feet"])[1]
    assert np.isfinite(maps.z).all() and {name for name, _ in marks(maps)} == {*maps.classes[1:]}


def test_a_flat_channel_gets_nothing():
    signals, labels = loud_class()
    signals[:, 3] = 0
    source = Arrays(signals=signals, labels=labels, sfreq=SFREQ, channel_names=list("abcd"))
    trials = source.load(load_pipeline("phase_spdnet").preprocessing)
    with pytest.warns(DataWarning, match="flat"):
        decoder = train(quick(), trials).decoder
    maps = explain_by_class(decoder, trials)[1]
    assert marks(maps) == {("loud", "b")} and not maps.z[:, 3].any()
