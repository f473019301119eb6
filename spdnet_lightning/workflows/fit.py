"""``fit``: train one pipeline, score it on held-out trials and leave a run folder."""

import operator
import os
import time
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from spdnet_lightning.checks.assessment import assess
from spdnet_lightning.core.config_files import dump_config
from spdnet_lightning.core.errors import InputError, if_interrupted, warn
from spdnet_lightning.core.files import claimed, naming_if_full, new_folder, write_atomically
from spdnet_lightning.core.progress import Progress, no_progress
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.evaluation.splits import Split, fingerprint, hold_out
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.decoder.transfer import warn_of_pretraining_trials
from spdnet_lightning.pipelines.fitting import choose, fit_chosen
from spdnet_lightning.results.run_folder import FOLDER_VARIABLE, RunFolder
from spdnet_lightning.results.tables import read_table, write_table
from spdnet_lightning.results.verdict import run_scores, with_verdict
from spdnet_lightning.workflows.evaluate import find_file
from spdnet_lightning.workflows.predict import predict_trials
from spdnet_lightning.workflows.run_config import ConfigLayer, RunConfig, load_run_config


@dataclass(frozen=True)
class Run:
    """A finished fit.

    Attributes:
        folder: Holds the model, the config, the scores and the report.
        decoder: The trained model.
        metrics: What ``metrics.json`` holds, such as ``test_auc`` and ``cv_auc``.
    """

    folder: Path
    decoder: Decoder
    metrics: dict[str, Any]


def fit(*configs: ConfigLayer, progress: Progress = no_progress) -> Run:
    """Train a pipeline, assess it and write a run folder, as the ``fit`` command does.

    The model is scored on held-out trials. Where that is quick, the pipeline is also
    cross-validated within the training trials, which changes nothing about the model. Controls
    then ask whether the eyes, muscle or time could account for the score.

    Args:
        configs: YAML files, names of shipped configs, or mappings; later ones win.
        progress: Called with the name of a stage, the steps done, and their total or 0.

    Raises:
        InputError: If the settings or the data cannot be used.

    Examples:
        >>> data = {"source": {"kind": "simulator", "trials": 40}}
        >>> run = fit({"data": data, "pipeline": "mdm", "report": False})
        >>> run.metrics["n_train"], run.metrics["n_test"], run.metrics["cv_folds"]
        (32, 8, 5)
    """
    config = load_run_config(*configs)
    # Bad settings are refused here, before the wait for the data.
    trainer_arguments = config.trainer_arguments()
    config.warn_of_unused_settings()
    with ExitStack() as stack:
        if config.out and not _is_follower():
            stack.enter_context(claimed(config.out.expanduser()))
            if not _continues_in_place(config):
                RunFolder(config.out.expanduser()).check_unused()
        resume = _checkpoint_to_resume(configs, config)
        stack.enter_context(naming_if_full(config.out or config.root))
        return _fit(config, trainer_arguments, resume, progress)


