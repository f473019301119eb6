import gc
import tracemalloc

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from spdnet_lightning import DataWarning, InputError, OnlineDecoder

SFREQ = 128


def sound(decisions):
    return [decision for decision in decisions if decision.label]


def probabilities(decisions):
    return np.array([decision.probabilities for decision in decisions])


def in_chunks(online, signals, cuts):
    return [made for chunk in np.split(signals, cuts, axis=1) for made in online.push(chunk)]


def accuracy(decisions, recording):
    """The share of trials, after the first ten, that are named rightly at their end."""
    label_at = {decision.time: decision.label for decision in decisions}
    return np.mean([label_at[event.onset + 2] == event.name for event in recording.events[10:]])


@pytest.mark.parametrize(
    ("pipeline", "preprocessing"),
    [
        ("phase_spdnet", {}),
        ("phase_spdnet", {"resample": 100, "notch": 50, "reference": "average"}),
        ("phase_spdnet", {"resample": 200, "channels": ["C4", "C3"], "reference": ["Cz"]}),
        ("fb_ts_lr", {}),
    ],
)
def test_live_probabilities_are_those_of_the_file(
    pipeline, preprocessing, fit_live, recording, recording_file
):
    decoder = fit_live(pipeline, **preprocessing)
    online = OnlineDecoder(decoder, SFREQ, recording.channels, interval=0.5, artefacts=0)
    cuts = np.sort(np.random.default_rng(0).integers(0, recording.signals.shape[1], 500))
    at = {round(made.time, 1): made for made in in_chunks(online, recording.signals, cuts)}
    live = probabilities(at[event.onset + 2] for event in recording.events)
    np.testing.assert_allclose(live, decoder.predict_proba(recording_file), rtol=0, atol=1e-6)


@given(cuts=st.lists(st.integers(0, 8 * SFREQ), max_size=60))
def test_chunking_changes_nothing_even_with_state_and_faults(cuts, decoder, recording):
    signals = recording.signals[:, : 8 * SFREQ].copy()
    signals[0, 500] = np.nan
    options = {"interval": 0.25, "smoothing": 0.5, "recentre": True, "learn": True}
    first, second = (OnlineDecoder(decoder, **options) for _ in range(2))
    for online in (first, second):
        online.cue("left_hand", 0.5)
    whole, cut = first.push(signals), in_chunks(second, signals, sorted(cuts))
    assert first.n_learned == second.n_learned == 1
    assert len(sound(whole)) > 10
    assert [(d.time, d.label, d.reason) for d in cut] == [(d.time, *d[2:]) for d in whole]
    np.testing.assert_allclose(probabilities(cut), probabilities(whole), rtol=0, atol=1e-6)


def test_samples_may_come_one_at_a_time_in_any_channel_order_and_unit(model_file, signals):
    expected = OnlineDecoder(model_file).push(signals)
    names = ["EEG C4-REF", "ECG", "cz", "C3"]
    volts = 1e-6 * np.insert(signals[::-1], 1, np.nan, axis=0)
    found = in_chunks(OnlineDecoder(model_file, SFREQ, names, 1e6), volts, signals.shape[1])
    np.testing.assert_allclose(probabilities(found), probabilities(expected), rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("rows", "length", "value", "reason"),
    [
        (1, 1, np.nan, "missing samples in Cz"),
        (2, 1, -np.inf, "missing samples in C4"),
        (0, SFREQ, 0, "flat channel C3"),
        (slice(2), SFREQ, 40, "flat channel C3, Cz"),
    ],
)
def test_it_abstains_while_a_fault_is_in_the_window_and_then_recovers(
    rows, length, value, reason, decoder, signals
):
    clean = OnlineDecoder(decoder).push(signals)
    signals[rows, 4 * SFREQ : 4 * SFREQ + length] = value
    spoilt = OnlineDecoder(decoder).push(signals)
    # A channel is known to be flat only once it has been so for a tenth of a second.
    first, last = 4 + 0.1 * reason.startswith("flat"), 6 + (length - 1) / SFREQ
    during = [decision for decision in spoilt if first <= decision.time <= last]
    assert {(decision.label, decision.reason) for decision in during} == {(None, reason)}
    assert (probabilities(during) == 0.5).all()
    assert all(decision.label for decision in spoilt if decision.time > last + 0.3)
    np.testing.assert_allclose(spoilt[-1].probabilities, clean[-1].probabilities, atol=1e-6)


