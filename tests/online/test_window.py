"""Dirty signal: what is ordinary decodes, and the rest is named."""

import warnings

import numpy as np
import pytest
from scipy import signal

from spdnet_lightning import DataWarning, Files, OnlineDecoder
from spdnet_lightning.models.pipeline import load_pipeline
from spdnet_lightning.online.quality import electrode_quality
from spdnet_lightning.online.replay import open_replay
from spdnet_lightning.online.streaming import decoder_for, stream
from spdnet_lightning.pipelines.fitting import fit_decoders
from tests.online.conftest import PERSON

SFREQ = 128


@pytest.fixture
def minute(recording):
    return recording.signals[:, : 60 * SFREQ].copy()


def hum(hertz, n_samples):
    return np.sin(2 * np.pi * hertz * np.arange(n_samples) / SFREQ)


def p_first(made, after):
    return np.array([one.probabilities[0] for one in made if one.time > after])


@pytest.mark.parametrize(("hertz", "size"), [(50, 1000), (49.8, 20_000), (50.3, 3000)])
def test_offsets_drift_and_mains_on_one_electrode_change_no_decision(hertz, size, decoder, minute):
    clean = OnlineDecoder(decoder, interval=0.5).push(minute)
    minute += np.array([[40_000], [-9_000], [100]]) + np.linspace(0, 3000, minute.shape[1])
    minute[0] += size * hum(hertz, minute.shape[1])
    minute[:, 0] = 0
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        dirty = OnlineDecoder(decoder, interval=0.5).push(minute)
    assert {one.reason for one in dirty} == {"filling the first window", None}
    np.testing.assert_allclose(p_first(dirty, 3), p_first(clean, 3), atol=0.02)
    assert {str(note.message)[:22] for note in notes} == {"Strong mains hum on C3"}


@pytest.mark.filterwarnings("ignore::spdnet_lightning.DataWarning")
def test_hum_that_the_model_was_trained_with_is_left_in(minute):
    pipeline = load_pipeline("phase_spdnet").changed({"preprocessing": {"causal": True}})
    trials = PERSON.load(pipeline.preprocessing)[:40]
    minute[0] += 3000 * hum(50, minute.shape[1])
    filtered = trials.preprocessing.apply_filters(minute, SFREQ)
    leak = trials.preprocessing.apply_filters(3000 * hum(50, 1000)[None], SFREQ)[0]
    trials.signals[:, 0] += leak[-trials.layout.n_samples :]
    decoder = fit_decoders(pipeline, [(trials, 0)])[0].decoder
    last = OnlineDecoder(decoder, interval=1).push(minute)[-1]
    trials.signals[0] = filtered[:, 57 * SFREQ : 59 * SFREQ + 1]
    np.testing.assert_allclose(last.probabilities, decoder.predict_proba(trials[:1])[0], atol=1e-6)


@pytest.mark.filterwarnings("ignore::spdnet_lightning.DataWarning")
def test_a_recording_with_mains_and_offsets_is_decoded_as_predict_does(public_data):
    folder = public_data / "cases" / "stream_mains"
    pipeline = load_pipeline("phase_spdnet").changed({"preprocessing": {"causal": True}})
    source = Files(path=folder / "day1_raw.fif", events=["1", "2"], window=2)
    decoder = fit_decoders(pipeline, [(source.load(pipeline.preprocessing), 0)])[0].decoder
    played = open_replay(str(folder / "day2_raw.fif"), np.inf, {}, decoder.info)
    summary = stream(played, decoder_for(played, decoder))
    assert summary.score.n_correct >= 19
    assert set(summary.abstentions) == {"filling the first window"}


def test_one_noisy_electrode_is_named_and_the_unit_is_not_blamed(decoder, minute):
    minute[2, : 20 * SFREQ] *= 100
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        made = OnlineDecoder(decoder, interval=1).push(minute)
    assert {one.reason for one in made[3:20]} == {"noisy channel C4"}
    assert all(one.label for one in made[24:])


def test_blinks_and_muscle_bursts_have_their_own_reasons(decoder, minute):
    minute[:, 20 * SFREQ : 20 * SFREQ + 40] += 200 * signal.windows.hann(40)
    noise = np.random.default_rng(0).normal(0, 50, SFREQ)
    minute[0, 40 * SFREQ : 41 * SFREQ] += signal.sosfilt(
        signal.butter(2, 20, "high", fs=SFREQ, output="sos"), noise
    )
    times = {}
    for one in OnlineDecoder(decoder).push(minute)[25:]:
        times.setdefault(one.reason, []).append(one.time)
    assert set(times) == {None, "blink or movement", "muscle burst"}
    assert 20 < min(times["blink or movement"]) < max(times["blink or movement"]) < 21
    assert 40 < min(times["muscle burst"]) < 40.6 and 43 < max(times["muscle burst"]) < 43.6
    assert all(one.label for one in OnlineDecoder(decoder, artefacts=0).push(minute)[25:])


def test_a_lasting_change_locks_nobody_out(decoder, minute):
    minute[0, 20 * SFREQ :] += np.random.default_rng(0).normal(0, 40, 40 * SFREQ)
    made = OnlineDecoder(decoder, interval=1).push(minute)
    assert made[22].reason == "muscle burst" and all(one.label for one in made[27:])


def test_bridged_electrodes_are_named_once_and_on_the_practice_page(decoder, minute):
    assert electrode_quality(minute[:, -2 * SFREQ :], SFREQ) == ["good"] * 3
    minute[2] = minute[0] + np.random.default_rng(0).normal(0, 0.3, minute.shape[1])
    with pytest.warns(DataWarning, match="C3 and C4 carry nearly the same") as notes:
        OnlineDecoder(decoder, interval=1).push(minute)
    assert len(notes) == 1
    assert electrode_quality(minute[:, -2 * SFREQ :], SFREQ) == ["bridged", "good", "bridged"]
