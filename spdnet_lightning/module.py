"""The LightningModules: cross-entropy and Riemannian Adam, for an SPDNet or any other network."""

import functools
import inspect
import io
import math
from collections.abc import Iterable, Mapping, Sequence, Sized
from contextlib import nullcontext
from pathlib import Path
from typing import IO, Any, Literal, Self

import torch
from lightning.pytorch import LightningModule, Trainer
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

from spdnet_lightning.core.config import Description, first_difference, without_kind
from spdnet_lightning.core.devices import adapt_trainer
from spdnet_lightning.core.errors import InputError, suggest, warn
from spdnet_lightning.data.batches import IGNORED, Inputs
from spdnet_lightning.datamodule import EEGDataModule
from spdnet_lightning.layers.from_data import call_network, fit_standardisation, in_domains
from spdnet_lightning.layers.functional.spectral import batched_eigensolver
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.models.base import Classifier, weight_penalty
from spdnet_lightning.models.decoder import checkpoint as checkpoints
from spdnet_lightning.models.decoder.checkpoint import assemble
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.decoder.features import FeatureExtractor
from spdnet_lightning.models.decoder.transfer import set_first_weights
from spdnet_lightning.models.optimisers import (
    build_loss,
    build_optimisers,
    restore_step_counts,
)
from spdnet_lightning.models.pipeline import (
    NOT_PLAIN,
    PipelineConfig,
    PipelineSpec,
    defaults_from_pipeline,
)
from spdnet_lightning.models.spdnet import SPDNet, SPDNetConfig
from spdnet_lightning.models.training import (
    BALANCED_LOSS,
    MODULE_SETTINGS,
    Factory,
    TrainingConfig,
    describe_factory,
)
from spdnet_lightning.models.training_log import TrainingLog

Batch = Sequence[Any]
"""``(x, y)``, or ``(x, y, domain)``."""

# A fit of this many epochs, and matrix entries in all, repays loading the compiled eigensolver.
_LONG_FIT_EPOCHS, _LONG_FIT_ENTRIES = 100, 5_000_000
# Beyond this many inputs of the last layer for each training trial, an SPDNet was at chance.
_MOST_FEATURES_PER_TRIAL = 100


def training_arguments(pipeline: PipelineConfig) -> Description:
    """The arguments of either module that a pipeline's training settings give."""
    return pipeline.training.model_dump(include=set(MODULE_SETTINGS))


def spdnet_arguments(pipeline: PipelineConfig) -> Description:
    """The arguments of ``SPDNetModule`` that a pipeline gives."""
    if not issubclass(pipeline.classifier_class, SPDNet):
        raise InputError(
            f"SPDNetModule trains an SPDNet, and the classifier of {pipeline.name} is "
            f"{pipeline.classifier['kind']}. Use from_pipeline, or SPDClassifier, with it."
        )
    return without_kind(pipeline.classifier) | training_arguments(pipeline)


