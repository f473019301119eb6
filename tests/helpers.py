"""Seeded inputs that several groups of tests share."""

import re

import numpy as np
import torch
from torch import nn

from spdnet_lightning import Arrays
from spdnet_lightning.models.pipeline import load_pipeline
from spdnet_lightning.pipelines.fitting import fit_decoders

SFREQ = 128
NOTE_OR_PROGRESS = re.compile(r"note: .*|.* \d+/\d+")


def random_spd(*shape, seed=0):
    """Well-conditioned float64 matrices ``(*shape, shape[-1])``."""
    generator = torch.Generator().manual_seed(seed)
    factors = torch.randn(*shape, 2 * shape[-1], dtype=torch.float64, generator=generator)
    return factors @ factors.mT / (2 * shape[-1])


def random_rotation(size, seed=0):
    return torch.linalg.qr(random_spd(size, seed=seed)).Q


def loud_class(n_trials=40, n_channels=4, seed=0):
    """Noise ``(trials, channels, 256)`` whose second channel is twice as large in one class."""
    signals = np.random.default_rng(seed).normal(size=(n_trials, n_channels, 256))
    labels = np.resize(["quiet", "loud"], n_trials)
    signals[labels == "loud", 1] *= 2
    return signals, labels


def assert_close(actual, expected, tolerance=1e-9):
    torch.testing.assert_close(
        torch.as_tensor(actual), torch.as_tensor(expected), rtol=tolerance, atol=tolerance
    )


def assert_same_weights(first, second, tolerance=1e-9):
    torch.testing.assert_close(
        dict(first.state_dict()), dict(second.state_dict()), rtol=tolerance, atol=tolerance
    )


def assert_refused(result, *words):
    """A command failed with one or two lines that hold ``words``."""
    lines = [line for line in result.stderr.splitlines() if not NOTE_OR_PROGRESS.fullmatch(line)]
    assert result.returncode == 2, result.stderr
    assert 1 <= len(lines) <= 2 and lines[0].startswith("error: "), result.stderr
    assert all(word in result.stderr for word in words), result.stderr


def quick(pipeline="phase_spdnet", **training):
    """A named pipeline with fewer epochs."""
    return {"base": pipeline, "training": {"max_epochs": 5, **training}}


def matrix_data(shuffle_labels=False, **arguments):
    """``loud_class`` as a DataModule of 8 × 8 matrices: 28 trials train, 4 validate, 8 test."""
    from spdnet_lightning import EEGDataModule

    signals, labels = loud_class()
    labels = np.random.default_rng(0).permutation(labels) if shuffle_labels else labels
    embedding = {"kind": "covariance", "order": 2, "lag": 3}
    source = Arrays(signals=signals, labels=labels, sfreq=SFREQ)
    return EEGDataModule(source, **{"representation": embedding, **arguments})


def stock_trainer(**arguments):
    """Lightning's own Trainer, for three epochs and without output."""
    from lightning import Trainer

    switches = ("logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary")
    defaults = {"max_epochs": 3, "accelerator": "cpu", **dict.fromkeys(switches, False)}
    return Trainer(**defaults | arguments)


def train(pipeline, trials, seed=0):
    return fit_decoders(load_pipeline(pipeline), [(trials, seed)])[0]


class Flat(nn.Module):
    """A user's own module."""

    def __init__(self, n_inputs):
        super().__init__()
        self.linear = nn.Linear(n_inputs, 2)

    def forward(self, features):
        return self.linear(features.flatten(1))


def own_module(n_channels):
    """A pipeline that trains ``Flat`` on plain covariance matrices."""
    module = {"class_path": "tests.helpers.Flat", "arguments": {"n_inputs": n_channels**2}}
    return {
        "name": "flat",
        "representation": {"kind": "covariance", "order": 1},
        "classifier": {"kind": "module", **module},
        "training": {"max_epochs": 30, "learning_rate": 0.1},
    }