def test_a_peak_spoils_the_windows_that_hold_it_or_its_ringing(decoder, signals):
    clean = OnlineDecoder(decoder).push(signals)
    signals[0, 4 * SFREQ : 4 * SFREQ + 2] = 1e5
    spoilt = OnlineDecoder(decoder).push(signals)
    reasons = {decision.reason for decision in spoilt if 4.05 <= decision.time <= 6.5}
    assert reasons == {"signal far larger than in training"}
    after = np.array([decision.time > 6.8 for decision in spoilt])
    np.testing.assert_allclose(probabilities(spoilt)[after], probabilities(clean)[after], atol=0.02)


@pytest.mark.parametrize("jump", [0.2, 60, -1, np.nan])
@pytest.mark.parametrize("cut", [4 * SFREQ, 5 * SFREQ])
def test_a_jump_of_the_timestamps_is_a_gap(jump, cut, decoder, signals):
    times = np.arange(signals.shape[1]) / SFREQ
    times[4 * SFREQ : 4 * SFREQ + 1 if np.isnan(jump) else None] += jump
    online = OnlineDecoder(decoder, interval=1)
    made = online.push(signals[:, :cut], times[:cut]) + online.push(signals[:, cut:], times[cut:])
    gap = ["gap in the signal"] * 3
    assert [decision.reason for decision in made[2:7]] == [None, None, *gap]
    assert made[-1].label and made[-1].time == times[11 * SFREQ]


def test_jitter_is_no_gap(decoder, signals):
    times = np.arange(signals.shape[1]) / SFREQ
    times += np.random.default_rng(0).uniform(0, 0.05, len(times))
    assert all(made.label for made in OnlineDecoder(decoder).push(signals, times)[25:])


def test_an_interruption_lasts_until_the_window_is_full_again(decoder, signals):
    online = OnlineDecoder(decoder, interval=1)
    assert online.push(signals[:, : 4 * SFREQ - 9])[-1].label
    assert online.interrupt("cable out")[2:] == (None, "cable out")
    after = online.push(signals[:, 4 * SFREQ - 9 :])
    assert [decision.reason for decision in after[:4]] == ["cable out"] * 3 + [None]


def test_a_flat_reference_can_be_allowed(decoder, signals):
    signals[1] = 0
    assert not sound(OnlineDecoder(decoder).push(signals))
    assert OnlineDecoder(decoder, allow_flat=["cz"]).push(signals)[-1].label


@pytest.mark.parametrize("gain", [1e-6, 1e3])
def test_a_wrong_unit_is_never_decoded(gain, decoder, signals):
    with pytest.warns(DataWarning, match="set its scale"):
        assert not sound(OnlineDecoder(decoder).push(gain * signals))


def test_a_late_caller_gets_only_the_newest_decision(decoder, signals):
    (newest,) = OnlineDecoder(decoder).push(signals, latest_only=True)
    expected = OnlineDecoder(decoder).push(signals)[-1]
    assert newest.time == expected.time
    np.testing.assert_allclose(newest.probabilities, expected.probabilities)


def test_smoothing_is_an_exponential_mean_and_the_threshold_applies_to_it(decoder, signals):
    plain = probabilities(OnlineDecoder(decoder, interval=0.25).push(signals)[8:])
    expected, kept = plain.copy(), np.exp(-0.25 / 0.5)
    for step in range(1, len(plain)):
        expected[step] = kept * expected[step - 1] + (1 - kept) * plain[step]
    made = OnlineDecoder(decoder, interval=0.25, smoothing=0.5, threshold=0.7).push(signals)[8:]
    np.testing.assert_allclose(probabilities(made), expected)
    assert [decision.label is None for decision in made] == list(expected.max(1) < 0.7)
    assert {decision.reason for decision in made} == {None, "below the threshold"}


