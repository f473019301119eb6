"""The config of a study."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PositiveInt, model_validator

from spdnet_lightning.core.config import Description, Holds, parse
from spdnet_lightning.core.errors import InputError, check_choice, listing
from spdnet_lightning.evaluation.protocols import ProtocolConfig
from spdnet_lightning.models.pipeline import PipelineConfig, load_pipeline
from spdnet_lightning.online.config import OnlineConfig
from spdnet_lightning.pipelines.data_config import DataConfig
from spdnet_lightning.results.study import Metric
from spdnet_lightning.study.energy import can_estimate, carbon_intensity


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _datasets(value: Any) -> list[DataConfig]:
    return [parse(DataConfig, one, "data") for one in _as_list(value)]


def _pipelines(value: Any) -> list[PipelineConfig]:
    specs = [name.strip() for name in value.split(",")] if isinstance(value, str) else value
    return [load_pipeline(spec) for spec in _as_list(specs)]


def _at_each_count(pipelines: list[PipelineConfig]) -> list[PipelineConfig]:
    """A pipeline with a list of ``best_channels`` becomes one pipeline for each number."""
    expanded = []
    for pipeline in pipelines:
        if not isinstance(pipeline.best_channels, tuple):
            expanded.append(pipeline)
            continue
        for count in pipeline.best_channels:
            name = f"{pipeline.name}_all" if count == "all" else f"{pipeline.name}_best_{count}"
            expanded.append(pipeline.model_copy(update={"name": name, "best_channels": count}))
    return expanded


class StudyConfig(ProtocolConfig):
    """A study: every pipeline on every fold of one or more data sets.

    Attributes:
        data: One ``data`` section, or a list of them.
        pipelines: Names, YAML files, ``braindecode.MODEL``, ``spd_learn.MODEL`` or mappings.
        pipeline: Settings to change in every pipeline, such as ``{recentre: true}``.
        metric: What is ranked and tested: ``auc``, ``accuracy``, ``balanced_accuracy`` or
            ``kappa``. By default it is AUC for two classes, and accuracy for more.
        out: The folder for the results. The same command goes on where it stopped.
        jobs: Local worker processes; by default one for each core.
        accelerator: ``auto``, ``cpu`` or ``cuda``, for the networks that train one at a time, such
            as ConvNets. Stacks of SPD networks and classical pipelines always run on the CPU.
        scheduler: The address of a Dask scheduler, to run there instead.
        energy: Estimate energy and CO2, if CodeCarbon is installed.
        country: ISO 3166 three-letter code for the CO2 estimate; by default the world average.
        keep_models: Save each fold's model under ``models/``, and show each person's GradCAM++
            map in the report.
        report: Whether to draw ``report.html``.
    """

    data: Annotated[list[DataConfig], BeforeValidator(_datasets), Field(min_length=1)]
    pipelines: Annotated[
        list[PipelineConfig],
        BeforeValidator(_pipelines),
        AfterValidator(_at_each_count),
        Field(min_length=1),
    ]
    pipeline: Annotated[Description, Holds(PipelineConfig)] = {}
    online: Annotated[Description, Holds(OnlineConfig)] = {}
    metric: Metric | None = None
    out: Path = Path("runs/benchmark")
    jobs: PositiveInt | None = None
    accelerator: Literal["auto", "cpu", "cuda", "gpu", "mps"] = "auto"
    scheduler: str | None = None
    energy: bool = True
    country: Annotated[str, Field(pattern="^[A-Za-z]{3}$")] | None = None
    keep_models: bool = False
    report: bool = True

    @model_validator(mode="before")
    @classmethod
    def _change_pipelines(cls, values: Any) -> Any:
        if not isinstance(values, Mapping) or not (changes := values.get("pipeline")):
            return values
        if not isinstance(changes, Mapping):
            raise InputError(f"A study takes a list: `pipelines=[{changes}]`.")
        pipelines = [one.changed(changes) for one in _pipelines(values.get("pipelines", []))]
        return {**values, "pipelines": pipelines, "pipeline": {}}

    @model_validator(mode="after")
    def _check(self) -> Self:
        for what, names in (
            ("pipelines", [pipeline.name for pipeline in self.pipelines]),
            ("data sources", [dataset.source.title for dataset in self.data]),
        ):
            if repeated := [name for name, count in Counter(names).items() if count > 1]:
                raise InputError(f"Two {what} are called {listing(repeated)}. Give each a 'name'.")
        if self.permutations and self.protocol != "within_session":
            raise InputError("Label permutations go with `protocol=within_session`.")
        recentring = [pipeline.name for pipeline in self.pipelines if pipeline.recentre]
        if recentring and self.protocol == "calibration":
            raise InputError(
                f"{listing(recentring)} would recentre on the test trials, which a calibration "
                "cannot see. Turn recentre off: the protocol recentres on the calibration trials."
            )
        self.build()
        if self.protocol == "cross_dataset":
            self._check_datasets()
        if self.protocol == "pseudo_online":
            self._check_online()
        if self.country and self.energy and can_estimate():
            carbon_intensity(self.country)
        return self

    def _check_online(self) -> None:
        parse(OnlineConfig, self.online, "online")
        if self.metric:
            raise InputError("The pseudo_online protocol ranks by nMCC. Leave `metric` out.")

    def _check_datasets(self) -> None:
        titles = [dataset.source.title for dataset in self.data]
        for name in self.train_datasets:
            check_choice(name, titles, "data set")
        if len(titles) < 2 or set(titles) == set(self.train_datasets):
            raise InputError(
                "The cross_dataset protocol needs a source to train on and another to test. "
                "List both under 'data' in a config, and keep one out of `train_datasets`."
            )

    @property
    def ignored(self) -> list[str]:
        """The settings that were changed, although the protocol has no use for them."""
        changed = [
            key for key in self.unused if getattr(self, key) != getattr(ProtocolConfig(), key)
        ]
        return sorted(changed) + ["keep_models"] * (self.keep_models and not self.keeps_models)

    @property
    def keeps_models(self) -> bool:
        """Whether models are asked for, and the protocol has one model for each fold."""
        return self.keep_models and self.protocol not in ("calibration", "pseudo_online")

    @property
    def protocol_config(self) -> ProtocolConfig:
        """Just the settings that results depend on."""
        return ProtocolConfig(
            **self.model_dump(include=set(ProtocolConfig.model_fields) - self.unused)
        )

    def describe(self) -> Description:
        data = [dataset.describe() for dataset in self.data]
        return super().describe() | self.protocol_config.describe() | {"data": data}
