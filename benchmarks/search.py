"""The nested order × lag search against the usual tools, and block-Toeplitz as the order grows.

Run: python benchmarks/search.py [--data ONE_SESSION_epo.fif] [--estimate] [--quick]
Most of a full run's few minutes go to the 1,800 fits of GridSearchCV. With --estimate it tries
every fifth lag, its time is scaled up to the whole grid, and block-Toeplitz is left out.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import offline  # noqa: F401
import torch
from moabb.pipelines.features import AugmentedDataset
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from scipy.signal import butter, sosfiltfilt
from sklearn.model_selection import GridSearchCV, StratifiedKFold
from sklearn.pipeline import Pipeline
from sklearn.svm import SVC
from threadpoolctl import threadpool_limits

from spdnet_lightning.data.preprocessing import Preprocessing
from spdnet_lightning.data.sources.files import Files
from spdnet_lightning.data.sources.simulator import Simulator
from spdnet_lightning.pipelines.estimators import SPDClassifier

SEED = 42
COSTS, KERNELS = [0.5, 1, 1.5], ["linear", "rbf"]


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    """The result, and the CPU seconds that it took."""
    start = time.process_time()
    return work(), time.process_time() - start


def fit_ours(name: str, signals: np.ndarray, labels: np.ndarray, **options: Any) -> SPDClassifier:
    classifier = {"c": COSTS, "kernel": KERNELS}
    pipeline = {"base": name, "representation": options, "classifier": classifier}
    return SPDClassifier(pipeline, 250, prefiltered=True, random_state=SEED).fit(signals, labels)


def fit_peer(
    signals: np.ndarray, labels: np.ndarray, orders: list[int], lags: list[int]
) -> GridSearchCV:
    steps = [
        ("embed", AugmentedDataset()),
        ("covariance", Covariances("cov")),
        ("tangent", TangentSpace()),
        ("svm", SVC()),
    ]
    # One grid for each order, so that ties go to the lowest order, as ours do.
    grid = [
        {"embed__order": [order], "embed__lag": lags, "svm__C": COSTS, "svm__kernel": KERNELS}
        for order in orders
    ]
    folds = StratifiedKFold(3, shuffle=True, random_state=SEED)
    return GridSearchCV(Pipeline(steps), grid, scoring="roc_auc", cv=folds).fit(signals, labels)


def compare_searches(
    signals: np.ndarray, labels: np.ndarray, axis: list[int], estimate: bool
) -> None:
    """One outer fold's work: search on its training trials, then refit."""
    lags = axis[len(axis) // 5 :: 5] if estimate else axis
    peer, peer_seconds = timed(partial(fit_peer, signals, labels, axis, lags))
    peer_seconds *= len(axis) / len(lags)
    best = [
        peer.best_params_[key] for key in ("embed__order", "embed__lag", "svm__C", "svm__kernel")
    ]
    scaled = f", scaled up from lags {lags}" if estimate else ""
    rows = [(f"MOABB + pyRiemann + GridSearchCV{scaled}", peer_seconds, best, peer.best_score_)]
    for title, options in (
        ("`acm_ts_svm`, every cell scored in full", {"shortlist": len(axis) ** 2}),
        ("`acm_ts_svm`", {}),
    ):
        work = partial(fit_ours, "acm_ts_svm", signals, labels, orders=axis, lags=axis, **options)
        model, seconds = timed(work)
        details = model.decoder_.representation.details
        choice = list(details["search"]["chosen"].values())
        rows.append((title, seconds, choice, max(row[2] for row in details["grid"]["shortlist"])))
    print(f"Orders and lags 1 to {axis[-1]}, six SVM settings, trials of shape {signals.shape}.\n")
    print("| Search | CPU seconds | Speed-up | Order, lag, C, kernel | Same choice | Inner AUC |")
    print("|---|---|---|---|---|---|")
    for title, seconds, choice, score in rows:
        same = "not tested" if estimate else "yes" if choice == best else "no"
        print(
            f"| {title} | {seconds:.1f} | ×{peer_seconds / seconds:.1f} "
            f"| {', '.join(map(str, choice))} | {same} | {score:.4f} |"
        )


def compare_orders(n_trials: int, orders: list[int]) -> None:
    """The fit at one order and lag, the SVM's grid included, on band-passed noise."""
    print(f"\nLag 4, OAS, the same six SVM settings, {n_trials} trials of 1000 samples.\n")
    print("| Channels | Order | `acm_ts_svm`, CPU seconds | `bt_acm` | Speed-up |")
    print("|---|---|---|---|---|")
    band = butter(4, [8, 32], "bandpass", fs=250, output="sos")
    labels = np.arange(n_trials) % 2
    for channels in (3, 22):
        noise = 20 * np.random.default_rng(SEED).normal(size=(n_trials, channels, 1000))
        signals = sosfiltfilt(band, noise)
        for order in orders:
            options = {"order": order, "lag": 4, "estimator": "oas"}
            full, toeplitz = (
                timed(partial(fit_ours, name, signals, labels, **options))[1]
                for name in ("acm_ts_svm", "bt_acm")
            )
            print(
                f"| {channels} | {order} | {full:.2f} | {toeplitz:.2f} | ×{full / toeplitz:.1f} |"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="epochs of one two-class session; simulated by default")
    parser.add_argument("--estimate", action="store_true", help="time a fifth of the peer's grid")
    parser.add_argument("--quick", action="store_true", help="a small grid, to check that it runs")
    arguments = parser.parse_args()
    source = Files(path=arguments.data) if arguments.data else Simulator()
    trials = source.load(Preprocessing())
    outer = StratifiedKFold(5, shuffle=True, random_state=SEED)
    trials = trials[next(outer.split(trials.labels, trials.labels))[0]]
    signals, labels = trials.signals, trials.targets(trials.classes)
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    with threadpool_limits(1):
        # Neither side pays for imports or for loading compiled code.
        fit_peer(signals, labels, [2], [2])
        for name in ("acm_ts_svm", "bt_acm"):
            fit_ours(name, signals, labels, orders=[2], lags=[2])
        axis = list(range(1, 3 if arguments.quick else 11))
        compare_searches(signals, labels, axis, arguments.estimate)
        if not arguments.estimate:
            compare_orders(*((24, [2]) if arguments.quick else (96, [2, 4, 7, 10])))


if __name__ == "__main__":
    main()
