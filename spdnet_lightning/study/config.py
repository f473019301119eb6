"""The config of a study."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, NonNegativeInt, PositiveInt, model_validator

from spdnet_lightning.core.config import Config, Description, Names, merge, parse
from spdnet_lightning.core.errors import InputError, check_choice, listing
from spdnet_lightning.data.sources.base import same_name
from spdnet_lightning.pipelines.config import PipelineConfig, load_pipeline
from spdnet_lightning.pipelines.data_config import DataConfig
from spdnet_lightning.results.study import Metric
from spdnet_lightning.study.energy import can_estimate, carbon_intensity
from spdnet_lightning.study.pseudo_online import ReplayConfig

ProtocolName = Literal[
    "within_session",
    "cross_run",
    "ordered",
    "cross_session",
    "fixed_sessions",
    "cross_subject",
    "cross_dataset",
    "calibration",
    "pseudo_online",
]
_USED_BY = {
    "folds": ("within_session", "cross_run", "ordered", "pseudo_online"),
    "calibration_trials": ("calibration",),
    "trial_order": ("calibration",),
    "train_sessions": ("fixed_sessions",),
    "test_sessions": ("fixed_sessions",),
    "train_datasets": ("cross_dataset",),
    "online": ("pseudo_online",),
}


class ProtocolConfig(Config):
    """How trials are split, and how often a fit is repeated.

    With its pipeline and its data, this is all that a fold's result depends on.

    Attributes:
        protocol: Which trials train and which test.
        seed_everything: Seeds the folds, and the first repeat's weights.
        folds: For ``within_session``; also the stretches into which ``cross_run``, ``ordered`` and
            ``pseudo_online`` cut a session of one run.
        seeds: Repeats of each fold from different starting weights.
        permutations: Label shuffles with which to test each session against chance.
        calibration_trials: For ``calibration``, the numbers of labelled trials to try.
        trial_order: For ``calibration``: take the first trials, or ``random`` ones.
        train_sessions: For ``fixed_sessions``; by default those that are not tested.
        test_sessions: For ``fixed_sessions``; by default those that do not train.
        train_datasets: For ``cross_dataset``, the names of the sources that only train. By
            default each source is tested in turn, and all the others train.
        online: For ``pseudo_online``, the options of ``stream``, such as ``{dwell: 0.5}``.
    """

    protocol: ProtocolName = "within_session"
    seed_everything: Annotated[int, Field(ge=0, lt=2**31)] = 42
    folds: Annotated[int, Field(ge=2)] = 5
    seeds: PositiveInt = 1
    permutations: NonNegativeInt = 0
    calibration_trials: tuple[Annotated[int, Field(ge=2)], ...] = (10, 20, 40, 80)
    trial_order: Literal["recorded", "random"] = "recorded"
    train_sessions: Names = ()
    test_sessions: Names = ()
    train_datasets: Names = ()
    online: Description = {}

    @property
    def seed_range(self) -> range:
        """The seed of each repeat."""
        return range(self.seed_everything, self.seed_everything + self.seeds)

    def hashed(self) -> Description:
        """The settings in a unit's key. Empty ones stay out, so that a new one changes no key."""
        return {key: value for key, value in self.describe().items() if value not in ([], {})}


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _datasets(value: Any) -> list[DataConfig]:
    return [parse(DataConfig, one, "data") for one in _as_list(value)]


def _pipelines(value: Any) -> list[PipelineConfig]:
    specs = [name.strip() for name in value.split(",")] if isinstance(value, str) else value
    return [load_pipeline(spec) for spec in _as_list(specs)]


class StudyConfig(ProtocolConfig):
    """A study: every pipeline on every fold of one or more data sets.

    Attributes:
        data: One ``data`` section, or a list of them.
        pipelines: Names, YAML files or mappings.
        pipeline: Settings to change in every pipeline, such as ``{recentre: true}``.
        metric: What is ranked and tested; by default AUC for two classes, and accuracy for more.
        out: The folder for the results.
        jobs: Local worker processes; by default one for each core.
        scheduler: The address of a Dask scheduler, to run there instead.
        energy: Estimate energy and CO2, if CodeCarbon is installed.
        country: ISO 3166 three-letter code for the CO2 estimate; by default the world average.
        report: Whether to draw ``report.html``.
    """

    data: Annotated[list[DataConfig], BeforeValidator(_datasets), Field(min_length=1)]
    pipelines: Annotated[list[PipelineConfig], BeforeValidator(_pipelines), Field(min_length=1)]
    pipeline: Description = {}
    metric: Metric | None = None
    out: Path = Path("runs/benchmark")
    jobs: PositiveInt | None = None
    scheduler: str | None = None
    energy: bool = True
    country: Annotated[str, Field(pattern="^[A-Za-z]{3}$")] | None = None
    report: bool = True

    @model_validator(mode="before")
    @classmethod
    def _change_pipelines(cls, values: Any) -> Any:
        if not isinstance(values, Mapping) or not (changes := values.get("pipeline")):
            return values
        if not isinstance(changes, Mapping):
            raise InputError(f"A study takes a list: `pipelines=[{changes}]`.")
        pipelines = [one.changed(changes) for one in _pipelines(values.get("pipelines", []))]
        return merge(values, {"pipelines": pipelines}) | {"pipeline": {}}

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
        if self.protocol == "fixed_sessions":
            self._check_sessions()
        if self.protocol == "cross_dataset":
            self._check_datasets()
        if self.protocol == "pseudo_online":
            self._check_online()
        if self.country and self.energy and can_estimate():
            carbon_intensity(self.country)
        return self

    def _check_sessions(self) -> None:
        train, test = self.train_sessions, self.test_sessions
        if not train and not test:
            raise InputError(
                "The fixed_sessions protocol needs the sessions. Set, for example, "
                "`train_sessions=[1, 2, 3]` and `test_sessions=[4, 5]`."
            )
        if both := [one for one in train if any(same_name(one, other) for other in test)]:
            raise InputError(
                f"Session {listing(both)} would both train and be tested. Take it out of "
                "`train_sessions` or `test_sessions`."
            )

    def _check_online(self) -> None:
        parse(ReplayConfig, self.online, "online")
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
    def _unused(self) -> set[str]:
        return {key for key, protocols in _USED_BY.items() if self.protocol not in protocols}

    @property
    def ignored(self) -> list[str]:
        """The settings that were changed, although the protocol has no use for them."""
        return sorted(
            key for key in self._unused if getattr(self, key) != getattr(ProtocolConfig(), key)
        )

    @property
    def protocol_config(self) -> ProtocolConfig:
        """Just the settings that results depend on."""
        return ProtocolConfig(
            **self.model_dump(include=set(ProtocolConfig.model_fields) - self._unused)
        )

    def describe(self) -> Description:
        data = [dataset.describe() for dataset in self.data]
        return super().describe() | self.protocol_config.describe() | {"data": data}
