"""The inspect command, and the fit command that it suggests."""

import shlex
import subprocess
import sys

import mne
import numpy as np
import pandas as pd
import pytest

from spdnet_lightning.data.recording import Event
from tests.data.helpers import CHANNELS, noise, raw


def suggested(result):
    words = shlex.split(result.stdout.splitlines()[-1])
    assert words[:4] == ["python", "-m", "spdnet_lightning", "fit"], result.stdout + result.stderr
    return words[3:]


def test_it_shows_a_recording_and_its_faults_as_plain_text(cli):
    data = raw(["C3", "Cz", "C4", "ECG"], events=[Event("[bold]up\x1b[2J", 1)])
    data[1, :] = 0
    data.save("a_raw.fif", verbose="error")
    result = cli("inspect", "a_raw.fif")
    for fact in (
        "3: C3, Cz, C4",
        "ECG (not EEG)",
        "128 Hz",
        "10 s",
        "[bold]up?[2J (1)",
        "flat: Cz",
    ):
        assert fact in result.stdout
    assert result.returncode == 0 and "No fit command" in result.stdout


def test_an_unreadable_file_fails_the_command_but_hides_no_other(cli, tmp_path):
    (tmp_path / "a.edf").write_text("no EEG here")
    raw().save("b_raw.fif", verbose="error")
    result = cli("inspect", ".")
    assert result.returncode == 2 and "a.edf" in result.stderr and "128 Hz" in result.stdout


@pytest.mark.parametrize("values", [["open", "shut"], [0, 1]])
def test_it_points_to_a_column_that_may_hold_the_labels(cli, values):
    table = pd.DataFrame(noise(1000, 3), columns=CHANNELS)
    table.assign(time=table.index / 250, eyes=np.repeat(values, 500)).to_csv("a.csv")
    printed = cli("inspect", "a.csv").stdout
    assert "Left out  eyes (perhaps labels" in printed and "If eyes holds the classes" in printed


def test_files_that_count_as_one_subject_are_told(cli):
    for name in ("ann_raw.fif", "bob_raw.fif"):
        raw().save(name, verbose="error")
    assert "one subject" in cli("inspect", ".").stdout
    assert "one subject" not in cli("inspect", "{subject}_raw.fif").stdout


def write_row_labels(folder):
    table = pd.DataFrame(noise(4000, 3), columns=CHANNELS)
    table["state"] = np.repeat(["it's: on", "010"] * 20, 100)
    table.to_csv(folder / "my day [1].csv", index=False)
    return ["my day [1].csv", "--data.source.sfreq", "50", "--data.source.marker", "state"]


def write_labelled_files(folder):
    for seed, name in enumerate(["1_rest", "1_task", "2_rest", "2_task"]):
        np.savez(folder / name, X=noise(3, 2560, seed=seed), sfreq=128, channels=CHANNELS)
    return ["{subject}_{label}.npz"]


def write_a_file_for_each_trial(folder):
    for seed in range(12):
        table = pd.DataFrame(noise(128, 3, seed=seed), columns=CHANNELS)
        table.to_csv(folder / f"{'up' if seed % 2 else 'down'}_{seed}.csv")
    return ["{label}_*.csv", "--data.source.sfreq", "128"]


def write_epochs(folder):
    for seed, name in enumerate(["a, b.npz", "c.npz"]):
        signals = noise(12, 3, 128, seed=seed)
        np.savez(folder / name, X=signals, y=[0, 1] * 6, sfreq=128, channels=CHANNELS)
    return ["a, b.npz", "c.npz"]


def write_few_long_blocks(folder):
    table = pd.DataFrame(noise(8000, 3), columns=CHANNELS)
    table = table.assign(time=table.index / 100, side=np.repeat(["left", "right"] * 4, 1000))
    table.to_csv(folder / "a.csv", index=False)
    return ["a.csv", "--data.source.marker", "side"]


def write_a_row_for_each_channel(folder):
    for seed in range(12):
        np.savetxt(folder / f"{'up' if seed % 2 else 'down'}_{seed}.csv", noise(3, 128, seed=seed))
    return ["{label}_*.csv", "--data.source.sfreq", "128", "--data.source.axes", "channels,samples"]


