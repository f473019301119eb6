"""Fitting a pipeline on one set of training trials, or on many at once."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, partial

import pandas as pd
import torch

from spdnet_lightning.core.errors import InputError
from spdnet_lightning.core.progress import Progress, no_progress
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.data.variants import narrowed
from spdnet_lightning.evaluation.splits import inner_folds
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.models.base import Network
from spdnet_lightning.models.classical.base import Classical
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.decoder.features import fit_extractor
from spdnet_lightning.models.pipeline import PipelineConfig
from spdnet_lightning.pipelines.search import Choice, Task, search
from spdnet_lightning.pipelines.stacked.member import Member

_accelerator = ContextVar("accelerator", default="cpu")


@contextmanager
def training_on(accelerator: str) -> Iterator[None]:
    """Inside this block, the networks that train alone do so on this kind of device."""
    token = _accelerator.set(accelerator)
    try:
        yield
    finally:
        _accelerator.reset(token)


@dataclass
class Fitted:
    """A decoder. A network has its ``member`` while it waits for a stack, and then its curves."""

    decoder: Decoder
    curves: pd.DataFrame | None = None
    member: Member | None = None


def choose(
    pipeline: PipelineConfig, trials: Trials, seed: int, progress: Progress = no_progress
) -> Choice:
    """Settle what a pipeline leaves to a search, if anything, from its training ``trials``."""
    return search(pipeline, trials, seed, fit_chosen, progress)


def fit_decoders(
    pipeline: PipelineConfig, tasks: Iterable[tuple[Trials, int]], watched: Sequence[Trials] = ()
) -> list[Fitted]:
    """Search and fit for each pair of training trials and seed, as :func:`fit_chosen` does."""
    chosen = ((choose(pipeline, trials, seed), trials, seed) for trials, seed in tasks)
    return fit_chosen(chosen, watched)


def fit_chosen(tasks: Iterable[Task], watched: Sequence[Trials] = ()) -> list[Fitted]:
    """Fit a decoder for each task. SPD networks of one shape train together, as a stack.

    If a network in a stack sets no trials aside for validation, its curves show its ``watched``
    trials in their place. Those steer nothing.
    """
    fits = [prepare(choice.pipeline, trials, seed, choice) for choice, trials, seed in tasks]
    for fitted, trials in zip(fits, watched, strict=False):
        if fitted.member and not fitted.member.config.validation_share:
            unseen = narrowed(trials, fitted.decoder.info.preprocessing, fitted.decoder.info.layout)
            targets = torch.tensor(unseen.targets(fitted.decoder.classes))
            fitted.member.watch(fitted.decoder.classifier_inputs(unseen), targets)
    if waiting := {fitted.member: fitted for fitted in fits if fitted.member}:
        # Lightning takes seconds to import, and classical pipelines do without it.
        from spdnet_lightning.pipelines.stacked.loop import train_members

        for fitted, curves in zip(waiting.values(), train_members(list(waiting)), strict=True):
            fitted.member, fitted.curves = None, curves
    return fits


def prepare(
    pipeline: PipelineConfig, trials: Trials, seed: int, choice: Choice | None = None
) -> Fitted:
    """Fit a pipeline with nothing left open, except for the weights of a network that stacks."""
    choice = choice or Choice(pipeline)
    trials = choice.narrow(trials)
    if "weight" in trials.table and not pipeline.takes_weights:
        raise InputError(
            f"{pipeline.name} cannot weight its trials. SPD networks, mdm, and the logistic, ridge "
            "and svm classifiers can. Leave `sample_weight` out, or repeat the trials instead."
        )
    if pipeline.trains_alone:
        from spdnet_lightning.pipelines.builder import train_alone

        return Fitted(*train_alone(pipeline, trials, seed, choice, _accelerator.get()))
    trials = pipeline.usable(trials)
    extractor, features = choice.extracted or fit_extractor(pipeline, trials)
    extractor.representation.details |= choice.details
    targets = torch.tensor(trials.targets(trials.classes))
    split = cache(partial(pipeline.training.split_validation, trials, seed))

    def labelled() -> tuple[Features, torch.Tensor]:
        return tuple(one[split()[0]] for one in features), targets[split()[0]]

    classifier = pipeline.start_classifier(extractor, features, labelled, seed)
    decoder = Decoder.joining(extractor, classifier)
    weights = trials.table["weight"].to_numpy(copy=True) if "weight" in trials.table else None
    if isinstance(classifier, Classical):
        classifier.trial_weights = weights
        classifier.fit(features, targets, partial(inner_folds, trials, seed))
        return Fitted(decoder)
    assert isinstance(classifier, Network)
    if not pipeline.training.max_epochs:
        return Fitted(decoder)
    member = Member(classifier, features, targets, *split(), seed, pipeline.training, weights)
    return Fitted(decoder, member=member)
