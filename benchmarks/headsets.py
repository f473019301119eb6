"""What left_right_hand scores on each headset's electrodes, for people whom it has not seen.

Usage: python benchmarks/headsets.py EEGMMIDB --executed FOLDER

Each eegmmidb subject is left out of pretraining in turn, and their 45 imagery trials are then
predicted with no labels. The scores are means over the subjects, with 95% t intervals.
"""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from calibration import interval
from sklearn.metrics import log_loss, roc_auc_score

import spdnet_lightning as sl
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.data.variants import with_channels
from spdnet_lightning.models.decoder.pretrained.electrodes import SITES
from spdnet_lightning.workflows import pretrain

CYTON = "Fp1 Fp2 C3 C4 P7 P8 O1 O2"
TEN_TWENTY = f"{CYTON} F7 F8 F3 F4 T7 T8 P3 P4 Fz Cz Pz"
HEADSETS = {
    "C3, Cz and C4": "C3 Cz C4",
    "Cyton": CYTON,
    "Cyton with Daisy": f"{CYTON} F7 F8 F3 F4 T7 T8 P3 P4",
    "Unicorn": "Fz C3 Cz C4 Pz PO7 Oz PO8",
    "Crown": "CP3 C3 F5 PO3 PO4 F6 C4 CP4",
    "10-20 cap": TEN_TWENTY,
    "BCI Competition IV 2a": (
        "Fz FC3 FC1 FCz FC2 FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CP1 CPz CP2 CP4 P1 Pz P2 POz"
    ),
    "32 electrodes": f"{TEN_TWENTY} FC1 FC2 FC5 FC6 CP1 CP2 CP5 CP6 AF3 AF4 PO3 PO4 Oz",
    "All 64": " ".join(SITES),
    "64 without the Fp, AF and F rows": " ".join(
        site for site in SITES if site.startswith(("FC", "FT")) or site[0] not in "FA"
    ),
    "64 without C3": " ".join(SITES[1:]),
    "Cyton without C3": CYTON.replace("C3 ", ""),
    "Unicorn without C3": "Fz Cz C4 Pz PO7 Oz PO8",
}


def montages(trials: Trials) -> Iterator[tuple[str, Trials]]:
    for name, channels in HEADSETS.items():
        yield name, with_channels(trials, channels.split())
    signals = trials.signals - trials.signals.mean(1, keepdims=True)
    yield "64, average reference", replace(trials, signals=signals)
    signals = trials.signals - trials.signals[:, [SITES.index("Cz")]]
    others = [site for site in SITES if site != "Cz"]
    yield "64, against Cz", with_channels(replace(trials, signals=signals), others)


def scores(model: sl.Decoder, trials: Trials) -> dict[str, float]:
    is_right, probabilities = trials.labels == "right", model.predict_proba(trials)[:, 1]
    return {
        "AUC": 100 * roc_auc_score(is_right, probabilities),
        "accuracy": 100 * np.mean(is_right == (probabilities > 0.5)),
        "log loss × 100": 100 * log_loss(is_right, probabilities),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", help="holds S001/S001R04.edf and so on")
    parser.add_argument("--executed", required=True, help="holds S001/S001R03.edf and so on")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", sl.DataWarning)
    source = pretrain.with_executed_runs(
        pretrain.imagery_runs(arguments.folder), arguments.executed
    )
    trials = source.load(pretrain.pretraining_pipeline().preprocessing)
    subjects = trials.table["subject"].to_numpy()
    is_imagined = trials.table["run"].astype(int).astype(str).isin(pretrain.IMAGINED_RUNS)
    rows = []
    for subject in np.unique(subjects):
        model = pretrain.pretrain_on(trials[subjects != subject])
        for name, own in montages(trials[(subjects == subject) & is_imagined.to_numpy()]):
            rows.append({"electrodes": name, **scores(model, own)})
    print(pd.DataFrame(rows).groupby("electrodes", sort=False).agg(interval).to_string())


if __name__ == "__main__":
    main()
