import numpy as np
import pytest
import torch

from spdnet_lightning import Arrays, Decoder, calibrate
from spdnet_lightning.models.pipeline import load_pipeline
from tests.helpers import assert_close, train

NAMES = ["Fz", "F3", "F4", "C3", "Cz", "C4", "P3", "Pz", "P4", "O1", "Oz", "O2"]
DEFAULT = load_pipeline()


def flicker(classes, rows, frequencies, names=NAMES, flat=None):
    """Noise in which each class adds a sine at its own row and frequency: 36 train, 24 test."""
    rng, targets = np.random.default_rng(0), np.arange(60) % len(classes)
    signals, times = rng.normal(size=(60, len(NAMES), 256)), np.arange(256) / 128
    for trial, target in zip(signals, targets, strict=True):
        trial[rows[target]] += np.sin(2 * np.pi * (frequencies[target] * times + rng.random()))
    if flat is not None:
        signals[:, flat] = 0
    labels = np.array(classes)[targets]
    source = Arrays(signals=signals, labels=labels, sfreq=128, channel_names=names)
    trials = source.load(DEFAULT.preprocessing)
    return trials[:36], trials[36:]


def accuracy(decoder, trials):
    return np.mean(decoder.predict(trials) == trials.labels)


@pytest.mark.filterwarnings("ignore::spdnet_lightning.DataWarning")
@pytest.mark.parametrize(("names", "expected"), [(NAMES, "Oz"), (None, "11")])
def test_three_frequencies_at_one_electrode_are_found_beside_a_flat_one(names, expected):
    first, later = flicker(["a", "b", "c"], [10] * 3, [17, 21, 25], names, flat=0)
    decoder = train(DEFAULT, first).decoder
    assert expected in decoder.representation.options.embedded_channels
    assert expected in decoder.representation.details["notes"][0]
    assert accuracy(decoder, later) > 0.9


@pytest.mark.parametrize("pipeline", ["phase_spdnet", "acm_ts_lr"])
def test_left_and_right_embed_the_hand_areas_and_still_see_the_rest(pipeline):
    first, later = flicker(["left", "right"], [9, 11], [11, 11])
    decoder = train(pipeline, first).decoder
    assert decoder.representation.options.embedded_channels == ("C3", "Cz", "C4")
    assert decoder.shapes == [(24, 24), (12, 12), (12, 12)]
    assert accuracy(decoder, later) > 0.9
    opened = Decoder.from_bytes(decoder.to_bytes(), "a copy")
    assert_close(opened.predict_proba(later), decoder.predict_proba(later))


@pytest.mark.parametrize(("frequency", "louder"), [(10, 1), (22, 2)])
def test_each_spatial_covariance_holds_its_band(frequency, louder):
    first, _ = flicker(["a", "b"], [0, 1], [frequency] * 2)
    features = train("acm_ts_lr", first).decoder.representation(torch.tensor(first.signals[::2]))
    assert features[louder][:, 0, 0].mean() > 3 * features[louder][:, 1, 1].mean()
    assert features[3 - louder][:, 0, 0].mean() < 1.5 * features[3 - louder][:, 1, 1].mean()


def test_a_cap_starts_from_the_pretrained_model_calibrates_and_changes_its_window():
    first, later = flicker(["left", "right"], [3, 5], [11, 11])
    decoder = train({"base": "phase_spdnet_pretrained"}, first).decoder
    assert accuracy(calibrate(decoder, first[:12]), later) > 0.9
    logits = decoder.with_window(0, 1)(torch.tensor(later.signals[..., :129]))
    assert np.mean(logits.argmax(1).numpy() == later.targets(decoder.classes)) > 0.9
