"""Networks from elsewhere: braindecode's, spd_learn's, and a user's own."""

import inspect
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import torch
from pydantic import BeforeValidator
from torch import Tensor, nn

from spdnet_lightning.core.config import Config, Description, class_path, import_class, instantiate
from spdnet_lightning.core.errors import InputError, first_line, listing, require, suggest
from spdnet_lightning.data.channels import position
from spdnet_lightning.data.trials import TrialInfo
from spdnet_lightning.layers.from_data import call_network, start_from_labels
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.models.base import Labelled, Network, Shapes

# Their constructors download files, which opening a model file must never do.
_FETCHING = ("REVE", "STEEGFormer")


def library_pipeline(name: str) -> Description | None:
    """The pipeline that ``braindecode.NAME`` or ``spd_learn.NAME`` stands for, else None."""
    library, _, model = name.partition(".")
    if library not in ("braindecode", "spd_learn") or not model.isidentifier():
        return None
    pipeline = {"base": "convnet", "name": model, "classifier": {"kind": library, "model": model}}
    if model == "TensorCSPNet":
        bank = {f"{low}-{low + 4}": [low, low + 4] for low in range(4, 40, 4)}
        pipeline["preprocessing"] = {"bands": bank}
    return pipeline


class LibraryModelConfig(Config):
    """A model of braindecode or spd_learn.

    Attributes:
        model: The name of its class, such as ``EEGNet`` or ``TSMNet``.
        arguments: For that class. Sizes, sampling rate and electrodes come from the data.
        layout: The channels and rate of the trials. Fitting fills it in.
    """

    model: str
    arguments: Description = {}
    layout: TrialInfo | None = None


class LibraryModel(Network):
    """A network from another library, which maps ``(trials, channels, samples)`` to logits."""

    Options = LibraryModelConfig
    options: LibraryModelConfig
    accepts = ("signals",)
    library: ClassVar[str]

    def __init__(self, options: LibraryModelConfig, shapes: Shapes, n_classes: int) -> None:
        super().__init__(options, shapes, n_classes)
        cls = self._find(options.model)
        taken = inspect.signature(cls).parameters
        known = {name: value for name, value in self._from_data().items() if name in taken}
        try:
            self.module = instantiate(cls, known | options.arguments)
        except InputError:
            raise
        except Exception as error:
            raise self._misfit(first_line(error)) from error

    def forward(self, signals: Tensor) -> Tensor:
        return call_network(self.module, [signals])

    @torch.no_grad()
    def initialise(self, features: Features) -> None:
        """Try two trials, so that a model that does not suit them is refused before training."""
        trials = features[0][:2]
        try:
            logits = self.eval()(trials)
        except Exception as error:
            raise self._misfit(first_line(error)) from error
        finally:
            self.train()
        if getattr(logits, "shape", None) != (len(trials), self.n_classes):
            raise InputError(
                f"{self.options.model} does not give one score for each class of a trial. "
                "Choose a model that classifies whole trials."
            )

    def _models(self) -> dict[str, type]:
        """The library's models by name."""
        raise NotImplementedError

    def _find(self, name: str) -> type:
        if name not in (models := self._models()):
            raise InputError(f"{self.library} has no model '{name}'. {suggest(name, models)}")
        return models[name]

    def _from_data(self) -> Description:
        """The constructor arguments that the data decide; a model gets those that it takes."""
        n_rows, n_samples = self.shapes[0]
        known: Description = {"n_chans": n_rows, "n_times": n_samples, "n_outputs": self.n_classes}
        if layout := self.options.layout:
            known["sfreq"] = layout.sfreq
        return known

    def _misfit(self, reason: str) -> InputError:
        n_rows, n_samples = self.shapes[0]
        return InputError(
            f"{self.options.model} does not fit trials of {n_rows} channels and {n_samples} "
            f"samples ({reason}). Take a longer window, or set its `classifier.arguments`."
        )


class Braindecode(LibraryModel):
    """Any of braindecode's classifiers (Schirrmeister et al., 2017), in float32.

    It starts from random weights, and has the library's default size unless ``arguments`` differ.

    Examples:
        >>> network = Braindecode(LibraryModelConfig(model="EEGNet"), [(3, 256)], n_classes=2)
        >>> tuple(network(torch.zeros(5, 3, 256)).shape)
        (5, 2)
    """

    library = "braindecode"

    def _models(self) -> dict[str, type]:
        purpose = f"{self.options.model} (with torch and torchaudio from the same build)"
        module = require("braindecode.models", None, purpose)
        if self.options.model in _FETCHING:
            raise InputError(
                f"{self.options.model} downloads files when it is built. To allow that, write "
                f"{{kind: module, class_path: braindecode.models.{self.options.model}}}."
            )
        return {
            name: cls
            for name, cls in inspect.getmembers(module, inspect.isclass)
            if issubclass(cls, module.EEGModuleMixin) and issubclass(cls, nn.Module)
        }

    def _from_data(self) -> Description:
        known, layout = super()._from_data(), self.options.layout
        if layout and not layout.bands:
            known["chs_info"] = [_electrode(name) for name in layout.channels]
        return known