class NetworkModule(LightningModule):
    """Train any ``nn.Module`` that maps ``x`` to logits ``(trials, classes)``.

    It minimises the mean cross-entropy plus ``weight_decay / (2 N) · Σ w²``, where N counts the
    training trials and w the weight matrices other than BiMap's. It logs ``train_loss`` (the
    cross-entropy), ``train_objective`` (with the penalty, if there is one) and ``train_auc``, and
    for ``val`` and ``test`` also ``accuracy``, ``balanced_accuracy`` and ``kappa``. ``x`` is cast
    to the network's floating-point type.

    Args:
        network: The layers to train.
        n_classes: The number of logits. By default it is taken from the training data.
        pipeline: A pipeline that supplies the defaults of the training settings below.
        learning_rate: Of the optimiser, unless ``optimizer`` sets its own.
        learning_rate_decay: The factor on that rate after each epoch, unless you give an
            optimiser or a scheduler.
        momentum: The first decay rate of the default optimiser, Adam's β₁.
        weight_decay: The penalty above: 3 with 100 trials equals PyTorch's 0.03.
        balance_classes: Weight each trial by the inverse of its class's frequency.
        optimizer: A class, a function of the parameters, or ``{"class_path", "init_args"}``. The
            default is Riemannian Adam (Bécigneul and Ganea, 2019), which keeps BiMap orthonormal.
        lr_scheduler: Likewise, a function of the optimiser. It steps once an epoch.
        loss: A function or module that maps logits and class numbers to a batch's mean loss, in
            place of the cross-entropy.
        members: Must be None. Only studies train several networks at once.

    Examples:
        >>> from spdnet_lightning import PhaseSPDNet
        >>> module = NetworkModule(PhaseSPDNet(3, 2, order=4, lag=2), n_classes=2)
        >>> module(torch.randn(5, 3, 200)).shape
        torch.Size([5, 2])
    """

    class_weights: Tensor | None
    _loss: Any
    _is_long_fit = False
    extractor: FeatureExtractor | None = None
    """The fitted representation of the ``EEGDataModule`` that it trained on, if it did."""

    @defaults_from_pipeline(training_arguments)
    def __init__(
        self,
        network: nn.Module,
        n_classes: int | None = None,
        *,
        pipeline: PipelineSpec | None = None,
        learning_rate: float = 0.01,
        learning_rate_decay: float = 1.0,
        momentum: float = 0.9,
        weight_decay: float = 0.0,
        balance_classes: bool = False,
        optimizer: Factory | None = None,
        lr_scheduler: Factory | None = None,
        loss: Factory | None = None,
        members: None = None,
    ) -> None:
        given = dict(locals())
        super().__init__()
        if members is not None:
            raise InputError("A module trains one network. To train many at once, run a study.")
        if isinstance(n_classes, str):
            raise InputError(f'`n_classes` must be a number. Pass pipeline="{n_classes}".')
        if loss is not None and balance_classes:
            raise InputError(BALANCED_LOSS)
        self.save_hyperparameters(ignore=NOT_PLAIN)
        # Under LightningCLI, that call saves the flags, without what the pipeline supplied.
        self.hparams.update({name: given[name] for name in ("n_classes", *MODULE_SETTINGS)})
        self._factories = {"optimizer": optimizer, "lr_scheduler": lr_scheduler, "loss": loss}
        self.hparams.update({key: describe_factory(one) for key, one in self._factories.items()})
        self._training_config()
        self.network = network.train()
        self._trained_on: Description | None = None
        self.register_buffer("class_weights", None, persistent=False)

    @LightningModule.trainer.setter  # type: ignore[attr-defined]
    def trainer(self, trainer: Trainer | None) -> None:
        # No hook runs early enough to change the device, and a subclass may replace any hook.
        LightningModule.trainer.fset(self, trainer)  # type: ignore[attr-defined]
        if trainer and trainer.lightning_module is self:
            adapt_trainer(trainer, _needs_float64(self.network))
            self._log, self._loss = TrainingLog.first_in(trainer), None

    def forward(self, *inputs: Tensor) -> Tensor:
        """Logits ``(trials, classes)``."""
        return call_network(self.network, inputs)

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        return self._step(batch, "train")[0]

    def validation_step(self, batch: Batch, batch_idx: int) -> Tensor:
        return self._step(batch, "val")[1].softmax(-1)

    def test_step(self, batch: Batch, batch_idx: int) -> Tensor:
        return self._step(batch, "test")[1].softmax(-1)

    def predict_step(self, batch: Batch | Tensor, batch_idx: int = 0) -> Tensor:
        """Probabilities ``(trials, classes)`` for a batch of ``(x, y)``, or of ``x`` alone."""
        return self._logits([batch] if isinstance(batch, Tensor) else batch).softmax(-1)

    def _logits(self, batch: Batch) -> Tensor:
        with in_domains(self.network, batch[2] if len(batch) > 2 else None):
            return self(*_as_features(batch[0])).double()

    def _mean_loss(self, logits: Tensor, y: Tensor) -> Tensor:
        if (own := self._factories["loss"]) is None:
            return cross_entropy(logits, y, self.class_weights)
        # As an attribute, a loss that is a module would become part of the checkpoint.
        self._loss = self._loss or functools.partial(build_loss(own, self.device))
        return self._loss(logits[y != IGNORED], y[y != IGNORED])

    def _step(self, batch: Batch, stage: str) -> tuple[Tensor, Tensor]:
        """What training minimises for a batch, and the batch's logits."""
        with batched_eigensolver() if self._is_long_fit else nullcontext():
            logits, y = self._logits(batch), batch[1].long()
        objective = loss = self._mean_loss(logits, y)
        if self.trainer.world_size > 1:
            objective = self._share_of_batch(loss, logits, y)
            loss = self.trainer.strategy.reduce(objective.detach().clone())
        penalty: Tensor | float = 0.0
        if stage == "train" and (decay := self.hparams["weight_decay"]):
            penalty = decay / self._n_trials * weight_penalty(self.network)
        self._log.add(stage, logits, y, loss, loss + penalty)
        return objective + penalty, logits

    def _share_of_batch(self, loss: Tensor, logits: Tensor, y: Tensor) -> Tensor:
        """This process's loss, scaled so that the mean over processes is the whole batch's."""
        real, weights = y[y != IGNORED], self.class_weights
        weight = loss.new_tensor(len(real)) if weights is None else weights[real].sum()
        share = weight / self.trainer.strategy.reduce(weight.clone())
        return share * loss if weight else 0 * logits.sum()

    def configure_optimizers(self) -> Any:
        own = self._factories["optimizer"], self._factories["lr_scheduler"]
        made = build_optimisers(self.network, self._training_config(), *own)
        if isinstance(made, dict) and made["lr_scheduler"].get("monitor", "").startswith("val_"):
            made["lr_scheduler"]["frequency"] = self.trainer.check_val_every_n_epoch or 1
        return made

    def configure_model(self) -> None:
        """Fit what the network takes from its training data before any step."""
        if self._is_fitting:
            if self.hparams["n_classes"] is None:
                self.hparams["n_classes"] = int(self._training_targets().max()) + 1
            fit_standardisation(self.network, lambda: self(*self._training_features()))

    def on_train_start(self) -> None:
        self._check_data(is_training=True)
        if (data := self._data) and (epochs := self.trainer.max_epochs or 0) >= _LONG_FIT_EPOCHS:
            entries = len(data.training_trials) * sum(map(math.prod, data.extractor.shapes))
            self._is_long_fit = epochs * entries >= _LONG_FIT_ENTRIES
        for optimizer in self.trainer.optimizers:
            restore_step_counts(optimizer)
        if self.hparams["weight_decay"]:
            dataset = getattr(self.trainer.train_dataloader, "dataset", None)
            self._n_trials = len(
                dataset if isinstance(dataset, Sized) else self._training_targets()
            )

    def on_fit_start(self) -> None:
        if self.hparams["balance_classes"]:
            counts = self._training_targets().bincount(minlength=self.hparams["n_classes"])
            self.class_weights = 1 / counts.clamp(min=1).to(self.device, torch.float64)

    def on_validation_start(self) -> None:
        if not self._is_fitting:
            self._check_data()

    def on_test_start(self) -> None:
        self._check_data()

    def on_predict_start(self) -> None:
        self._check_data()

    def to_decoder(
        self, data: EEGDataModule, arguments: Mapping[str, Any] | None = None
    ) -> Decoder:
        """A copy of the network behind the preprocessing and representation of ``data``.

        The result reads recordings, and its model file serves ``predict``, ``explain``,
        ``stream`` and ``export``. For a network of your own class, ``arguments`` are those of its
        constructor.
        """
        self._check_data(data)
        probe = tuple(one[:2].cpu() for one in data.training_features)
        return assemble(data.extractor, self.network, probe, arguments)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["network"] = checkpoints.describe_network(self.network)
        checkpoint["trained_on"] = self._trained_on
        if (data := self._data) and isinstance(self.network, Classifier):
            checkpoints.add_decoder(checkpoint, data.extractor, self.network, data.fingerprint)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoints.upgrade(checkpoint)
        stored, own = checkpoint.get("network"), checkpoints.describe_network(self.network)
        if stored and own and (difference := first_difference(stored, own)):
            raise InputError(
                f"The checkpoint's network has {difference}. Build it as it was, or let "
                "load_from_checkpoint do so."
            )
        self._trained_on = checkpoint.get("trained_on")
        if self.hparams["n_classes"] is None:
            self.hparams["n_classes"] = checkpoint["hyper_parameters"]["n_classes"]
        if "decoder" in checkpoint:
            vars(self)["extractor"] = checkpoints.stored_extractor(checkpoint, self.network)

    @classmethod
    def load_from_checkpoint(
        cls,
        checkpoint_path: str | Path | IO[bytes],
        map_location: Any = None,
        hparams_file: str | Path | None = None,
        strict: bool | None = None,
        weights_only: bool | None = True,
        trusted: Iterable[type] = (),
        **kwargs: Any,
    ) -> Self:
        """Lightning's, which here builds the network too; ``kwargs`` replace hyperparameters.

        A checkpoint imports no class of yours. Pass such a network as ``network``, or, for a run
        of ``fit``, its class in ``trusted``.
        """
        checkpoint = checkpoints.read_checkpoint(checkpoint_path, weights_only is not False)
        described, taken = checkpoint.get("network"), inspect.signature(cls).parameters
        if issubclass(cls, SPDNetModule):
            if (described or {}).get("classifier", {}).get("kind") != "spdnet":
                raise InputError("This checkpoint holds no SPDNet. Load it with NetworkModule.")
            kwargs = without_kind(checkpoint["network"]["classifier"]) | kwargs
        elif "network" in taken and "network" not in kwargs:
            kwargs["network"] = checkpoints.build_network(described, trusted)
        if cls is SPDNetModule:
            # Drop the arguments that a subclass has saved, which this class would reject.
            saved = checkpoint["hyper_parameters"]
            checkpoint["hyper_parameters"] = {
                key: saved[key] for key in saved if key in (*taken, *MODULE_SETTINGS)
            }
        if "loss" not in kwargs:
            checkpoints.drop_untrusted_loss(checkpoint, trusted)
        torch.save(checkpoint, upgraded := io.BytesIO())
        upgraded.seek(0)
        return super().load_from_checkpoint(
            upgraded, map_location, hparams_file, strict, weights_only, **kwargs
        )

    @property
    def _is_fitting(self) -> bool:
        return self._trainer is not None and self.trainer.state.fn == "fit"

    @property
    def _data(self) -> EEGDataModule | None:
        data = getattr(self.trainer, "datamodule", None)
        return data if isinstance(data, EEGDataModule) else None

    def _training_config(self) -> TrainingConfig:
        return TrainingConfig(**{k: v for k, v in self.hparams.items() if k in MODULE_SETTINGS})

    def _training_batches(self) -> Iterable[Batch]:
        self.trainer.fit_loop.setup_data()
        return self.trainer.train_dataloader or ()

    def _training_features(self) -> Features:
        return self._data.training_features if self._data else self._labelled()[0]

    def _training_targets(self) -> Tensor:
        if data := self._data:
            return torch.tensor(data.training_trials.targets(data.classes))
        return torch.cat([batch[1].long() for batch in self._training_batches()])

    def _labelled(self) -> tuple[Features, Tensor]:
        if self._data:
            return self._data.fitting_examples()
        batches = [(*_as_features(batch[0]), batch[1]) for batch in self._training_batches()]
        *features, targets = map(torch.cat, zip(*batches, strict=True))
        return tuple(features), targets.long()

    def _check_data(self, data: EEGDataModule | None = None, is_training: bool = False) -> None:
        """Matrices of another lag or band have the same size, and would pass unnoticed."""
        if (data := data or self._data) is None:
            return
        if self.hparams["n_classes"] not in (None, len(data.classes)):
            raise InputError(f"The data has {len(data.classes)} classes. Set `n_classes` to that.")
        given = data.describe_inputs()
        if difference := first_difference(self._trained_on or {}, given):
            message = f"This network was trained on data with {difference}."
            if not is_training:
                raise InputError(f"{message} Build the EEGDataModule as it was in training.")
            warn(f"{message} Training goes on from those weights.")
        if is_training:
            self._trained_on = given
            # Through vars(), so that it does not become a layer of this module.
            vars(self)["extractor"] = data.extractor


