"""XDF files with the faults of real Lab Streaming Layer sessions."""

import numpy as np
import pytest

from spdnet_lightning.core.errors import DataWarning, InputError
from tests.data.helpers import CHANNELS, cues, load, noise, notes, read
from tests.data.readers.writers import stream, write_xdf

ROWS = np.arange(7500)
TIMES = 5000 + ROWS / 250
ONSETS = np.array([1, 9, 13, 17, 21, 28])
NAMES = ["left", "right"] * 3
CUES = list(zip(NAMES, ONSETS, strict=True))
MARKERS = stream("Cues", "Markers", 0, 5000 + ONSETS, NAMES)
# Each chunk of 10 samples is stamped up to 20 ms early or late.
JITTER = np.repeat(np.random.default_rng(0).uniform(-0.02, 0.02, 750), 10)


def eeg(stamps=TIMES, rows=ROWS, rate=250):
    return stream("Amp", "EEG", rate, stamps[rows], noise(len(ROWS), 3)[rows], CHANNELS)


@pytest.fixture
def save(tmp_path):
    return lambda *streams: write_xdf(tmp_path / "a.xdf", *streams)


def onsets(found):
    return [event.onset for event in found.events]


@pytest.mark.parametrize(
    "stamps",
    [TIMES + JITTER, TIMES + np.where(ROWS >= 2200, (0.6 - (ROWS - 2200) // 10 * 0.04).clip(0), 0)],
    ids=["jitter", "stall"],
)
def test_untidy_stamps_move_no_marker(save, stamps):
    with notes() as told:
        found = read(save(eeg(stamps), MARKERS))
    assert (found.signals.shape, told) == ((3, 7500), [])
    np.testing.assert_allclose(onsets(found), ONSETS, atol=0.01)


@pytest.mark.parametrize("seconds", [0.02, 0.4, 1.8, 5])
def test_a_drop_out_leaves_a_gap_and_moves_no_marker(save, seconds):
    rows = ROWS[(ROWS < 750) | (750 + 250 * seconds <= ROWS)]
    with pytest.warns(DataWarning, match=f"lacks {seconds} s of samples, after 3.0 s"):
        found = read(save(eeg(rows=rows), MARKERS))
    assert cues(found) == CUES
    np.testing.assert_allclose(found.signals[:, rows], noise(7500, 3).T[:, rows], atol=1e-4)


@pytest.mark.parametrize("n_lost", [30, 450])
def test_markers_find_their_samples_after_a_drop_out_amid_jitter(save, n_lost):
    rows = ROWS[(ROWS < 1000) | (1000 + n_lost <= ROWS)]
    with notes():
        found = read(save(eeg(TIMES + JITTER, rows), MARKERS))
    origin_of_sample = np.interp(onsets(found), found.clock.offsets, rows)
    np.testing.assert_allclose(origin_of_sample / 250, ONSETS, atol=0.01)


@pytest.mark.parametrize("rate", [0, 1, 10, 250])
@pytest.mark.parametrize("values", [NAMES, [1, 1, 2, 2, 2, 1], [[1.0, 7], [2, 8]] * 3])
def test_markers_keep_their_stamps_whatever_their_stream_states_or_holds(save, rate, values):
    found = read(save(eeg(), stream("Cues", "Markers", rate, 5000 + ONSETS, values)))
    assert onsets(found) == pytest.approx(ONSETS)
    assert found.events[0].name in ("left", "1")


def test_a_sampled_trigger_stream_gives_an_event_for_each_pulse(save):
    codes = 3 * np.isin(ROWS // 25, 10 * ONSETS)
    found = read(save(eeg(), stream("Trigger", "", 250, TIMES, codes)))
    assert cues(found) == [("3", onset) for onset in ONSETS]


@pytest.mark.parametrize(("name", "delay"), [("Cues", 0), ("Copy", 0.005)])
def test_a_marker_that_was_recorded_twice_counts_once(save, name, delay):
    again = stream(name, "Markers", 0, 5000 + delay + ONSETS, NAMES)
    assert cues(read(save(eeg(), MARKERS, again))) == CUES


def test_a_wrong_nominal_rate_is_told_and_can_be_overruled(save):
    path = save(eeg(rate=500), MARKERS)
    with pytest.warns(DataWarning, match="stamps give 250 Hz.*`sfreq`"):
        assert read(path).signals.shape[1] == 7500
    with notes() as told:
        found = read(path, sfreq=250)
    assert (found.sfreq, found.seconds, cues(found), told) == (250, 30, CUES, [])


def test_eeg_that_states_no_rate_gets_that_of_its_stamps(save):
    found = read(save(eeg(rate=0), MARKERS))
    assert (found.sfreq, cues(found)) == (250, CUES)


@pytest.mark.parametrize("jump", [2e5, -5, -4000])
@pytest.mark.parametrize("markers_jump_too", [False, True])
def test_a_jump_of_the_clock_loses_only_what_cannot_be_placed(save, jump, markers_jump_too):
    stamps = 5000 + ONSETS + (jump - 1) * (ONSETS > 14) * markers_jump_too
    markers = stream("Cues", "Markers", 0, stamps, NAMES)
    with notes() as told:
        found = read(save(eeg(TIMES + (jump - 1) * (ROWS >= 3500)), markers))
        trials = load(found, window=(0, 1.5))
    assert any("jumps at 14.0 s" in note for note in told)
    assert any("Left out 3 event" in note for note in told) != markers_jump_too
    expected = [1, 9, 17, 21, 28] if markers_jump_too else [1, 9]
    assert trials.table["onset"].tolist() == pytest.approx(expected)


def test_markers_on_another_clock_are_told(save):
    with pytest.warns(DataWarning, match="another clock"):
        read(save(eeg(), stream("Cues", "Markers", 0, 1.7e9 + ONSETS, NAMES)))


@pytest.mark.parametrize("names", [None, "Fz,C3,Cz,C4,Pz,PO7,Oz,PO8"])
def test_a_unicorn_gives_its_eight_electrodes_and_its_counter_the_losses(save, names):
    rows = ROWS[ROWS % 3000 != 2999]
    values = np.c_[noise(7500, 14), np.full(7500, 93.3), 1000 + ROWS, np.ones(7500)]
    unicorn = stream("UN-1", "Data", 250, (TIMES + JITTER)[rows], values[rows])
    with notes() as told:
        found = read(save(unicorn, MARKERS), channel_names=names)
    assert found.channels == tuple((names or "1,2,3,4,5,6,7,8").split(","))
    assert found.signals.shape[1] == 7500 and len(found.events) == 6
    assert "'UN-1' is read as the EEG" in told[0] and "lacks 0.008 s" in told[1]


def test_two_eeg_streams_of_one_name_can_be_told_apart(save):
    path = save(eeg(), eeg(rows=ROWS[:500]))
    with pytest.raises(InputError, match="`stream` from: 'Amp-0', 'Amp-1'"):
        read(path)
    assert read(path, stream="Amp-1").seconds == 2


def test_a_stream_whose_sender_was_restarted_is_read_whole(save):
    with pytest.warns(DataWarning, match="lacks 2 s of samples, after 10.0 s"):
        found = read(save(eeg(rows=ROWS[:2500]), MARKERS, eeg(rows=ROWS[3000:])))
    assert (found.seconds, cues(found)) == (30, CUES)


def lossy(kept, chunk, first=30, last=70, jitter=0.04):
    """110 s at 125 Hz. In between, ``kept`` samples of each chunk arrive, stamped with jitter."""
    rows = np.arange(13750)
    stamps = (
        5000 + rows / 125 + np.random.default_rng(1).uniform(-jitter, jitter, 13750)[rows // chunk]
    )
    rows = rows[(rows % chunk < kept) | (rows < 125 * first) | (rows >= 125 * last)]
    # The second channel counts the true time, in a way that passes for a signal.
    signals = np.c_[noise(13750), np.arange(13750) + noise(13750, seed=1)]
    onsets = 2 + 7.5 * np.arange(14)
    cues = stream("Cues", "Markers", 0, 5000 + onsets, ["left", "right"] * 7)
    return stamps[rows], signals[rows], cues


@pytest.mark.parametrize("rate", [125, 0])
@pytest.mark.parametrize(
    ("kept", "chunk", "first", "last", "n_trials"),
    [
        (8, 20, 30, 68, 9),
        (8, 10, 30, 68, 9),
        (3, 4, 30, 68, 9),
        (10, 20, 30, 110, 4),
        (32, 33, 30, 68, None),
    ],
)
def test_no_trial_spans_more_than_its_window_however_small_each_loss(
    save, rate, kept, chunk, first, last, n_trials
):
    stamps, signals, markers = lossy(kept, chunk, first, last)
    with notes() as told:
        found = read(save(stream("Amp", "EEG", rate, stamps, signals, ["C3", "C4"]), markers))
        trials = load(found, window=(0, 4), band=None)
    assert found.sfreq == 125 and found.seconds == pytest.approx(110, abs=1)
    assert len(trials) + trials.n_dropped == 14 and "lacks" in told[0]
    # A loss of 3% is filled in, unless the jitter makes it look heavier.
    assert len(trials) == n_trials if n_trials else len(trials) > 11
    clock = trials.signals[:, 1] / 125
    np.testing.assert_allclose(clock[:, -25:].mean(1) - clock[:, :25].mean(1), 3.8, atol=0.1)


def test_small_losses_throughout_are_made_up_for(save):
    stamps, signals, markers = lossy(23, 25, 0, 110)
    with notes():
        found = read(save(stream("Amp", "EEG", 125, stamps, signals, ["C3", "C4"]), markers))
    assert found.seconds == pytest.approx(110, abs=0.5) and np.isfinite(found.signals).all()


@pytest.mark.parametrize("drift", [-0.005, 0, 0.005])
@pytest.mark.parametrize("chunk", [1, 20, 100])
def test_jitter_and_drift_are_no_loss(save, chunk, drift):
    stamps, signals, _ = lossy(chunk, chunk, jitter=0.06)
    with notes() as told:
        found = read(save(stream("Amp", "EEG", 125, stamps * (1 + drift), signals, ["C3", "C4"])))
    assert (found.signals.shape[1], told) == (13750, [])