def test_recentring_undoes_a_change_of_gain_and_leaves_the_model_alone(decoder, recording):
    before = decoder.whitening[0].root.clone()
    drifted = recording.signals * np.array([[1.5], [1], [0.7]])
    fixed, following = (
        accuracy(OnlineDecoder(decoder, interval=1, recentre=recentre).push(drifted), recording)
        for recentre in (False, True)
    )
    assert fixed < 0.7 and following > 0.85
    assert torch.equal(decoder.whitening[0].root, before)


def test_a_zero_phase_model_is_warned_of_and_still_decodes(fit_live, recording):
    decoder = fit_live(causal=False)
    with pytest.warns(DataWarning, match="causal=True"):
        online = OnlineDecoder(decoder, interval=1)
    assert accuracy(online.push(recording.signals), recording) > 0.7


def test_memory_is_flat_over_an_hour(decoder, recording):
    online = OnlineDecoder(decoder, interval=2, smoothing=1, recentre=True, learn=True, artefacts=0)
    minute = recording.signals[:, : 60 * SFREQ].copy()
    minute[0, 100] = np.nan
    held = []
    tracemalloc.start()
    for number in range(60):
        # Each minute starts with a gap.
        times = 61 * number + np.arange(60 * SFREQ) / SFREQ
        for event in recording.events[1:14:3]:
            online.cue(event.name, 61 * number + event.onset)
        assert online.push(minute, times)[-1].label
        if number in (9, 59):
            gc.collect()
            held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert online.n_learned > 250
    # Python's own caches fill by some 20 kB; keeping each decision would take 400 kB.
    assert held[1] - held[0] < 100_000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channels": ["C3", "C4"]}, "Cz"),
        ({"sfreq": 50}, "Nyquist"),
        ({"interval": 0}, "interval"),
        ({"threshold": 80}, "threshold"),
        ({"false_activations": 1}, "no rest detector"),
        ({"smooting": 1}, "smoothing"),
    ],
)
def test_bad_settings_are_refused(options, message, decoder):
    with pytest.raises(InputError, match=message):
        OnlineDecoder(decoder, **options)


def test_bad_chunks_are_refused_and_cost_nothing(decoder, signals):
    online = OnlineDecoder(decoder)
    with pytest.raises(InputError, match="Transpose"):
        online.push(signals.T)
    with pytest.raises(InputError, match="one a sample"):
        online.push(signals, [0.0])
    expected = OnlineDecoder(decoder).push(signals)
    assert np.array_equal(probabilities(online.push(signals)), probabilities(expected))


def test_a_short_window_decides_sooner_and_as_the_model_does_on_such_trials(decoder, recording):
    made = OnlineDecoder(decoder, window=1, interval=0.5, artefacts=0).push(recording.signals)
    assert sound(made)[0].time == 1
    filtered = decoder.info.preprocessing.apply_filters(recording.signals, SFREQ)
    last = filtered[None, :, round(made[-1].time * SFREQ) - SFREQ :][..., : SFREQ + 1]
    expected = decoder.with_window(1, 2)(torch.tensor(last)).softmax(-1).detach()[0]
    np.testing.assert_allclose(made[-1].probabilities, expected, atol=1e-6)


def test_the_pretrained_model_takes_any_ordinary_size_but_not_volts(recording):
    signals = recording.signals[:, : 30 * SFREQ]
    plain, small = (OnlineDecoder("left_right_hand", SFREQ).push(signals / n) for n in (1, 20))
    assert len(sound(plain)) > 200
    np.testing.assert_allclose(probabilities(small), probabilities(plain), atol=1e-6)
    with pytest.warns(DataWarning, match="set its scale"):
        assert not sound(OnlineDecoder("left_right_hand", SFREQ).push(1e-6 * signals))


def test_recentring_needs_a_model_that_whitens(fit_live):
    with pytest.raises(InputError, match="does not whiten"):
        OnlineDecoder(fit_live("fb_ts_lr"), recentre=True)