class SPDNetModule(NetworkModule):
    """SPDNet (Huang and Van Gool, 2017) on SPD matrices ``(trials, n, n)``.

    BiMap reduces each matrix X to WᵀXW, ReEig raises its small eigenvalues, LogEig takes the
    matrix logarithm, and a linear layer gives the logits. On the covariance of a delay-embedded
    trial, this is Phase-SPDNet (Carrara et al., 2024).

    Args:
        n_classes: The number of logits. By default it is taken from the training data.
        size: The rows n of the matrices, or a list if a trial has several. By default it is taken
            from the training data.
        pipeline: A name such as ``"phase_spdnet"``, a YAML file or a mapping. It supplies the
            defaults of all the arguments below. Give the ``EEGDataModule`` the same one.
        width: The share of its input's rows that each BiMap keeps.
        max_size: The most rows that a BiMap keeps.
        blocks: The number of BiMap and ReEig pairs.
        batch_norm: Put SPD batch normalisation after each BiMap.
        floor: ReEig's threshold.
        start: ``"uniform"`` draws the first weights at random, as published. ``"labels"``
            points BiMap where the classes differ most, and ``"principal"`` where the trials do.
        pretrained: A model to start from, such as ``"left_right_hand"``. Its BiMap stays, and
            ``weight_decay`` pulls the last layer toward its weights. It needs an ``EEGDataModule``.
        network: An ``SPDNet`` that is already built, in place of all these.
        options: Any other option of the ``spdnet`` classifier.

    The other arguments are those of :class:`NetworkModule`.

    Examples:
        >>> SPDNetModule(n_classes=2, size=6)(torch.eye(6).expand(5, 6, 6)).shape
        torch.Size([5, 2])
    """

    @defaults_from_pipeline(spdnet_arguments)
    def __init__(
        self,
        n_classes: int | None = None,
        size: int | Sequence[int] | None = None,
        *,
        pipeline: PipelineSpec | None = None,
        width: float = 0.5,
        max_size: int | Sequence[int] | None = None,
        blocks: int = 1,
        batch_norm: bool | Literal["domain"] = False,
        floor: float = 1e-4,
        start: str = "uniform",
        pretrained: str | None = None,
        learning_rate: float = 0.01,
        learning_rate_decay: float = 1.0,
        momentum: float = 0.9,
        weight_decay: float = 0.0,
        balance_classes: bool = False,
        optimizer: Factory | None = None,
        lr_scheduler: Factory | None = None,
        loss: Factory | None = None,
        network: SPDNet | None = None,
        **options: Any,
    ) -> None:
        given = {**locals(), **options}
        training = {name: given[name] for name in MODULE_SETTINGS if name in given}
        super().__init__(network or _Unbuilt(), n_classes, **training)
        known = [*inspect.signature(SPDNetModule).parameters, *SPDNetConfig.model_fields, *training]
        if unknown := [name for name in options if name not in known]:
            raise InputError(f"Unknown argument '{unknown[0]}'. {suggest(unknown[0], known)}")
        layers = SPDNetConfig.model_fields
        self.options = SPDNetConfig(**{name: given[name] for name in layers if name in given})
        if size is not None and n_classes is not None and network is None:
            self._build([size] if isinstance(size, int) else size)

    def configure_model(self) -> None:
        """Build the layers for the data's matrices, and give them their first weights."""
        super().configure_model()
        if not self._is_fitting:
            return
        features = self._training_features()
        if any(one.ndim != 3 or one.shape[1] != one.shape[2] for one in features):
            raise InputError(
                f"An SPDNet takes matrices (trials, n, n), not {tuple(features[0].shape)}. Give "
                "the EEGDataModule a `pipeline` or a `representation`."
            )
        if isinstance(self.network, _Unbuilt):
            self._build([one.shape[-1] for one in features])
        assert isinstance(self.network, SPDNet)
        self.network.check_shapes(features)
        n_features, n_trials = self.network.head.weight.shape[-1], len(self._training_targets())
        if n_features > _MOST_FEATURES_PER_TRIAL * n_trials:
            warn(
                f"These matrices have {max(one.shape[-1] for one in features)} rows, which gives "
                f"{n_features:,} features for only {n_trials} training trials, so the network is "
                "unlikely to learn. Use fewer channels, or the pipeline phase_spdnet."
            )
        if not self.network.is_initialised:
            like = self.network.head.weight
            extractor = self._data.extractor if self._data else None
            features = tuple(one.to(like) for one in features)
            set_first_weights(self.network, features, self._labelled, extractor)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoints.upgrade(checkpoint)
        if isinstance(self.network, _Unbuilt):
            self.hparams["n_classes"] = checkpoint["network"]["n_classes"]
            self._build([shape[-1] for shape in checkpoint["network"]["shapes"]])
        super().on_load_checkpoint(checkpoint)

    def _build(self, sizes: Sequence[int]) -> None:
        self.hparams["size"] = sizes[0] if len(sizes) == 1 else list(sizes)
        self.network = SPDNet(self.options, [(n, n) for n in sizes], self.hparams["n_classes"])


class _Unbuilt(nn.Module):
    def forward(self, *matrices: Tensor) -> Tensor:
        raise InputError(
            "This module has no layers yet. Fit it first, or give it `n_classes` and `size`."
        )


def _needs_float64(network: nn.Module) -> bool:
    has_manifold = any(hasattr(weights, "manifold") for weights in network.parameters())
    return has_manifold or isinstance(network, _Unbuilt)


def _as_features(x: Inputs) -> Features:
    return (x,) if isinstance(x, Tensor) else tuple(x)
