"""Maps of a decoder's input matrices ``(trials, n, n)``, one for each matrix that it takes."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Literal

import torch
from captum.attr import IntegratedGradients
from torch import Tensor, nn
from torch.nn.functional import interpolate

from spdnet_lightning.explain.gradcam import LayerGradCamPlusPlus, eigen_grad_cam
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.spdnet import SPDNet

Mode = Literal["resize", "project", "gradient"]
MODES: tuple[Mode, ...] = ("resize", "project", "gradient")
INTEGRATION_STEPS = 8


def class_margins(logits: Tensor) -> Tensor:
    """Each class's logit minus the mean of the others: the log-odds, for two classes."""
    count = logits.shape[-1]
    return (logits - logits.mean(-1, keepdim=True)) * count / (count - 1)


class MatrixAttribution:
    """Explains an SPD network.

    ``matrices`` is the representation's output, before any whitening, and ``targets`` holds a
    class number for each trial.
    """

    def __init__(self, decoder: Decoder) -> None:
        assert isinstance(decoder.classifier, SPDNet)
        self.decoder, self.network = decoder, decoder.classifier
        self.layers = [branch.get_submodule("reeig") for branch in self.network.branches]

    def _logits(self, *matrices: Tensor) -> Tensor:
        return self.decoder.logits(self.decoder.whitened(matrices))

    def _margins(self, *matrices: Tensor) -> Tensor:
        return class_margins(self._logits(*matrices))

    def grad_cam(self, matrices: Features, targets: Tensor) -> Features:
        """GradCAM++ on the eigen-components of each ReEig output, for each trial's target.

        A map M goes back through BiMap as W M Wᵀ, to the network's input. Whitening is symmetric,
        so the rows of that input keep their channels and delays.
        """
        inputs = tuple(one.detach().requires_grad_() for one in self.decoder.whitened(matrices))
        with torch.enable_grad(), _passing_through(self.layers) as seen:
            margin = class_margins(self.decoder.logits(inputs)).gather(1, targets[:, None]).sum()
        outputs = [seen[layer][1] for layer in self.layers]
        gradients = torch.autograd.grad(margin, outputs, retain_graph=True)
        maps = [eigen_grad_cam(a.detach(), g) for a, g in zip(outputs, gradients, strict=True)]
        return torch.autograd.grad(outputs, inputs, maps, materialize_grads=True)

    def reeig_maps(self, matrices: Features, targets: Tensor) -> Features:
        """Textbook GradCAM++ ``(trials, q, q)`` of each ReEig output, scaled to [0, 1]."""
        method = LayerGradCamPlusPlus(self._logits, self.layers)
        maps = method.attribute(matrices, targets, single_map=True)
        raised = (one - one.amin((-2, -1), keepdim=True) for one in maps)
        return tuple(one / one.amax((-2, -1), keepdim=True).clamp(min=1e-300) for one in raised)

    def textbook(self, matrices: Features, targets: Tensor, mode: Mode = "project") -> Features:
        """The textbook GradCAM++ on the input matrices; the branches that share a matrix add up.

        ``resize`` stretches the ReEig map, ``project`` hands each of its entries to the rows
        that feed it, and ``gradient`` is the matrix times the gradient of the target's logit.
        """
        if mode == "gradient":
            leaves = tuple(one.detach().requires_grad_() for one in matrices)
            with torch.enable_grad():
                chosen = self._logits(*leaves).gather(1, targets[:, None]).sum()
            gradients = torch.autograd.grad(chosen, leaves)
            return tuple(one * slope for one, slope in zip(matrices, gradients, strict=True))
        totals = [torch.zeros_like(one) for one in matrices]
        for small, shares in zip(self.reeig_maps(matrices, targets), self._shares, strict=True):
            for index, share in shares.items():
                if mode == "project":
                    totals[index] += share @ small @ share.T
                else:
                    totals[index] += interpolate(small[:, None], len(share), mode="bilinear")[:, 0]
        return tuple(totals)

    def integrated_gradients(
        self, matrices: Features, targets: Tensor, baseline: Features
    ) -> Features:
        """Maps that sum to the target's gain in margin over the ``baseline`` ``(1, n, n)``."""
        return IntegratedGradients(self._margins).attribute(
            matrices,
            baseline,
            targets,
            n_steps=INTEGRATION_STEPS,
            internal_batch_size=len(targets) * max(2**20 // matrices[0].numel(), 1),
        )

    @cached_property
    def _shares(self) -> list[dict[int, Tensor]]:
        """For each branch, by input matrix: how each ReEig row draws on the input rows ``(n, q)``.

        For A = W'ZW, the slope of A_jj in Z_ii is W_ij². As a slope it also holds through
        whitening and deeper networks.
        """
        leaves = tuple(
            torch.eye(shape[-1], dtype=torch.float64)[None].requires_grad_()
            for shape in self.network.shapes
        )
        with torch.enable_grad(), _passing_through(self.layers) as seen:
            self._logits(*leaves)
            diagonals = [seen[layer][0][0].diagonal().unbind() for layer in self.layers]
        branches = []
        for diagonal in diagonals:
            columns: dict[int, list[Tensor]] = {}
            for entry in diagonal:
                slopes = torch.autograd.grad(entry, leaves, retain_graph=True, allow_unused=True)
                for index, slope in enumerate(slopes):
                    if slope is not None:
                        own = slope[0].diagonal().abs()
                        columns.setdefault(index, []).append(own / own.sum().clamp(min=1e-300))
            branches.append({index: torch.stack(own, 1) for index, own in columns.items()})
        return branches


@contextmanager
def _passing_through(layers: list[nn.Module]) -> Iterator[dict[nn.Module, tuple[Tensor, Tensor]]]:
    """Keep each layer's input and output."""
    seen: dict[nn.Module, tuple[Tensor, Tensor]] = {}

    def keep(layer: nn.Module, inputs: tuple[Tensor, ...], output: Tensor) -> None:
        seen[layer] = inputs[0], output

    hooks = [layer.register_forward_hook(keep) for layer in layers]
    try:
        yield seen
    finally:
        for hook in hooks:
            hook.remove()
