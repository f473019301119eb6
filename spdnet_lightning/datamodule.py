"""Any source of EEG as batches of SPD matrices, or of signals."""

import copy
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import torch
from lightning.pytorch import LightningDataModule
from torch import Tensor
from torch.utils.data import DataLoader

from spdnet_lightning import representations
from spdnet_lightning.core.config import Description, first_difference, kind_of
from spdnet_lightning.core.errors import InputError, check_choice, listing, warn
from spdnet_lightning.core.limits import usable_memory
from spdnet_lightning.data.batches import IGNORED, Examples, batch_loader
from spdnet_lightning.data.fingerprints import recognise
from spdnet_lightning.data.preprocessing import Preprocessing
from spdnet_lightning.data.sources import KINDS, build_source, describe_source
from spdnet_lightning.data.sources.arrays import Arrays
from spdnet_lightning.data.sources.base import Source
from spdnet_lightning.data.sources.braindecode import from_braindecode, is_braindecode
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.evaluation.split_plan import SplitPlan
from spdnet_lightning.evaluation.splits import Split, fingerprint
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
VALIDATION_SHARE = 0.1


def _arguments_of(pipeline: PipelineConfig) -> Description:
    features = pipeline.model_dump(include=set(FeatureConfig.model_fields) - {"preprocessing"})
    batches = pipeline.training.model_dump(include=set(DATA_SETTINGS))
    # Lightning's callbacks expect validation trials, even where the pipeline does without.
    batches["validation_share"] = batches["validation_share"] or VALIDATION_SHARE
    if pipeline.classifier.get("batch_norm") == "domain":
        batches["domains"] = "session"
    return features | batches | {"augment": pipeline.training.augment}


