"""Writing never harms what was there."""

import errno
import os
import subprocess
import sys

import pytest

from spdnet_lightning import DataWarning, InputError
from spdnet_lightning.core.files import atomic_path, claimed, new_folder, write_atomically
from spdnet_lightning.core.text import shell_word


@pytest.mark.parametrize("stop", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path, stop):
    write_atomically(tmp_path / "a.csv", "old")
    with pytest.raises(type(stop)), atomic_path(tmp_path / "a.csv") as scratch:
        scratch.write_text("half")
        raise stop
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.csv", "old")]


def test_each_run_gets_a_new_folder(tmp_path):
    assert [new_folder(tmp_path, "run").name for _ in range(2)] == ["run_0", "run_1"]


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_a_file_that_is_open_for_a_moment_is_tried_again(tmp_path, held_open):
    held_open["a.csv"] = 3
    write_atomically(tmp_path / "a.csv", "new")
    assert contents(tmp_path) == {"a.csv": "new"}


def test_a_file_that_stays_open_loses_nothing_and_catches_up(tmp_path, held_open):
    write_atomically(tmp_path / "a.csv", "1")
    held_open["a.csv"] = 100
    with pytest.raises(InputError, match="open in another program"):
        write_atomically(tmp_path / "a.csv", "2")
    with pytest.warns(DataWarning, match=r"a\.csv\.pending"):
        write_atomically(tmp_path / "a.csv", "3", keep_going=True)
    assert contents(tmp_path) == {"a.csv": "1", "a.csv.pending": "3"}
    held_open.clear()
    write_atomically(tmp_path / "a.csv", "4", keep_going=True)
    assert contents(tmp_path) == {"a.csv": "4"}


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="There are no named pipes here.")
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    write_atomically(pipe, "text")
    assert os.read(reader, 10) == b"text" and pipe.is_fifo()
    os.close(reader)


def test_a_killed_process_leaves_no_claim_behind(tmp_path):
    script = (
        "import sys, pathlib; from spdnet_lightning.core.files import claimed\n"
        "with claimed(pathlib.Path(sys.argv[1])): print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, tmp_path], **pipes) as other:
        other.stdout.readline()
        with pytest.raises(InputError, match="Another command"), claimed(tmp_path):
            pass
        other.kill()
    with claimed(tmp_path):
        write_atomically(tmp_path / "a.csv", "mine")
    assert contents(tmp_path) == {"a.csv": "mine"}


@pytest.mark.parametrize(
    ("text", "quoted"),
    [
        (r"C:\data\a.edf", r"C:\data\a.edf"),
        ("[0, 4]", '"[0, 4]"'),
        ("C3,C4", '"C3,C4"'),
        ("{subject}", '"{subject}"'),
        ("my data\\", '"my data\\\\"'),
        ("", '""'),
    ],
)
def test_suggested_commands_are_quoted_for_windows(monkeypatch, text, quoted):
    monkeypatch.setattr(sys, "platform", "win32")
    assert shell_word(text) == quoted
