"""The section that asks whether a score comes from the brain."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from spdnet_lightning.core.errors import listing
from spdnet_lightning.results.reports.page import Section, Table
from spdnet_lightning.results.verdict import CONTROL_NAMES, SIGNIFICANT, run_scores

TITLE = "Is it the brain?"


def controls_section(metrics: Mapping[str, Any]) -> Section:
    """The permutation test and the controls of a run; empty if it had none."""
    if not (controls := metrics.get("controls")):
        return Section(TITLE)
    ran = [control for control in controls.values() if "auc" in control]
    n_fired = sum(control["fired"] for control in ran)
    lead = ["The recording allows none of the controls."]
    if n_fired:
        lead = [
            f"{n_fired} of the {len(ran)} controls that could be run found something else that "
            "predicts the class. That is a reason for caution, but it does not prove "
            "that the model used it."
        ]
    elif ran:
        lead = [
            f"None of the {len(ran)} controls that could be run found another cause of the score. "
            "That is reassuring, but with few trials a control finds only a strong effect."
        ]
    rows = [_row(CONTROL_NAMES[name], one, metrics["n_train"]) for name, one in controls.items()]
    if headline := next(iter(run_scores(metrics).values()), None):
        finding = "Not tested: there are too few separate blocks."
        if headline.p is not None:
            finding = "This score could be chance: shuffled labels often did as well."
            if headline.signs_of_working[-1]:
                finding = "Shuffled labels seldom did as well."
        rows.insert(0, ("The model", headline.values["auc"], headline.p, finding))
    numbers = pd.DataFrame(rows, columns=["Decoding from", "AUC", "p", "Finding"])
    table = Table(
        "controls",
        "Controls",
        "Each control tries to tell the classes apart from something that should not reveal them, "
        "so it should score about 0.5. The p value is how often shuffled labels scored as well.",
        numbers.astype({"AUC": float, "p": float}),
        {"AUC": ".2f"},
    )
    return Section(TITLE, lead, items=[table])


def _row(name: str, control: Mapping[str, Any], n_train: int) -> tuple[Any, ...]:
    if "skipped" in control:
        return name, None, None, f"Not run: {control['skipped']}."
    if "channels" in control:
        name += f" ({listing(control['channels'], most=8)})"
    finding = "A hint, too weak for a caution." if control["p"] <= SIGNIFICANT else "Nothing found."
    if control["fired"]:
        finding = f"Caution. {control['access']}"
    if control["n_trials"] < n_train:
        finding += f" It rests on {control['n_trials']} of the trials."
    return name, control["auc"], control["p"], finding
