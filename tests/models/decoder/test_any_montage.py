import mne
import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from spdnet_lightning import DataWarning, Decoder, InputError, Simulator, calibrate, run_benchmark
from spdnet_lightning.models.decoder.pretrained.electrodes import SITES, sites_of
from tests.helpers import assert_close

MODEL = Decoder.load("left_right_hand")
CYTON = "Fp1 Fp2 C3 C4 P7 P8 O1 O2"
TEN_TWENTY = f"{CYTON} F7 F8 F3 F4 T7 T8 P3 P4 Fz Cz Pz"
MUSE = "TP9 AF7 AF8 TP10"
EPOC = "AF3 F7 F3 FC5 T7 P7 O1 O2 P8 T8 FC6 F4 F8 AF4"


def person(channels, **options):
    return Simulator(trials=24, weakening=0.6, channels=channels.split(), **options)


def record(channels):
    recording = next(person(channels).recordings("1", None))
    info = mne.create_info(list(recording.channels), recording.sfreq, "eeg")
    raw = mne.io.RawArray(recording.signals * 1e-6, info, verbose="error")
    names, onsets, durations = zip(*recording.events, strict=True)
    return raw.set_annotations(mne.Annotations(onsets, durations, names))


def predict(raw):
    return MODEL.predict_proba(raw, window=(0, 3))


def auc(raw):
    return roc_auc_score(raw.annotations.description == "right_hand", predict(raw)[:, 1])


@pytest.mark.parametrize(
    "channels",
    [
        CYTON,
        "CP3 C3 F5 PO3 PO4 F6 C4 CP4",
        "FC3 FCz FC4 CP3 CPz CP4",
        "C3 CP4 Pz F3 O1",
        "FCC3h FCC4h CCP3h CCP4h CCP5h CCP6h",
        " ".join(SITES),
    ],
    ids=["Cyton", "Crown", "no C3 or C4", "not symmetric", "between the sites", "64"],
)
def test_it_decodes_from_every_electrode_that_it_finds(channels):
    raw = record(channels)
    assert set(MODEL.read(raw).layout.channels) == set(channels.split())
    assert auc(raw) > 0.85


def test_the_names_and_the_order_of_the_channels_do_not_matter():
    raw = record(TEN_TWENTY)
    other = raw.copy().reorder_channels(raw.ch_names[::-1])
    other.rename_channels({"T7": "T3", "T8": "T4", "P7": "T5", "P8": "T6"})
    other.rename_channels(lambda name: f"EEG {name.upper()}-REF")
    assert_close(predict(other), predict(raw), 1e-6)
    assert auc(raw.rename_channels(lambda name: f"{name}-A1")) > 0.85


def test_the_mirror_image_of_a_cap_gets_the_other_hand():
    raw = record(TEN_TWENTY)
    odd, even = "1357", "2468"
    mirrored = raw.copy().rename_channels(
        lambda n: n.translate(str.maketrans(odd + even, even + odd))
    )
    assert_close(predict(mirrored), 1 - predict(raw), 0.02)


@pytest.mark.filterwarnings("ignore:Cz is flat")
@pytest.mark.parametrize("reference", ["average", ["Cz"], ["T7", "T8"]], ids=str)
def test_any_reference_gives_much_the_same_answers(reference):
    raw = record(TEN_TWENTY)
    other = raw.copy().set_eeg_reference(reference, verbose="error")
    assert np.corrcoef(predict(other)[:, 1], predict(raw)[:, 1])[0, 1] > 0.9


@pytest.mark.parametrize(("gain", "fault"), [(0, "flat"), (np.nan, "flat"), (30, "noisy")])
def test_a_bad_electrode_is_named_and_left_out(gain, fault):
    raw = record(TEN_TWENTY)
    without = raw.copy().drop_channels("P3")
    raw.apply_function(lambda signal: gain * signal + 0.01, picks="P3")
    with pytest.warns(DataWarning, match=f"P3 is {fault}, so the model does without it"):
        assert_close(predict(raw), predict(without))
    with pytest.warns(DataWarning, match=f"P3 is {fault}"):
        bound = MODEL.for_channels(raw.ch_names, raw.get_data(stop=256), raw.info["sfreq"])
    assert bound.channels == tuple(without.ch_names)


def test_one_hand_area_alone_is_warned_of():
    with pytest.warns(DataWarning, match="next to C3.*much less accurate"):
        assert auc(record(CYTON).drop_channels("C3")) > 0.6


@pytest.mark.parametrize("channels", [MUSE, EPOC])
def test_a_headset_with_nothing_over_the_hand_areas_is_refused(channels):
    with pytest.raises(InputError, match="over the hand areas"):
        predict(record(channels))
    with pytest.raises(InputError, match="over the hand areas"):
        MODEL.for_channels(channels.split())


def test_names_that_are_no_positions_are_refused():
    assert sites_of([f"{row}{pin}" for row in "ABCD" for pin in range(1, 33)]) == {}
    with pytest.raises(InputError, match="`channel_names`"):
        MODEL.for_channels([f"EXG Channel {number}" for number in range(8)])


def test_the_model_for_a_headset_is_an_ordinary_one(tmp_path):
    raw, path = record(CYTON), tmp_path / "model.safetensors"
    MODEL.for_channels(raw.ch_names).save(path)
    assert_close(Decoder.load(path).predict_proba(raw, window=(0, 3)), predict(raw), 1e-6)
    with pytest.raises(InputError, match="no channel O2"):
        Decoder.load(path).predict(raw.copy().drop_channels("O2"))
    calibrate(MODEL, raw, window=(0, 3)).save(path)
    assert set(Decoder.load(path).channels) == set(raw.ch_names)
    MODEL.save(path)
    assert_close(Decoder.load(path).predict_proba(raw, window=(0, 3)), predict(raw))


def test_a_study_scores_it_with_no_labels_and_with_some(tmp_path):
    pipelines = ["left_right_hand", "phase_spdnet_pretrained"]
    config = {"data": {"source": person(CYTON)}, "pipelines": pipelines, "folds": 2}
    study = run_benchmark({**config, "out": tmp_path, "report": False})
    assert len(study.failures) == 0 and (study.results["score"] > 0.85).all()
