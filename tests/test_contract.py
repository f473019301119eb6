"""What every representation and classifier must do, or refuse with a stated reason.

Each kind appears in one small pipeline, which goes through fit, save, load, explain, live decoding
and export. A kind that is registered without a pipeline here fails the first test.
"""

import io
from contextlib import nullcontext

import numpy as np
import pytest
import torch
from torch import nn

from spdnet_lightning import Decoder, InputError, OnlineDecoder, Simulator, fit
from spdnet_lightning.explain.explanation import explain_trials
from spdnet_lightning.layers import Covariance, LogEig
from spdnet_lightning.models.base import Network
from spdnet_lightning.models.decoder.export import export_program
from spdnet_lightning.models.decoder.model_file import CLASSIFIER_KINDS
from spdnet_lightning.models.pipeline import load_pipeline
from spdnet_lightning.representations import KINDS, Representation, Row
from spdnet_lightning.representations.covariance import AugmentedCovariance
from tests.helpers import Flat, train

PERSON = Simulator(trials=20, duration=2, weakening=0.7)
CAP = ("F3", "F4", "FC3", "FC4", "C3", "Cz", "C4", "P3", "P4")


class Slopes(Representation):
    def rows(self):
        return [[Row(channel, band="slope") for channel in self.layout.channels]]

    def forward(self, signals):
        return (Covariance("oas")(signals.diff()),)


