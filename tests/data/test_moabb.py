"""The MOABB source, offline."""

import errno
import math
import os
import shutil
import zipfile

import mne
import numpy as np
import pytest
import requests
from scipy.io import savemat

from spdnet_lightning.checks.cautions import data_cautions
from spdnet_lightning.core.errors import InputError
from spdnet_lightning.data.preprocessing import Preprocessing
from spdnet_lightning.data.sources.moabb import Moabb
from spdnet_lightning.evaluation.protocols import ProtocolConfig
from spdnet_lightning.evaluation.splits import split_in_time
from tests.data.helpers import noise, notes
from tests.data.test_paths import touch


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """An empty cache, and a home folder of its own for the settings that MOABB writes."""
    (tmp_path / "cache").mkdir()
    for variable in ("MNE_DATA", "MNE_DATASETS_EEGBCI_PATH"):
        monkeypatch.setenv(variable, str(tmp_path / "cache"))
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    pytest.importorskip("moabb")
    return tmp_path / "cache"


def host_is_down(*_, **__):
    raise requests.ConnectionError("Max retries exceeded")


def test_trials_are_those_of_moabb(cache, public_data):
    from moabb.datasets import PhysionetMI
    from moabb.paradigms import LeftRightImagery

    shutil.copytree(public_data / "mne_data", cache, dirs_exist_ok=True)
    channels = ["C3", "Cz", "C4"]
    signals, labels, _ = LeftRightImagery(channels=channels).get_data(PhysionetMI(), [1])
    with notes() as told:
        trials = Moabb(dataset="PhysionetMI", subjects=1).load(Preprocessing(channels=channels))
    assert told == []  # Its runs for hands and feet are no cause for a note.
    assert trials.labels.tolist() == labels.tolist()
    np.testing.assert_allclose(trials.signals, signals, atol=1e-4)
    assert trials.time_order().tolist() == list(range(45))


def test_an_empty_cache_without_network_fails_briefly(cache, monkeypatch):
    from moabb.datasets import download

    monkeypatch.setattr(download, "retrieve", host_is_down)
    with pytest.raises(InputError, match=f"PhysionetMI is not in {cache}") as refusal:
        Moabb(dataset="PhysionetMI", subjects=1).load()
    assert len(str(refusal.value)) < 200 + len(str(cache))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"dataset": "PhysionetMl"}, "Did you mean 'PhysionetMI'"),
        ({"subjects": 500}, "no subject 500"),
        ({"events": "tongue"}, "`events` from: left_hand"),
    ],
)
def test_unknown_names_are_refused_before_any_download(settings, cause):
    with pytest.raises(InputError, match=cause):
        Moabb(**{"dataset": "PhysionetMI"} | settings).load()


def test_events_can_be_mapped_to_classes():
    events = {"left_hand": "hand", "right_hand": "hand", "feet": "feet"}
    assert Moabb(dataset="PhysionetMI", events=events).epoching().events == events


def some_events(dataset):
    """Up to four of its events, without the code 0, which no trigger channel can show."""
    return [name for name, codes in dataset.event_id.items() if np.all(codes)][:4]


def synthetic_raw(dataset, with_triggers):
    """Each of those events twice, a stray code, and a bad span in the last trial."""
    first, last = dataset.interval
    sfreq, gap = 100, math.ceil(max(last, 0) - min(first, 0)) + 1
    names = some_events(dataset) * 2
    samples = sfreq * gap * np.arange(1, len(names) + 1) + np.arange(len(names))
    signals = 1e-6 * noise(3, samples[-1] + sfreq * gap)
    # A name may stand for several codes; the second round takes the last of them.
    codes = [np.ravel(dataset.event_id[n])[-(2 * i >= len(names))] for i, n in enumerate(names)]
    signals[2] = 0
    signals[2, samples], signals[2, 5] = codes, 987654
    info = mne.create_info(["C3", "C4", "STI"], sfreq, ["eeg", "eeg", "stim"])
    raw = mne.io.RawArray(signals, info, first_samp=77, verbose="error").set_meas_date(0)
    bad = mne.Annotations(samples[-1] / sfreq + (first + last) / 2, 0.02, "BAD_noise")
    if with_triggers:
        return raw.set_annotations(bad)
    return raw.drop_channels("STI").set_annotations(
        mne.Annotations(samples / sfreq, 0, names) + bad
    )


