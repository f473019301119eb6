"""The MOABB source, offline."""

import shutil

import numpy as np
import pytest

from spdnet_lightning.core.errors import InputError
from spdnet_lightning.data.preprocessing import Preprocessing
from spdnet_lightning.data.sources.moabb import Moabb


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """An empty cache, and a home folder of its own for the settings that MOABB writes."""
    (tmp_path / "cache").mkdir()
    for variable in ("MNE_DATA", "MNE_DATASETS_EEGBCI_PATH"):
        monkeypatch.setenv(variable, str(tmp_path / "cache"))
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    pytest.importorskip("moabb")
    return tmp_path / "cache"


def test_trials_are_those_of_moabb(cache, public_data):
    from moabb.datasets import PhysionetMI
    from moabb.paradigms import LeftRightImagery

    shutil.copytree(public_data / "mne_data", cache, dirs_exist_ok=True)
    channels = ["C3", "Cz", "C4"]
    signals, labels, _ = LeftRightImagery(channels=channels).get_data(PhysionetMI(), [1])
    trials = Moabb(dataset="PhysionetMI", subjects=1).load(Preprocessing(channels=channels))
    assert trials.labels.tolist() == labels.tolist()
    np.testing.assert_allclose(trials.signals, signals, atol=1e-4)


def test_an_empty_cache_without_network_fails_briefly(cache):
    with pytest.raises(InputError, match=f"PhysionetMI is not in {cache}") as refusal:
        Moabb(dataset="PhysionetMI", subjects=1).load()
    assert len(str(refusal.value)) < 200 + len(str(cache))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"dataset": "PhysionetMl"}, "Did you mean 'PhysionetMI'"),
        ({"subjects": 500}, "no subject or session 500"),
        ({"events": "tongue"}, "`events` from: left_hand"),
    ],
)
def test_unknown_names_are_refused_before_any_download(settings, cause):
    with pytest.raises(InputError, match=cause):
        Moabb(**{"dataset": "PhysionetMI"} | settings).load()


def test_events_can_be_mapped_to_classes():
    events = {"left_hand": "hand", "right_hand": "hand", "feet": "feet"}
    assert Moabb(dataset="PhysionetMI", events=events).epoching().events == events
