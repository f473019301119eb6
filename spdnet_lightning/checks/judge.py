"""Which checks a run gets, which of its scores leads, and what ``metrics.json`` says of them."""

import warnings
from typing import Any

import numpy as np
import torch

from spdnet_lightning.checks.controls import run_controls
from spdnet_lightning.checks.cross_validation import cross_validate
from spdnet_lightning.core.errors import first_line, listing
from spdnet_lightning.core.progress import Progress
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.evaluation.permutation import (
    exchangeable,
    p_value,
    ridge_aucs,
    shuffled_targets,
)
from spdnet_lightning.evaluation.scores import CROSS_VALIDATION_WORTH, auc, log_odds
from spdnet_lightning.evaluation.splits import Split, grouped_folds, unit_kept_whole
from spdnet_lightning.layers.functional.spd import vectorise
from spdnet_lightning.layers.functional.spectral import logm
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.pipeline import PipelineConfig
from spdnet_lightning.results.run_folder import RunFolder
from spdnet_lightning.results.tables import write_table
from spdnet_lightning.workflows.run_config import RunConfig

MOST_FIT_SECONDS = 4.0
# Arguments of the Trainer that leave the learned weights as they are.
_NEUTRAL = {
    *("default_root_dir", "accelerator", "devices", "num_nodes", "strategy", "deterministic"),
    *("logger", "log_every_n_steps", "profiler", "num_sanity_val_steps"),
    *("enable_checkpointing", "enable_progress_bar", "enable_model_summary"),
}


def judge(
    config: RunConfig,
    folder: RunFolder,
    decoder: Decoder,
    trials: Trials,
    split: Split,
    tested: np.ndarray | None,
    fit_seconds: float,
    progress: Progress,
) -> dict[str, Any]:
    """Cross-validate and run the controls, as ``config`` asks; returns the new metrics.

    ``tested`` holds the probabilities of the test trials, and ``fit_seconds`` the processor time
    that fitting the decoder took. Nothing here changes the decoder.
    """
    metrics: dict[str, Any] = {"headline": "test" if len(split.test) else None}
    if not (config.cross_validate or config.controls):
        return metrics
    training, seed = trials[split.train], config.seed_everything
    # The folds would repeat every note that the fit has already given.
    with warnings.catch_warnings(action="ignore"):
        try:
            folds = grouped_folds(training, seed)
        except ValueError:  # Ours, or scikit-learn's for more folds than trials of a class.
            return metrics | {"cv_skipped": "a class has too few training trials"}
        if config.cross_validate:
            progress("Cross-validating", 0, 0)
            metrics |= _cross_validate(config, folder, training, folds, fit_seconds)
        if "cv_auc" in metrics and _leads(metrics["cv_unit"], trials, split):
            metrics["headline"] = "cv"
        if config.controls:
            progress("Running the controls", 0, 0)
            if metrics["headline"] == "cv":
                metrics["permutation_p"] = _cv_p(metrics["cv_auc"], decoder, training, folds, seed)
            elif tested is not None:
                metrics["permutation_p"] = _test_p(tested, trials[split.test], seed)
            metrics["controls"] = run_controls(config.data.source, training, folds, seed)
    return metrics


def _cross_validate(
    config: RunConfig, folder: RunFolder, trials: Trials, folds: list[Split], fit_seconds: float
) -> dict[str, Any]:
    if reason := _reason_to_skip(config, fit_seconds):
        return {"cv_skipped": reason}
    try:
        result = cross_validate(_trained_pipeline(config), trials, folds, config.seed_everything)
    except (ValueError, RuntimeError, MemoryError) as error:
        # A fold has fewer trials than the fit had, and its failure must not cost the run.
        return {"cv_skipped": f"a fold failed ({first_line(error).rstrip('.')})"}
    write_table(result.predictions, folder.cv_predictions)
    if result.curves is not None:
        write_table(result.curves, folder.cv_curves)
    facts = {"folds": len(folds), "unit": unit_kept_whole(trials, folds[0]), **result.scores}
    return {f"cv_{name}": value for name, value in facts.items()}


def _reason_to_skip(config: RunConfig, fit_seconds: float) -> str | None:
    own = [key for key in ("model", "optimizer", "lr_scheduler") if getattr(config, key)]
    own += [f"trainer.{key}" for key in config.trainer if key not in _NEUTRAL | {"max_epochs"}]
    if config.pipeline.is_network and (own or config.trainer.get("max_epochs") == -1):
        return f"the folds would train without this run's {listing(own or ['trainer.max_epochs'])}"
    if config.cross_validate == "auto" and (config.ckpt_path or fit_seconds > MOST_FIT_SECONDS):
        cause = "this run was resumed" if config.ckpt_path else f"one fit takes {fit_seconds:.0f} s"
        return f"{cause} (`cross_validate=True` runs it all the same)"
    return None


def _trained_pipeline(config: RunConfig) -> PipelineConfig:
    """The run's pipeline, with the Trainer's number of epochs if that replaces its own."""
    epochs = int(config.trainer.get("max_epochs") or 0)
    return config.pipeline.changed({"training": {"max_epochs": epochs}} if epochs > 0 else {})


def _leads(cv_unit: str, trials: Trials, split: Split) -> bool:
    """Whether cross-validation asks as hard a question as the test does, of more trials."""
    if not len(split.test):
        return True
    test_unit = unit_kept_whole(trials, split)
    is_easier = test_unit in ("subjects", "sessions") and cv_unit not in (test_unit, "subjects")
    return not is_easier and CROSS_VALIDATION_WORTH * len(split.train) > len(split.test)


def _test_p(probabilities: np.ndarray, trials: Trials, seed: int) -> float | None:
    """An exact test: the model never saw these labels, so shuffling them needs no refit."""
    if not exchangeable(trials).is_testable:
        return None
    aucs = auc(shuffled_targets(trials, (), seed), log_odds(probabilities))
    return None if np.isnan(aucs[0]) else p_value(aucs[0], aucs[1:])


def _cv_p(
    observed: float, decoder: Decoder, trials: Trials, folds: list[Split], seed: int
) -> float | None:
    """The model's AUC against that of a ridge classifier on its inputs, under shuffled labels."""
    if not exchangeable(trials).is_testable:
        return None
    inputs, kind = decoder.classifier_inputs(trials), decoder.representation.output
    if kind == "matrices":
        inputs = tuple(vectorise(logm(one)) for one in inputs)
    elif kind == "signals":
        inputs = tuple(one.var(-1).clamp(min=1e-30).log() for one in inputs)
    features = torch.cat([one.flatten(1) for one in inputs], 1).numpy()
    return p_value(observed, ridge_aucs(features, shuffled_targets(trials, folds, seed), folds)[1:])
