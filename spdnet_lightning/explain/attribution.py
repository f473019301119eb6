"""Maps of a decoder's input matrices ``(trials, n, n)``, one for each matrix that it takes."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor, nn

from spdnet_lightning.explain.gradcam import eigen_grad_cam
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.spdnet import SPDNet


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
