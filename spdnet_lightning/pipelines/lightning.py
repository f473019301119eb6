"""``from_pipeline``: a pipeline's network as a LightningModule, a DataModule and a Trainer."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from lightning.pytorch import Trainer

from spdnet_lightning.core.errors import InputError
from spdnet_lightning.data.variants import load_variants
from spdnet_lightning.datamodule import VALIDATION_SHARE, EEGDataModule
from spdnet_lightning.models.pipeline import PipelineSpec, load_pipeline
from spdnet_lightning.pipelines.builder import build, network_in
from spdnet_lightning.pipelines.fitting import choose
from spdnet_lightning.pipelines.trainer import as_list, check_precision, pipeline_trainer


class Training(NamedTuple):
    """What ``trainer.fit(model, data)`` needs."""

    model: Any
    data: EEGDataModule
    trainer: Trainer


def from_pipeline(
    pipeline: PipelineSpec,
    source: Any,
    preprocessing: Mapping[str, Any] | None = None,
    *,
    test_share: float = 0.2,
    seed: int = 42,
    **trainer_arguments: Any,
) -> Training:
    """The module, DataModule and Trainer with which the ``fit`` command trains a network.

    The trials are read and their matrices computed now, since the first weights depend on them.

    Args:
        pipeline: A name such as ``"phase_spdnet"``, a YAML file or a mapping.
        source: As for ``EEGDataModule``.
        preprocessing: Settings that replace the pipeline's, such as ``{"channels": [...]}``.
        test_share: The share of the trials that is held out.
        seed: Draws the splits, the first weights and the batches.
        trainer_arguments: For the ``Trainer``, which is silent by default. Callbacks are added to
            the pipeline's own, such as its early stopping. If one of them monitors a validation
            score and the pipeline sets no trials aside, a tenth of the training trials are.

    Examples:
        >>> from spdnet_lightning import Simulator
        >>> model, data, trainer = from_pipeline("phase_spdnet", Simulator(trials=20))
        >>> trainer.fit(model, data)
        >>> model.to_decoder(data).classes
        ('left_hand', 'right_hand')
    """
    loaded = load_pipeline(pipeline)
    if not loaded.is_network:
        raise InputError(f"{loaded.name} trains no network. Use it through SPDClassifier or fit.")
    watched = (getattr(one, "monitor", None) for one in as_list(trainer_arguments.get("callbacks")))
    if (
        any(str(name).startswith("val_") for name in watched)
        and not loaded.training.validation_share
    ):
        loaded = loaded.changed({"training": {"validation_share": VALIDATION_SHARE}})
    split: dict[str, Any] = {"preprocessing": preprocessing, "test_share": test_share, "seed": seed}
    read = EEGDataModule(source, pipeline=loaded.at({"best_channels": None}), **split)
    if read.source:
        read.trials = load_variants(read.source.load, loaded.preprocessings(read.preprocessing))
    choice = choose(loaded, read.trials[read.split.train], seed)
    model, data = build(loaded, source, choice, trials=read.trials, **split)
    check_precision(trainer_arguments.get("precision"), network_in(model))
    return Training(model, data, pipeline_trainer(choice.pipeline.training, **trainer_arguments))
