"""Finding the run that a config means: another run may have trained on its test trials."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from spdnet_lightning.core.config import Description, merge
from spdnet_lightning.core.config_files import dump_config, parse_yaml, read_config
from spdnet_lightning.data.preprocessing import Preprocessing
from spdnet_lightning.results.run_folder import RunFolder
from spdnet_lightning.workflows.run_config import ConfigLayer, RunConfig


def find_file(
    configs: Sequence[ConfigLayer], config: RunConfig, any_training: bool = False
) -> Path | None:
    """``ckpt_path``, where ``last`` and ``best`` name a run's checkpoints; unset, a run's model.

    The run is the one whose config is given, else the latest with the same settings. With
    ``any_training``, its epochs and the like may differ.
    """
    path = config.ckpt_path
    if path and (str(path) not in ("last", "best") or path.exists()):
        return path
    for run in _candidates(configs, config, any_training):
        if (found := run.checkpoints / f"{path}.ckpt" if path else run.model).is_file():
            return found
    return None


def has_pipeline_of(run: RunFolder, config: RunConfig, any_training: bool = False) -> bool:
    """Whether ``run`` was fitted with this pipeline and preprocessing."""
    stored, given = _stored_and_given(run, config)
    data = stored.get("data") or {}
    if any(data.get(key) != given["data"].get(key) for key in Preprocessing.model_fields):
        return False
    # Merging lets a later release have options that the stored config lacks.
    pipeline = merge(type(config), given, {"pipeline": stored.get("pipeline", {})})["pipeline"]
    if any_training:
        pipeline["training"] = given["pipeline"]["training"]
    return bool(pipeline == given["pipeline"])


def _candidates(
    configs: Sequence[ConfigLayer], config: RunConfig, any_training: bool
) -> Iterator[RunFolder]:
    if config.out:
        yield RunFolder(config.out.expanduser())
        return
    named = (Path(one) for one in configs if isinstance(one, str | Path))
    yield from (RunFolder(path.parent) for path in named if path == RunFolder(path.parent).config)
    for path in sorted(config.root.glob("run_*"), key=lambda run: -run.stat().st_mtime):
        stored, given = _stored_and_given(run := RunFolder(path), config)
        same_data = all(stored.get(key) == given[key] for key in ("data", "seed_everything"))
        if same_data and has_pipeline_of(run, config, any_training):
            yield run


def _stored_and_given(run: RunFolder, config: RunConfig) -> tuple[Description, Description]:
    stored = read_config(run.config) if run.config.is_file() else {}
    return stored, parse_yaml(dump_config(config.describe()), "The config")