def _electrode(name: str) -> dict[str, Any]:
    """What braindecode reads of an entry in MNE's ``info["chs"]``."""
    place = position(name)
    return {"ch_name": name, "loc": np.zeros(12) if place is None else np.r_[place, np.zeros(9)]}


class SPDLearn(LibraryModel):
    """Any of spd_learn's models, such as ``TSMNet``, ``TensorCSPNet`` or ``Green``, in float32.

    spd_learn must be installed. ``TensorCSPNet`` takes the bands of a filter bank as an axis of
    their own, and its first layer is sized for the data's channels.
    """

    library = "spd_learn"

    def __init__(self, options: LibraryModelConfig, shapes: Shapes, n_classes: int) -> None:
        super().__init__(options, shapes, n_classes)
        self.register_load_state_dict_pre_hook(_reshape_buffers)

    def forward(self, signals: Tensor) -> Tensor:
        if self.options.model == "TensorCSPNet":
            signals = signals.unflatten(1, (self._n_bands, -1))
        return super().forward(signals)

    @property
    def _n_bands(self) -> int:
        return max(len(self.options.layout.bands), 1) if self.options.layout else 1

    def _models(self) -> dict[str, type]:
        try:
            from spd_learn import models
        except ImportError as error:
            raise InputError(
                f"{self.options.model} needs spd_learn, which did not import "
                f"({first_line(error)}). Install it with: pip install spd_learn"
            ) from error
        return {name: getattr(models, name) for name in models.__all__}

    def _from_data(self) -> Description:
        known = super()._from_data()
        if self.options.model == "TensorCSPNet":
            size = known["n_chans"] // self._n_bands
            # The library's own sizes, (22, 36, 36, 22), hold only for 22 channels.
            wide = round(size * 36 / 22)
            known |= {"n_chans": size, "n_freqs": self._n_bands, "dims": (size, wide, wide, size)}
        return known


def _reshape_buffers(network: nn.Module, state: Mapping[str, Tensor], prefix: str, *_: Any) -> None:
    """spd_learn's batch norms change the shapes of their running statistics as they train."""
    for name, buffer in network.named_buffers():
        if (stored := state.get(prefix + name)) is not None and stored.shape != buffer.shape:
            buffer.data = buffer.new_empty(stored.shape)


def _as_path(value: Any) -> Any:
    return class_path(value) if isinstance(value, type) else value


class UserModuleConfig(Config):
    """A torch module of your own.

    Attributes:
        class_path: Where to import it from, as ``package.module.Class``. In Python, the class
            itself will do.
        arguments: The arguments of that class. It gets ``n_classes`` from the data, and also any
            of these that has no default: ``shapes``, the shape of each input for one trial;
            ``size``, the rows of the first input; ``n_channels``, ``n_samples`` and ``sfreq``.
        start: ``labels`` points each of its BiMap layers where the classes differ, before training.
        layout: The channels and rate of the trials. Fitting fills it in.
    """

    class_path: Annotated[str, BeforeValidator(_as_path)]
    arguments: Description = {}
    start: Literal["labels"] | None = None
    layout: TrialInfo | None = None


class UserModule(Network):
    """Any ``nn.Module`` that maps a representation's features to logits ``(trials, classes)``.

    Examples:
        >>> sizes = {"in_features": 6, "out_features": 2}
        >>> options = UserModuleConfig(class_path="torch.nn.Linear", arguments=sizes)
        >>> tuple(UserModule(options, [(6,)], n_classes=2)(torch.zeros(5, 6)).shape)
        (5, 2)
    """

    Options = UserModuleConfig
    options: UserModuleConfig
    accepts = ("matrices", "vectors", "signals")

    def __init__(
        self, options: UserModuleConfig, shapes: Shapes, n_classes: int, cls: Any = None
    ) -> None:
        super().__init__(options, shapes, n_classes)
        cls = cls or import_class(options.class_path)
        self.module = instantiate(cls, self._from_data(cls) | options.arguments)
        try:
            inspect.signature(self.module.forward).bind(*shapes)
        except TypeError:
            raise InputError(
                f"{type(self.module).__name__}.forward must take one argument for each of these "
                f"inputs: {listing(self.shapes)}.",
                "To get one matrix from a full cap, set `representation.max_channels=None`.",
            ) from None

    def _from_data(self, cls: type) -> Description:
        """The sizes that the class asks for by name, under ours or under braindecode's."""
        first, layout = self.shapes[0], self.options.layout
        known: Description = {"shapes": self.shapes, "size": first[0]}
        known |= dict.fromkeys(("n_classes", "n_outputs"), self.n_classes)
        if layout:
            known |= dict.fromkeys(("n_channels", "n_chans"), layout.n_rows)
            known |= dict.fromkeys(("n_samples", "n_times"), layout.n_samples)
            known["sfreq"] = layout.sfreq
        # A default such as size=16 shows that the class means something else by the name.
        return {
            name: known[name]
            for name, parameter in inspect.signature(cls).parameters.items()
            if name in known
            and (name == "n_classes" or parameter.default in (None, parameter.empty))
        }

    def initialise_from_labels(self, labelled: Labelled) -> None:
        if self.options.start:
            start_from_labels(self, *labelled())

    def forward(self, *features: Tensor) -> Tensor:
        return call_network(self.module, features)
