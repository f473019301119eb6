"""Following the advice of a reader, or of inspect, leads to the right trials."""

import json
import shlex
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from tests.cli.test_inspect import suggested
from tests.data.helpers import CHANNELS, noise, raw
from tests.data.readers.test_arrays import cells
from tests.data.readers.writers import stream, write_xdf

TIMES = np.arange(3200) / 128
ONSETS, CODES = 1 + 2 * np.arange(12), np.array([1, 2, 2, 1] * 3)
PULSES = np.zeros(3200, dtype=int)
PULSES[128 * ONSETS] = CODES
TABLE = pd.DataFrame(noise(3200, 3), columns=CHANNELS)
EVENTS = pd.DataFrame({"onset": ONSETS, "label": CODES})


def no_rate():
    TABLE.assign(marker=PULSES).to_csv("a.csv", index=False)


def unnamed_labels():
    TABLE.assign(time=TIMES, hand=PULSES).to_csv("a.csv", index=False)


def events_with_another_name():
    TABLE.assign(time=1.7e9 + TIMES).to_csv("eeg_data.csv", index=False)
    EVENTS.rename(columns={"onset": "timestamp"}).eval("timestamp = timestamp + 1.7e9").to_csv(
        "event_data.csv", index=False
    )


def row_for_each_channel():
    TABLE.T.to_csv("a.csv", header=False)
    EVENTS.to_csv("a_events.csv", index=False)


def row_for_each_trial():
    np.savetxt("a.csv", np.c_[noise(12, 256), CODES], delimiter=",", fmt="%g")


def two_signals():
    np.savez("a.npz", raw=noise(12, 3, 128), clean=noise(12, 3, 128, seed=1), y=CODES, fs=128)


def two_sets_of_labels():
    np.savez("a.npz", X=noise(12, 3, 128), labels=CODES, targets=CODES + 5, fs=128)


def unclear_axes():
    np.savez("a.npz", X=noise(12, 40, 128), y=CODES, fs=128)


def epochs_without_labels():
    np.savez("a.npz", X=noise(12, 3, 128), fs=128, channels=CHANNELS)
    np.savetxt("classes.log", CODES, fmt="%d")


def header_apart():
    savemat("s.mat", {"s": noise(3200, 3)})
    event = {"TYP": CODES, "POS": 128 * ONSETS + 1}
    savemat("h.mat", {"h": {"SampleRate": 128, "Label": cells(CHANNELS), "EVENT": event}})


def two_streams():
    signals = [stream(name, "EEG", 128, TIMES, noise(3200, 3)) for name in ("Amp", "Filtered")]
    write_xdf(Path("a.xdf"), *signals, stream("Cues", "Markers", 0, ONSETS, CODES))


def no_events():
    raw(events=()).resample(64, verbose="error").save("a_raw.fif", verbose="error")
    EVENTS.assign(onset=ONSETS / 3).to_csv("cues.log", index=False)


@pytest.mark.parametrize(
    ("write", "steps"),
    [
        (no_rate, ["sfreq 128"]),
        (unnamed_labels, ["marker hand"]),
        (events_with_another_name, ["events_file event_data.csv"]),
        (row_for_each_channel, ["axes '[channels, samples]'", "sfreq 128"]),
        (row_for_each_trial, ["axes '[trials, samples]'", "sfreq 128"]),
        (two_signals, ["variable clean"]),
        (two_sets_of_labels, ["marker labels"]),
        (unclear_axes, ["axes '[trials, channels, samples]'"]),
        (epochs_without_labels, ["axes '[trials, channels, samples]'", "events_file classes.log"]),
        (header_apart, ["events_file h.mat"]),
        (two_streams, ["stream Amp"]),
        (no_events, ["events_file cues.log"]),
    ],
)
def test_each_refusal_names_the_option_that_mends_it(cli, write, steps):
    write()
    given = []
    for step in steps:
        result = cli("inspect", ".", *given)
        assert "To train" not in result.stdout
        name, value = shlex.split(step)
        assert f"--data.source.{name}" in result.stdout + result.stderr
        given += [f"--data.source.{name}", value]
    result = cli("inspect", ".", *given)
    assert "1 (6), 2 (6)" in result.stdout
    trained = cli(*suggested(result), "--pipeline", "mdm", "--report", "false")
    assert trained.returncode == 0, trained.stderr


def test_a_cue_with_a_closing_partner_gives_the_window(cli):
    TABLE.assign(time=TIMES).to_csv("a.csv", index=False)
    starts = EVENTS.assign(label=[f"start_{code}" for code in CODES])
    ends = EVENTS.assign(onset=ONSETS + 1.3, label=[f"end_{code}" for code in CODES])
    pd.concat([starts, ends]).to_csv("a_events.csv", index=False)
    assert suggested(cli("inspect", "."))[-3::2] == ["[start_1, start_2]", "[0, 1.3]"]


@pytest.mark.parametrize("take_turns", [True, False])
def test_the_time_stamps_of_class_files_show_whether_time_predicts_the_class(cli, take_turns):
    for number, (label, day) in enumerate(product(["calm", "not_calm"], range(4))):
        start = 1.7e9 + 100 * (2 * day + number // 4 if take_turns else number)
        table = pd.DataFrame(noise(1536, 3, seed=number), columns=CHANNELS)
        table.assign(timestamp=start + TIMES[:1536]).to_csv(f"{label}.day{day}.csv", index=False)
    source = ["--data.source.path", "{label}.*.csv", "--data.source.window", "[0, 2]"]
    result = cli("fit", "--config", "files", *source, "--pipeline", "mdm", "--report", "false")
    assert result.returncode == 0 and "people" not in result.stderr
    (metrics,) = Path().rglob("metrics.json")
    assert json.loads(metrics.read_text())["controls"]["time"]["fired"] != take_turns