@pytest.mark.parametrize(
    "write",
    [
        write_row_labels,
        write_labelled_files,
        write_a_file_for_each_trial,
        write_epochs,
        write_few_long_blocks,
        write_a_row_for_each_channel,
    ],
)
def test_the_suggested_command_trains(cli, tmp_path, write):
    command = suggested(cli("inspect", *write(tmp_path)))
    result = cli(*command, "--trainer.max_epochs", 1, "--report", "false")
    assert result.returncode == 0, result.stderr
    assert list(tmp_path.rglob("model.safetensors"))


@pytest.mark.parametrize(
    ("path", "events", "window"),
    [
        ("eegmmidb/S001", "[T0, T1, T2]", "[0, 4]"),
        ("formats/gdf", "[33024, 33025, 33026, 33027]", "[0, 4]"),
        ("formats/muse", "[1, 2]", "[0, 0.6]"),
    ],
)
def test_it_finds_the_classes_of_real_recordings(cli, public_data, path, events, window):
    command = suggested(cli("inspect", public_data / path))
    flags = dict(zip(command[1::2], command[2::2], strict=True))
    assert (flags["--data.source.events"], flags["--data.source.window"]) == (events, window)


def flags_for(cli, trial, classes, n_trials=12):
    """Inspect trials of 10 s with the given events, in whose names {} stands for the class."""
    events = [
        Event(event.name.format(classes[n % 2]), 10 * n + event.onset, event.duration)
        for n in range(n_trials)
        for event in trial
    ]
    data = mne.io.RawArray(noise(3, 1280 * n_trials) * 1e-6, raw().info, verbose="error")
    names, onsets, durations = zip(*events, strict=True)
    data.set_annotations(mne.Annotations(onsets, durations, names))
    data.save("a_raw.fif", verbose="error")
    command = suggested(cli("inspect", "a_raw.fif"))
    return dict(zip(command[5::2], command[6::2], strict=True))


OPENVIBE = [
    Event("OVTK_GDF_Start_Of_Trial", 0),
    Event("OVTK_GDF_Cross_On_Screen", 0),
    Event("OVTK_StimulationId_Beep", 2),
    Event("{}", 3),
    Event("OVTK_GDF_Feedback_Continuous", 4.25),
    Event("OVTK_GDF_End_Of_Trial", 6.5),
]


@pytest.mark.parametrize(
    ("trial", "classes", "window"),
    [
        (OPENVIBE, ["OVTK_GDF_Left", "OVTK_GDF_Right"], "[0, 3.5]"),
        ([Event("768", 0, 5), Event("{}", 2, 1.25)], ["769", "770"], "[0, 3]"),
        ([Event("99", 0), Event("{}", 2), Event("50", 7)], ["1", "2"], "[0, 4]"),
        (
            [Event("trialStart", 0), Event("{}", 2), Event("cueEnd", 7)],
            ["a_start", "b_start"],
            "[0, 4]",
        ),
    ],
)
def test_suggestions_pass_over_the_markers_that_every_trial_has(cli, trial, classes, window):
    assert flags_for(cli, trial, classes) == {
        "--data.source.events": f"[{', '.join(classes)}]",
        "--data.source.window": window,
    }


@pytest.mark.parametrize("seconds", [6, 9.9])
def test_a_few_long_blocks_get_a_sliding_window(cli, seconds):
    flags = flags_for(cli, [Event("{}", 0, seconds)], ["left", "right"], n_trials=6)
    assert (flags["--data.source.window"], flags["--data.source.step"]) == ("[0, 2]", "2")


def test_it_imports_no_slow_library_that_it_does_not_use(tmp_path):
    raw().save(tmp_path / "a_raw.fif", verbose="error")
    script = (
        "import sys, mne; from spdnet_lightning.cli.main import main; "
        # MNE 1.11 itself imports scipy.signal to read a file.
        "mne.io.read_raw_fif(sys.argv[1] + '/a_raw.fif'); "
        "slow = {'torch', 'pandas', 'sklearn', *({'scipy.signal'} - set(sys.modules))}; "
        "sys.exit(main(['inspect', sys.argv[1]]) or bool(slow & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script, tmp_path], check=False).returncode == 0
