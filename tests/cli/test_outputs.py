"""No command destroys a file, and each names the file for which the disk has no room."""

import errno
import os
import shutil
from pathlib import Path

import pytest
import torch

from spdnet_lightning import Simulator, fit
from spdnet_lightning.core.files import claimed
from tests.helpers import assert_refused

SIMULATOR = Simulator(sessions=2, trials=10, duration=2)
COMMANDS = {
    "predict": "predict run day2_raw.fif --out",
    "calibrate": "calibrate run day2_raw.fif --out",
    "stream": "stream run --replay day2_raw.fif --duration 3 --interval 1 --out",
    "export": "export run --out",
}


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    folder = tmp_path_factory.mktemp("outputs")
    first, second = SIMULATOR.save(folder)
    second.rename(folder / "day2_raw.fif")
    data = {"source": {"path": first, **SIMULATOR.epoching().describe()}}
    checks = dict.fromkeys(("report", "controls", "cross_validate"), False)
    fit({"data": data, "pipeline": {"base": "mdm", "whiten": True}, "out": folder / "run"}, checks)
    (folder / "cues.csv").write_text("onset,label\n1.0,left_hand\n")
    (folder / "notes.pt2.json").write_text('{"mine": true}')
    shutil.copy(folder / "run/model.safetensors", folder / "copy.safetensors")
    return folder


@pytest.fixture
def run(cli, template):
    shutil.copytree(template, ".", dirs_exist_ok=True)
    return lambda line, *more: cli(*line.split(), *more)


def snapshot():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize(
    "victim", ["day2_raw.fif", "sub-1_ses-1_raw.fif", "cues.csv", "run/config.yaml"]
)
def test_no_command_replaces_another_kind_of_file(run, command, victim):
    before = snapshot()
    assert_refused(run(COMMANDS[command], victim), "would overwrite", victim, "--out")
    assert snapshot() == before


@pytest.mark.parametrize(
    "line",
    [
        "calibrate copy.safetensors day2_raw.fif --out run/model.safetensors",
        "calibrate copy.safetensors day2_raw.fif --out copy.safetensors",
        "predict run day2_raw.fif --out run/predictions.csv",
        "export run --out notes.pt2",
    ],
)
def test_inputs_stored_runs_and_side_files_are_spared(run, line):
    before = snapshot()
    assert_refused(run(line), "would overwrite")
    assert snapshot() == before


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_replaces_its_own_earlier_output_and_an_empty_file(run, command, monkeypatch):
    monkeypatch.setattr("spdnet_lightning.models.decoder.export.export_program", lambda _: b"pt2")
    Path("out").touch()
    for _ in range(2):
        result = run(COMMANDS[command], "out")
        assert result.returncode == 0, result.stderr
        assert Path("out").stat().st_size


@pytest.mark.parametrize("line", ["fit --config demo --out", "explain run day2_raw.fif --out"])
def test_a_folder_that_another_command_is_writing_to_is_refused(run, line):
    with claimed(Path("busy")):
        assert_refused(run(line, "busy"), "Another command is writing to busy")


def test_a_refused_fit_leaves_no_folder(cli):
    assert_refused(cli("fit", "--data.source.path", "absent.edf", "--out", "new/run"))
    assert not Path("new").exists()


def no_room(*_, **__):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("fit --config demo --pipeline mdm --out new", "config.yaml"),
        (f"{COMMANDS['predict']} new.csv", "new.csv"),
        ("simulate --data.source.trials 2 --out new", "_raw.fif"),
    ],
)
def test_a_full_disk_names_the_file(run, monkeypatch, line, name):
    monkeypatch.setattr(os, "fsync", no_room)
    assert_refused(run(line), "no room", name)


def test_a_full_disk_names_the_checkpoint(cli, monkeypatch):
    monkeypatch.setattr(torch, "save", no_room)
    few = ["--data.source.trials", 10, "--trainer.max_epochs", 1, "--no-report"]
    assert_refused(cli("fit", "--config", "demo", *few), "no room", "last.ckpt")
