"""BrainFlow's synthetic and playback-file boards; the others open ports or radios."""

import json

import numpy as np
import pytest

from spdnet_lightning import InputError
from spdnet_lightning.online.board import BoardSource, SampleClock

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
        (["playback_file"], "master_board"),
        (["playback_file", {"master_board": "cyton", "file": "absent.csv"}], "did not start"),
    ],
)
def test_bad_settings_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        BoardSource(*arguments)


@pytest.mark.parametrize("true_rate", [245, 250, 255])
def test_bursts_are_spread_out_and_a_long_loss_stays_a_gap(true_rate):
    taken = np.arange(120 * 250) / true_rate
    taken[20_000:] += 3
    bursts = np.split(taken, 240)
    clock = SampleClock(250)
    stamps = np.hstack([clock.stamps(np.full(len(burst), burst[-1])) for burst in bursts])
    assert np.flatnonzero(np.abs(np.diff(stamps) - 1 / 250) > 0.001).tolist() == [19_999]
    np.testing.assert_allclose(stamps, taken, atol=0.011)
