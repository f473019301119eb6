"""``predict``: apply a decoder to recordings."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spdnet_lightning.data.trials import Trials
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.results.scores import scores_with_uncertainty
from spdnet_lightning.results.tables import prediction_table


@dataclass(frozen=True)
class Predictions:
    """A row for each trial, and the scores of those that carry one of the decoder's classes."""

    table: pd.DataFrame
    scores: dict[str, float]


def predict_trials(
    decoder: Decoder, trials: Trials, probabilities: np.ndarray | None = None
) -> Predictions:
    """Predict, unless the ``probabilities`` are given, and score where the labels are known."""
    if probabilities is None:
        probabilities = decoder.predict_proba(trials)
    table = prediction_table(trials.table, trials.labels, decoder.classes, probabilities)
    targets = trials.targets(decoder.classes)
    known = targets >= 0
    if not known.any():
        return Predictions(table, {})
    blocks = trials.table["block"].to_numpy()[known]
    return Predictions(table, scores_with_uncertainty(targets[known], probabilities[known], blocks))
