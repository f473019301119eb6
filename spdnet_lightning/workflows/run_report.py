"""Drawing a run's page: at the end of ``fit``, or later from the run's folder."""

import contextlib
import warnings
from pathlib import Path

from spdnet_lightning.core.config import parse
from spdnet_lightning.core.config_files import read_config
from spdnet_lightning.core.errors import InputError
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.evaluation.splits import Split
from spdnet_lightning.explain.used import has_mirror_prior
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.pipeline import load_pipeline
from spdnet_lightning.models.spdnet import SPDNet
from spdnet_lightning.models.training import TrainingConfig
from spdnet_lightning.pipelines.fitting import fit_decoders
from spdnet_lightning.representations.covariance import AugmentedCovariance
from spdnet_lightning.results.reports.decoder import write_run_report
from spdnet_lightning.results.run_folder import RunFolder
from spdnet_lightning.workflows.run_config import load_run_config

# Trials × epochs × channels past which training a plain SPDNet would take more than seconds.
MOST_PLAIN_WORK = 300_000
_RUN_FACTS = {"pipeline", "dataset", "split", "fingerprint", "epochs", "n_train", "n_test"}


def draw_run(
    folder: RunFolder,
    decoder: Decoder,
    trials: Trials,
    split: Split,
    recipe: TrainingConfig,
    seed: int,
) -> Path:
    """Write the page of a run whose trials are at hand, and return its path."""
    recipe = recipe.model_copy(update={"max_epochs": folder.read_metrics()["epochs"] or 1})
    plain = _plain_spdnet(decoder, trials[split.train], recipe, seed)
    return write_run_report(folder, decoder, trials, plain)


def draw_stored_run(folder: RunFolder) -> Path:
    """Read a run's recordings again, and write its page."""
    metrics, decoder = folder.read_metrics(), Decoder.load(folder.model)
    if missing := _RUN_FACTS.difference(metrics):
        raise InputError(f"{folder.metrics} is damaged: it has no {min(missing)}. Repeat the fit.")
    # The other sections are left unread: they could name code to import.
    stored = read_config(folder.config)
    config = load_run_config(
        {key: stored[key] for key in {"data", "seed_everything"} & set(stored)}
    )
    pipeline, seed = stored.get("pipeline"), config.seed_everything
    recipe = parse(TrainingConfig, pipeline.get("training", {}) if type(pipeline) is dict else {})
    try:
        trials, split = config.data.reload(decoder.info, seed, metrics["fingerprint"])
    except InputError as error:
        raise InputError(f"{error} (A run's report needs the data in {folder.config}.)") from error
    return draw_run(folder, decoder, trials, split, recipe, seed)


def _plain_spdnet(
    decoder: Decoder, trials: Trials, recipe: TrainingConfig, seed: int
) -> Decoder | None:
    """A Phase-SPDNet's counterpart without delays, trained the same way, if that is quick."""
    representation, network, info = decoder.representation, decoder.classifier, decoder.info
    if not (
        type(representation) is AugmentedCovariance
        and type(network) is SPDNet
        and representation.order > 1
        and len(decoder.channels) > 1
        and decoder.shapes[0][-1] == representation.order * len(decoder.channels)
        and len(trials) * recipe.max_epochs * len(decoder.channels) <= MOST_PLAIN_WORK
    ):
        return None
    pipeline = {
        **info.model_dump(include={"whiten", "recentre", "cross_channel"}),
        "mirror": has_mirror_prior(decoder),
        "representation": {"kind": "covariance", **representation.options.describe(), "order": 1},
        "classifier": {"kind": "spdnet", **network.options.describe(), "width": 1},
        "training": recipe.describe(),
    }
    # It would repeat every note that the fit has given, and is not worth the page if it fails.
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(InputError):
        return fit_decoders(load_pipeline(pipeline), [(trials, seed)])[0].decoder
    return None
