"""The scores that a module logs."""

import math
import warnings

import torch
from torch import Tensor
from torchmetrics import Metric, MetricCollection, classification
from torchmetrics.utilities import dim_zero_cat

from spdnet_lightning.data.batches import IGNORED


class PresentClassAUROC(classification.MulticlassAUROC):
    """ROC AUC averaged over the classes that occur; torchmetrics scores an absent one as 0."""

    def compute(self) -> Tensor:  # type: ignore[override]
        present = dim_zero_cat(self.target).unique()
        if len(present) < 2:
            return torch.tensor(math.nan, device=present.device)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "No (positive|negative) samples")
            return super().compute()[present].mean()


def stage_metrics(n_classes: int, stage: str) -> MetricCollection:
    """AUC and, outside training, accuracy, balanced accuracy and Cohen's kappa."""
    shared: dict = {"num_classes": n_classes, "ignore_index": IGNORED, "validate_args": False}
    metrics: dict[str, Metric | MetricCollection] = {
        "auc": PresentClassAUROC(average=None, **shared)
    }
    if stage != "train":
        metrics["accuracy"] = classification.MulticlassAccuracy(average="micro", **shared)
        metrics["balanced_accuracy"] = classification.MulticlassAccuracy(average="macro", **shared)
        metrics["kappa"] = classification.MulticlassCohenKappa(**shared)
    return MetricCollection(metrics, prefix=f"{stage}_", compute_groups=False)
