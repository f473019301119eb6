"""The package as a Python user meets it."""

import subprocess
import sys
from pathlib import Path

import pytest

import spdnet_lightning
from spdnet_lightning import layers

DOCS = Path(__file__).parents[1] / "docs"
SCRIPT = """
import spdnet_lightning as sl

config = {"data": {"source": sl.Simulator(trials=20, duration=2)}, "report": False}
sl.fit(config)
sl.run_benchmark(config, {"pipelines": ["phase_spdnet"], "folds": 2, "jobs": 1})
"""


@pytest.mark.parametrize("package", [spdnet_lightning, layers], ids=lambda one: one.__name__)
def test_every_public_name_has_a_docstring_and_is_in_the_manual(package):
    manual = "".join(page.read_text("utf-8") for page in DOCS.glob("*.md"))
    for name in package.__all__:
        assert getattr(package, name).__doc__, name
        assert f"`{name}`" in manual or f"`{name}(" in manual, name


def test_python_users_see_nothing_from_other_libraries(tmp_path):
    result = subprocess.run(
        [sys.executable, "-c", SCRIPT], cwd=tmp_path, capture_output=True, text=True
    )
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")
