import pytest

from spdnet_lightning import run_benchmark


@pytest.fixture
def study(tmp_path):
    """Run a small study in this process; keywords replace its settings, mappings are merged."""

    def run(source=None, **settings):
        simulator = {"kind": "simulator", "subjects": 2, "trials": 20, "duration": 2}
        usual = {
            "data": {"source": source or simulator},
            "pipelines": ["mdm"],
            "out": tmp_path / "study",
            "jobs": 1,
            "energy": False,
            "report": False,
        }
        if settings.get("protocol", "within_session") == "within_session":
            usual["folds"] = 2
        return run_benchmark(usual, settings)

    return run
