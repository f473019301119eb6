"""Is it the brain? Decoding the classes from what should not tell them apart."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spdnet_lightning.checks.control_signals import (
    BEFORE_CUE_SECONDS,
    MUSCLE_BAND,
    ControlSignals,
    is_near_the_eyes,
    read_control_signals,
)
from spdnet_lightning.core.errors import InputError, first_line, listing
from spdnet_lightning.data.sources.base import Source
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.evaluation.permutation import (
    exchangeable,
    p_value,
    ridge_aucs,
    shuffled_targets,
)
from spdnet_lightning.evaluation.splits import Split

# Four controls at this level give a false alarm in about one clean recording of a hundred.
FIRES_AT_P = 0.002
# With many trials, a trace too faint to matter would be significant.
FIRES_AT_AUC = 0.6
EYES_BELOW_HZ = 5.0
MUSCLE_ABOVE_HZ = 20.0
MOST_TIME_KNOTS = 60

Control = dict[str, Any]

_NOT_ALLOWED = {
    "before_cue": f"the recording has no {BEFORE_CUE_SECONDS:g} s before a cue",
    "eyes": "the recording has no EOG, and no channel near the eyes",
    "muscle": f"the recording holds no signal above {MUSCLE_BAND[0]:g} Hz",
    "time": "the trials have no known order within a person",
}


def run_controls(
    source: Source, trials: Trials, folds: Sequence[Split], seed: int
) -> dict[str, Control]:
    """Each control that the recording allows, as ``metrics.json`` holds it.

    One that ran has ``auc``, ``p``, ``n_trials``, ``fired``, and in ``access`` a sentence on
    whether the model could have used that signal. One that did not has the reason as ``skipped``.
    """
    reasons, signals = dict(_NOT_ALLOWED), ControlSignals({}, ())
    on_signals = ("before_cue", "eyes", "muscle")
    if not exchangeable(trials).is_testable:
        reasons |= dict.fromkeys(on_signals, "there are too few separate blocks to test")
    else:
        try:
            signals = read_control_signals(source, trials)
        except (InputError, OSError) as error:
            reasons |= dict.fromkeys(on_signals, f"reading again failed ({first_line(error)})")
    groups = exchangeable(trials).groups
    features = {
        name: [_ranked(one, groups) for one in sets.swapaxes(0, 1)]
        for name, sets in signals.features.items()
    }
    targets, access = shuffled_targets(trials, folds, seed), _access(trials)
    controls: dict[str, Control] = {name: {"skipped": reason} for name, reason in reasons.items()}
    for name, sets in features.items():
        controls[name] = _control(sets, targets, folds, access[name])
    if "auc" in controls["eyes"]:
        controls["eyes"] |= {"channels": list(signals.eye_channels)}
    if _has_order(trials):
        controls["time"] = _time_control(trials, folds, seed)
    return controls


def order_gives_class_away(trials: Trials) -> Control | None:
    """The control for time if it fires on one session's labels, where there are no folds yet."""
    if not _has_order(trials):
        return None
    trials = _in_time_order(trials, [])[0]
    # Dealing out the blocks in turn needs no seed, and no slow import of scikit-learn. The folds
    # must not depend on the labels, or the true ones would have an edge over the shuffled ones.
    blocks = trials.table["block"]
    units = blocks if exchangeable(trials).is_testable else blocks.index.to_series()
    turns = pd.factorize(units)[0] % 5
    folds = [Split(np.flatnonzero(turns != n), np.flatnonzero(turns == n)) for n in range(5)]
    groups, targets = np.zeros(len(trials), int), trials.targets(trials.classes)[None]
    is_suspect = ridge_aucs(_places_in_time(groups), targets, folds)[0] >= FIRES_AT_AUC
    if not (is_suspect or _one_stretch_each(trials.labels, groups)):
        return None
    control = _time_control(trials, folds, seed=0)
    return control if control.get("fired") else None


def _time_control(trials: Trials, folds: Sequence[Split], seed: int) -> Control:
    trials, folds = _in_time_order(trials, folds)
    groups = exchangeable(trials).groups
    # A drift from run to run is a drift too, so here the labels move between runs.
    targets = shuffled_targets(trials, folds, seed, within_runs=False)
    access = "The model could have used it: any slow drift of the signal tells the time."
    control = _control([_places_in_time(groups)], targets, folds, access)
    is_obvious = "auc" in control and _one_stretch_each(trials.labels, groups)
    return control | {"fired": True} if is_obvious else control


