"""What left_right_hand scores on BNCI2014-004 (filtered copy), with no labels and with a few.

Usage: python benchmarks/calibration.py FOLDER [--alone] [--out FILE.csv]

Scores are means over subjects, with 95% t intervals. The copy's trials are shuffled, so the
labelled trials are random ones, and "past" means earlier in the file.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import torch
from scipy import stats
from sklearn.metrics import roc_auc_score

import spdnet_lightning as sl
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.layers.functional.spectral import batched_eigensolver
from spdnet_lightning.models.pipeline import load_pipeline
from spdnet_lightning.online.classifying import RunningCentre
from spdnet_lightning.pipelines.fitting import fit_decoders

CALIBRATION_SIZES = (10, 20, 40, 80)
ALONE_SIZES = (10, 20)
DRAWS = 2

Scored = tuple[str, np.ndarray, np.ndarray]
"""A row's name, the labels of the test trials, and their probabilities."""


@torch.no_grad()
def from_past_trials(model: sl.Decoder, session: Trials) -> np.ndarray:
    """Each trial is decoded at the running mean of those before it, as in live use."""
    decoder = sl.Decoder.from_bytes(model.to_bytes(), "a copy")
    centre, whitened = RunningCentre(decoder, memory=np.inf), []
    features = decoder.representation.transform(torch.tensor(session.signals))
    for count, trial in enumerate(zip(*(part.split(1) for part in features), strict=True), start=1):
        whitened.append(decoder.whitened(trial))
        centre.move(trial, 1 / count)
    return decoder.logits(tuple(map(torch.cat, zip(*whitened, strict=True)))).softmax(-1).numpy()


def score_session(model: sl.Decoder, session: Trials, alone: bool) -> Iterator[Scored]:
    unlabelled = model.predict_proba(session)
    yield "no labels", session.labels, unlabelled
    yield "no labels, past trials only", session.labels, from_past_trials(model, session)
    first = model.with_window(0, 2).info.layout
    short = replace(session, signals=session.signals[..., : first.n_samples], layout=first)
    yield "no labels, first 2 s", session.labels, model.predict_proba(short)
    orders = [draw(session, seed) for seed in range(DRAWS)]
    for size in CALIBRATION_SIZES:
        for order in orders:
            test = session[order[size:]]
            calibrated = sl.calibrate(model, session[order[:size]])
            yield f"{size} calibrated", test.labels, calibrated.predict_proba(test)
            yield f"{size} no labels", test.labels, unlabelled[order[size:]]
    splits = [(size, order) for size in ALONE_SIZES for order in orders]
    for name in ("phase_spdnet", "acm_ts_lr") if alone else ():
        fits = fit_decoders(load_pipeline(name), [(session[o[:size]], 0) for size, o in splits])
        for (size, order), fitted in zip(splits, fits, strict=True):
            test = session[order[size:]]
            yield f"{size} {name}", test.labels, fitted.decoder.predict_proba(test)


def draw(session: Trials, seed: int) -> np.ndarray:
    """A random order of the trials whose first few hold two of each class, which a fit needs."""
    rng = np.random.default_rng(seed)
    while True:
        order = rng.permutation(len(session))
        if 2 <= (session.labels[order[: min(ALONE_SIZES)]] == "left").sum() <= min(ALONE_SIZES) - 2:
            return order


def interval(values: pd.Series) -> str:
    low, high = stats.ttest_1samp(values, 0).confidence_interval()
    return f"{values.mean():.1f} ({low:.1f} to {high:.1f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", help="holds sub-01_ses-1_epo.fif and so on")
    parser.add_argument("--alone", action="store_true", help="also train on the few trials alone")
    parser.add_argument("--out", help="write each subject's scores here")
    arguments = parser.parse_args()
    model = sl.Decoder.load("left_right_hand")
    trials = model.read(arguments.folder)
    with batched_eigensolver():
        rows = [
            {
                "subject": int(session.table["subject"][0]),
                "row": name,
                "auc": 100 * roc_auc_score(labels == "right", scores[:, 1]),
                "accuracy": 100 * np.mean((labels == "right") == (scores[:, 1] > 0.5)),
            }
            for session in (trials[trials.domains == one] for one in np.unique(trials.domains))
            for name, labels, scores in score_session(model, session, arguments.alone)
        ]
    table = pd.DataFrame(rows).groupby(["subject", "row"], sort=False).mean()
    if arguments.out:
        table.to_csv(arguments.out)
    auc, accuracy = (table[score].unstack() for score in ("auc", "accuracy"))
    for size in CALIBRATION_SIZES:
        auc[f"{size} gain"] = auc[f"{size} calibrated"] - auc.pop(f"{size} no labels")
    summary = {
        "AUC": auc.apply(interval),
        "subjects 1-5": auc.loc[:5].mean().round(1),
        "subjects 6-9": auc.loc[6:].mean().round(1),
        "accuracy": accuracy.apply(interval),
    }
    print(pd.DataFrame(summary).dropna(subset="AUC").to_string(na_rep=""))


if __name__ == "__main__":
    main()
