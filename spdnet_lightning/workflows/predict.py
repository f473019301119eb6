"""``predict``: apply a decoder to recordings."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from spdnet_lightning.checks.cautions import data_cautions
from spdnet_lightning.core.errors import listing, warn
from spdnet_lightning.core.progress import Progress, no_progress
from spdnet_lightning.data.fingerprints import recognise
from spdnet_lightning.data.loading import Batches
from spdnet_lightning.data.trials import UNLABELLED, Trials
from spdnet_lightning.evaluation.scores import scores_with_uncertainty
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.results.tables import prediction_table


@dataclass(frozen=True)
class Predictions:
    """What a decoder made of some trials.

    Attributes:
        table: A row for each trial.
        scores: Those of the trials that carry one of the decoder's classes and were not trained
            on. Empty if there is no such trial.
        trained_on: Mask of the trials that the decoder was trained on.
        n_dropped: Trials left out as damaged or incomplete.
        channels: The channels that were decoded.
    """

    table: pd.DataFrame
    scores: dict[str, float]
    trained_on: np.ndarray
    n_dropped: int = 0
    channels: tuple[str, ...] = ()

    @property
    def caveat(self) -> str | None:
        """A sentence on the trials that were trained on, if there are any."""
        if not (count := int(self.trained_on.sum())):
            return None
        start = f"{count} of {len(self.table)} {'was' if count == 1 else 'were'} trained on"
        if not self.scores:
            return f"{start}, so there is no score: it would flatter the model."
        return f"{start}; the scores are of the other {len(self.table) - count}."


def predict_recordings(
    decoder: Decoder, data: Any, progress: Progress = no_progress, **source_options: Any
) -> Predictions:
    """Predict what ``Decoder.read`` takes, and score the labelled trials that are new to it."""
    masks, parts, seen = [], [], set()
    cautions: dict[str, str] = {}
    for batch, part in (batches := Batches(decoder.decode(data, source_options, progress))):
        # Unlabelled windows are not scored, and there may be very many, so they are not looked up.
        masks.append(recognise(batch, decoder.info.fingerprints if batch.classes else ""))
        parts.append(part)
        # The signals are not kept, so the electrodes are checked on each session's first batch.
        if len(batch) and (session := (*batch.table.iloc[0][["subject", "session"]],)) not in seen:
            seen.add(session)
            unlabelled = replace(batch, labels=np.full(len(batch), UNLABELLED))
            cautions = data_cautions(unlabelled) | cautions
    trials, probabilities = batches.trials, np.concatenate(parts)
    if unknown := set(trials.classes) - set(decoder.classes):
        warn(
            f"The model knows {listing(decoder.classes)}, so trials of {listing(sorted(unknown))} "
            "are not scored. If they are the same classes, map them with `events`."
        )
    cautions |= data_cautions(trials, decoder.classes, probabilities, decoder.info.recentre)
    for caution in cautions.values():
        warn(caution)
    trained_on = np.concatenate(masks) & (trials.labels != UNLABELLED)
    predictions = _scored(decoder, trials, probabilities, trained_on)
    predictions.table["trained_on"] = trained_on
    return predictions


def predict_trials(
    decoder: Decoder, trials: Trials, probabilities: np.ndarray | None = None
) -> Predictions:
    """Predict and score held-out trials; ``probabilities`` are used if they are known."""
    if probabilities is None:
        probabilities = decoder.predict_proba(trials)
    return _scored(decoder, trials, probabilities, np.zeros(len(trials), dtype=bool))


def _scored(
    decoder: Decoder, trials: Trials, probabilities: np.ndarray, trained_on: np.ndarray
) -> Predictions:
    table = prediction_table(trials.table, trials.labels, decoder.classes, probabilities)
    targets, blocks = trials.targets(decoder.classes), trials.table["block"].to_numpy()
    scores = {}
    if (rows := (targets >= 0) & ~trained_on).any():
        scores = scores_with_uncertainty(targets[rows], probabilities[rows], blocks[rows])
    return Predictions(table, scores, trained_on, trials.n_dropped, trials.layout.channels)