class EEGDataModule(LightningDataModule):
    """Load a source's trials, split them, and serve ``(x, y)`` batches.

    With a ``pipeline`` or a ``representation``, ``x`` holds a float64 SPD matrix for each trial,
    ``(trials, n, n)``, or a list if a trial has several matrices. With neither, ``x`` is the signal
    in µV, ``(trials, channels, samples)``. ``y`` holds positions in ``classes``. Nothing is fitted
    on the test trials.

    Args:
        source: ``Moabb``, ``Files``, ``Arrays``, ``Simulator``, ``mne.Epochs``, a braindecode data
            set of windows, or ``Trials`` that are already preprocessed.
        preprocessing: Channels, filters and rate; by default an 8-32 Hz band-pass.
        pipeline: A name such as ``"phase_spdnet"``, a YAML file or a mapping. It supplies the
            defaults of the other arguments, except that there is always a validation set unless
            you give ``validation_share=0``.
        representation: ``{"kind": ..., **options}``, as in a pipeline.
        whiten: Whiten the matrices at their training mean G, as G^-½ X G^-½.
        recentre: Whiten each session at its own mean instead, in testing too.
        cross_channel: After whitening, scale the entries that join two channels by this.
        mirror: After whitening, favour differences between the two sides of the head, if the two
            classes are a left and a right and the channels pair up.
        reject: Leave out training trials over this many µV peak to peak, or ``"auto"``.
        test_share: The share held out: whole subjects, else whole sessions, else trials. At 1,
            all trials are for testing, and are prepared as the tested module's were.
        protocol: Split as a study would, by a protocol such as ``"cross_subject"``. A mapping can
            give its settings too, as in ``{"protocol": "within_session", "folds": 10}``.
        fold: Which of the protocol's ``n_folds`` to take. Without a ``protocol``, it is one of
            five within each session.
        split: Your own split, as ``{"train": rows, "val": rows, "test": rows}``. The rows are
            positions in ``trials``, or masks, and any side may be left out.
        domains: Serve ``(x, y, domain)``, with a number for each ``"session"`` or ``"subject"``.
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
        like: A decoder or another DataModule, whose preprocessing and fitted matrices to use.
        device: Where the matrices are computed; by default on the Trainer's device.

    Examples:
        >>> from spdnet_lightning import Simulator
        >>> data = EEGDataModule(Simulator(trials=20), pipeline="phase_spdnet", batch_size=8)
        >>> x, y = next(iter(data.train_dataloader()))
        >>> len(x), data.classes
        (8, ('left_hand', 'right_hand'))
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
        protocol: str | Mapping[str, Any] | None = None,
        fold: int | None = None,
        split: Any = None,
        domains: Literal["session", "subject"] | None = None,
        validation_share: float = 0.1,
        stratify: bool = True,
        batch_size: int = 64,
        shuffle: bool = True,
        seed: int = 42,
        augment: Callable[[Tensor, Tensor], tuple[Tensor, Tensor]] | None = None,
        cache: bool = True,
        num_workers: int = 0,
        name: str = "custom",
        trials: Any = None,
        like: Any = None,
        device: str | None = None,
    ) -> None:
        super().__init__()
        protocol = protocol or (None if fold is None else "within_session")
        self._plan = SplitPlan(test_share, protocol, split, seed)
        if isinstance(preprocessing, str):
            raise InputError(
                f'The second argument is `preprocessing`. Pass pipeline="{preprocessing}".'
            )
        check_choice(domains or "session", ("session", "subject"), "domains")
        if (whiten or recentre) and representation is None:
            raise InputError("Only matrices can be whitened. Give a `representation`.")
        if isinstance(source, Trials):
            source, trials = None, source
        elif hasattr(source, "ch_names"):
            source = Arrays(signals=source)
        elif is_braindecode(source):
            source = from_braindecode(source)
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
        self.fold, self.domains = fold or 0, domains
        self._trials, self._like, self._device = trials, like, device
        self._extractor: FeatureExtractor | None = None
        self._features: Features | None = None

        self.save_hyperparameters(ignore=NOT_PLAIN, logger=False)
        self.hparams["preprocessing"] = self.preprocessing.describe()
        self.hparams["representation"] = representation and self.config.describe()["representation"]
        self.hparams["fold"] = None if fold is None else int(fold)
        if isinstance(split, Mapping):
            self.hparams["split"] = {side: np.asarray(split[side]).tolist() for side in split}
        if self.source and (described := describe_source(self.source))["kind"] in KINDS:
            self.hparams["source"] = described

    @cached_property
    def trials(self) -> Trials:
        """All trials, preprocessed."""
        if self._trials is not None:
            return self._trials
        if self._borrows_extractor:
            info = self.extractor.info
            trials = self.source.load(info.preprocessing, like=info.layout)
        else:
            trials = self.source.load(self.preprocessing)
        if not (isinstance(self._plan.given, Mapping) and isinstance(self.source, Arrays)):
            return trials
        if trials.n_dropped:
            raise InputError(
                f"{trials.n_dropped} of the trials are damaged (see the warning), so the rows of "
                "`split` would not line up. Remove them first."
            )
        return self.source.as_given(trials)

    @cached_property
    def split(self) -> Split:
        """Positions of the training trials, and of those held out for the test."""
        if self.fold not in range(self.n_folds):
            raise InputError(f"There is no fold {self.fold}. Give 0 to {self.n_folds - 1}.")
        return self._splits[0][self.fold]

    @property
    def n_folds(self) -> int:
        """How many folds the protocol has, over all subjects and sessions; 1 without one."""
        return len(self._splits[0])

    def folds(self) -> Iterator[Self]:
        """A DataModule for each fold of the protocol. The recordings are read only once."""
        for fold in range(self.n_folds):
            other = copy.copy(self)
            for name in ("split", "fingerprint", "training_trials", "_inner_split"):
                vars(other).pop(name, None)
            other.fold, other._extractor, other._features, other.trainer = fold, None, None, None
            other._hparams = copy.deepcopy(self.hparams)
            other.hparams["fold"] = fold if self._plan.protocol else None
            yield other

    @property
    def classes(self) -> tuple[str, ...]:
        """The class names that the numbers in ``y`` stand for."""
        is_fixed = self._extractor or self._borrows_extractor
        return self.extractor.classes if is_fixed else self.trials.classes

    @cached_property
    def domain_names(self) -> list[str]:
        """The subjects, or the subjects' sessions, that the numbers in ``domain`` stand for."""
        return list(dict.fromkeys(self._domains_of(self.trials)))

    @cached_property
    def fingerprint(self) -> str:
        """A hash of which trials there are and how they are split."""
        return fingerprint(self.trials, self.split)

    @cached_property
    def training_trials(self) -> Trials:
        """The trials to train and validate on: neither held out nor rejected."""
        if not len(self.split.train):
            raise InputError("This DataModule holds only test trials, so nothing can train on it.")
        return self.config.usable(self.trials[self.split.train])

    @property
    def validation_trials(self) -> Trials:
        """The trials of ``val_dataloader``, in its order."""
        given = self._splits[1]
        return self.training_trials[self._inner_split.test] if given is None else self.trials[given]

    @property
    def test_trials(self) -> Trials:
        """The trials of ``test_dataloader`` and ``predict_dataloader``, in their order."""
        return self.trials[self.split.test]

    @property
    def extractor(self) -> FeatureExtractor:
        """The representation and whitening, fitted on the training trials when first needed."""
        if self._extractor is None:
            self._extractor = self._borrow_extractor() if self._borrows_extractor else self._fit()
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
        features, rows = (
            self.training_features,
            self._inner_split.train[: len(self.training_features[0])],
        )
        targets = torch.tensor(self.training_trials.targets(self.classes))[rows]
        if len(features[0]) < len(self.training_trials):
            return self.extractor.classifier_inputs(self.training_trials[rows]), targets
        return tuple(one[rows] for one in features), targets

    def prepare_data(self) -> None:
        """Download and read the recordings, before other processes would race to do so."""
        if not self._borrows_extractor:
            self.trials  # noqa: B018

    def setup(self, stage: str | None = None) -> None:
        """Fit the representation on the training trials, once, on the Trainer's device."""
        if not self._borrows_extractor:
            self.extractor  # noqa: B018
        if self.config.recentre and not self.cache:
            raise InputError(
                "`recentre` needs the matrices of whole sessions at once, and these are computed "
                "batch by batch. Use `whiten`, or fewer channels and no augmentation."
            )

    def train_dataloader(self) -> DataLoader:
        seed = self.seed if self.shuffle else None
        return self._loader(self._training_examples(self._inner_split.train), seed)

    def val_dataloader(self) -> DataLoader | list[DataLoader]:
        if (given := self._splits[1]) is not None:
            return self._loader(self._examples(self.trials[given])) if len(given) else []
        rows = self._inner_split.test
        return self._loader(self._training_examples(rows)) if len(rows) else []

    def test_dataloader(self) -> DataLoader:
        if not len(self.split.test):
            raise InputError("No trial is held out. Set a `test_share` above 0.")
        if self._plan.is_test_only and (
            n_seen := recognise(self.trials, self.extractor.info.fingerprints).sum()
        ):
            warn(f"The model was trained on {n_seen} of these trials, so its score is too high.")
        return self._loader(self._examples(self.test_trials))

    def predict_dataloader(self) -> DataLoader:
        """The test trials; all trials if none is held out."""
        trials = self.test_trials if len(self.split.test) else self.trials
        return DataLoader(
            self._examples(trials), batch_size=self.batch_size, num_workers=self.num_workers
        )

    @torch.no_grad()
    def on_after_batch_transfer(self, batch: Any, dataloader_idx: int) -> Any:
        if self.cache:
            return batch
        signals, y, *domains = batch
        if self.augment and self.trainer and self.trainer.training:
            signals, y = self.augment(signals, y)
        features = self.extractor.to(signals.device).features(signals.double())
        return features[0] if len(features) == 1 else features, y, *domains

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
    def _splits(self) -> tuple[list[Split], np.ndarray | None]:
        return self._plan.splits(self.trials)

    @cached_property
    def _inner_split(self) -> Split:
        """``training_trials`` split into those that train and, as its test, those that validate."""
        changes = {} if self._splits[1] is None else {"validation_share": 0}
        training = self._training.model_copy(update=changes)
        return Split(*training.split_validation(self.training_trials, self.seed))

    @property
    def _borrows_extractor(self) -> bool:
        return self._like is not None or self._plan.is_test_only

    def _borrow_extractor(self) -> FeatureExtractor:
        like = self._like or (self.trainer and self.trainer.lightning_module)
        if isinstance(like, Decoder):
            return like.extractor()
        if (extractor := getattr(like, "extractor", None)) is None:
            raise InputError(
                "With no training trials, this DataModule cannot fit its matrices. Test a module "
                "that trained on an EEGDataModule, or pass that one or its decoder as `like`."
            )
        return extractor

    def _fit(self) -> FeatureExtractor:
        device = self._device or (self.trainer.strategy.root_device if self.trainer else "cpu")
        room = usable_memory() * _SHARE_OF_MEMORY
        extractor, features = fit_extractor(self.config, self.training_trials, device, room)
        self._features = tuple(one.cpu() for one in features)
        self.cache &= len(features[0]) == len(self.training_trials)
        return extractor

    def _training_examples(self, rows: np.ndarray) -> Examples:
        return self._examples(self.training_trials, self.training_features, rows)

    def _examples(
        self, trials: Trials, features: Features | None = None, rows: np.ndarray | None = None
    ) -> Examples:
        extractor, inputs = self.extractor, (torch.from_numpy(trials.signals),)
        if self.cache:
            inputs = tuple(one.cpu() for one in features or extractor.classifier_inputs(trials))  # type: ignore[assignment]
        domains = None
        if self.domains:
            domains = torch.tensor(list(map(self.domain_names.index, self._domains_of(trials))))
        rows = np.arange(len(trials)) if rows is None else rows
        return Examples(inputs, self._targets(trials), rows, domains)

    def _targets(self, trials: Trials) -> Tensor:
        targets = torch.tensor(trials.targets(self.classes))
        if unknown := sorted(set(trials.classes) - set(self.classes)):
            warn(f"The model knows {listing(self.classes)}, so {listing(unknown)} is not scored.")
        return targets.where(targets >= 0, IGNORED)

    def _domains_of(self, trials: Trials) -> list[str]:
        subjects, sessions = trials.table["subject"], trials.table["session"]
        return list(subjects if self.domains == "subject" else subjects + "/" + sessions)

    def _loader(self, examples: Examples, seed: int | None = None) -> DataLoader:
        return batch_loader(examples, self.batch_size, seed, self.trainer, self.num_workers)
