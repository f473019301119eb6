"""BrainFlow's synthetic and playback-file boards; the others open ports or radios."""

import json

import numpy as np
import pytest

from spdnet_lightning import InputError
from spdnet_lightning.online.board import BoardSource

pytest.importorskip("brainflow")


def test_a_played_file_gives_its_eeg_rows_and_names(tmp_path):
    rows = np.random.default_rng(0).normal(0, 20, (24, 100)).round(3)
    rows[22] = 1.7e9 + np.arange(100) / 250
    np.savetxt(tmp_path / "cyton.csv", rows.T, "%.6f", "\t")
    options = {"file": tmp_path / "cyton.csv", "master_board": "cyton"}
    with BoardSource("playback_file", options) as source:
        chunks = list(iter(lambda: source.read(0.1), None))
    assert (source.sfreq, source.channels[:4]) == (250, ("Fp1", "Fp2", "C3", "C4"))
    np.testing.assert_allclose(np.hstack([chunk.signals for chunk in chunks]), rows[1:9])
    stamps = np.hstack([chunk.timestamps for chunk in chunks])
    np.testing.assert_allclose(np.diff(stamps), 1 / 250, rtol=0.26)


def test_the_command_decodes_the_synthetic_board(cli, model_file):
    done = cli("stream", model_file, "--board", "synthetic", "--duration", 3, "--outlet", "")
    assert done.returncode == 0 and "Board synthetic, 250 Hz" in done.stderr
    assert any(json.loads(line)["label"] for line in done.stdout.splitlines())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["synthetik"], "Did you mean 'synthetic'"),
        (["synthetic", {"timeuot": 1}], "Did you mean 'timeout'"),
        (["synthetic", {"timeout": "soon"}], "whole number"),
        (["synthetic", None, None, ["C3"]], "16 channels"),
        (["synthetic", {"master_board": "cyton"}], "only for playback_file"),
        (["playback_file"], "master_board"),
        (["playback_file", {"master_board": "cyton", "file": "absent.csv"}], "did not start"),
    ],
)
def test_bad_settings_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        BoardSource(*arguments)


def cyton_file(path, kept):
    """Two seconds from a Cyton, whose first EEG channel holds each sample's own number."""
    rows = np.random.default_rng(0).normal(0, 20, (24, 500)).round(3)
    rows[0], rows[1], rows[22] = np.arange(500) % 256, np.arange(500), 1.7e9 + np.arange(500) / 250
    np.savetxt(path, rows.T[kept], "%.6f", "\t")
    return {"file": path, "master_board": "cyton"}


def test_the_packet_counter_places_the_samples_after_a_loss(tmp_path):
    options = cyton_file(tmp_path / "cyton.csv", np.r_[:100, 110:340, 400:500])
    with BoardSource("playback_file", options) as source:
        chunks = list(iter(lambda: source.read(0.1), None))
    numbers = np.hstack([chunk.signals[0] for chunk in chunks])
    steps = np.diff(np.hstack([chunk.timestamps for chunk in chunks]))
    np.testing.assert_allclose(steps[np.diff(numbers) > 1], [11 / 250, 61 / 250], rtol=0.26)


def test_a_file_of_another_board_is_refused_with_the_board_that_fits(tmp_path):
    options = cyton_file(tmp_path / "cyton.csv", slice(None)) | {"master_board": "cyton_daisy"}
    with pytest.raises(InputError, match=r"24 columns.*master_board=cyton or"):
        BoardSource("playback_file", options)


def test_commands_reach_the_board_in_order(cli, model_file, monkeypatch):
    sent = []
    monkeypatch.setattr("brainflow.BoardShim.config_board", lambda _, text: sent.append(text))
    flags = ["--board_option", "config_board=x1060110X", "--board_option", "config_board=~4"]
    cli("stream", model_file, "--board", "synthetic", *flags, "--duration", 0.1, "--outlet", "")
    assert sent == ["x1060110X", "~4"]


def test_a_missing_electrode_points_to_channel_names_and_that_works(cli, model_file, tmp_path):
    options = cyton_file(tmp_path / "cyton.csv", slice(None))
    command = ["stream", model_file, "--board", "playback_file", "--duration", 0.5, "--outlet", ""]
    command += [f"--board_option={key}={value}" for key, value in options.items()]
    assert "--data.source.channel_names" in cli(*command).stderr
    assert cli("stream", "left_right_hand", *command[2:]).returncode == 0
    assert cli(*command, "--data.source.channel_names", "[F3,Cz,C3,C4,P3,P4,O1,O2]").returncode == 0
