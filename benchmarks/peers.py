"""The same work done with other libraries, for speed.py to time."""

import time
import warnings

import numpy as np
import torch
from scipy.spatial import KDTree

from spdnet_lightning.representations.selection.ami import first_minimum

warnings.filterwarnings("ignore", "Montage name", FutureWarning)

ORDER, LAG = 6, 24
LEARNING_RATE, BATCH_SIZE, VALIDATION_SHARE = 0.01, 64, 0.1


def braindecode_seconds(signals: np.ndarray, targets: np.ndarray, epochs: int) -> float:
    """Fit spd_learn's PhaseSPDNet in braindecode's EEGClassifier, in their float32."""
    from braindecode import EEGClassifier
    from skorch.dataset import ValidSplit
    from spd_learn.models import PhaseSPDNet

    started = time.perf_counter()
    n_channels = signals.shape[1]
    with warnings.catch_warnings(action="ignore"):
        network = PhaseSPDNet(
            n_channels * ORDER // 2, n_chans=n_channels, n_outputs=2, order=ORDER, lag=LAG
        )
        classifier = EEGClassifier(
            network,
            criterion=torch.nn.CrossEntropyLoss,
            optimizer=torch.optim.Adam,
            lr=LEARNING_RATE,
            batch_size=BATCH_SIZE,
            # braindecode would skip the last, smaller batch, a quarter of the trials.
            iterator_train__drop_last=False,
            train_split=ValidSplit(VALIDATION_SHARE, random_state=42),
            max_epochs=epochs,
            verbose=0,
        )
        classifier.fit((signals / signals.std()).astype(np.float32), targets)
    return time.perf_counter() - started


def bare_loop_seconds(signals: np.ndarray, targets: np.ndarray, epochs: int) -> float:
    """Fit spd_learn's SPDNet on covariances that are computed once, with no framework."""
    from spd_learn.models import SPDNet
    from spd_learn.models.phase_spdnet import PhaseDelay

    started = time.perf_counter()
    embedded = PhaseDelay(ORDER, LAG)(torch.tensor(signals / signals.std()).float())
    matrices, classes = embedded @ embedded.mT / embedded.shape[-1], torch.tensor(targets)
    size, held = matrices.shape[-1], int(np.ceil(VALIDATION_SHARE * len(signals)))
    network = SPDNet(input_type="cov", subspacedim=size // 2, n_chans=size, n_outputs=2)
    optimiser = torch.optim.Adam(network.parameters(), LEARNING_RATE)
    loss = torch.nn.CrossEntropyLoss()
    for _ in range(epochs):
        for rows in torch.arange(held, len(signals)).split(BATCH_SIZE):
            optimiser.zero_grad()
            loss(network(matrices[rows]), classes[rows]).backward()
            optimiser.step()
        with torch.no_grad():
            loss(network(matrices[:held]), classes[:held])
    return time.perf_counter() - started


def kd_tree_delays(trial: np.ndarray, max_delay: int = 50) -> tuple[int, ...]:
    """MDOP's delays for ``(channels, samples)``, with SciPy's KD-tree and whole-array NumPy."""
    theiler = max(first_minimum(channel) for channel in trial)
    series = (trial - trial.mean(1, keepdims=True)) / trial.std(1, ddof=1, keepdims=True)
    windows = np.lib.stride_tricks.sliding_window_view(series, max_delay + 1, axis=1)

    def neighbours(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gaps, near = KDTree(points).query(points, 2 * theiler + 2)
        rows = np.arange(len(points))
        first = ((abs(near - rows[:, None]) > theiler) & (gaps > 0)).argmax(1)
        return near[rows, first], gaps[rows, first]

    def beta(points: np.ndarray) -> np.ndarray:
        near, gaps = neighbours(points[:-max_delay])
        slopes = abs(windows[:, : len(near)] - windows[:, near]) / gaps[:, None]
        return np.log10(slopes.clip(min=1e-300)).mean(1, where=slopes > 0)

    starts = [beta(row[:, None]) for row in series]
    first = int(np.argmax([one.max() for one in starts]))
    points, scores, delays, previous = series[first][:, None], starts[first], [0], np.inf
    old = neighbours(points)[1]
    while True:
        channel, delay = np.unravel_index(scores.argmax(), scores.shape)
        length = min(len(points), series.shape[1] - delay)
        points = np.column_stack([points[:length], series[channel, delay : delay + length]])
        new, old = neighbours(points)[1], old[:length]
        n_false = np.count_nonzero((new / old > 2) & (old < 0.5))
        share = n_false / np.count_nonzero(old < 0.5) if n_false else 1.0
        if share <= 0.05 or share > previous or len(delays) == 50:
            return tuple(delays)
        delays.append(int(delay))
        scores, old, previous = beta(points), new, share
