"""The candidates of a search, and the trials and features that each of them learns from."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

from spdnet_lightning.core.config import Description
from spdnet_lightning.core.errors import InputError
from spdnet_lightning.core.progress import Progress
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.data.variants import narrowed, variant, with_channels, with_window
from spdnet_lightning.evaluation.splits import INNER_FOLDS, Split, grouped_folds, inner_folds
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.models.decoder.features import FeatureExtractor, fit_extractor
from spdnet_lightning.models.pipeline import PipelineConfig
from spdnet_lightning.models.search_space import combinations, nested, preprocessing_part
from spdnet_lightning.pipelines.screening import GridScreen, rank_channels
from spdnet_lightning.representations import build_representation

Extracted = tuple[FeatureExtractor, Features]
"""A fitted representation, and the features of the trials that it was fitted on."""


class Candidate(NamedTuple):
    """The pipeline at one combination of ``settings``, which are given by dotted key.

    ``grid`` holds the screening that put its order and lag on the shortlist, if there was one.
    """

    settings: Description
    pipeline: PipelineConfig
    grid: Description | None = None

    @property
    def feature_key(self) -> str:
        """Candidates with equal keys give their classifiers the same inputs."""
        features = self.pipeline.model_dump(exclude={"classifier", "training"})
        # The data's own preprocessing may differ from the pipeline's, so the settings count too.
        return repr([features, preprocessing_part(self.settings), self.settings.get("window")])


class FoldFeatures(NamedTuple):
    """An inner fold's ``training`` trials, their features, and those of its test trials."""

    training: Trials
    extracted: Extracted
    test_inputs: Features


class Candidates:
    """Lists a pipeline's candidates, and prepares its training ``trials`` for each of them.

    Wherever a method takes a ``fold``, that is the number of an inner fold, whose training trials
    alone are used. None stands for all the trials, on which the winner is fitted in the end.

    Attributes:
        refusals: Why some combinations could not be used.
    """

    def __init__(
        self, pipeline: PipelineConfig, trials: Trials, seed: int, progress: Progress
    ) -> None:
        self.pipeline, self.seed, self.progress = pipeline, seed, progress
        # What counts as an artefact depends on the band, the window and the channels.
        self._rejects_later = pipeline.is_searched
        self.trials = trials if self._rejects_later else pipeline.usable(trials)
        self.refusals: list[InputError] = []
        self._rankings: dict[str, list[str]] = {}
        self._features: dict[tuple[str, int], FoldFeatures] = {}

    @functools.cached_property
    def folds(self) -> list[Split]:
        """The inner folds, which leave out whole subjects or sessions if there are several.

        A grid of orders and lags by itself keeps the shuffled folds with which it was published.
        """
        if self.pipeline.search_space:
            return grouped_folds(self.trials, self.seed, INNER_FOLDS)
        return inner_folds(self.trials, self.seed)

    def __iter__(self) -> Iterator[Candidate]:
        every = combinations(self.pipeline.search_space)
        for done, settings in enumerate(every):
            # A window outside the trials is a mistake in the config, so its error is not caught.
            layout = self.with_all_channels(settings, self.trials[:1]).layout
            try:
                candidate = Candidate(settings, self.pipeline.at(settings))
                if isinstance(count := candidate.pipeline.best_channels, int):
                    layout = layout.model_copy(update={"channels": layout.channels[:count]})
                if build_representation(candidate.pipeline.representation, layout).needs_grid:
                    self.progress("Screening orders and lags", done, len(every))
                    yield from self._shortlist(candidate)
                else:
                    yield candidate
            except InputError as error:
                self.refusals.append(error)

    def _shortlist(self, candidate: Candidate) -> Iterator[Candidate]:
        screen = GridScreen(candidate.pipeline, self._narrowed(candidate, None), self.folds)
        for order, lag in screen.shortlist:
            cell = {"representation.order": order, "representation.lag": lag}
            pipeline = candidate.pipeline.changed(nested(cell))
            yield Candidate(candidate.settings | cell, pipeline, screen.grid)

    def with_all_channels(self, settings: Description, trials: Trials) -> Trials:
        """``trials`` in the preprocessing and the window that ``settings`` ask for."""
        trials = variant(trials, self.pipeline.variant_number(settings))
        return with_window(trials, *settings["window"]) if "window" in settings else trials

    def picked_channels(self, candidate: Candidate, trials: Trials, fold: int | None) -> list[str]:
        """The candidate's best channels in ``trials``, best first, or none if it takes them all.

        Each inner fold picks its own. Channels that were picked with a fold's test trials would
        score too well on them.
        """
        pipeline, n_channels = candidate.pipeline, len(trials.layout.channels)
        if not isinstance(count := pipeline.best_channels, int) or count >= n_channels:
            return []
        skip = pipeline.representation.get("skip")
        key = repr([trials.preprocessing, trials.layout, skip, pipeline.recentre, fold])
        if key not in self._rankings:
            # A forward selection passes through every smaller count on its way.
            counts = self.pipeline.search_space.get("best_channels", [count])
            most = max(n for n in [count, *counts] if isinstance(n, int) and n < n_channels)
            if fold is None:
                self.progress("Picking channels", 0, 0)
            self._rankings[key] = rank_channels(pipeline, trials, most, self.seed)
        return self._rankings[key][:count]

    def _narrowed(self, candidate: Candidate, fold: int | None) -> Trials:
        trials = self.trials if fold is None else self.trials[self.folds[fold].train]
        trials = self.with_all_channels(candidate.settings, trials)
        picked = self.picked_channels(candidate, trials, fold)
        in_order = [name for name in trials.layout.channels if name in picked]
        return with_channels(trials, in_order) if picked else trials

    def training_trials(self, candidate: Candidate, fold: int | None) -> Trials:
        """What a candidate learns from: its band, window and channels, without artefacts."""
        trials = self._narrowed(candidate, fold)
        return candidate.pipeline.usable(trials) if self._rejects_later else trials

    def features(self, candidate: Candidate, fold: int) -> FoldFeatures:
        """The features of an inner fold, which are kept for as long as candidates share them."""
        key = candidate.feature_key
        self._features = {pair: kept for pair, kept in self._features.items() if pair[0] == key}
        if (key, fold) not in self._features:
            trials = self.training_trials(candidate, fold)
            extracted = fit_extractor(candidate.pipeline, trials)
            tested = narrowed(
                self.trials[self.folds[fold].test], trials.preprocessing, trials.layout
            )
            inputs = extracted[0].classifier_inputs(tested)
            self._features[key, fold] = FoldFeatures(trials, extracted, inputs)
        return self._features[key, fold]