def give_synthetic_raw(monkeypatch, dataset, with_triggers=True):
    session = str((getattr(dataset, "_selected_sessions", None) or [0])[0])
    monkeypatch.setattr(
        type(dataset),
        "_get_single_subject_data",
        lambda *_: {session: {"0": synthetic_raw(dataset, with_triggers)}},
    )


def moabbs_trials(dataset):
    """What a paradigm cuts, without its filter, and whichever paradigm the data set is for."""
    from moabb.paradigms import P300

    class AnyEvents(P300):
        def is_valid(self, dataset):
            return True

        def _get_raw_pipelines(self):
            return [None]

    paradigm = AnyEvents(ignore_relabelling=True)
    paradigm.events = some_events(dataset)
    return paradigm.get_data(dataset, dataset.subject_list[:1])[:2]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("with_triggers", "stride"), [(True, 1), (False, 8)])
def test_every_data_set_class_gives_moabbs_own_trials(monkeypatch, with_triggers, stride):
    from moabb import datasets

    classes = [cls for cls in datasets.utils.dataset_list if hasattr(datasets, cls.__name__)]
    assert len(classes) > 50
    for cls in [*classes[::stride], datasets.Wang2016, datasets.Lee2019_SSVEP]:
        dataset = cls()
        if not with_triggers and any(np.ndim(code) for code in dataset.event_id.values()):
            continue  # MOABB itself needs a trigger channel for lists of codes.
        give_synthetic_raw(monkeypatch, dataset, with_triggers)
        signals, labels = moabbs_trials(dataset)
        subjects, events = dataset.subject_list[:1], some_events(dataset)
        source = Moabb(dataset=cls.__name__, subjects=subjects, events=events)
        trials = source.load(Preprocessing(band=None))
        assert trials.labels.tolist() == labels.tolist(), cls
        np.testing.assert_allclose(trials.signals, signals, atol=1e-6, err_msg=cls.__name__)


def test_a_truncated_file_in_the_cache_is_named(cache, public_data):
    shutil.copytree(public_data / "mne_data", cache, dirs_exist_ok=True)
    (path,) = cache.rglob("S001R08.edf")
    path.chmod(0o644)
    path.write_bytes(path.read_bytes()[:900_000])
    with notes() as told:
        Moabb(dataset="PhysionetMI", subjects=1).load(Preprocessing(channels="C3"))
    assert any("S001R08.edf is cut short" in note and "delete it" in note for note in told)


@pytest.mark.parametrize(
    ("chosen", "cached", "is_host_up", "expected"),
    [
        (None, None, True, ["auto"]),
        (None, "original", True, ["upstream"]),
        (None, "original", False, ["upstream", "auto"]),
        (None, "mirror", True, ["auto"]),
        ("nemar", "original", True, ["nemar"]),
    ],
)
def test_cached_files_come_first_and_then_moabbs_own_choice_of_host(
    monkeypatch, cache, chosen, cached, is_host_up, expected
):
    import moabb
    from moabb.datasets import BNCI2014_004, download

    if not hasattr(download, "nemar_store"):
        pytest.skip("This MOABB has no mirror.")
    monkeypatch.delenv("MOABB_DOWNLOAD_PROVIDER")
    if chosen:
        monkeypatch.setenv("MOABB_DOWNLOAD_PROVIDER", chosen)
    dataset, providers = BNCI2014_004(), []
    if cached:
        mirror = download.nemar_store(dataset.code, dataset.nemar_id)
        touch(mirror if cached == "mirror" else cache, "sourcedata/B01T.mat")

    def get_data(self, subjects):
        providers.append(moabb.get_download_provider())
        if providers[-1] == "upstream" and not is_host_up:
            host_is_down()
        return {1: {}}

    monkeypatch.setattr(BNCI2014_004, "get_data", get_data)
    assert list(Moabb(dataset="BNCI2014_004").recordings("1", None)) == []
    assert providers == expected and os.environ.get("MOABB_DOWNLOAD_PROVIDER") == chosen


