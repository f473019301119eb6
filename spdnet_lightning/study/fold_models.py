"""What ``keep_models`` adds to a study's folds: each model, and its map of the held-out trials."""

import json
from collections.abc import Sequence

import numpy as np
import pandas as pd

from spdnet_lightning.core.errors import InputError, warn
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.explain.explanation import explain_by_class
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.results.verdict import held_out_score, with_verdict
from spdnet_lightning.study.folds import StudyFold


def add_models(folds: Sequence[StudyFold]) -> None:
    """Add the columns ``model``, a model file's bytes, and ``gradcam`` to one unit's folds.

    One fold tests too few trials for a verdict, so each model gets that of all the unit's folds.
    """
    if not (kept := [(fold, fold.decoder) for fold in folds if fold.decoder]):
        return
    first_seed = [fold for fold, _ in kept if fold.seed == kept[0][0].seed]
    blocks = np.concatenate([fold.tested.table["block"] for fold in first_seed])
    score = held_out_score(pd.concat([fold.predictions for fold in first_seed]), blocks)
    for fold, decoder in kept:
        try:
            _add_model(fold, with_verdict(decoder, [score]))
        except InputError as error:
            warn(f"The models of {decoder.info.pipeline} are not kept. {error}")


def _add_model(fold: StudyFold, decoder: Decoder) -> None:
    tested = fold.tested
    sessions = tested.table.groupby(["subject", "session"]).indices
    for row in fold.rows if decoder.classifier.has_maps else ():
        trials = decoder.read(tested[sessions[row["subject"], row["session"]]])
        row["gradcam"] = _map_as_json(decoder, trials)
    model = decoder.to_bytes()
    for row in fold.rows:
        row["model"] = model


def _map_as_json(decoder: Decoder, trials: Trials) -> str:
    _, maps = explain_by_class(decoder, trials)
    if maps is None or not maps.is_scaled:
        return ""
    columns = {
        "class": np.repeat(maps.classes, len(maps.channels)),
        "channel": np.tile(maps.channels, len(maps.classes)),
        "z": maps.z.round(3),
        "refit_z": maps.refit_z.round(3),
    }
    return json.dumps({name: values.ravel().tolist() for name, values in columns.items()})
