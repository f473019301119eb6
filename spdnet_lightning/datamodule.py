"""Any source of EEG as batches of SPD matrices, or of signals."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, Literal

import numpy as np
import torch
from lightning.pytorch import LightningDataModule
from torch import Tensor
from torch.utils.data import DataLoader

from spdnet_lightning import representations
from spdnet_lightning.core.config import Description, first_difference, kind_of
from spdnet_lightning.core.errors import InputError
from spdnet_lightning.core.limits import usable_memory
from spdnet_lightning.data.batches import Examples, Inputs, batch_loader
from spdnet_lightning.data.preprocessing import Preprocessing
from spdnet_lightning.data.sources import KINDS, build_source, describe_source
from spdnet_lightning.data.sources.arrays import Arrays
from spdnet_lightning.data.sources.base import Source
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.evaluation.splits import Split, fingerprint, hold_out
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.decoder.features import (
    FeatureConfig,
    FeatureExtractor,
    fit_extractor,
)
from spdnet_lightning.models.pipeline import (
    NOT_PLAIN,
    PipelineConfig,
    PipelineSpec,
    defaults_from_pipeline,
    load_pipeline,
)
from spdnet_lightning.models.training import DATA_SETTINGS, TrainingConfig

_PLAIN_SIGNALS = {"kind": "signals", "standardise": "none"}
_NOT_ABOUT_INPUTS = {"pipeline", "amplitude", "epoching", "fingerprints", "trained_on"}
# Whitening and training hold a few copies of the matrices at once.
_SHARE_OF_MEMORY = 1 / 8


def _arguments_of(pipeline: PipelineConfig) -> Description:
    features = pipeline.model_dump(include=set(FeatureConfig.model_fields) - {"preprocessing"})
    batches = pipeline.training.model_dump(include=set(DATA_SETTINGS))
    return features | batches | {"augment": pipeline.training.augment}


class EEGDataModule(LightningDataModule):
    """Load a source's trials, split them, and serve ``(x, y)`` batches.

    With a ``representation``, ``x`` holds a float64 SPD matrix for each trial, ``(trials, n, n)``,
    such as the covariance of the delay-embedded trial; a representation with several matrices
    gives a list. Without one, ``x`` is the signal in µV, ``(trials, channels, samples)``. ``y``
    holds positions in ``classes``. Nothing is fitted on the test trials.

    Args:
        source: ``Moabb``, ``Files``, ``Arrays``, ``Simulator``, an ``mne.Epochs`` or ``Trials``.
        preprocessing: Channels, filters and rate; by default an 8-32 Hz band-pass.
        pipeline: A pipeline that supplies the defaults of the other arguments.
        representation: ``{"kind": ..., **options}``, as in a pipeline.
        whiten: Whiten the matrices at their training mean G, as G^-½ X G^-½.
        recentre: Whiten each session at its own mean instead, in testing too.
        cross_channel: After whitening, scale the entries that join two channels by this.
        mirror: After whitening, favour differences between the two sides of the head, if the two
            classes are a left and a right and the channels pair up.
        reject: Leave out training trials over this many µV peak to peak, or ``"auto"``.
        test_share: The share held out: whole subjects, else whole sessions, else trials.
        split: Positions of the training and the test trials, in place of ``test_share``.
        validation_share: The share of the training trials that is set aside for validation.
        stratify: Give each class its share of the validation trials.
        batch_size: Trials in a step, over all processes together.
        shuffle: Draw new batches each epoch.
        seed: Draws the splits and the batches.
        augment: Maps a training batch of signals and its ``y`` to another, before the matrices
            are computed. braindecode's transforms have this form.
        cache: Compute the matrices once. Otherwise, and also with ``augment`` or where they do not
            fit in memory, the loaders serve signals, and ``on_after_batch_transfer`` turns each
            batch into matrices on the Trainer's device.
        num_workers: As for torch's ``DataLoader``. Trials are in memory, so 0 is fastest.
        name: The name that the decoder gives its pipeline.
        trials: The source's trials, if they are already loaded with this preprocessing.
        like: A decoder whose fitted representation to use, instead of fitting one.
        device: Where the matrices are computed; by default on the Trainer's device.

    Examples:
        >>> from spdnet_lightning import Simulator
        >>> embedding = {"kind": "covariance", "order": 4, "lag": 2}
        >>> data = EEGDataModule(Simulator(trials=20), representation=embedding, batch_size=8)
        >>> x, y = next(iter(data.train_dataloader()))
        >>> tuple(x.shape), data.classes
        ((8, 12, 12), ('left_hand', 'right_hand'))
    """

    @defaults_from_pipeline(_arguments_of)
    def __init__(
        self,
        source: Source | Any,
        preprocessing: Preprocessing | Mapping[str, Any] | None = None,
        *,
        pipeline: PipelineSpec | None = None,
        representation: Mapping[str, Any] | None = None,
        whiten: bool = False,
        recentre: bool = False,
        cross_channel: float = 1.0,
        mirror: bool = False,
        reject: float | Literal["auto"] | None = None,
        test_share: float = 0.2,
        split: Split | None = None,
        validation_share: float = 0.1,
        stratify: bool = True,
        batch_size: int = 64,
        shuffle: bool = True,
        seed: int = 42,
        augment: Callable[[Tensor, Tensor], tuple[Tensor, Tensor]] | None = None,
        cache: bool = True,
        num_workers: int = 0,
        name: str = "custom",
        trials: Trials | None = None,
        like: Decoder | None = None,
        device: str | torch.device | None = None,
    ) -> None:
        super().__init__()
        if not 0 <= test_share < 1:
            raise InputError(f"test_share cannot be {test_share}. Give a share from 0 to under 1.")
        if (whiten or recentre) and representation is None:
            raise InputError("Only matrices can be whitened. Give a `representation`.")
        if isinstance(source, Trials):
            source, trials = None, source
        elif hasattr(source, "ch_names"):
            source = Arrays(signals=source)
        self.source: Any = None if source is None else build_source(source)
        base = Preprocessing() if pipeline is None else load_pipeline(pipeline).preprocessing
        if isinstance(preprocessing, Preprocessing):
            preprocessing = preprocessing.model_dump(include=preprocessing.model_fields_set)
        self.preprocessing = base.changed(preprocessing or {}, "preprocessing")
        self.config = FeatureConfig(
            name=name,
            preprocessing=self.preprocessing,
            reject=reject,
            representation=dict(representation or _PLAIN_SIGNALS),
            whiten=whiten,
            recentre=recentre,
            cross_channel=cross_channel,
            mirror=mirror,
        )
        self._training = TrainingConfig(
            validation_share=validation_share, stratify=stratify, batch_size=batch_size
        )
        self.test_share, self.batch_size, self.shuffle = test_share, batch_size, shuffle
        self.seed, self.augment, self.num_workers = seed, augment, num_workers
        self.cache = cache and augment is None
        self._trials, self._split, self._device = trials, split, device
        self._extractor: FeatureExtractor | None = like.extractor() if like else None
        self._features: Features | None = None

        self.save_hyperparameters(ignore=NOT_PLAIN, logger=False)
        self.hparams["preprocessing"] = self.preprocessing.describe()
        self.hparams["representation"] = representation and self.config.describe()["representation"]
        if self.source and (described := describe_source(self.source))["kind"] in KINDS:
            self.hparams["source"] = described

    @cached_property
    def trials(self) -> Trials:
        """All trials, preprocessed."""
        return self.source.load(self.preprocessing) if self._trials is None else self._trials

    @cached_property
    def split(self) -> Split:
        """Positions of the training trials, and of those held out for the test."""
        return self._split or hold_out(self.trials, self.test_share, self.seed)

    @property
    def classes(self) -> tuple[str, ...]:
        """The class names that the numbers in ``y`` stand for."""
        return self._extractor.classes if self._extractor else self.trials.classes

    @cached_property
    def fingerprint(self) -> str:
        """A hash of which trials there are and how they are split."""
        return fingerprint(self.trials, self.split)

    @cached_property
    def training_trials(self) -> Trials:
        """The trials to train and validate on: neither held out nor rejected."""
        return self.config.usable(self.trials[self.split.train])

    @property
    def validation_trials(self) -> Trials:
        """The trials of ``val_dataloader``, in its order."""
        return self.training_trials[self._rows[1]]

    @property
    def test_trials(self) -> Trials:
        """The trials of ``test_dataloader`` and ``predict_dataloader``, in their order."""
        return self.trials[self.split.test]

    @property
    def extractor(self) -> FeatureExtractor:
        """The representation and whitening, fitted on the training trials when first needed."""
        if self._extractor is None:
            self.setup()
        assert self._extractor is not None
        return self._extractor

    @property
    def training_features(self) -> Features:
        """The features of ``training_trials``, or of evenly spaced ones if not all fit."""
        extractor = self.extractor
        if self._features is None:
            features = extractor.classifier_inputs(self.training_trials)
            self._features = tuple(one.cpu() for one in features)
        return self._features

    def fitting_examples(self) -> tuple[Features, Tensor]:
        """The features and class numbers of the training trials, without those for validation."""
        features, rows = self.training_features, self._rows[0][: len(self.training_features[0])]
        targets = torch.tensor(self.training_trials.targets(self.classes))[rows]
        if len(features[0]) < len(self.training_trials):
            return self.extractor.classifier_inputs(self.training_trials[rows]), targets
        return tuple(one[rows] for one in features), targets

    def prepare_data(self) -> None:
        """Download and read the recordings, before other processes would race to do so."""
        self.trials  # noqa: B018

    def setup(self, stage: str | None = None) -> None:
        """Fit the representation on the training trials, once, on the Trainer's device."""
        if self._extractor is None:
            device = self._device or (self.trainer.strategy.root_device if self.trainer else "cpu")
            room = usable_memory() * _SHARE_OF_MEMORY
            self._extractor, features = fit_extractor(
                self.config, self.training_trials, device, room
            )
            self._features = tuple(one.cpu() for one in features)
            self.cache &= len(features[0]) == len(self.training_trials)
        if self.config.recentre and not self.cache:
            raise InputError(
                "`recentre` needs the matrices of whole sessions at once, and these are computed "
                "batch by batch. Use `whiten`, or fewer channels and no augmentation."
            )

    def train_dataloader(self) -> DataLoader:
        seed = self.seed if self.shuffle else None
        return self._loader(self._training_examples(self._rows[0]), seed)

    def val_dataloader(self) -> DataLoader | list[DataLoader]:
        rows = self._rows[1]
        return self._loader(self._training_examples(rows)) if len(rows) else []

    def test_dataloader(self) -> DataLoader:
        if not len(self.split.test):
            raise InputError("No trial is held out. Set a `test_share` above 0.")
        return self._loader(self._examples(self.test_trials))

    def predict_dataloader(self) -> DataLoader:
        """The test trials; all trials if none is held out."""
        trials = self.test_trials if len(self.split.test) else self.trials
        return DataLoader(
            self._examples(trials), batch_size=self.batch_size, num_workers=self.num_workers
        )

    @torch.no_grad()
    def on_after_batch_transfer(self, batch: Any, dataloader_idx: int) -> tuple[Inputs, Tensor]:
        if self.cache:
            return batch
        signals, y = batch
        if self.augment and self.trainer and self.trainer.training:
            signals, y = self.augment(signals, y)
        features = self.extractor.to(signals.device).features(signals.double())
        return features[0] if len(features) == 1 else features, y

    def describe_inputs(self) -> Description:
        """All that decides what ``x`` and ``y`` mean, in plain values."""
        extractor = self.extractor
        return {
            "representation": {
                "kind": kind_of(type(extractor.representation), representations.KINDS),
                **extractor.representation.options.describe(),
            },
            "mirror": any(layer.mirror is not None for layer in extractor.whitening),
            **extractor.info.model_dump(mode="json", exclude=_NOT_ABOUT_INPUTS),
        }

    def state_dict(self) -> dict[str, Any]:
        """What was fitted, so that a checkpoint's weights get the inputs that they learned on."""
        return {"inputs": self.describe_inputs(), "fitted": self.extractor.state_dict()}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        if difference := first_difference(state_dict["inputs"], self.describe_inputs()):
            raise InputError(
                f"The checkpoint was trained on data with {difference}. "
                "Build the EEGDataModule as it was in training."
            )
        own = self.extractor.state_dict()
        stored = own | state_dict["fitted"]  # Older checkpoints lack some of today's buffers.
        if not all(torch.equal(own[name].cpu(), stored[name].cpu()) for name in own):
            self.extractor.load_state_dict(stored)
            self._features = None

    @cached_property
    def _rows(self) -> tuple[np.ndarray, np.ndarray]:
        return self._training.split_validation(self.training_trials, self.seed)

    def _training_examples(self, rows: np.ndarray) -> Examples:
        trials, features = self.training_trials, self.training_features
        inputs = features if self.cache else (torch.from_numpy(trials.signals),)
        return Examples(inputs, torch.tensor(trials.targets(self.classes)), rows)

    def _examples(self, trials: Trials) -> Examples:
        extractor = self.extractor
        signals = (torch.from_numpy(trials.signals),)
        inputs = extractor.classifier_inputs(trials) if self.cache else signals
        targets = torch.tensor(trials.targets(self.classes))
        return Examples([one.cpu() for one in inputs], targets, np.arange(len(trials)))

    def _loader(self, examples: Examples, seed: int | None = None) -> DataLoader:
        return batch_loader(examples, self.batch_size, seed, self.trainer, self.num_workers)
