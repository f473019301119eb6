"""Training ``left_right_hand`` on PhysioNet's EEG Motor Movement/Imagery data (eegmmidb).

Run it as ``python -m spdnet_lightning.workflows.pretrain FOLDER --out MODEL``.
"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy.optimize import minimize_scalar
from torch.nn.functional import cross_entropy

from spdnet_lightning.core.errors import InputError
from spdnet_lightning.core.files import MODEL, check_output
from spdnet_lightning.data.sources.files import Files
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.pipeline import PipelineConfig, load_pipeline
from spdnet_lightning.online.rest_recordings import learn_rest
from spdnet_lightning.pipelines.fitting import fit_decoders

NAME = "left_right_hand"
CHANNELS = ("C3", "Cz", "C4")
# At 125 Hz, the lag of 16 ms is a whole number of samples.
SFREQ = 125
# Each recording is seen as four headsets would have recorded it.
MONTAGES: tuple[dict[str, Any], ...] = (
    {"channels": CHANNELS},
    {"channels": CHANNELS, "reference": "average"},
    {"channels": CHANNELS, "reference": "laplacian"},
    {
        "channels": ("FC3", "FCz", "FC4"),
        "reference": {"FC3": ("CP3",), "FCz": ("CPz",), "FC4": ("CP4",)},
    },
)
# The penalty, for each training trial. Only what most people share survives it.
DECAY_PER_TRIAL = 0.15
ALIASES = {
    f"{side}{ending}": side for side in ("left", "right") for ending in ("", "_hand", "_fist")
}


def imagery_runs(folder: str | Path, subjects: list[str] | None = None) -> Files:
    """The runs of imagined left and right fist, in a folder laid out as PhysioNet's."""
    return Files(
        path=(f"{folder}/S{{subject}}/S*R{{run}}.edf",),
        subjects=tuple(subjects) if subjects else None,
        runs=("4", "8", "12"),
        events={"T1": "left", "T2": "right"},
        window=(0, 4),
    )


def pretraining_trials(source: Files) -> Trials:
    """The trials in each montage and in its mirror image, each as a session of its own."""
    preprocessing = load_pipeline().preprocessing.model_copy(update={"resample": SFREQ})
    views = [source.load(preprocessing.model_copy(update=montage)) for montage in MONTAGES]
    views += [
        replace(
            view,
            signals=view.signals[:, ::-1],
            labels=np.where(view.labels == "left", "right", "left"),
        )
        for view in views
    ]
    tables = [view.table.assign(session=str(number)) for number, view in enumerate(views)]
    return replace(
        views[0],
        signals=np.concatenate([view.signals for view in views]),
        labels=np.concatenate([view.labels for view in views]),
        table=pd.concat(tables, ignore_index=True),
    )


def pretraining_pipeline(n_trials: int) -> PipelineConfig:
    """The default, recentred on each session and under a strong penalty."""
    training = {
        "learning_rate": 0.02,
        "learning_rate_decay": 0.93,
        "max_epochs": 60,
        "batch_size": n_trials,
        "weight_decay": DECAY_PER_TRIAL * n_trials,
    }
    return load_pipeline().changed({"name": NAME, "recentre": True, "training": training})


def pretrain(source: Files) -> Decoder:
    """Train the model on the recordings of :func:`imagery_runs`."""
    trials = pretraining_trials(source)
    decoder = fit_decoders(pretraining_pipeline(len(trials)), [(trials, 0)])[0].decoder
    _fit_confidence(decoder, trials)
    decoder = decoder.with_info(
        epoching=decoder.info.epoching.model_copy(update={"events": ALIASES}),
        any_length=True,
        aliases={alias: side for alias, side in ALIASES.items() if alias != side},
        trained_on={"eegmmidb": tuple(str(int(name)) for name in source.subject_names())},
        fingerprints="",
    )
    needed = decoder.info.preprocessing.inputs
    recordings = (one for name in source.subject_names() for one in source.recordings(name, needed))
    return learn_rest(decoder, recordings, source.epoching())


@torch.no_grad()
def _fit_confidence(decoder: Decoder, trials: Trials) -> None:
    """Scale the logits to fit best: the penalty that steadies their direction also shrinks them."""
    logits = decoder.trial_logits(trials)
    targets = torch.tensor(trials.targets(decoder.classes))
    best = minimize_scalar(
        lambda gain: float(cross_entropy(gain * logits, targets)), bounds=(1, 10)
    )
    for weights in decoder.classifier.get_submodule("head").parameters():
        weights.mul_(best.x)


def main(words: list[str] | None = None) -> None:
    """Train from the command line, and write the model file."""
    parser = argparse.ArgumentParser(description=f"Train {NAME} on eegmmidb.")
    parser.add_argument("folder", help="holds S001/S001R04.edf and so on")
    parser.add_argument("--subjects", nargs="+", help="by default, all in the folder")
    parser.add_argument("--out", required=True, help="the model file to write")
    arguments = parser.parse_args(words)
    try:
        check_output(arguments.out, MODEL)
        pretrain(imagery_runs(arguments.folder, arguments.subjects)).save(arguments.out)
    except (InputError, OSError) as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