def _control(
    sets: Sequence[np.ndarray], targets: np.ndarray, folds: Sequence[Split], access: str
) -> Control:
    """Decode the true and the shuffled ``targets`` from the best of some sets of features."""
    # Each shuffled labelling takes its best set too, so the p value allows for the choice.
    aucs = np.max([ridge_aucs(one, targets, folds) for one in sets], axis=0)
    if np.isnan(aucs[0]):
        return {"skipped": "too few trials could be tested"}
    p = p_value(aucs[0], aucs[1:])
    return {
        "auc": float(aucs[0]),
        "p": p,
        "n_trials": int(np.isfinite(sets[0]).all(1).sum()),
        "fired": bool(p <= FIRES_AT_P and aucs[0] >= FIRES_AT_AUC),
        "access": access,
    }


def _ranked(features: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Centred ranks within each session, so that artefacts and a session's gain do not matter."""
    ranks = pd.DataFrame(features).groupby(groups).rank(pct=True)
    return (ranks - ranks.groupby(groups).transform("mean")).to_numpy()


def _has_order(trials: Trials) -> bool:
    """Files of one trial each are sorted by name, and people of one class each by number."""
    classes_by_person = pd.Series(trials.labels).groupby(trials.table["subject"]).nunique()
    is_known = trials.time_order() is not None and not trials.table["file"].is_unique
    return bool(is_known and classes_by_person.max() > 1)


def _in_time_order(trials: Trials, folds: Sequence[Split]) -> tuple[Trials, list[Split]]:
    """The trials without their signals, sorted by time, and the folds as positions among them."""
    order = trials.time_order()
    assert order is not None
    places = np.argsort(order)
    moved = [Split(places[fold.train], places[fold.test]) for fold in folds]
    return replace(trials, signals=trials.signals[..., :0])[order], moved


def _places_in_time(groups: np.ndarray) -> np.ndarray:
    """How near each trial is to evenly spaced points of its session, ``(trials, points)``."""
    by_group = pd.Series(groups).groupby(groups)
    places = (by_group.cumcount() / (by_group.transform("size") - 1).clip(lower=1)).to_numpy()
    count = int(np.clip(by_group.size().median() // 3, 2, MOST_TIME_KNOTS))
    return np.exp(-np.abs(places[:, None] * (count - 1) - np.arange(count)))


def _one_stretch_each(labels: np.ndarray, groups: np.ndarray) -> bool:
    """Whether each class is one unbroken stretch of trials in each session."""
    sessions = (labels[groups == group] for group in np.unique(groups))
    return all(np.count_nonzero(own[1:] != own[:-1]) < len(set(own)) for own in sessions)


def _access(trials: Trials) -> dict[str, str]:
    """For each control, whether the model's window, band and channels let that signal in."""
    low, high = trials.preprocessing.frequency_range(trials.layout.sfreq)
    before_cue = "The model sees only what follows the cue, but a difference before it can last."
    if trials.layout.start < 0:
        before_cue = "The model could have used it: its window starts before the cue."
    eyes = (
        "The model is unlikely to have used it: it sees neither those channels nor waves under "
        f"{low:g} Hz."
    )
    if low < EYES_BELOW_HZ:
        eyes = f"The model could have used it: its band starts at {low:g} Hz."
    elif near := list(filter(is_near_the_eyes, trials.layout.channels)):
        eyes = (
            f"The model could have used it: it sees {listing(near, most=4)}, where eye movements "
            f"leave traces above {low:g} Hz too."
        )
    muscle = f"The model is unlikely to have used it: its band ends at {high:g} Hz."
    if high > MUSCLE_ABOVE_HZ:
        muscle = (
            f"The model could have used it: muscle reaches down to about {MUSCLE_ABOVE_HZ:g} Hz, "
            f"and its band ends at {high:g} Hz."
        )
    return {"before_cue": before_cue, "eyes": eyes, "muscle": muscle}
