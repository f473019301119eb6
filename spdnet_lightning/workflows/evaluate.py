"""``validate`` and ``test``: find the stored model that a config means, and score it."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from spdnet_lightning.core.config import Description, merge
from spdnet_lightning.core.config_files import dump_config, parse_yaml, read_config
from spdnet_lightning.core.errors import InputError, warn
from spdnet_lightning.data.preprocessing import Preprocessing
from spdnet_lightning.data.trials import natural_order
from spdnet_lightning.models.base import Network
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.decoder.model_file import load_checkpoint
from spdnet_lightning.results.run_folder import RunFolder
from spdnet_lightning.workflows.predict import Predictions, predict_trials
from spdnet_lightning.workflows.run_config import ConfigLayer, RunConfig, load_run_config


def evaluate(*configs: ConfigLayer, validation: bool = False) -> tuple[Path, Predictions]:
    """Score the test or the validation trials; returns the model's path too.

    The model is ``ckpt_path``, else that of the run whose config is given, else that of the latest
    run with the same settings: another run may have trained on these test trials.
    """
    config = load_run_config(*configs)
    if (path := find_file(configs, config)) is None:
        raise InputError(
            f"No model under {config.root} was trained with these settings. "
            "Fit one, or give a run's config.yaml or `ckpt_path`."
        )
    run = RunFolder(path if path.is_dir() else path.absolute().parents[path.suffix == ".ckpt"])
    decoder, fingerprint = _read_model(path, run)
    if run.config.is_file() and not has_pipeline_of(run, config):
        cause = f"{path} was fitted with another pipeline or other preprocessing"
        # Which trials validate depends on the pipeline.
        if validation or not config.ckpt_path:
            raise InputError(
                f"{cause}. Give its config.yaml unchanged, or fit with these settings."
            )
        warn(f"{cause}, and is scored with its own.")
    trials, split = config.data.reload(decoder, config.seed_everything, fingerprint)
    config = config.model_copy(update={"pipeline": config.pipeline.as_chosen(decoder)})
    pipeline, scored = config.pipeline, trials[split.test]
    if validation:
        training = pipeline.usable(trials[split.train])
        rows = pipeline.training.split_validation(training, config.seed_everything)[1]
        scored = training[rows if pipeline.is_network else rows[:0]]
    if not len(scored) and validation:
        raise InputError(
            f"{config.pipeline.name} learns from all its training trials, so none is left to "
            "validate on. Use test, or fit a network with a `training.validation_share`."
        )
    if not len(scored):
        raise InputError("No trial is held out. Score other recordings with predict.")
    if isinstance(decoder.classifier, Network) and (
        config.trainer or config.pipeline_to_train.training.model
    ):
        from spdnet_lightning.workflows.train import run_test_loop

        run_test_loop(config, decoder, trials, split, validation)
    return path, predict_trials(decoder, scored)


def _read_model(path: Path, run: RunFolder) -> tuple[Decoder, str | None]:
    """The decoder, and the fingerprint of its trials and split if that is kept with it."""
    decoder = Decoder.load(path)
    if path.suffix == ".ckpt":
        return decoder, load_checkpoint(path)["fingerprint"]
    is_own = run.metrics.is_file() and (path.is_dir() or path.name == run.model.name)
    if (fingerprint := run.read_metrics().get("fingerprint") if is_own else None) is None:
        warn(
            f"{path} is not with its run's metrics.json, so its split cannot be checked. If it has "
            "trained on some of these trials, the score is too high."
        )
    return decoder, fingerprint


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
    for name in reversed(natural_order(path.name for path in config.root.glob("run_*"))):
        stored, given = _stored_and_given(run := RunFolder(config.root / name), config)
        same_data = all(stored.get(key) == given[key] for key in ("data", "seed_everything"))
        if same_data and has_pipeline_of(run, config, any_training):
            yield run


def _stored_and_given(run: RunFolder, config: RunConfig) -> tuple[Description, Description]:
    stored = read_config(run.config) if run.config.is_file() else {}
    return stored, parse_yaml(dump_config(config.describe()), "The config")
