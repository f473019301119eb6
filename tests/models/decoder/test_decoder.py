import mne
import numpy as np
import pytest
import scipy.signal
import torch

from spdnet_lightning import Arrays, DataWarning, InputError, Preprocessing
from spdnet_lightning.models.pipeline import load_pipeline
from tests.helpers import SFREQ, assert_close, loud_class, train

SIGNALS, LABELS = loud_class()
CHANNELS = ["Fz", "C3", "Cz", "C4"]


@pytest.fixture(scope="module")
def decoder():
    signals, labels = loud_class(seed=1)
    source = Arrays(signals=signals, labels=labels, sfreq=SFREQ, channel_names=CHANNELS)
    return train("phase_spdnet", source.load(load_pipeline().preprocessing)).decoder


@pytest.fixture(scope="module")
def expected(decoder):
    return decoder.predict_proba(SIGNALS)


def test_it_names_the_classes_of_new_trials(decoder, expected):
    assert decoder.classes == ("loud", "quiet")
    assert (decoder.predict(SIGNALS) == LABELS).mean() > 0.9
    assert expected.sum(1) == pytest.approx(1)


def test_a_trial_does_not_depend_on_its_company(decoder, expected):
    order = np.random.default_rng(0).permutation(len(SIGNALS))
    assert_close(decoder.predict_proba(SIGNALS[order]), expected[order])
    assert_close(decoder.predict_proba(SIGNALS[7:8]), expected[7:8])


def test_calling_it_gives_the_same_logits_with_gradients(decoder, expected):
    signals = torch.tensor(decoder.read(SIGNALS).signals, requires_grad=True)
    probabilities = decoder(signals).softmax(-1)
    assert_close(probabilities, expected)
    assert torch.autograd.grad(probabilities[0, 0], signals)[0][0].any()


def test_channels_are_found_by_name(decoder, expected):
    names = [f"EEG {name}-REF" for name in reversed(CHANNELS)]
    assert_close(decoder.predict_proba(SIGNALS[:, ::-1], channel_names=names), expected)
    with pytest.raises(InputError, match="C4"):
        decoder.predict_proba(SIGNALS[:, :3], channel_names=CHANNELS[:3])


def test_epochs_in_volts_give_the_same(decoder, expected):
    epochs = mne.EpochsArray(1e-6 * SIGNALS, mne.create_info(CHANNELS, SFREQ, "eeg"))
    assert_close(decoder.predict_proba(epochs), expected)


def test_another_rate_is_resampled(decoder, expected):
    faster = scipy.signal.resample_poly(SIGNALS, 2, 1, axis=-1)
    assert_close(decoder.predict_proba(faster, sfreq=2 * SFREQ), expected, 0.1)


def test_another_scale_is_warned_of(decoder):
    with pytest.warns(DataWarning, match="times the size"):
        decoder.predict_proba(1e3 * SIGNALS)


def test_a_damaged_trial_cannot_shift_the_rows(decoder):
    signals = SIGNALS.copy()
    signals[3, 0, 9] = np.nan
    with pytest.warns(DataWarning), pytest.raises(InputError, match="line up"):
        decoder.predict_proba(signals)


def test_rows_keep_the_callers_order_across_subjects_and_sessions(decoder, expected):
    subjects, sessions = np.random.default_rng(0).integers(3, size=(2, len(SIGNALS)))
    assert_close(decoder.predict_proba(SIGNALS, subjects=subjects, sessions=sessions), expected)


@pytest.mark.parametrize("change", [{"band": None}, {"causal": True}, {"reference": "average"}])
def test_trials_that_were_prepared_otherwise_are_refused(decoder, change):
    source = Arrays(signals=SIGNALS, sfreq=SFREQ, channel_names=CHANNELS)
    trials = source.load(Preprocessing(**decoder.info.preprocessing.describe() | change))
    with pytest.raises(InputError, match=f"prepared with {next(iter(change))}="):
        decoder.predict(trials)


def test_options_for_trials_that_are_already_cut_are_refused(decoder):
    with pytest.raises(InputError, match="window cannot apply"):
        decoder.predict(decoder.read(SIGNALS), window=(1, 3))


def test_a_raw_gives_the_same_as_its_file(decoder, tmp_path):
    raw = mne.io.RawArray(1e-6 * np.hstack(SIGNALS), mne.create_info(CHANNELS, SFREQ, "eeg"))
    raw.set_annotations(mne.Annotations(2 * np.arange(40), 0, LABELS))
    raw.save(path := tmp_path / "a_raw.fif", fmt="double")
    events = ["loud", "quiet"]
    assert_close(*(decoder.predict_proba(data, events=events) for data in (raw, path)))
    assert (decoder.predict(raw, events=events) == LABELS).mean() > 0.9
