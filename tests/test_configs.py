import pytest

from spdnet_lightning.core.config_files import dump_config, parse_yaml, shipped_folder
from spdnet_lightning.data.sources.moabb import Moabb
from spdnet_lightning.workflows.benchmark import load_study_config
from spdnet_lightning.workflows.run_config import load_run_config

NAMES = sorted(path.stem for path in shipped_folder().glob("*.yaml"))
WITHOUT_DATA = (
    "files",
    "benchmark_files",
    "benchmark_coherence",
    "benchmark_order",
    "paper",
    "spdnet",
)


def load(name, *layers):
    return (load_study_config if name.startswith("benchmark") else load_run_config)(*layers)


@pytest.mark.parametrize("name", NAMES)
def test_each_shipped_config_is_valid_and_survives_saving(name):
    path = {"data": {"source": {"path": "recording.edf"}}} if name in WITHOUT_DATA else {}
    config = load(name, name, path)
    saved = parse_yaml(dump_config(config.describe()), name)
    assert load(name, saved).describe() == config.describe()
    for data in config.data if isinstance(config.data, list) else [config.data]:
        if isinstance(data.source, Moabb):
            # MOABB knows a data set's subjects and events without downloading it.
            assert data.source.subject_names()
            assert len(data.source.epoching().events) >= 2