def test_a_missing_cache_folder_is_named(cache, monkeypatch):
    from moabb.datasets import download

    monkeypatch.setattr(download, "retrieve", host_is_down)
    cache.rmdir()
    with pytest.raises(InputError, match=f"MNE_DATA names the folder {cache}, which does not"):
        Moabb(dataset="PhysionetMI", subjects=1).load()


@pytest.fixture
def cho2017(cache, monkeypatch):
    """A file of Cho2017's layout, which MOABB's own loader then reads."""
    from moabb.datasets import Cho2017

    cues = np.arange(4000) % 400 == 50
    hands = {"imagery_left": noise(68, 4000), "imagery_right": noise(68, 4000, seed=1)}
    savemat(path := cache / "s01.mat", {"eeg": hands | {"imagery_event": 1.0 * cues, "srate": 100}})
    monkeypatch.setattr(Cho2017, "data_path", lambda *_, **__: str(path))
    return path


@pytest.mark.filterwarnings("ignore")
def test_trials_that_moabb_sorts_by_class_have_no_known_order(cho2017):
    trials = Moabb(dataset="Cho2017", subjects=1).load(Preprocessing(channels="C3"))
    assert trials.labels.tolist() == ["left_hand"] * 10 + ["right_hand"] * 10
    assert trials.time_order() is None and "time" not in data_cautions(trials)
    with pytest.raises(InputError, match=r"not known.*`protocol=within_session`"):
        ProtocolConfig(protocol="ordered").build().all_folds(trials)
    assert len(ProtocolConfig(protocol="within_session").build().all_folds(trials)) == 5
    source = Moabb(dataset="Cho2017")
    with pytest.raises(InputError, match="cannot be replayed"):
        split_in_time(list(source.recordings("1", ["C3"])), source.epoching(), 5)
    rows = np.arange(20)
    with pytest.raises(InputError, match="`trial_order=random`"):
        ProtocolConfig(protocol="calibration").build().by_size(trials, rows)
    shuffled = ProtocolConfig(protocol="calibration", trial_order="random", calibration_trials=[8])
    assert len(set(trials.labels[shuffled.build().by_size(trials, rows)[0][1].train])) == 2


@pytest.mark.parametrize("size", [0, 100, 5000])
def test_a_damaged_file_in_the_cache_is_named(cho2017, size):
    cho2017.write_bytes(cho2017.read_bytes()[:size])
    with pytest.raises(InputError, match=f"{cho2017} is damaged.*Delete that file"):
        Moabb(dataset="Cho2017", subjects=1).load()


def test_a_damaged_archive_in_the_cache_is_named(cache, monkeypatch):
    from moabb.datasets import Cho2017

    (path := cache / "s01.zip").write_bytes(b"PK")
    monkeypatch.setattr(Cho2017, "data_path", lambda *_, **__: zipfile.ZipFile(path))
    with pytest.raises(InputError, match=f"{path} is damaged"):
        Moabb(dataset="Cho2017", subjects=1).load()


def test_a_full_disk_is_not_blamed_on_the_network(monkeypatch):
    from moabb.datasets import download

    def fail(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(download, "retrieve", fail)
    with pytest.raises(InputError, match=r"cannot be kept in.*Make room"):
        Moabb(dataset="PhysionetMI", subjects=1).load()
