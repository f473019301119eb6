"""New training trials, made by recombining segments of recorded ones."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from spdnet_lightning.core.errors import InputError, require

SHARE_RECOMBINED = 0.5


def recombine_segments(signals: Tensor, targets: Tensor, n_segments: int) -> tuple[Tensor, Tensor]:
    """Replace about half of a batch by segmentation and recombination (Lotte, 2015).

    Trials are cut into ``n_segments`` equal stretches. A new trial takes each stretch from a
    random trial of one class, and keeps its place in time. braindecode does the work, seeded
    from torch's random numbers as dropout is.

    Args:
        signals: ``(trials, rows, samples)``.
        targets: Class numbers ``(trials,)``.
        n_segments: The stretches in a trial.

    Returns:
        Signals and class numbers of the same shapes.
    """
    library = require("braindecode.augmentation", None, "Recombining segments")
    if (length := signals.shape[-1]) < n_segments:
        raise InputError(
            f"Trials of {length} samples cannot be cut into {n_segments} segments. "
            "Lower `training.recombined_segments`."
        )
    seed = int(torch.randint(2**31, ()))
    transform = library.SegmentationReconstruction(SHARE_RECOMBINED, n_segments, seed)
    # braindecode would set the samples after the last whole segment to zero.
    mixed, targets = transform(pad(signals, (0, -length % n_segments)), targets)
    return mixed[..., :length].to(signals.dtype), targets
