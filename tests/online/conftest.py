"""One simulated person, decoders fitted on their first day, and their second day's signal."""

import os
import sys
import uuid
from pathlib import Path

import pytest

from spdnet_lightning import Simulator
from spdnet_lightning.models.pipeline import load_pipeline
from spdnet_lightning.pipelines.fitting import fit_decoders

PERSON = Simulator(sessions=2, trials=40, duration=2, weakening=0.6)


@pytest.fixture(scope="session")
def fit_live():
    """Fit a pipeline, causally unless the preprocessing that is given says otherwise."""

    def fit(name="phase_spdnet", **preprocessing):
        changes = {"preprocessing": {"causal": True, **preprocessing}}
        pipeline = load_pipeline(name).changed(changes)
        trials = PERSON.load(pipeline.preprocessing)[: PERSON.trials]
        return fit_decoders(pipeline, [(trials, 0)])[0].decoder

    return fit


@pytest.fixture(scope="session")
def decoder(fit_live):
    return fit_live()


@pytest.fixture(scope="session")
def model_file(decoder, tmp_path_factory):
    path = tmp_path_factory.mktemp("live") / "model.safetensors"
    decoder.save(path)
    return path


@pytest.fixture(scope="session")
def recording():
    return list(PERSON.recordings("1", None))[1]


@pytest.fixture(scope="session")
def recording_file(tmp_path_factory):
    return PERSON.save(tmp_path_factory.mktemp("recordings"))[1]


@pytest.fixture
def signals(recording):
    """Twelve seconds at 128 Hz, free to spoil."""
    return recording.signals[:, : 12 * 128].copy()


@pytest.fixture(scope="module")
def lsl():
    """liblsl reads its settings once, and falls back to the whole network if they are faulty."""
    settings = str(Path(__file__).parents[1] / "offline" / "lsl_api.cfg")
    assert "mne_lsl" not in sys.modules or os.environ.get("LSLAPICFG") == settings
    os.environ["LSLAPICFG"] = settings
    module = pytest.importorskip("mne_lsl.lsl")
    outlet = module.StreamOutlet(module.StreamInfo("probe", "Probe", 1, 1, "float32", "probe"))
    assert outlet.get_sinfo().session_id == "spdnet-lightning-tests"
    del outlet
    return module


@pytest.fixture
def name():
    """A stream name that no other run of the tests uses."""
    return uuid.uuid4().hex