def _fit(
    config: RunConfig, trainer_arguments: dict[str, Any], resume: Path | None, progress: Progress
) -> Run:
    started = time.perf_counter()
    progress("Reading", 0, 0)
    loaded, seed = config.data.load(config.pipeline), config.seed_everything
    split = hold_out(loaded, config.data.test_share, seed)
    choice = choose(config.pipeline_to_train, loaded[split.train], seed, progress)
    trials = choice.narrow(loaded)
    progress("Embedding", 0, 0)
    network, curves = None, None
    if choice.pipeline.is_network:
        # Lightning takes seconds to import, and classical pipelines do without it.
        from spdnet_lightning.workflows.train import NetworkRun

        network = NetworkRun(config, trainer_arguments, trials, split, resume, choice)
        folder = _new_run(config)
        resuming = f"`config={str(folder.config)!r}` and `ckpt_path='last'`"
        with (
            if_interrupted(f"{folder.path} holds the run so far. Resume it with {resuming}."),
            naming_if_full(f"the training logs in {folder.path}"),
        ):
            decoder, curves = network.train(folder, progress)
        write_table(curves, folder.curves)
        warn_of_pretraining_trials(decoder, trials)
    else:
        decoder = fit_chosen([(choice, trials[split.train], seed)])[0].decoder
        folder = _new_run(config)
    decoder.save(folder.model)
    metrics, test_probabilities = _describe_run(config, trials, split, decoder), None
    metrics["epochs"] = None if curves is None else len(curves)
    if network and curves is not None and len(curves):
        last = int(curves["epoch"].iloc[-1])
        metrics["kept_epoch"] = last if network.kept_epoch is None else network.kept_epoch
    if len(split.test):
        held_out = trials[split.test]
        # Flat channels were named when the trials were read, and need no second note.
        table = held_out.table.drop(columns="flat", errors="ignore")
        test_probabilities = decoder.predict_proba(replace(held_out, table=table))
        predictions = predict_trials(decoder, held_out, test_probabilities)
        write_table(predictions.table, folder.predictions)
        metrics |= {f"test_{name}": value for name, value in predictions.scores.items()}
    try:
        with if_interrupted(f"{folder.path} holds the model and its test scores."):
            plan = config.check_plan()
            metrics |= assess(plan, folder, decoder, loaded, split, test_probabilities, progress)
        if network:
            cv_curves = read_table(folder.cv_curves) if folder.cv_curves.exists() else None
            network.log_cross_validation(cv_curves, metrics)
    finally:
        # TensorBoard's logger always writes this file, and config.yaml has all that it would hold.
        (folder.path / "hparams.yaml").unlink(missing_ok=True)
        folder.write_metrics(metrics | {"seconds": time.perf_counter() - started})
    if (decoder := with_verdict(decoder, run_scores(metrics).values())).info.verdict:
        decoder.save(folder.model)
    if config.report:
        progress("Drawing the report", 0, 0)
        from spdnet_lightning.explain.explanation import explain_trials
        from spdnet_lightning.results.reports.decoder import write_run_report

        with if_interrupted(f"{folder.path} lacks only its page, which the report command draws."):
            found = explain_trials(decoder, trials)
            if network:
                network.log_maps(found)
            write_run_report(folder, decoder, trials, found, config.data.source)
    return Run(folder.path, decoder, folder.read_metrics())


def _checkpoint_to_resume(configs: tuple[ConfigLayer, ...], config: RunConfig) -> Path | None:
    if config.ckpt_path is None:
        return None
    if not config.pipeline.is_network:
        raise InputError(f"{config.pipeline.name} has no training to resume. Drop `ckpt_path`.")
    if (path := find_file(configs, config, any_training=True)) is None:
        warn(
            f"{config.out or config.root} has no checkpoint of these settings, so this starts anew."
        )
    return path


def _continues_in_place(config: RunConfig) -> bool:
    """Whether ``out`` holds the run that is to be resumed, as when a job is requeued."""
    if config.out is None or str(config.ckpt_path) != "last":
        return False
    if not (stored := RunFolder(config.out.expanduser()).config).is_file():
        return False
    # Only the number of epochs may differ, or the folder would mix two runs.
    any_epochs = {"pipeline": {"training": {"max_epochs": 1}}, "trainer": {"max_epochs": 1}}
    both = (load_run_config(one, any_epochs).describe() for one in (stored, config.describe()))
    return operator.eq(*both)


def _is_follower() -> bool:
    """Whether this is a further process of a distributed run."""
    return FOLDER_VARIABLE in os.environ and os.environ.get("LOCAL_RANK", "0") != "0"


def _new_run(config: RunConfig) -> RunFolder:
    if _is_follower():
        return RunFolder(Path(os.environ[FOLDER_VARIABLE]))
    folder = RunFolder(config.out.expanduser() if config.out else new_folder(config.root, "run"))
    write_atomically(folder.config, dump_config(config.describe()))
    return folder


def _describe_run(
    config: RunConfig, trials: Trials, split: Split, decoder: Decoder
) -> dict[str, Any]:
    return {
        "pipeline": config.pipeline.name,
        "dataset": config.data.source.title,
        "files": trials.table["file"].unique().tolist(),
        "channels": list(decoder.channels),
        "sfreq": trials.layout.sfreq,
        "classes": dict(sorted(Counter(trials.labels.tolist()).items())),
        "n_trials": len(trials),
        "n_dropped": trials.n_dropped,
        "n_train": len(split.train),
        "n_test": len(split.test),
        "split": split.description,
        "fingerprint": fingerprint(trials, split),
        "recentred": decoder.info.recentre,
        "order": decoder.representation.details.get("order"),
        "lag": decoder.representation.details.get("lag"),
        "chosen": decoder.representation.details.get("search", {}).get("chosen", {}),
        "parameters": decoder.classifier.n_parameters,
        "notes": decoder.notes,
    }
