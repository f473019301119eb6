"""A pipeline: a named pairing of preprocessing, representation and classifier."""

import functools
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar, cast

import torch

from spdnet_lightning import representations
from spdnet_lightning.core.config import (
    Config,
    Description,
    Part,
    find_kind,
    merge,
    parse,
    without_kind,
)
from spdnet_lightning.core.errors import InputError, suggest, warn_unused
from spdnet_lightning.core.limits import MAX_CONFIG_DEPTH
from spdnet_lightning.data.epoching import Epoching
from spdnet_lightning.data.preprocessing import Preprocessing
from spdnet_lightning.data.trials import TrialInfo, Trials
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.models.base import Classifier, Labelled, Network, Shapes
from spdnet_lightning.models.classical.estimator import estimator_pipeline
from spdnet_lightning.models.convolutional import library_pipeline
from spdnet_lightning.models.decoder.features import FeatureConfig, FeatureExtractor
from spdnet_lightning.models.decoder.model_file import CLASSIFIER_KINDS
from spdnet_lightning.models.decoder.transfer import set_first_weights
from spdnet_lightning.models.search_space import (
    ChannelCounts,
    Search,
    combinations,
    count_combinations,
    dotted_keys,
    nested,
    preprocessing_part,
)
from spdnet_lightning.models.training import TrainingConfig

DEFAULT_PIPELINE = "phase_spdnet"
NAMED_PIPELINES = Path(__file__).parents[1] / "pipelines" / "named"
# Arguments of the DataModule and the modules that are objects. A checkpoint must hold plain values
# only, or it cannot be loaded safely, so these are saved as descriptions or not at all.
NOT_PLAIN = (
    *("pipeline", "source", "preprocessing", "trials", "split", "like", "augment", "device"),
    *("network", "optimizer", "lr_scheduler", "loss", "members"),
)


