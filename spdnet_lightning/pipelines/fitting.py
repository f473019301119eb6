"""Fitting a pipeline on one set of training trials, or on many at once."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, partial

import pandas as pd
import torch

from spdnet_lightning.data.trials import Trials
from spdnet_lightning.evaluation.splits import inner_folds
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.models.base import Network
from spdnet_lightning.models.classical.base import Classical
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.decoder.features import fit_extractor
from spdnet_lightning.models.pipeline import PipelineConfig
from spdnet_lightning.pipelines.search import Choice, needs_search, search_grid
from spdnet_lightning.pipelines.stacked.member import Member
from spdnet_lightning.representations import build_representation


@dataclass
class Fitted:
    """A decoder and, for a network, what it trains on and its learning curves once trained."""

    decoder: Decoder
    member: Member | None = None
    curves: pd.DataFrame | None = None


def choose_on_grid(pipeline: PipelineConfig, trials: Trials, seed: int) -> Choice | None:
    """The order and lag that score best on inner folds, if the pipeline leaves them to a grid."""
    if not needs_search(build_representation(pipeline.representation, trials.layout)):
        return None
    return search_grid(pipeline, trials, inner_folds(trials, seed), partial(_decoders, seed))


def prepare(pipeline: PipelineConfig, trials: Trials, seed: int) -> Fitted:
    """Fit everything but a network's weights, which ``member`` is then ready to train."""
    trials = pipeline.usable(trials)
    if choice := choose_on_grid(pipeline, trials, seed):
        pipeline = choice.pipeline
    extractor, features = fit_extractor(pipeline, trials)
    targets = torch.tensor(trials.targets(trials.classes))
    split = cache(partial(pipeline.training.split_validation, trials, seed))

    def labelled() -> tuple[Features, torch.Tensor]:
        return tuple(one[split()[0]] for one in features), targets[split()[0]]

    classifier = pipeline.start_classifier(extractor, features, labelled, seed)
    if choice:
        extractor.representation.details["grid"] = choice.grid
        classifier.details |= choice.settings
    decoder = Decoder.joining(extractor, classifier)
    if isinstance(classifier, Classical):
        classifier.fit(features, targets, partial(inner_folds, trials, seed))
        return Fitted(decoder)
    assert isinstance(classifier, Network)
    return Fitted(decoder, Member(classifier, features, targets, *split(), seed))


def fit_decoders(
    pipeline: PipelineConfig, tasks: Iterable[tuple[Trials, int]], watched: Sequence[Trials] = ()
) -> list[Fitted]:
    """Fit one decoder for each pair of training trials and seed. SPD networks train as stacks.

    If a stack sets no trials aside for validation, each fit's curves show its ``watched`` trials
    in their place. Those steer nothing.
    """
    if pipeline.is_network and not pipeline.is_stackable:
        return [_train_alone(pipeline, trials, seed) for trials, seed in tasks]
    fits, training = [prepare(pipeline, trials, seed) for trials, seed in tasks], pipeline.training
    if watched and pipeline.is_stackable and not training.validation_share:
        unsteered = {"patience": None, "plateau_patience": None, "restore_best": False}
        training = training.model_copy(update=unsteered)
        for fitted, trials in zip(fits, watched, strict=True):
            assert fitted.member is not None
            targets = torch.tensor(trials.targets(fitted.decoder.classes))
            fitted.member.watch(fitted.decoder.classifier_inputs(trials), targets)
    if members := [fitted.member for fitted in fits if fitted.member]:
        # Lightning takes seconds to import, and classical pipelines do without it.
        from spdnet_lightning.pipelines.stacked.loop import train_members

        for fitted, curves in zip(fits, train_members(members, training), strict=True):
            fitted.member, fitted.curves = None, curves
    return fits


def _train_alone(pipeline: PipelineConfig, trials: Trials, seed: int) -> Fitted:
    from spdnet_lightning.pipelines.builder import train_alone

    choice = choose_on_grid(pipeline, pipeline.usable(trials), seed)
    decoder, curves = train_alone(pipeline, trials, seed, choice)
    return Fitted(decoder, curves=curves)


def _decoders(seed: int, pipeline: PipelineConfig, trial_sets: Sequence[Trials]) -> list[Decoder]:
    return [one.decoder for one in fit_decoders(pipeline, [(own, seed) for own in trial_sets])]
