import io
import json
import re
import subprocess
import sys

import pytest
import torch

import spdnet_lightning
from spdnet_lightning.cli.console import progress_bar
from spdnet_lightning.cli.main import COMMANDS, main
from tests.helpers import assert_refused


def test_the_demo_prints_a_short_summary_and_leaves_a_run_folder(command, tmp_path):
    result = subprocess.run(
        [*command, "fit", "--config", "demo"], cwd=tmp_path, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    assert all(line.startswith("Training ") for line in result.stderr.splitlines()), result.stderr
    assert len(result.stdout.splitlines()) <= 12
    for fact in ("200 trials", "order", "lag", "95% interval", "chance", "runs/run_0"):
        assert fact in result.stdout
    assert [path.name for path in tmp_path.iterdir()] == ["runs"]
    run = tmp_path / "runs" / "run_0"
    assert {path.name.partition(".out.")[0] for path in run.iterdir()} == {
        *("config.yaml", "model.safetensors", "metrics.json", "predictions.csv", "curves.csv"),
        *("report.html", "figures", "convergence.png", "checkpoints", "events"),
        *("cv_predictions.csv", "cv_curves.csv"),
    }
    assert json.loads((run / "metrics.json").read_text())["test_auc"] > 0.8


@pytest.mark.parametrize("words", [[], *([name] for name in COMMANDS)], ids=str)
def test_help_imports_nothing_heavy(words):
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "spdnet_lightning", *words, "--help"],
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0 and result.stdout.startswith("usage:"), result.stderr[-500:]
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "argparse" in imported
    assert not imported & {"torch", "lightning", "mne", "scipy", "pandas", "matplotlib"}


def test_an_unknown_command_lists_the_known_ones(cli):
    assert_refused(cli("train"), "fit", "benchmark")


@pytest.mark.parametrize("name", ["fit", "benchmark"])
def test_a_command_without_data_says_how_to_start(cli, name):
    assert_refused(cli(name), "--data.source.path", "demo")


def test_a_terminal_gets_a_bar_with_the_time_left(capsys, monkeypatch):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    with progress_bar() as progress:
        for done in (1, 2):
            progress("Fitting", done, 4)
    assert re.search(r"Fitting.*50%.*\d:\d\d:\d\d", capsys.readouterr().err)


def test_text_from_outside_cannot_steer_the_terminal(cli):
    assert_refused(cli("fit", "--config", "\x1b[2Jdemo"), "?[2Jdemo")


def test_an_interruption_gets_one_line(cli, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(spdnet_lightning.Simulator, "save", interrupt)
    result = cli("simulate", "--out", "data")
    assert result.returncode == 130 and result.stderr.count("\n") == 1


def test_an_interrupted_fit_names_its_folder_and_the_way_to_resume(cli, monkeypatch):
    def interrupt(self, batch, batch_idx=0):
        raise KeyboardInterrupt

    monkeypatch.setattr(spdnet_lightning.NetworkModule, "training_step", interrupt)
    result = cli("fit", "--config", "demo")
    assert result.returncode == 130
    assert "--config runs/run_0/config.yaml" in result.stderr
    assert "--ckpt_path last" in result.stderr


@pytest.mark.parametrize("encoding", ["cp932", "ascii"])
def test_a_narrow_encoding_gets_stand_ins(tmp_path, monkeypatch, encoding):
    (path,) = spdnet_lightning.Simulator(trials=4).save(tmp_path / "é")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))
    assert main(["inspect", str(path)]) == 0
    sys.stdout.seek(0)
    printed = sys.stdout.read()
    assert "uV" in printed and "\\xe9" in printed


def test_running_out_of_memory_in_torch_gets_one_line(cli, monkeypatch):
    monkeypatch.setattr(spdnet_lightning.Simulator, "save", lambda *_: torch.empty(2**56))
    assert_refused(cli("simulate", "--out", "data"), "Out of memory")
