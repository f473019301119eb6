"""Fixtures for all tests: no network, public data, and the command line."""

import errno
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
GUARD = ROOT / "tests" / "offline"

# Set before any numerical library loads, and inherited by every process that a test starts.
os.environ["PYTHONPATH"] = os.pathsep.join([str(GUARD), str(ROOT)])
os.environ["MOABB_DOWNLOAD_PROVIDER"] = "upstream"
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["LSLAPICFG"] = str(GUARD / "lsl_api.cfg")
os.environ["MPLBACKEND"] = "Agg"
os.environ["COLUMNS"] = "200"

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

from tests.offline import loopback_only  # noqa: E402

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def no_network():
    """Refuse look-ups and connections beyond loopback, here and in child processes."""
    loopback_only.install()


@pytest.fixture(scope="session")
def public_data():
    """The folder of public recordings, which are not part of the project."""
    folder = Path(os.environ.get("SPDNET_TEST_DATA", ROOT.parent / "shared" / "data"))
    if str(folder) == "none":
        pytest.skip("SPDNET_TEST_DATA is none.")
    if not folder.is_dir():
        lacking("The public recordings are absent: set SPDNET_TEST_DATA (see CONTRIBUTING.md).")
    return folder.resolve()


def lacking(reason):
    """Skip a test for what this computer lacks; CI must have everything."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="module")
def browser():
    """Headless Chromium that finds no host but 127.0.0.1."""
    from playwright.sync_api import sync_playwright

    if not (program := shutil.which("chromium") or shutil.which("google-chrome")):
        lacking("Chromium is not installed.")
    flags = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=flags)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command line in this process, in an empty folder, as ``subprocess.run`` would."""
    from spdnet_lightning.cli.main import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        return subprocess.CompletedProcess(arguments, code, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def command():
    """The start of a real command line; each costs seconds of imports, so prefer ``cli``."""
    return [sys.executable, "-m", "spdnet_lightning"]


@pytest.fixture
def held_open(monkeypatch):
    """For each name in the mapping, so many renames onto it fail as they do on Windows."""
    failures, replace = {}, Path.replace

    def refuse(self, target):
        if failures.get(Path(target).name):
            failures[Path(target).name] -= 1
            error = PermissionError(errno.EACCES, "Access is denied")
            error.winerror = 5
            raise error
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", refuse)
    monkeypatch.setattr(time, "sleep", lambda seconds: None)
    return failures
