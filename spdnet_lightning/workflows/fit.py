"""``fit``: train one pipeline, score it on held-out trials and leave a run folder."""

import os
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spdnet_lightning.core.config_files import dump_config
from spdnet_lightning.core.errors import InputError, warn
from spdnet_lightning.core.files import new_folder, write_atomically
from spdnet_lightning.core.progress import Progress, no_progress
from spdnet_lightning.data.splits import Split, fingerprint, hold_out
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.pipelines.fitting import prepare
from spdnet_lightning.results.run_folder import FOLDER_VARIABLE, RunFolder
from spdnet_lightning.results.tables import write_table
from spdnet_lightning.workflows.predict import predict_trials
from spdnet_lightning.workflows.run_config import ConfigLayer, RunConfig, load_run_config
from spdnet_lightning.workflows.stored_runs import find_file


@dataclass(frozen=True)
class Run:
    """A finished fit: its folder, its decoder, and what ``metrics.json`` holds."""

    folder: Path
    decoder: Decoder
    metrics: dict[str, Any]


def fit(*configs: ConfigLayer, progress: Progress = no_progress) -> Run:
    """Run ``fit`` on configs given as files, shipped names or mappings; later ones win."""
    started = time.perf_counter()
    config = load_run_config(*configs)
    config.trainer_arguments()  # Refuses bad values before the wait for the data.
    resume = _checkpoint_to_resume(configs, config)
    progress("Reading", 0, 0)
    trials = config.data.source.load(config.data.preprocessing_for(config.pipeline))
    split = hold_out(trials, config.data.test_share, config.seed_everything)
    progress("Embedding", 0, 0)
    network, curves = None, None
    if config.pipeline.is_network:
        # Lightning takes seconds to import, and classical pipelines do without it.
        from spdnet_lightning.workflows.train import NetworkRun

        network = NetworkRun(config, trials, split, resume)
        folder = _new_run(config)
        decoder, curves = network.train(folder, progress)
        write_table(curves, folder.curves)
    else:
        decoder = prepare(config.pipeline, trials[split.train], config.seed_everything).decoder
        folder = _new_run(config)
    decoder.save(folder.model)
    metrics = _describe_run(config, trials, split, decoder)
    metrics["epochs"] = None if curves is None else len(curves)
    if len(split.test):
        tested = network.test() if network else None
        predictions = predict_trials(decoder, trials[split.test], tested)
        write_table(predictions.table, folder.predictions)
        metrics |= {f"test_{name}": value for name, value in predictions.scores.items()}
    # TensorBoard's logger always writes this file, and config.yaml has all that it would hold.
    (folder.path / "hparams.yaml").unlink(missing_ok=True)
    folder.write_metrics(metrics | {"seconds": time.perf_counter() - started})
    if config.report:
        progress("Drawing the report", 0, 0)
        from spdnet_lightning.results.reports.decoder import write_run_report

        write_run_report(folder, decoder, trials)
    return Run(folder.path, decoder, folder.read_metrics())


def _checkpoint_to_resume(configs: tuple[ConfigLayer, ...], config: RunConfig) -> Path | None:
    if config.ckpt_path is None:
        return None
    if not config.pipeline.is_network:
        raise InputError(f"{config.pipeline.name} has no training to resume. Drop `ckpt_path`.")
    if (path := find_file(configs, config, any_training=True)) is None:
        warn(f"No run under {config.root} has a checkpoint of these settings, so this starts anew.")
    return path


def _new_run(config: RunConfig) -> RunFolder:
    if FOLDER_VARIABLE in os.environ and os.environ.get("LOCAL_RANK", "0") != "0":
        return RunFolder(Path(os.environ[FOLDER_VARIABLE]))
    folder = RunFolder(new_folder(config.root, "run"))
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
        "recentred": config.pipeline.recentre,
        "order": decoder.representation.details.get("order"),
        "lag": decoder.representation.details.get("lag"),
        "parameters": decoder.classifier.n_parameters,
    }
