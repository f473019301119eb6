"""The members, results and imports that the released manual and notebooks use."""

import mne
import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.base import clone
from torch import nn

import spdnet_lightning as sl

pytestmark = pytest.mark.usefixtures("stored")

RECORDING = "sub-1_ses-1_raw.fif"
CLASSES = ("left_hand", "right_hand")
CHANNELS = ("C3", "Cz", "C4")
SOURCE = {"path": RECORDING, "events": CLASSES, "window": (0, 2)}


@pytest.fixture
def trials():
    return sl.Files(**SOURCE).load(sl.Preprocessing(band=None))


def test_trials(trials):
    assert trials.signals.shape == (len(trials), 3, 257) == (40, 3, 257)
    assert tuple(trials.classes) == tuple(np.unique(trials.labels)) == CLASSES
    assert (tuple(trials.layout.channels), trials.layout.sfreq) == (CHANNELS, 128)
    columns = {"subject", "session", "run", "onset", "file", "block", "timeline"}
    assert columns <= set(trials.table.columns)


def test_a_decoder_takes_every_form_of_data(trials):
    decoder = sl.Decoder.load("validated")
    assert (tuple(decoder.classes), tuple(decoder.channels)) == (CLASSES, CHANNELS)
    expected = decoder.predict_proba(RECORDING)
    prepared = sl.Files(**SOURCE).load(decoder.info.preprocessing)
    raw = mne.io.read_raw(RECORDING, verbose="error")
    for data in ([RECORDING], raw, prepared):
        np.testing.assert_allclose(decoder.predict_proba(data), expected, atol=1e-6)
    assert list(decoder.predict(RECORDING)) == [CLASSES[best] for best in expected.argmax(1)]
    assert decoder.predict_proba(trials.signals, sfreq=128, channel_names=CHANNELS).shape == (40, 2)

    logits = decoder(torch.tensor(decoder.read(RECORDING).signals, requires_grad=True))
    assert logits.requires_grad
    np.testing.assert_allclose(logits.detach().softmax(1), expected, atol=1e-6)


def test_a_representation_reports_its_choices():
    details = sl.Decoder.load("validated").representation.details
    assert (details["order"], details["lag"]) == (3, 2)
    assert sl.Decoder.load("coupling").representation.details["band_pairs"]


def test_fit_takes_arrays_and_reports_progress(trials):
    source = sl.Arrays(
        signals=trials.signals, labels=trials.labels, sfreq=128, channel_names=CHANNELS
    )
    calls = []
    config = {"data": {"source": source}, "pipeline": "mdm", "report": False}
    run = sl.fit(config, progress=lambda stage, done, total: calls.append(stage))
    assert calls
    assert (run.folder / "model.safetensors").is_file()
    assert run.metrics["n_test"] == 8
    assert isinstance(run.decoder, sl.Decoder)


def test_a_stored_model_can_be_calibrated():
    decoder = sl.Decoder.load("default")
    adapted = sl.calibrate(decoder, RECORDING)
    assert not np.allclose(adapted.predict_proba(RECORDING), decoder.predict_proba(RECORDING))


def test_an_explanation():
    explained = sl.explain_decoder("validated/model.safetensors", RECORDING, out="explained")
    for name in ("relevance", "scalp", "class_maps", "t_maps"):
        assert (explained.report.parent / "figures" / f"{name}.svg").is_file()
    assert explained.report.is_file()
    assert 0.5 < explained.scores["auc"] <= 1
    spectra = explained.explanation.spectra
    assert spectra.relevance.shape == (2, 3, len(spectra.frequencies))
    assert any(channel in str(spectra.findings()[0]) for channel in CHANNELS)


@pytest.mark.filterwarnings("ignore::spdnet_lightning.DataWarning")
def test_an_online_decoder_and_the_defaults_of_its_options():
    signals = mne.io.read_raw(RECORDING, verbose="error").get_data(units="uV", tmax=4)

    def decide(**options):
        online = sl.OnlineDecoder("recentring", 128, CHANNELS, **options)
        decisions = online.push(signals)
        assert online.interrupt().label is None
        return [(one.time, list(one.probabilities), one.label, one.reason) for one in decisions]

    defaults = {"interval": 0.1, "smoothing": 0, "threshold": 0, "recentre": None, "memory": 120}
    decisions = decide()
    assert decisions == decide(**defaults, max_gap=0.1, allow_flat=())
    assert decisions[-1][2] in CLASSES


def test_the_estimators(trials):
    classifier = clone(sl.SPDClassifier("mdm", sfreq=128)).fit(trials.signals, trials.labels)
    assert isinstance(classifier.decoder_, sl.Decoder)
    assert tuple(classifier.classes_) == CLASSES
    assert classifier.predict_proba(trials.signals).shape == (40, 2)
    assert classifier.score(trials.signals, trials.labels) > 0.5
    features = clone(sl.SPDFeatures({"kind": "covariance", "order": 4, "lag": 2}, sfreq=128))
    assert features.fit_transform(trials.signals, trials.labels).shape == (40, 12, 12)


def test_the_layers(trials):
    from spdnet_lightning.layers import BiMap, Covariance, DelayEmbedding, LogEig

    embedded = DelayEmbedding(order=4, lag=2)(torch.tensor(trials.signals))
    assert embedded.shape == (40, 12, 249)
    members = nn.Sequential(BiMap(12, 4, stack=(5,)), LogEig(floor=1e-4))
    assert members(Covariance("oas")(embedded).expand(5, -1, -1, -1)).shape == (5, 40, 10)


def test_gradcam():
    from spdnet_lightning.explain.gradcam import LayerGradCamPlusPlus

    model = nn.Sequential(nn.Conv1d(3, 4, 5), nn.ReLU(), nn.Flatten(), nn.Linear(4 * 60, 2))
    maps = LayerGradCamPlusPlus(model, model[1]).attribute(torch.ones(8, 3, 64), target=1)
    assert maps.shape == (8, 1, 60)


def test_statistics():
    from spdnet_lightning.results import statistics

    scores = {"new": [0.81, 0.66, 0.93, 0.75, 0.88], "old": [0.78, 0.61, 0.92, 0.70, 0.86]}
    results = pd.DataFrame(scores).rename_axis("subject").reset_index()
    results = results.melt("subject", var_name="pipeline", value_name="score")
    results = results.assign(dataset="mine", session=1)
    assert len(statistics.combine(statistics.compare(results))) == 2
    assert 0 < statistics.friedman(statistics.subject_scores(results)).p < 0.1
