import numpy as np
import pytest
from scipy.signal import resample

from spdnet_lightning import Arrays, DataWarning, InputError
from spdnet_lightning.results.study import StudyFolder
from tests.helpers import SFREQ, loud_class, quick

pytestmark = pytest.mark.filterwarnings("ignore:The data sets are matched")
HOME = ["Fz", "C3", "Cz", "C4"]


def home(**changes):
    signals, labels = loud_class()
    usual = {"signals": signals, "labels": labels, "channel_names": HOME, "name": "home"}
    return {"source": Arrays(sfreq=SFREQ, **usual | changes)}


def away(change=lambda signals, labels: None, **changes):
    """Two other people at twice the rate, later, with a third class and other channels."""
    signals, labels = loud_class(seed=1)
    labels[:4] = "feet"
    change(signals, labels)
    usual = {
        "signals": resample(signals[:, ::-1], 512, axis=-1),
        "labels": labels,
        "channel_names": ["c4", "Pz", "EEG C3-REF", "Oz"],
        "subjects": np.arange(40) // 20 + 1,
        "name": "away",
    }
    return {"source": Arrays(sfreq=2 * SFREQ, epoch_start=0.5, **usual | changes)}


def test_channels_rates_windows_and_classes_are_matched(study):
    match = "on C3, C4 at 128 Hz, from 0.5 to 1.99 s, with the classes loud, quiet"
    with pytest.warns(DataWarning, match=match):
        found = study(data=[home(), away()], protocol="cross_dataset", train_datasets="home")
    columns = ["dataset", "subject", "samples", "samples_test"]
    assert found.results[columns].to_numpy().tolist() == [
        ["away", "1", 40, 16],
        ["away", "2", 40, 20],
    ]
    assert found.results["score"].min() > 0.95


def test_by_default_each_data_set_is_left_out_as_in_moabb(study):
    from moabb.evaluations.splitters import CrossDatasetSplitter

    third = home(name="third", signals=loud_class(30, seed=2)[0], labels=loud_class(30)[1])
    found = study(data=[home(), away(), third], protocol="cross_dataset")
    trials = StudyFolder(found.folder).predictions()
    expected = {
        trials["dataset"][test[0]]: len(train)
        for train, test in CrossDatasetSplitter().split(trials["label"], trials)
    }
    assert found.results.groupby("dataset")["samples"].first().to_dict() == expected
    assert expected == {"home": 66, "away": 70, "third": 76}


def test_nothing_is_learned_from_the_tested_data_set(study):
    def change(signals, labels):
        labels[4:] = labels[4:][::-1]
        signals[4:10, 1] *= 3

    settings = {"protocol": "cross_dataset", "train_datasets": "home", "pipelines": [quick()]}
    first, second = (
        StudyFolder(study(data=[home(), tested], **settings).folder).predictions()
        for tested in (away(), away(change))
    )
    assert (first["label"] != second["label"]).all()
    assert first["p_loud"][6:].tolist() == second["p_loud"][6:].tolist()


def test_the_same_person_on_both_sides_is_refused(study):
    data = [home() | {"people": "lab"}, away() | {"people": "lab"}]
    with pytest.raises(InputError, match="Subject 1 of home is also in away"):
        study(data=data, protocol="cross_dataset")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"labels": ["a", "b"] * 20}, "fewer than two classes: home has a, b; away has feet"),
        ({"channel_names": ["A", "B", "C", "D"]}, "share no channel"),
        ({"epoch_start": 3}, "do not overlap"),
    ],
)
def test_data_sets_that_cannot_be_matched_say_why(study, changes, message):
    found = study(data=[home(**changes), away()], protocol="cross_dataset", train_datasets="home")
    assert message in found.failures["error"].item()
