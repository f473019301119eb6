"""Time stamps as wireless headsets, loggers and spreadsheets leave them."""

import numpy as np
import pandas as pd
import pytest

from spdnet_lightning.core.errors import DataWarning, InputError
from tests.data.helpers import CHANNELS, cues, load, noise, notes, read

ROWS = np.arange(7500)
DATES = pd.to_datetime(1.7e9 + ROWS / 250, unit="s")

BURSTS = 1.7e9 + (ROWS // 10 * 10 + 9) / 250 + ROWS % 10 * 1e-5
CUES = [("1", 2.0 + 4 * n) for n in range(7)]


def stalled(seconds):
    """The stamps of a computer that hangs 9 s in, and then takes in the waiting samples at once."""
    return np.where(
        ROWS >= 2250, np.maximum(ROWS / 250, 9 + seconds + (ROWS - 2250) * 1e-4), ROWS / 250
    )


@pytest.fixture
def save(tmp_path):
    def write(time, rows=ROWS, channels=CHANNELS, **columns):
        table = pd.DataFrame(noise(len(ROWS), len(channels)), columns=channels)
        table = table.assign(time=time, marker=1 * (ROWS % 1000 == 500), **columns)
        table.iloc[rows].dropna(axis=1).to_csv(tmp_path / "a.csv", index=False)
        return tmp_path / "a.csv"

    return write


@pytest.mark.parametrize(
    "time",
    [
        1.7e9 + ROWS // 120 * 120 / 250 + ROWS % 120 * 1e-5,
        1.7e9 + ROWS // 250 + ROWS % 250 * 1e-5,
        1.7e9 + ROWS // 250,
        ROWS / 250 + np.random.default_rng(0).exponential(0.001, len(ROWS)),
        DATES.strftime("%M:%S.%f").str[:-5],
        DATES.strftime("%H:%M:%S,%f").str[:-3],
        stalled(0.23),
        stalled(3),
        np.where(ROWS == 3000, 0, 1.7e9 + ROWS / 250),
    ],
    ids=[
        "bursts",
        "long bursts",
        "whole seconds",
        "jitter",
        "Excel",
        "comma",
        "stall",
        "long stall",
        "stray",
    ],
)
def test_an_untidy_clock_gives_the_rate_and_no_false_pause(save, time):
    with notes() as told:
        found = read(save(time))
    assert (found.sfreq, found.signals.shape[1], told) == (250, len(ROWS), [])


@pytest.mark.parametrize(
    ("time", "cause"),
    [
        (DATES.strftime("%d/%m/%Y %H:%M"), "Set `sfreq`"),
        (45000 + ROWS / 250 / 86400, "Set `sfreq`"),
        (pd.to_datetime(ROWS, unit="s"), "too few for raw EEG"),
        (163503.59 + ROWS / 19.96, "too few for raw EEG"),
        (ROWS[::-1] / 250, "run backwards"),
    ],
    ids=["whole minutes", "days", "one row a second", "a motion sensor", "newest first"],
)
def test_a_clock_that_cannot_give_the_rate_is_refused(save, time, cause):
    with pytest.raises(InputError, match=cause):
        read(save(time))


@pytest.mark.parametrize(("n_lost", "n_missing"), [(2, 0), (15, 15)])
def test_lost_samples_shift_neither_the_rate_nor_the_events(save, n_lost, n_missing):
    with pytest.warns(DataWarning, match="lacks"):
        found = read(save(ROWS / 250, ROWS[1000 - n_lost > ROWS % 1000]))
    assert found.sfreq == 250 and cues(found) == CUES
    assert np.isnan(found.signals[0]).sum() == 7 * n_missing


def test_no_trial_crosses_the_seam_of_joined_recordings(save):
    with pytest.warns(DataWarning, match="jumps at 11.0, 22.0 s"):
        found = read(save(ROWS % 2750 / 250))
    with pytest.warns(DataWarning, match="1 trial in a stretch marked bad, at 10 s"):
        assert len(load(found, events=["1"], window=(0, 1.5))) == 6


@pytest.mark.parametrize("time", [BURSTS, np.nan], ids=["bursts", "no stamps"])
@pytest.mark.parametrize("counter", [ROWS % 256, 2 * ROWS % 256, ROWS + 77])
def test_a_counter_shows_the_losses_that_the_stamps_hide(save, time, counter):
    rate = {"sfreq": 250} if time is np.nan else {}
    with pytest.warns(DataWarning, match="lacks 2.32 s"):
        found = read(save(time, ROWS[ROWS // 10 % 13 != 5], Counter=counter), **rate)
    assert (found.sfreq, found.signals.shape[1], cues(found)) == (250, len(ROWS), CUES)


def test_the_stamps_add_the_whole_cycles_that_a_counter_cannot_show(save):
    with pytest.warns(DataWarning, match="lacks 2.4 s"):
        found = read(save(BURSTS, ROWS[(ROWS < 700) | (ROWS >= 1300)], Counter=ROWS % 256))
    assert cues(found) == CUES


def test_an_unbroken_counter_beats_a_step_in_the_stamps(save):
    with notes() as told:
        found = read(save(ROWS / 250 + 0.4 * (ROWS > 3000), Counter=ROWS % 256))
    assert (found.signals.shape[1], cues(found), told) == (len(ROWS), CUES, [])


@pytest.mark.parametrize(
    ("channels", "sfreq"), [(CHANNELS, 230.8), ([f"EXG Channel {n}" for n in range(8)], 250)]
)
def test_hidden_losses_are_told_and_do_not_lower_a_known_boards_rate(save, channels, sfreq):
    with pytest.warns(DataWarning, match="250 Hz.* 1 sample in 13 was lost"):
        found = read(save(BURSTS, ROWS[ROWS // 10 % 13 != 12], channels))
    assert found.sfreq == pytest.approx(sfreq, abs=0.1)


@pytest.mark.parametrize("row", [0, 3000])
def test_one_spoilt_count_loses_no_sample(save, row):
    with notes() as told:
        found = read(save(BURSTS, Counter=np.where(row == ROWS, 77, ROWS % 256)))
    assert (found.sfreq, found.signals.shape[1], cues(found), told) == (250, len(ROWS), CUES, [])


def test_rows_that_were_saved_again_are_read_once(save):
    with pytest.warns(DataWarning, match="repeats 600 of its rows"):
        found = read(save(BURSTS, np.r_[ROWS[:3000], ROWS[2400:]], Counter=ROWS % 256))
    assert (found.sfreq, cues(found)) == (250, CUES)
    np.testing.assert_allclose(found.signals, noise(len(ROWS), 3).T)


def test_many_long_pauses_are_not_taken_for_bursts(save):
    pauses = np.cumsum([0, 9, 70, 53, 52, 20, 300, 33, 9, 10])[ROWS // 750]
    with pytest.warns(DataWarning, match="lacks 556 s"):
        assert read(save(ROWS / 250 + pauses)).sfreq == 250