class PipelineConfig(FeatureConfig):
    """Everything that turns trials into a decoder: the features, and then these.

    Attributes:
        classifier: ``kind`` and options.
        training: How a network is trained.
        search: Settings to choose on inner folds of the training trials. Give a list of values for
            any dotted key of the pipeline, or for the trials' ``window``.
        best_channels: Decode from this many channels, picked on the training trials. With a list,
            a study runs the pipeline at each number, and a single fit chooses among them.
    """

    has_named_bases = True

    classifier: Part
    training: TrainingConfig = TrainingConfig()
    search: Search = {}
    best_channels: ChannelCounts = None

    @property
    def classifier_class(self) -> type[Classifier]:
        """The class that ``classifier`` names."""
        cls = find_kind(self.classifier, CLASSIFIER_KINDS, "pipeline.classifier")
        if not (isinstance(cls, type) and issubclass(cls, Classifier)):
            raise InputError(
                f"{self.classifier['kind']} is no Classifier. For a torch module or a "
                "scikit-learn estimator, write {kind: module or estimator, class_path: ...}."
            )
        return cls

    @property
    def is_network(self) -> bool:
        """Whether Lightning trains its classifier."""
        return issubclass(self.classifier_class, Network)

    @property
    def is_stackable(self) -> bool:
        """Whether many of its classifiers can train as one stack."""
        cls = self.classifier_class
        if not (issubclass(cls, Network) and self.training.is_stackable):
            return False
        return cls.can_stack(parse(cls.Options, without_kind(self.classifier)))

    @property
    def trains_alone(self) -> bool:
        """Whether it is a network that cannot join a stack, and so gets a Trainer of its own."""
        return self.is_network and not self.is_stackable

    @property
    def takes_weights(self) -> bool:
        """Whether its classifier can give some training trials more weight than others."""
        return self.is_stackable or getattr(self.classifier_class, "takes_weights", False)

    def most_at_once(self, trials: Trials) -> int:
        """How many fits on such trials to make together: a stack of about half a GB, or one."""
        if not self.is_stackable:
            return 1
        n_rows, options = trials.layout.n_rows, self.representation
        if isinstance(self.best_channels, int):
            n_rows = min(n_rows, self.best_channels * max(len(trials.layout.bands), 1))
        size = n_rows * (options.get("order") or 8)
        if n_rows > (options.get("max_channels") or n_rows):
            # A full cap gives three small matrices, which take as much room as one of this size.
            size = 3 * n_rows // 2 + 24
        return max(2**24 // (len(trials) * min(size, 512) ** 2), 1)

    @property
    def search_space(self) -> Description:
        """``search``, together with ``best_channels`` if that is a list."""
        counts = self.best_channels
        return self.search | ({"best_channels": list(counts)} if isinstance(counts, tuple) else {})

    @property
    def classifier_lists(self) -> Description:
        """The classifier's options that hold several values to choose from, by dotted key."""
        names = getattr(self.classifier_class, "tuned", ())
        lists = {f"classifier.{name}": self.classifier[name] for name in names}
        return {key: values for key, values in lists.items() if len(values) > 1}

    def at(self, settings: Description) -> "PipelineConfig":
        """The pipeline without its ``search``, and with these ``settings`` by dotted key."""
        count = self.best_channels if isinstance(self.best_channels, int) else None
        fixed = self.model_copy(update={"search": {}, "best_channels": count})
        own = {key: value for key, value in settings.items() if key != "window"}
        return fixed.changed(nested(own)) if own else fixed

    def as_chosen(self, decoder: FeatureExtractor) -> "PipelineConfig":
        """The pipeline with the settings that its search chose for ``decoder``."""
        chosen = decoder.representation.details.get("search", {}).get("chosen", {})
        return self.at(chosen | {"best_channels": None}) if self.is_searched else self

    @property
    def is_searched(self) -> bool:
        """Whether it has a ``search`` or ``best_channels``."""
        return bool(self.search or self.best_channels)

    def preprocessings(self, usual: Preprocessing) -> list[Preprocessing]:
        """Each preprocessing that the search tries, as changes to the ``usual`` one."""
        changes = map(nested, combinations(preprocessing_part(self.search)))
        where = "pipeline.search.preprocessing"
        return [usual.changed(one["preprocessing"], where) if one else usual for one in changes]

    def variant_number(self, settings: Description) -> int:
        """The position among :meth:`preprocessings` of the one that ``settings`` ask for."""
        return combinations(preprocessing_part(self.search)).index(preprocessing_part(settings))

    def build_classifier(
        self, shapes: Shapes, n_classes: int, layout: TrialInfo | None = None
    ) -> Classifier:
        """An untrained classifier. It is told the trials' ``layout`` if it has such an option."""
        cls, options = self.classifier_class, without_kind(self.classifier)
        if layout and "layout" in cls.Options.model_fields:
            options["layout"] = layout
        return cls(parse(cls.Options, options), shapes, n_classes)

    def start_classifier(
        self, extractor: FeatureExtractor, features: Features, labelled: Labelled, seed: int
    ) -> Classifier:
        """An untrained classifier for these training features, with its first weights."""
        with torch.random.fork_rng(devices=[]):
            # torch.manual_seed would seed the GPUs too, which takes longer than building a network.
            torch.default_generator.manual_seed(seed)
            classifier = self.build_classifier(
                extractor.shapes, len(extractor.classes), extractor.info.layout
            )
        if isinstance(classifier, Network):
            set_first_weights(classifier, features, labelled, extractor)
        return classifier

    def changed(self, changes: Mapping[str, Any], where: str = "pipeline") -> "PipelineConfig":
        """A copy with nested ``changes`` laid over it."""
        return _validated(merge(PipelineConfig, self.describe(), changes))


PipelineSpec = str | Path | Mapping[str, Any] | PipelineConfig
"""A shipped pipeline's name, a YAML file, a mapping, or a pipeline that is already loaded."""

_Init = TypeVar("_Init", bound=Callable[..., None])


def defaults_from_pipeline(
    arguments_of: Callable[[PipelineConfig], Description],
) -> Callable[[_Init], _Init]:
    """Decorate an ``__init__`` so that its ``pipeline`` supplies the keywords that are not given.

    The ``__init__`` itself could not tell ``mirror=False`` from a ``mirror`` that was left out.
    """

    def decorate(init: _Init) -> _Init:
        parameters = inspect.signature(init).parameters.items()
        defaults = {name: one.default for name, one in parameters if one.default is not one.empty}

        @functools.wraps(init)
        def with_defaults(self: Any, *positional: Any, **given: Any) -> None:
            if type(self).__init__ is not with_defaults:
                # Lightning finds a subclass's arguments on the call stack, and would stop here.
                self.save_hyperparameters(logger=False, ignore=NOT_PLAIN)
            if given.get("pipeline") is not None:
                given["pipeline"] = load_pipeline(given["pipeline"])
                if given["pipeline"].is_searched:
                    raise InputError(
                        "A search settles the data and the network together, so this pipeline "
                        "cannot make one of them alone. Get both from from_pipeline."
                    )
                if given.keys() >= defaults.keys():
                    # A parser, such as LightningCLI's, has filled in every default.
                    given = {
                        k: v for k, v in given.items() if k not in defaults or v != defaults[k]
                    }
                supplied = arguments_of(given["pipeline"])
                # As in a config, a representation's options change the pipeline's one by one.
                if isinstance(own := given.get("representation"), Mapping):
                    changed = given["pipeline"].changed({"representation": own})
                    given["representation"] = changed.representation
                given = supplied | given
            init(self, *positional, **given)

        with_defaults.__signature__ = inspect.signature(init)  # type: ignore[attr-defined]
        return cast(_Init, with_defaults)

    return decorate


def warn_of_unused_settings(pipelines: Sequence[PipelineConfig]) -> None:
    """Name each setting that was changed, and that none of ``pipelines`` has a use for."""
    first, *others = map(_unused_settings, pipelines)
    for reason, names in first.items():
        warn_unused([n for n in names if all(n in one.get(reason, ()) for one in others)], reason)


def _unused_settings(pipeline: PipelineConfig) -> dict[str, list[str]]:
    # A changed pipeline keeps its base's name, and what it inherits is not the user's doing.
    base = load_pipeline(pipeline.name) if pipeline.name in pipeline_names() else None

    def changed(own: Config, inherited: Config | None, names: Iterable[str]) -> list[str]:
        fields = type(own).model_fields
        usual = {name: (fields[name].default, getattr(inherited, name, None)) for name in names}
        return [name for name in usual if getattr(own, name) not in usual[name]]

    def in_training(*names: str) -> list[str]:
        return [f"training.{n}" for n in changed(pipeline.training, base and base.training, names)]

    unused = {}
    if not (pipeline.whiten or pipeline.recentre):
        unused["without `whiten`"] = changed(pipeline, base, ["mirror"])
    if not pipeline.is_network:
        unused["where no network is trained"] = in_training(*TrainingConfig.model_fields)
    elif not pipeline.training.validation_share:
        unused["without a `training.validation_share`"] = in_training(
            "patience", "plateau_patience"
        )
    return unused


def pipeline_names() -> list[str]:
    """The names of the shipped pipelines."""
    return sorted(path.stem for path in NAMED_PIPELINES.glob("*.yaml"))


def load_pipeline(spec: PipelineSpec = DEFAULT_PIPELINE) -> PipelineConfig:
    """A checked pipeline, with every default spelled out.

    Args:
        spec: A shipped pipeline's name, a YAML file or a mapping. A file or mapping with a
            ``base`` changes that pipeline.

    Examples:
        >>> load_pipeline({"base": "phase_spdnet", "mirror": False}).classifier["kind"]
        'spdnet'
    """
    return spec if isinstance(spec, PipelineConfig) else _validated(_resolve(spec))


def _resolve(spec: Any, depth: int = 0) -> Description:
    if depth > MAX_CONFIG_DEPTH:
        raise InputError("A pipeline is its own base. Give the new one another file name.")
    if isinstance(spec, PipelineConfig):
        return spec.describe()
    if isinstance(spec, Mapping):
        own = {key: value for key, value in spec.items() if key != "base"}
        base = _resolve(spec["base"], depth + 1) if "base" in spec else {}
        return merge(PipelineConfig, base, own)
    if hasattr(spec, "get_params"):
        return _resolve(estimator_pipeline(spec), depth + 1)
    name = str(spec)
    if name.lower() in pipeline_names():
        path = NAMED_PIPELINES / f"{name.lower()}.yaml"
    elif not (path := Path(name)).is_file():
        if described := library_pipeline(name):
            return _resolve(described, depth + 1)
        raise InputError(
            f"Unknown pipeline '{name}'. {suggest(name, pipeline_names())} "
            "A library's model is named as braindecode.ATCNet or spd_learn.TSMNet."
        )
    return _resolve({"name": path.stem} | merge(PipelineConfig, path), depth + 1)


def _validated(description: Description) -> PipelineConfig:
    """Check every part before any data is read, and spell out their defaults."""
    pipeline = parse(PipelineConfig, description, "pipeline")
    representation = find_kind(
        pipeline.representation, representations.KINDS, "pipeline.representation"
    )
    classifier = pipeline.classifier_class
    if representation.output not in classifier.accepts:
        raise InputError(
            f"The {pipeline.classifier['kind']} classifier takes {' or '.join(classifier.accepts)}"
            f", but {pipeline.representation['kind']} gives {representation.output}. Change one."
        )
    if (pipeline.whiten or pipeline.recentre) and representation.output != "matrices":
        raise InputError(f"{pipeline.name} has no SPD matrices to whiten or recentre. Turn it off.")
    if pipeline.training.balance_classes and not pipeline.is_network:
        raise InputError(
            f"Only networks weight their classes, and {pipeline.name} is none. Turn "
            "training.balance_classes off, and read the AUC or the balanced accuracy."
        )
    if pipeline.training.augment and not (
        pipeline.is_network and representation.output == "signals"
    ):
        raise InputError(
            f"Only networks on signals train on recombined segments, and {pipeline.name} is none. "
            "Leave `training.recombined_segments` out."
        )
    complete = {}
    for key, cls in (("representation", representation), ("classifier", classifier)):
        part = getattr(pipeline, key)
        options = parse(cls.Options, without_kind(part), f"pipeline.{key}")
        complete[key] = {"kind": part["kind"], **options.describe()}
    pipeline = pipeline.model_copy(update=complete)
    return _with_checked_search(pipeline) if pipeline.search else pipeline


def _with_checked_search(pipeline: PipelineConfig) -> PipelineConfig:
    """Try each value of the search, beside the first of every other key."""
    search, known = dict(pipeline.search), [*dotted_keys(pipeline.describe()), "window"]
    count_combinations(pipeline.search_space)
    if "preprocessing.band" in search and pipeline.preprocessing.bands:
        raise InputError(f"{pipeline.name} has a filter bank. Search preprocessing.bands instead.")
    for key in search:
        section = key.split(".")[0]
        if section not in known or section in ("name", "search"):
            same_name = [one for one in known if one.endswith(f".{key.split('.')[-1]}")]
            raise InputError(f"Cannot search '{key}'. {suggest((same_name or [key])[0], known)}")
    if "window" in search:
        windows = (parse(Epoching, {"window": one}, "pipeline.search") for one in search["window"])
        search["window"] = [list(one.window or ()) for one in windows]
    firsts = {key: values[0] for key, values in search.items()}
    for key, values in search.items():
        for value in values:
            try:
                pipeline.at(firsts | {key: value})
            except InputError as error:
                raise InputError(f"The search cannot try {key}={value}. {error}") from None
    return pipeline.model_copy(update={"search": search})
