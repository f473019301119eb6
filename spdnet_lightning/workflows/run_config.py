"""The config of ``fit``, ``validate`` and ``test``."""

import contextlib
import copy
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, ConfigDict, Field

from spdnet_lightning.checks.assessment import CheckPlan
from spdnet_lightning.core.config import Config, Description, Holds, merge, parse
from spdnet_lightning.core.errors import InputError, warn_unused
from spdnet_lightning.models.decoder.features import FeatureConfig
from spdnet_lightning.models.pipeline import (
    DEFAULT_PIPELINE,
    PipelineConfig,
    load_pipeline,
    warn_of_unused_settings,
)
from spdnet_lightning.models.spdnet import SPDNetConfig
from spdnet_lightning.models.training import MODULE_SETTINGS, TrainingConfig
from spdnet_lightning.pipelines.data_config import HeldOutDataConfig


class LightningFlags(NamedTuple):
    """Flags, as typed, for Lightning's parser to apply to one ``section`` of the config."""

    section: str
    words: list[str]


ConfigLayer = str | Path | Mapping[str, Any] | LightningFlags

# Arguments of the Trainer that leave the learned weights as they are.
_HARMLESS_TO_FOLDS = {
    *("default_root_dir", "accelerator", "devices", "num_nodes", "strategy", "deterministic"),
    *("logger", "log_every_n_steps", "profiler", "num_sanity_val_steps"),
    *("enable_checkpointing", "enable_progress_bar", "enable_model_summary"),
}
_SCORES = ("loss", "auc", "accuracy", "balanced_accuracy", "kappa")


class _TrainerArguments(Config):
    """Lightning checks the Trainer's arguments. This only keeps a path from being read as YAML."""

    model_config = ConfigDict(extra="allow")

    default_root_dir: Path | None = None


class RunConfig(Config):
    """The settings of one run.

    Attributes:
        seed_everything: The random seed of the split, the first weights and the batches.
        data: Where the recordings are, how they are preprocessed, and how much is held out.
        pipeline: A pipeline's name, a YAML file or a mapping. The default is ``phase_spdnet``.
        trainer: Arguments of ``lightning.Trainer``. Runs are saved in its ``default_root_dir``.
        model: ``class_path`` and ``init_args`` of a LightningModule that takes a ``network``.
            Arguments that the pipeline has too are moved there.
        optimizer: An optimiser to replace Riemannian Adam, as ``class_path`` and ``init_args``.
        lr_scheduler: A learning-rate scheduler, as ``class_path`` and ``init_args``.
        ckpt_path: The checkpoint to resume from, or the checkpoint or model to score; or
            ``last`` or ``best``, of the latest run with these settings.
        report: Whether to draw ``report.html``.
        cross_validate: Whether to cross-validate within the training trials too: true, false, or
            ``auto``, which does so unless the data or the model is large.
        controls: Whether to run the permutation test, and the controls for eyes, muscle and time.
        out: The folder for this run. By default, a new one is made under ``runs``.
    """

    seed_everything: Annotated[int, Field(ge=0, lt=2**32)] = 42
    data: HeldOutDataConfig
    pipeline: Annotated[PipelineConfig, BeforeValidator(load_pipeline)] = Field(
        default_factory=load_pipeline
    )
    trainer: Annotated[Description, Holds(_TrainerArguments)] = {}
    model: Description | None = None
    optimizer: Description | None = None
    lr_scheduler: Description | None = None
    ckpt_path: Path | None = None
    report: bool = True
    cross_validate: bool | Literal["auto"] = "auto"
    controls: bool = True
    out: Path | None = None

    @property
    def root(self) -> Path:
        """The folder that holds the runs."""
        return Path(self.trainer.get("default_root_dir") or "runs").expanduser()

    @property
    def pipeline_to_train(self) -> PipelineConfig:
        """The pipeline, with this run's ``model``, ``optimizer`` and ``lr_scheduler`` in it."""
        own = {key: getattr(self, key) for key in ("model", "optimizer", "lr_scheduler")}
        training = self.pipeline.training.model_copy(update={k: v for k, v in own.items() if v})
        return self.pipeline.model_copy(update={"training": training})

    def describe(self) -> Description:
        # A saved config repeats its run from the start, in a new folder.
        return super().describe() | {"data": self.data.describe(), "ckpt_path": None, "out": None}

    def abridged(self, only_nulls: bool) -> Description:
        """:meth:`describe` without the settings, or the nulls, that would come back by default."""
        whole = self.describe()
        short = copy.deepcopy(whole)

        def prune(level: Description) -> None:
            for key in list(level):
                if isinstance(value := level[key], dict):
                    prune(value)
                if value is None or not only_nulls:
                    before = dict(level)
                    del level[key]
                    with contextlib.suppress(InputError):
                        if load_run_config(short).describe() == whole:
                            continue
                    level.clear()
                    level.update(before)

        prune(short)
        return short

    def warn_of_unused_settings(self) -> None:
        """Name the settings that were given, although this run has no use for them."""
        warn_of_unused_settings([self.pipeline])
        warn_unused(["people"] if self.data.people else [], "outside a study")
        if not self.pipeline.is_network:
            names = [key for key in self.trainer if key not in ("default_root_dir", "accelerator")]
            warn_unused([f"trainer.{key}" for key in names], "where no network is trained")

    def check_plan(self) -> CheckPlan:
        """How the run is to be checked. Its folds take the Trainer's number of epochs."""
        epochs = int(self.trainer.get("max_epochs") or 0)
        followed = _HARMLESS_TO_FOLDS | ({"max_epochs"} if epochs >= 0 else set())
        own = [f"trainer.{key}" for key in self.trainer if key not in followed]
        return CheckPlan(
            self.pipeline_to_train.changed(
                {"training": {"max_epochs": epochs}} if epochs > 0 else {}
            ),
            self.data.source,
            self.seed_everything,
            self.cross_validate,
            self.controls,
            not_repeatable=own if self.pipeline.is_network else (),
        )

    def trainer_arguments(self) -> Description:
        """``trainer``, checked and instantiated by the parser of Lightning's own command line."""
        given = {key: value for key, value in self.trainer.items() if key != "default_root_dir"}
        if not (given or self.lr_scheduler):
            return {}
        from spdnet_lightning.workflows.lightning_config import check_monitor, trainer_arguments

        monitored = ["train_loss", "train_auc"]
        monitored += ["train_objective"] * bool(self.pipeline.training.weight_decay)
        if self.pipeline.training.validation_share:
            monitored += [f"val_{name}" for name in _SCORES]
        if (scheduler := self.lr_scheduler) and "Plateau" in scheduler["class_path"]:
            name = scheduler.get("init_args", {}).get("monitor", "val_loss")
            check_monitor("The scheduler", name, monitored)
        return trainer_arguments(given, monitored)


