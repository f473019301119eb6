import shutil
from pathlib import Path

import pytest

STORED = Path(__file__).with_name("stored")


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """Work in a copy of the stored files, with ``own_parts`` importable."""
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("1.1"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(STORED)


@pytest.fixture
def stored_1_1(tmp_path, monkeypatch):
    """Work in a copy of the files that release 1.1.0 stored."""
    shutil.copytree(STORED / "1.1", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def succeed(cli):
    """Run a command that must succeed, and return what it printed."""

    def run(*words):
        result = cli(*words)
        assert result.returncode == 0, result.stderr
        return result.stdout

    return run
