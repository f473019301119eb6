"""What the processes of test_processes.py import."""

import contextlib
import importlib
import os
import sys
import time
from pathlib import Path

from sklearn.naive_bayes import GaussianNB

GATE = "gate"


def run_program(module, words):
    sys.exit(importlib.import_module(module).main(words))


class Gated(GaussianNB):
    """Holds a study still, so that a test can act at a known point."""

    def fit(self, X, y):
        with contextlib.suppress(FileNotFoundError):
            Path(GATE, str(os.getpid())).touch()
        while Path(GATE).exists():
            time.sleep(0.02)
        return super().fit(X[:, 0], y)

    def predict_proba(self, X):
        return super().predict_proba(X[:, 0])