def load_run_config(*configs: ConfigLayer) -> RunConfig:
    """Validate configs, given as files, shipped names or mappings; later ones win."""
    values: Description = {}
    for layer in configs:
        if isinstance(layer, LightningFlags):
            values[layer.section] = _resolve(values, *layer)
        else:
            values = merge(RunConfig, values, layer)
    values = _move_into_pipeline(values)
    if "data" not in values:
        raise InputError("No data is given. Set `data.source.path`, or try `config='demo'`.")
    pipeline = values.get("pipeline")
    if isinstance(pipeline, Mapping):
        parts = pipeline.get("representation"), pipeline.get("classifier")
        if not all(isinstance(part, Mapping) and "kind" in part for part in parts):
            values["pipeline"] = {"base": DEFAULT_PIPELINE, **pipeline}
    config = parse(RunConfig, values)
    for section in ("model", "optimizer", "lr_scheduler"):
        if getattr(config, section) and not config.pipeline.is_network:
            raise InputError(f"{config.pipeline.name} trains no network. Leave `{section}` out.")
    return config


def _resolve(values: Description, section: str, words: Sequence[str] = ()) -> Description:
    # The parser needs Lightning, which takes seconds to import.
    from spdnet_lightning.workflows.lightning_config import resolve

    return resolve(section, values.get(section), words)


def _move_into_pipeline(values: Description) -> Description:
    """Take arguments under ``model`` and ``data`` as changes to the pipeline, their one home."""
    for section in ("model", "optimizer", "lr_scheduler"):
        if values.get(section):
            values[section] = _resolve(values, section)
    model, data = values.pop("model", None) or {}, values.get("data")
    changes: list[Description] = []
    if isinstance(data, dict):
        features = FeatureConfig.model_fields.keys() - {"name", "preprocessing"}
        batches = TrainingConfig.model_fields.keys() - set(MODULE_SETTINGS)
        changes += [_take(data, features), {"training": _take(data, batches)}]
    arguments = model.get("init_args", {})
    changes += [{"training": _take(arguments, MODULE_SETTINGS)}]
    changes += [{"classifier": _take(arguments, SPDNetConfig.model_fields)}]
    if model and not model["class_path"].startswith("spdnet_lightning."):
        values["model"] = model
    layers = ({"pipeline": one} for one in changes if any(v != {} for v in one.values()))
    return merge(RunConfig, values, *layers)


def _take(arguments: Description, names: Collection[str]) -> Description:
    return {name: arguments.pop(name) for name in list(arguments) if name in names}
