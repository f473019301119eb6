"""A search of 24 network settings, beside GridSearchCV over spd_learn in braindecode.

Run: python benchmarks/network_search.py [--data ONE_SESSION_epo.fif] [--epochs 25]
Both sides get the same trials, folds, layers, settings, batches and epochs, on one thread. Each
scores 24 candidates on 3 folds and then fits the best again.
"""

import argparse
import logging
import warnings
from functools import partial
from typing import Any

import numpy as np
import offline  # noqa: F401
import torch
from braindecode import EEGClassifier
from search import SEED, timed
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV, StratifiedKFold
from spd_learn.models import PhaseSPDNet
from threadpoolctl import threadpool_limits

from spdnet_lightning import Files, Preprocessing, Simulator, SPDClassifier
from spdnet_lightning.core.limits import reuse_freed_memory

LAG, BATCH_SIZE = 4, 64
ORDERS, WIDTHS, RATES, DECAYS = [4, 8], [0.5, 0.75], [0.003, 0.01, 0.03], [0.0, 0.01]


def fit_ours(signals: np.ndarray, labels: np.ndarray, epochs: int, few: int | None) -> Any:
    # Our weight decay is divided by the number of trials, of which an inner fold has two thirds.
    decays = [decay * len(labels) * 2 / 3 for decay in DECAYS]
    pipeline = {
        "base": "phase_spdnet_paper",
        "representation": {"lag": LAG},
        "training": {"max_epochs": epochs, "batch_size": BATCH_SIZE, "validation_share": 0},
        "search": {
            "representation.order": ORDERS[:few],
            "classifier.width": WIDTHS[:few],
            "training.learning_rate": RATES,
            "training.weight_decay": decays[:few],
        },
    }
    return SPDClassifier(pipeline, 250, prefiltered=True, random_state=SEED).fit(signals, labels)


def fit_peer(signals: np.ndarray, labels: np.ndarray, epochs: int, few: int | None) -> Any:
    n_channels = signals.shape[1]
    classifier = EEGClassifier(
        PhaseSPDNet,
        module__n_chans=n_channels,
        module__n_outputs=2,
        module__lag=LAG,
        criterion=torch.nn.CrossEntropyLoss,
        optimizer=torch.optim.Adam,
        batch_size=BATCH_SIZE,
        iterator_train__drop_last=False,
        train_split=None,
        max_epochs=epochs,
        verbose=0,
    )
    grid = [
        {
            "module__order": [order],
            "module__subspacedim": [int(n_channels * order * width) for width in WIDTHS[:few]],
            "lr": RATES,
            "optimizer__weight_decay": DECAYS[:few],
        }
        for order in ORDERS[:few]
    ]
    folds = StratifiedKFold(3, shuffle=True, random_state=SEED)
    search = GridSearchCV(classifier, grid, scoring=auc_of, cv=folds, error_score="raise")
    return search.fit(signals.astype(np.float32), labels)


def auc_of(model: Any, signals: np.ndarray, labels: np.ndarray) -> float:
    outputs = model.predict_proba(signals.astype(np.float32))
    return roc_auc_score(labels, outputs[:, 1] - outputs[:, 0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="epochs of one two-class session; simulated by default")
    parser.add_argument("--epochs", type=int, default=25)
    arguments = parser.parse_args()
    simulated = Simulator(sfreq=250, duration=4, trials=120)
    trials = (Files(path=arguments.data) if arguments.data else simulated).load(Preprocessing())
    labels = trials.targets(trials.classes)
    train, test = next(StratifiedKFold(5, shuffle=True, random_state=SEED).split(labels, labels))
    warnings.simplefilter("ignore")
    logging.getLogger("braindecode").setLevel(logging.ERROR)
    torch.set_num_threads(1)
    # Both sides get the allocator setting that our commands use.
    reuse_freed_memory()
    sides = {
        "GridSearchCV over spd_learn": (fit_peer, trials.signals / trials.signals[train].std()),
        "`search`": (fit_ours, trials.signals),
    }
    print(f"Training trials of shape {trials.signals[train].shape}, {arguments.epochs} epochs.\n")
    print("| Search | CPU seconds | Speed-up | Held-out AUC |\n|---|---|---|---|")
    times = []
    with threadpool_limits(1):
        for title, (fit, signals) in sides.items():
            # Neither side pays for imports or for loading compiled code.
            fit(signals[train], labels[train], 1, 1)
            model, seconds = timed(
                partial(fit, signals[train], labels[train], arguments.epochs, None)
            )
            times.append(seconds)
            auc = auc_of(model, signals[test], labels[test])
            print(
                f"| {title} | {seconds:.1f} | {times[0] / seconds:.1f}× | {auc:.3f} |", flush=True
            )


if __name__ == "__main__":
    main()