class LogLinear(Network):
    def __init__(self, options, shapes, n_classes):
        super().__init__(options, shapes, n_classes)
        size = shapes[0][-1]
        self.layers = nn.Sequential(LogEig(), nn.Linear(size * (size + 1) // 2, n_classes)).double()

    def forward(self, matrices):
        return self.layers(matrices)


class Unchanged(AugmentedCovariance):
    pass


def own(cls):
    return f"{cls.__module__}.{cls.__name__}"


def pipeline(representation, classifier, bands=None, **settings):
    return {
        "preprocessing": {"causal": True, **({"bands": bands} if bands else {"band": [8, 30]})},
        "representation": representation,
        "classifier": classifier,
        "training": {"max_epochs": 2, "validation_share": 0},
        **settings,
    }


BANK = {"mu": [8, 13], "beta": [13, 30]}
EMBEDDED = {"order": 2, "lag": 2}
PLAIN = {"kind": "covariance", "order": 1}
FLAT = {"kind": "module", "class_path": own(Flat), "arguments": {"n_inputs": 9}}
PIPELINES = {
    "covariance": pipeline({"kind": "covariance", **EMBEDDED}, {"kind": "spdnet"}, whiten=True),
    "full_cap": pipeline({"kind": "full_cap", **EMBEDDED}, {"kind": "logistic"}, whiten=True),
    "toeplitz": pipeline({"kind": "toeplitz", **EMBEDDED}, {"kind": "fgmdm"}),
    "siegel": pipeline({"kind": "siegel", **EMBEDDED}, {"kind": "svm"}),
    "coherence": pipeline({"kind": "coherence", "order": 1, "segment": 64}, {"kind": "mdm"}),
    "filter_bank": pipeline({"kind": "filter_bank"}, {"kind": "csp_lda"}, BANK),
    "cross_frequency": pipeline({"kind": "cross_frequency"}, {"kind": "ridge"}, BANK),
    "braindecode": pipeline({"kind": "signals"}, {"kind": "braindecode", "model": "EEGNet"}),
    "spd_learn": pipeline({"kind": "signals"}, {"kind": "spd_learn", "model": "TSMNet"}),
    "module": pipeline(PLAIN, FLAT),
    "estimator": pipeline(
        PLAIN, {"kind": "estimator", "class_path": "pyriemann.classification.MDM"}
    ),
    "own": pipeline({"kind": own(Slopes)}, {"kind": own(LogLinear)}, whiten=True, mirror=True),
}
TRUSTED = [Flat, Slopes, LogLinear, Unchanged]
REFUSALS = {
    ("estimator", "save"): "never a pickled estimator",
    ("estimator", "export"): "torch.export cannot reproduce",
    ("spd_learn", "export"): "torch.export cannot reproduce",
}


def outcome(name, step):
    """Expect the step to work, unless a refusal is stated for it."""
    refusal = REFUSALS.get((name, step))
    return pytest.raises(InputError, match=refusal) if refusal else nullcontext()


@pytest.fixture(scope="module")
def recording_file(tmp_path_factory):
    return PERSON.save(tmp_path_factory.mktemp("contract"))[0]


@pytest.fixture(scope="module", params=PIPELINES)
def name(request):
    if request.param == "spd_learn":
        pytest.importorskip("spd_learn")
    return request.param


@pytest.fixture(scope="module")
def decoder(name, tmp_path_factory):
    quickly = {"report": False, "cross_validate": False, "controls": False}
    settings = {"data": {"source": PERSON}, "pipeline": PIPELINES[name], **quickly}
    if name == "estimator":
        # A run ends by saving its model, so only a study can use this kind.
        return train(
            PIPELINES[name], PERSON.load(load_pipeline(PIPELINES[name]).preprocessing)
        ).decoder
    return fit(settings | {"out": tmp_path_factory.mktemp(name)}).decoder


@pytest.fixture(scope="module")
def trials(decoder, recording_file):
    return decoder.read(recording_file)


def test_every_registered_kind_has_a_pipeline_here():
    for part, kinds in (("representation", KINDS), ("classifier", CLASSIFIER_KINDS)):
        assert set(kinds) <= {described[part]["kind"] for described in PIPELINES.values()}


def test_it_gives_each_trial_its_own_probabilities(decoder, trials):
    probabilities = decoder.predict_proba(trials)
    assert probabilities.sum(1) == pytest.approx(1) and np.ptp(probabilities[:, 0]) > 1e-4
    np.testing.assert_allclose(decoder.predict_proba(trials[3:4]), probabilities[3:4], atol=1e-5)


def test_its_matrices_have_named_rows(decoder):
    assert (decoder.rows is not None) == (decoder.representation.output == "matrices")
    for rows in decoder.rows or ():
        assert len(set(rows)) == len(rows) and {row.channel for row in rows} <= {*decoder.channels}


def test_it_predicts_and_saves_the_same_after_loading(name, decoder, trials, tmp_path):
    with outcome(name, "save"):
        decoder.save(path := tmp_path / "model.safetensors")
        state = torch.get_rng_state()
        loaded = Decoder.load(path, trusted=TRUSTED)
        assert torch.equal(state, torch.get_rng_state())
        assert np.array_equal(loaded.predict_proba(trials), decoder.predict_proba(trials))
        assert loaded.to_bytes() == path.read_bytes()


def test_it_is_explained_by_channel(name, decoder, trials):
    found = explain_trials(decoder, trials)
    assert np.isfinite(found.spectra.pattern).all() and found.spectra.pattern.any()
    # Coherence is blind to power and an estimator has no gradient, so both have only a pattern.
    assert bool(found.spectra.findings()) == (name not in ("coherence", "estimator"))
    assert set(found.class_maps) == set(decoder.classes if decoder.classifier.has_maps else ())


def test_it_decodes_a_stream_as_it_does_the_file(decoder, trials):
    recording = next(PERSON.recordings("1", None))
    online = OnlineDecoder(decoder, PERSON.sfreq, recording.channels, interval=1, artefacts=0)
    decisions = online.push(recording.signals[:, : round(20 * PERSON.sfreq)])
    at = {round(decision.time): decision.probabilities for decision in decisions}
    live = [at[round(event.onset + PERSON.duration)] for event in recording.events[:3]]
    np.testing.assert_allclose(live, decoder.predict_proba(trials)[:3], atol=1e-4)


def test_its_exported_program_gives_the_same(name, decoder, trials):
    with outcome(name, "export"):
        program = torch.export.load(io.BytesIO(export_program(decoder))).module()
        found = program(torch.tensor(trials.signals)).detach()
        np.testing.assert_allclose(found, decoder.predict_proba(trials), atol=1e-5)


@pytest.mark.parametrize("channels", [PERSON.channels, CAP], ids=["three", "cap"])
def test_an_empty_subclass_is_its_parent_in_the_default_pipeline(channels):
    parent = load_pipeline().describe()
    child = parent | {"representation": parent["representation"] | {"kind": own(Unchanged)}}
    trials = PERSON.model_copy(update={"channels": channels}).load(load_pipeline().preprocessing)
    expected, found = (train(described, trials).decoder for described in (parent, child))
    loaded = Decoder.from_bytes(found.to_bytes(), "the subclass", TRUSTED)
    assert loaded.representation.kind_class is Unchanged
    assert np.array_equal(loaded.predict_proba(trials), expected.predict_proba(trials))


def test_a_representation_that_names_its_rows_gets_the_mirror_and_the_mask():
    described = load_pipeline(PIPELINES["own"] | {"cross_channel": 0.5})
    (layer,) = train(described, PERSON.load(described.preprocessing)).decoder.whitening
    assert layer.mirror.tolist() == [2, 1, 0]
    assert layer.closeness[0].tolist() == [1, 0.5, 0.5]
