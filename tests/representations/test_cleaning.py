import sys

import mne
import numpy as np
import pytest
import torch

from spdnet_lightning import Arrays, Decoder, Files, InputError, Preprocessing
from spdnet_lightning.data.channels import standard_montage
from spdnet_lightning.models.pipeline import load_pipeline
from spdnet_lightning.pipelines.fitting import fit_decoders
from spdnet_lightning.representations.cleaning import CleaningConfig, fit_cleaning

SCALP = "Fp1,Fp2,F7,F3,Fz,F4,F8,T3,C3,Cz,C4,T4,T5,P3,Pz,P4,T6,O1,O2"
CHANNELS = SCALP.split(",")
SFREQ = 128

pytestmark = pytest.mark.filterwarnings("ignore::spdnet_lightning.DataWarning")


def noise_with_bad_channel():
    signals = 10 * np.random.default_rng(0).normal(size=(20, len(CHANNELS), 256))
    signals[:, CHANNELS.index("C3")] *= 20
    return signals


def test_the_matrix_does_what_mne_does_to_the_signals():
    signals = noise_with_bad_channel()
    matrix, found = fit_cleaning(signals, CHANNELS, SFREQ, CleaningConfig(ica=False))
    assert found["interpolated"] == ["C3"]
    with mne.use_log_level("error"):
        epochs = mne.EpochsArray(signals.copy(), mne.create_info(CHANNELS, SFREQ, "eeg"))
        epochs.set_montage(standard_montage()).info["bads"] = ["C3"]
        expected = epochs.interpolate_bads().set_eeg_reference("average").get_data()
    np.testing.assert_allclose(matrix @ signals, expected, atol=1e-9)


def test_ica_removes_real_blinks_from_new_trials_and_spares_the_brain(public_data):
    path = public_data / "eegmmidb" / "S001" / "S001R{run}.edf"
    channels = "Fp1,Fp2,F7,F3,Fz,F4,F8,T7,C3,Cz,C4,T8,P7,P3,Pz,P4,P8,O1,O2"
    source = Files(path=path, events=["T1", "T2"], window=4)
    trials = source.load(Preprocessing(channels=channels, band=(1, 70)))
    layout, train, test = trials.layout, trials.signals[:30], trials.signals[30:]
    matrix, found = fit_cleaning(train, layout.channels, layout.sfreq, CleaningConfig())
    assert found["removed_components"] == ["eye"]

    referenced = test - test.mean(1, keepdims=True)
    left = (matrix @ test).std((0, 2)) / referenced.std((0, 2))
    assert left[:2].max() < 0.6
    assert left[2:].min() > 0.85 and left[2:].max() < 1.05
    np.testing.assert_allclose(matrix @ matrix, matrix, atol=1e-9)


def test_a_decoder_cleans_every_band_keeps_some_channels_and_stores_it(tmp_path):
    signals = noise_with_bad_channel()
    cleaning = {"ica": False, "keep": ["cz", "C3"]}
    pipeline = load_pipeline("fb_ts_lr").changed(
        {
            "preprocessing": {"bands": {"mu": [8, 13], "broad": [1, 45], "beta": [13, 30]}},
            "representation": {"cleaning": cleaning},
        }
    )
    source = Arrays(signals=signals, labels=["a", "b"] * 10, sfreq=SFREQ, channel_names=CHANNELS)
    trials = source.load(pipeline.preprocessing)
    fit_decoders(pipeline, [(trials, 0)])[0].decoder.save(tmp_path / "model.safetensors")
    decoder = Decoder.load(tmp_path / "model.safetensors")
    assert decoder.representation.channels == ("Cz", "C3")
    assert decoder.representation.details["interpolated"] == ["C3"]
    assert [part.shape for part in decoder.classifier_inputs(trials)] == [(20, 2, 2)] * 2

    spoilt = signals.copy()
    spoilt[:, CHANNELS.index("C3")] = signals[::-1, 0]
    np.testing.assert_allclose(decoder.predict_proba(spoilt), decoder.predict_proba(signals))
    inputs = torch.tensor(trials.signals)
    exported = torch.export.export(decoder, (inputs,)).module()
    torch.testing.assert_close(exported(inputs), decoder(inputs))


def test_the_mask_spares_the_entries_within_each_kept_channel():
    bands = {"mu": [8, 13], "broad": [1, 45], "beta": [13, 30]}
    cleaning = {"ica": False, "keep": ["C3", "Cz", "C4"]}
    representation = {"kind": "cross_frequency", "matrices": ["cross_band"], "cleaning": cleaning}
    changes = {"preprocessing": {"bands": bands}, "representation": representation}
    pipeline = load_pipeline({"base": "fb_ts_lr", "whiten": True, "cross_channel": 0.6, **changes})
    signals = noise_with_bad_channel()
    source = Arrays(signals=signals, labels=["a", "b"] * 10, sfreq=SFREQ, channel_names=CHANNELS)
    decoder = fit_decoders(pipeline, [(source.load(pipeline.preprocessing), 0)])[0].decoder
    loaded = Decoder.from_bytes(decoder.to_bytes(), "the model")
    assert loaded.whitening[0].closeness[0].tolist() == [1, 0.6, 0.6, 1, 0.6, 0.6]

    # A file from before masks were stored keeps the mask that it was trained with.
    decoder.whitening[0].closeness = None
    older = Decoder.from_bytes(decoder.to_bytes(), "the older model")
    assert older.whitening[0].closeness[0].tolist() == [1, 0.6, 0.6, 0.6, 0.6, 0.6]


@pytest.mark.parametrize(
    ("channels", "message"),
    [(["C3", "Cz", "C4"], "at least 4 channels"), (["C3", "Cz", "C4", "ECG"], "ECG has none")],
)
def test_unsuitable_channels_are_refused(channels, message):
    with pytest.raises(InputError, match=message):
        fit_cleaning(
            noise_with_bad_channel()[:, : len(channels)], channels, SFREQ, CleaningConfig()
        )


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "mne_icalabel.iclabel", None)
    with pytest.raises(InputError, match=r"\[ica\]"):
        fit_cleaning(noise_with_bad_channel(), CHANNELS, SFREQ, CleaningConfig())
