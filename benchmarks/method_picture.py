"""Draw the diagram of docs/methods.md: one simulated trial at each step of the default pipeline.

Run: python benchmarks/method_picture.py
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import offline  # noqa: F401
import torch

import spdnet_lightning as sl
from spdnet_lightning.layers.functional.spectral import logm
from spdnet_lightning.models.pipeline import load_pipeline
from spdnet_lightning.pipelines.fitting import fit_decoders

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "method.png"
STEPS = ("Delay\nembedding", "Covariance,\nwhitened", "BiMap,\nReEig", "LogEig", "Linear\nlayer")
COLOURS = ("#1f77b4", "#555555", "#d95f02")
SHOWN_SAMPLES = 90


@torch.no_grad()
def draw(decoder: sl.Decoder, trial: torch.Tensor) -> None:
    embedded, (matrix,) = decoder.representation.embed(trial), decoder.features(trial)
    branch = decoder.classifier.branches[0]
    reduced = branch.reeig(branch.layers(matrix))
    figure, axes = plt.subplots(1, 6, figsize=(12, 2.3), width_ratios=[1, 1, 1, 0.75, 0.75, 0.6])
    figure.subplots_adjust(0.035, 0.17, 0.99, 0.85, wspace=0.85)
    for panel, rows in zip(axes, (trial[0], embedded[0]), strict=False):
        for number, row in enumerate(rows[:, :SHOWN_SAMPLES]):
            panel.plot(row / (4 * row.std()) - number, color=COLOURS[number % 3], linewidth=0.7)
    for panel, values in zip(axes[2:], (matrix[0], reduced[0], logm(reduced)[0]), strict=False):
        panel.imshow(values, "RdBu_r", vmin=-values.abs().max(), vmax=values.abs().max())
    axes[5].bar([0, 1], decoder(trial).softmax(-1)[0], color="#555555")
    titles = ("Trial $x$", "Copies $y$", "$Z$", "$R$", "$L$", "Probabilities")
    sizes = ("3 channels", "8 × 3 rows", "24 × 24", "18 × 18", "171 numbers", "left   right")
    for panel, title, size in zip(axes, titles, sizes, strict=True):
        panel.set(title=title, xlabel=size, xticks=[], yticks=[])
    axes[0].set_yticks(-np.arange(3), decoder.channels)
    axes[5].set_ylim(0, 1)
    for before, after, step in zip(axes, axes[1:], STEPS, strict=False):
        start, stop = before.get_position().x1 + 0.008, after.get_position().x0 - 0.008
        arrow = {"xycoords": "figure fraction", "arrowprops": {"arrowstyle": "->"}}
        before.annotate("", (stop, 0.47), (start, 0.47), **arrow)
        figure.text((start + stop) / 2, 0.52, step, ha="center", va="bottom")
    figure.savefig(PICTURE, dpi=110)


def main() -> None:
    pipeline = load_pipeline()
    trials = sl.Simulator(trials=60, weakening=0.4).load(pipeline.preprocessing)
    (fitted,) = fit_decoders(pipeline, [(trials, 0)])
    draw(fitted.decoder, torch.tensor(trials.signals[:1]))


if __name__ == "__main__":
    main()
