"""Paying for imports and compilation before any fold is timed."""

import contextlib
import warnings
from dataclasses import replace

from spdnet_lightning.data.trials import Trials
from spdnet_lightning.pipelines.config import PipelineConfig
from spdnet_lightning.pipelines.fitting import fit_decoders

TRIALS_OF_A_CLASS = 6
_warm: set[str] = set()


def warm_up(pipeline: PipelineConfig, trials: Trials) -> None:
    """Once in a process, fit ``pipeline`` briefly on a few trials and throw the result away."""
    if (key := repr(pipeline)) in _warm:
        return
    _warm.add(key)
    # Whatever is wrong with the pipeline, the folds will say so.
    with contextlib.suppress(Exception), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        few = trials.first_of_each_class(TRIALS_OF_A_CLASS)
        # MDOP caches its result for each trial. Reversed trials leave a timed fold none to reuse.
        few = replace(few, signals=few.signals[..., ::-1].copy())
        fit_decoders(pipeline.changed({"training": {"max_epochs": 1}}), [(few, 0)])
