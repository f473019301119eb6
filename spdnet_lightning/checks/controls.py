"""Is it the brain? Decoding the classes from what should not tell them apart."""

from collections.abc import Sequence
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

_NOT_ALLOWED = {
    "before_cue": f"the recording has no {BEFORE_CUE_SECONDS:g} s before a cue",
    "eyes": "the recording has no EOG, and no channel near the eyes",
    "muscle": f"the recording holds no signal above {MUSCLE_BAND[0]:g} Hz",
    "time": "the trials have no known order within a person",
}


def run_controls(
    source: Source, trials: Trials, folds: Sequence[Split], seed: int
) -> dict[str, dict[str, Any]]:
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
    if _has_order(trials):
        features["time"] = [_places_in_time(groups)]
    targets, access = shuffled_targets(trials, folds, seed), _access(trials)
    controls: dict[str, dict[str, Any]] = {}
    for name, reason in reasons.items():
        if name not in features:
            controls[name] = {"skipped": reason}
            continue
        # Each shuffled labelling takes its best set too, so the p value allows for the choice.
        aucs = np.max([ridge_aucs(one, targets, folds) for one in features[name]], axis=0)
        if np.isnan(aucs[0]):
            controls[name] = {"skipped": "too few trials were read again in the time allowed"}
            continue
        p = p_value(aucs[0], aucs[1:])
        fired = p <= FIRES_AT_P and aucs[0] >= FIRES_AT_AUC
        controls[name] = {
            "auc": float(aucs[0]),
            "p": p,
            "n_trials": int(np.isfinite(features[name][0]).all(1).sum()),
            "fired": bool(fired or (name == "time" and _one_stretch_each(trials.labels, groups))),
            "access": access[name],
        }
    if "auc" in controls["eyes"]:
        controls["eyes"]["channels"] = list(signals.eye_channels)
    return controls


def _ranked(features: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Centred ranks within each session, which neither an artefact nor a session's gain sways."""
    ranks = pd.DataFrame(features).groupby(groups).rank(pct=True)
    return (ranks - ranks.groupby(groups).transform("mean")).to_numpy()


def _has_order(trials: Trials) -> bool:
    """Files of one trial each are sorted by name, and people of one class each by number."""
    classes_by_person = pd.Series(trials.labels).groupby(trials.table["subject"]).nunique()
    return bool(not trials.table["file"].is_unique and classes_by_person.max() > 1)


def _places_in_time(groups: np.ndarray) -> np.ndarray:
    """How near each trial is to evenly spaced points of its session, ``(trials, points)``."""
    by_group = pd.Series(groups).groupby(groups)
    places = (by_group.cumcount() / (by_group.transform("size") - 1).clip(lower=1)).to_numpy()
    count = int(np.clip(by_group.size().median() // 3, 2, MOST_TIME_KNOTS))
    return np.exp(-np.abs(places[:, None] * (count - 1) - np.arange(count)))


def _one_stretch_each(labels: np.ndarray, groups: np.ndarray) -> bool:
    """Whether no class comes back in any session. Too few blocks may then be left to test it."""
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
    time = "The model could have used it: any slow drift of the signal tells the time."
    return {"before_cue": before_cue, "eyes": eyes, "muscle": muscle, "time": time}
