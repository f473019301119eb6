"""What a decoder's scores and controls amount to, in words for the terminal and the page."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from spdnet_lightning.core.errors import listing

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

    from spdnet_lightning.models.decoder.decoder import Decoder

SIGNIFICANT = 0.05
CONTROL_NAMES = {
    "before_cue": "The signal before the cue",
    "eyes": "Slow signal near the eyes",
    "muscle": "Fast signal, as from muscle",
    "time": "A trial's place in time",
}


class Score(NamedTuple):
    """A set of scores with their intervals, the ``basis`` that they rest on, and a p value."""

    values: Mapping[str, Any]
    basis: str
    p: float | None = None

    @property
    def name(self) -> str:
        """AUC, unless the trials hold one class."""
        auc = self.values.get("auc")
        return "accuracy" if auc is None or math.isnan(auc) else "auc"

    @property
    def signs_of_working(self) -> list[bool]:
        """Whether the interval lies above chance, and whether the p value, if any, is small."""
        signs = [self.values[f"{self.name}_low"] > self.values[f"{self.name}_chance"]]
        return signs if self.p is None else [*signs, self.p <= SIGNIFICANT]

    @property
    def beats_chance(self) -> bool:
        """Whether the interval and the p value agree that the decoder works."""
        return all(self.signs_of_working)

    def verdict(self, classes: Sequence[str]) -> str:
        """The start of a sentence that says whether the decoder works."""
        task = f"the {len(classes)} classes apart"
        if len(classes) == 2:
            task = f"{classes[0]} from {classes[1]}"
        if self.beats_chance:
            return f"The decoder tells {task}"
        if any(self.signs_of_working):
            return f"There is only weak evidence that the decoder tells {task}"
        return f"These trials do not show that the decoder tells {task}"

    @property
    def brief(self) -> str:
        """The score and its basis."""
        title = "AUC" if self.name == "auc" else "Accuracy"
        return f"{title} {self.values[self.name]:.2f} {self.basis}"

    def __str__(self) -> str:
        low, high = (self.values[self.name + end] for end in ("_low", "_high"))
        return f"{self.brief} (95% interval {low:.2f} to {high:.2f})"


def run_scores(metrics: Mapping[str, Any]) -> dict[str, Score]:
    """A run's scores by their prefix, ``cv`` or ``test``, with the headline first."""
    headline, bases = metrics.get("headline") or "test", {}
    if metrics.get("cv_auc") is not None:
        unit = metrics["cv_unit"]
        across = "" if unit == "trials" else f" across {unit}"
        bases["cv"] = f"cross-validated{across} on {metrics['n_train']} training trials"
    if metrics["n_test"]:
        bases["test"] = f"on {metrics['n_test']} held-out trials"
    return {
        prefix: Score(
            {k.removeprefix(f"{prefix}_"): v for k, v in metrics.items() if k.startswith(prefix)},
            bases[prefix],
            metrics.get("permutation_p") if prefix == headline else None,
        )
        for prefix in sorted(bases, key=lambda prefix: prefix != headline)
    }


def held_out_score(predictions: "pd.DataFrame", blocks: "np.ndarray") -> Score:
    """The score of a study's predictions for some trials, each in one of the ``blocks``."""
    from spdnet_lightning.evaluation.scores import scores_with_uncertainty

    probabilities = predictions.filter(regex="^p_").dropna(axis=1, how="all")
    targets = probabilities.columns.get_indexer("p_" + predictions["label"])
    folds = list(predictions.groupby(["subject", "session", "fold"]).indices.values())
    values = scores_with_uncertainty(
        targets, probabilities.fillna(0).to_numpy(), blocks, folds if len(folds) > 1 else ()
    )
    return Score(values, f"on {len(targets)} held-out trials of its study")


def with_verdict(decoder: "Decoder", scores: Iterable[Score]) -> "Decoder":
    """The decoder with the verdict of the first of ``scores``, unless it already has one."""
    from spdnet_lightning.models.decoder.info import Verdict

    if decoder.info.verdict or (score := next(iter(scores), None)) is None:
        return decoder
    return decoder.with_info(verdict=Verdict(beats_chance=score.beats_chance, score=score.brief))


def control_cautions(metrics: Mapping[str, Any]) -> list[str]:
    """A run's cautions: what each control that fired has found, then those about the data."""
    cautions = []
    for name, control in (metrics.get("controls") or {}).items():
        if control.get("fired"):
            where = f" ({listing(control['channels'], most=4)})" if "channels" in control else ""
            signal = CONTROL_NAMES[name] + where + "," * ("," in CONTROL_NAMES[name])
            found = f"{signal} predicts the class with AUC {control['auc']:.2f}."
            if name == "time" and control["p"] > SIGNIFICANT:
                found = (
                    "Each class is one stretch of time, so the order of the trials gives it away."
                )
            cautions.append(f"{found} {control['access']}")
    return [*cautions, *(metrics.get("cautions") or {}).values()]


def study_cautions(rows: Iterable[Mapping[str, Any]]) -> list[str]:
    """One caution for each check that fired in a study, from the rows of its table of folds."""
    found: dict[str, dict[str, str]] = {}
    for row in rows:
        if isinstance(cautions := row.get("cautions"), str) and cautions:
            place = f"Subject {row['subject']} of {row['dataset']}, session {row['session']}"
            for name, caution in json.loads(cautions).items():
                found.setdefault(name, {}).setdefault(place, f"{place}: {caution}")
    return [first_of_many(list(texts.values())) for texts in found.values()]


def first_of_many(cautions: Sequence[str]) -> str:
    """One check's caution for the first session, and the number of other sessions that got one."""
    if (others := len(cautions) - 1) == 0:
        return cautions[0]
    return f"{cautions[0]} The same holds for {others} other session{'s' * (others > 1)}."
