"""A run and a study whose names would be markup, mathematics or a formula if they were let."""

import pytest

from spdnet_lightning import Arrays, fit, run_benchmark
from tests.helpers import SFREQ, loud_class, quick
from tests.results.reports.reading import CHANNELS, CLASSES, DATASET, PIPELINE


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    signals, labels = loud_class()
    labels = [CLASSES[label == "loud"] for label in labels.tolist()]
    source = Arrays(
        signals=signals, labels=labels, sfreq=SFREQ, channel_names=CHANNELS, name=DATASET
    )
    trainer = {"default_root_dir": str(tmp_path_factory.mktemp("runs"))}
    return fit({"data": {"source": source}, "trainer": trainer})


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    small = {"kind": "simulator", "subjects": 3, "trials": 20, "duration": 2}
    grid = {"orders": [1, 3], "lags": [1, 2, 4], "shortlist": 1}
    return run_benchmark(
        {
            "data": [{"source": small}, {"source": small | {"name": DATASET, "seed": 1}}],
            "pipelines": [
                quick() | {"name": "network", "recentre": True},
                "mdm",
                {"base": "acm_mdm", "name": PIPELINE, "representation": grid},
            ],
            "out": tmp_path_factory.mktemp("study"),
            "folds": 2,
            "jobs": 1,
            "energy": False,
        }
    )
