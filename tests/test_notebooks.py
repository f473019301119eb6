import re
import shutil
import sys
from pathlib import Path
from types import ModuleType

import matplotlib.pyplot as plt
import nbformat
import pytest

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


@pytest.fixture
def count_pictures(tmp_path, monkeypatch):
    """Run cells in this process, which spares a kernel's imports, and count what they show."""
    pictures = []

    def draw():
        plt.gcf().canvas.draw()
        pictures.append(plt.gcf())
        plt.close()

    def run(sources):
        # A pipeline finds a class of the notebook by its module, as it finds __main__ in a kernel.
        monkeypatch.setitem(sys.modules, "notebook_cells", module := ModuleType("notebook_cells"))
        for source in sources:
            exec(source, vars(module))
        return len(pictures)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", draw)
    monkeypatch.setattr("IPython.display.display", pictures.append)
    with plt.rc_context():
        yield run


@each_notebook
def test_only_the_notebook_on_own_networks_is_stored_with_outputs(path):
    outputs = [output for cell in code_cells(path) for output in cell.outputs]
    assert bool(outputs) == ("own_network" in path.stem)
    assert not any(one.output_type == "error" or one.get("name") == "stderr" for one in outputs)


@each_notebook
def test_it_runs_offline_and_draws(path, count_pictures):
    assert count_pictures(cell.source for cell in code_cells(path)) >= 2


@pytest.mark.parametrize("path", NOTEBOOKS[:2], ids=lambda path: path.stem)
def test_one_line_switches_it_to_moabb(path, count_pictures, public_data, tmp_path, monkeypatch):
    """The third notebook needs several subjects, and the cache holds one."""
    monkeypatch.setenv("MNE_DATA", str(shutil.copytree(public_data / "mne_data", tmp_path / "mne")))
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    line = 'source = sl.Moabb(dataset="PhysionetMI", subjects=[1])'
    cells = [re.subn(r"(?m)^source = .*", line, cell.source) for cell in code_cells(path)]
    assert sum(count for _, count in cells) == 1
    assert count_pictures(source for source, _ in cells) >= 2
