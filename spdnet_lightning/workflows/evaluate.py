"""``validate`` and ``test``: score a stored model on a config's split."""

from pathlib import Path

from spdnet_lightning.core.errors import InputError, warn
from spdnet_lightning.models.base import Network
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.results.run_folder import RunFolder
from spdnet_lightning.workflows.predict import Predictions, predict_trials
from spdnet_lightning.workflows.run_config import ConfigLayer, load_run_config
from spdnet_lightning.workflows.stored_runs import find_file, has_pipeline_of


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
    trials, split = config.data.reload(decoder.info, config.seed_everything, fingerprint)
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
        config.trainer or config.trained_pipeline.training.model
    ):
        from spdnet_lightning.workflows.train import run_test_loop

        run_test_loop(config, decoder, trials, split, validation)
    return path, predict_trials(decoder, scored)


def _read_model(path: Path, run: RunFolder) -> tuple[Decoder, str | None]:
    """The decoder, and the fingerprint of its trials and split if that is kept with it."""
    if path.suffix == ".ckpt":
        from spdnet_lightning.models.decoder.checkpoint import read_run

        return read_run(path)[:2]
    decoder = Decoder.load(path)
    is_own = run.metrics.is_file() and (path.is_dir() or path.name == run.model.name)
    if (fingerprint := run.read_metrics().get("fingerprint") if is_own else None) is None:
        warn(
            f"{path} is not with its run's metrics.json, so its split cannot be checked. If it has "
            "trained on some of these trials, the score is too high."
        )
    return decoder, fingerprint
