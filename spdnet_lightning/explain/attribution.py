"""GradCAM++ by class, for any network that contains a ReEig layer."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import torch
from torch import Tensor, nn

from spdnet_lightning.core.errors import InputError
from spdnet_lightning.data.trials import TrialInfo
from spdnet_lightning.explain.rows import Rows, lay_out, matrix_rows, numbered_rows
from spdnet_lightning.layers.from_data import call_network, evaluating, layers_of, reeig_layers
from spdnet_lightning.layers.functional.covariance import covariance
from spdnet_lightning.layers.functional.spd import block_diagonal
from spdnet_lightning.layers.functional.spectral import symmetrise
from spdnet_lightning.layers.signal import DelayEmbedding
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.models.decoder.features import FeatureExtractor
from spdnet_lightning.representations.base import Row

TIED = 1e-8


class Maps(NamedTuple):
    """GradCAM++ for each trial.

    Attributes:
        values: One or more maps ``(trials, n, n)``.
        rows: What their rows are.
        matrices: The trials' own SPD matrices on the same rows.
    """

    values: Features
    rows: Rows
    matrices: Features


class _Call(NamedTuple):
    layer: nn.Module
    input: Tensor
    output: Tensor


def class_margins(logits: Tensor) -> Tensor:
    """Each class's logit minus the mean of the others: the log-odds, for two classes."""
    count = logits.shape[-1]
    return (logits - logits.mean(-1, keepdim=True)) * count / (count - 1)


def eigen_grad_cam(matrices: Tensor, gradients: Tensor) -> Tensor:
    """GradCAM++ with the eigen-components λₖ uₖuₖᵀ of SPD matrices as its feature maps.

    Taken as one feature map, a matrix gets one weight, and so the same picture for every class.
    Here each component has its own slope gₖ = uₖᵀ G uₖ, and the weight max(gₖ, 0) / (2 + gₖ λₖ):
    the map keeps the directions in which more power speaks for the class.

    Args:
        matrices: ``(trials, q, q)``.
        gradients: G, the gradient of the class's margin in ``matrices``.

    Returns:
        Positive semidefinite maps ``(trials, q, q)``.
    """
    values, vectors = torch.linalg.eigh(matrices)
    slopes = (vectors * (gradients @ vectors)).sum(-2)
    # Equal eigenvalues have no eigenvectors of their own, so they share their mean slope.
    tied = torch.isclose(values.unsqueeze(-1), values.unsqueeze(-2), rtol=TIED, atol=0)
    slopes = (tied * slopes.unsqueeze(-2)).sum(-1) / tied.sum(-1)
    gains = (slopes * values).relu()
    return (vectors * (gains / (2 + gains)).unsqueeze(-2)) @ vectors.mT


def grad_cam(
    extractor: FeatureExtractor, network: nn.Module, inputs: Features, targets: Tensor
) -> Maps:
    """Where more power speaks for each trial's target class.

    :func:`eigen_grad_cam` gives a map M at the last ReEig of each branch, and the chain rule
    carries it back to the network's input.

    - Through a BiMap that gives W M Wᵀ. Whitening is symmetric, so the rows of an input matrix keep
      their channels and delays.
    - For signals x, it gives a gradient g, and the map of the channels is xgᵀ/2. A
      ``DelayEmbedding`` inside the network splits that map by delay.
    - Where the input is neither, M is returned as it is, with numbered rows.

    Args:
        extractor: What made the inputs, and knows their rows.
        network: Any module from ``inputs`` to logits.
        inputs: The whitened features.
        targets: A class number for each trial.

    Raises:
        InputError: If the logits depend on no ReEig layer.
    """
    leaves = tuple(one.detach().requires_grad_() for one in inputs)
    reeigs, embeddings = reeig_layers(network), layers_of(network, DelayEmbedding)
    with torch.enable_grad(), evaluating(network), _watching([*reeigs, *embeddings]) as calls:
        margin = class_margins(call_network(network, leaves)).gather(1, targets[:, None]).sum()
    outputs, maps = _last_maps(margin, [call for call in calls if call.layer in reeigs])
    layout = extractor.info.layout
    if rows := matrix_rows(extractor):
        return Maps(tuple(map(symmetrise, _carry_back(outputs, maps, leaves))), rows, inputs)
    if [one.shape[1:-1] for one in leaves] == [(layout.n_rows,)]:
        embedded = [call for call in calls if call.layer in embeddings]
        return _signal_maps(outputs, maps, leaves[0], embedded, layout)
    values, matrices = (
        tuple(one.detach().reshape(len(targets), -1, *one.shape[-2:]).mean(1) for one in parts)
        for parts in (maps, outputs)
    )
    return Maps(values, numbered_rows([one.shape[-1] for one in values]), matrices)


def _last_maps(margin: Tensor, calls: Sequence[_Call]) -> tuple[list[Tensor], list[Tensor]]:
    """The outputs of the ReEig layers that feed the margin and no other ReEig, and their maps."""
    calls = [call for call in calls if call.output.requires_grad]
    outputs, inputs = [call.output for call in calls], [call.input.sum() for call in calls]
    last = []
    if calls and margin.requires_grad:
        slopes = torch.autograd.grad(margin, outputs, retain_graph=True, allow_unused=True)
        onward = torch.autograd.grad(inputs, outputs, retain_graph=True, allow_unused=True)
        last = [
            (output, slope)
            for output, slope, feeds_another in zip(outputs, slopes, onward, strict=True)
            if slope is not None and feeds_another is None
        ]
    if not last:
        raise InputError("GradCAM++ is drawn at a ReEig layer, and this network's logits use none.")
    return [one for one, _ in last], [eigen_grad_cam(one.detach(), slope) for one, slope in last]


def _carry_back(outputs: Sequence[Tensor], maps: Sequence[Tensor], to: Features) -> Features:
    return torch.autograd.grad(outputs, to, maps, retain_graph=True, materialize_grads=True)


def _signal_maps(
    outputs: Sequence[Tensor],
    maps: Sequence[Tensor],
    signals: Tensor,
    embedded: Sequence[_Call],
    layout: TrialInfo,
) -> Maps:
    """A map of the channels for each delay. Their traces sum to that of M times ReEig's output."""
    gradients: dict[float | None, Tensor] = {None: _carry_back(outputs, maps, (signals,))[0]}
    if len(embedded) == 1:
        ((layer, before, copies),) = embedded
        assert isinstance(layer, DelayEmbedding)
        # Layers in front of the embedding may have lowered the rate.
        lag = layer.lag * max(round(signals.shape[-1] / before.shape[-1]), 1) / layout.sfreq
        (slopes,) = _carry_back(outputs, maps, (copies,))
        delay_of_row = torch.arange(copies.shape[-2], device=copies.device) // before.shape[-2]
        whole = gradients.pop(None)
        for copy in range(layer.order):
            own = slopes * (delay_of_row == copy)[:, None]
            gradients[copy * lag] = _carry_back([copies], [own], (signals,))[0]
        # A path that goes round the embedding has no delay.
        gradients[0.0] = gradients[0.0] + whole - sum(gradients.values())
    groups = [(delay, band) for delay in gradients for band in layout.bands or ("",)]
    rows = [Row(channel, *group) for group in groups for channel in layout.channels]
    blocks = [symmetrise(signals.detach() @ one.mT) / 2 for one in gradients.values()]
    matrices = block_diagonal([covariance(signals.detach())] * len(gradients))
    return Maps((block_diagonal(blocks),), lay_out([rows], layout.channels), (matrices,))


@contextmanager
def _watching(layers: Sequence[nn.Module]) -> Iterator[list[_Call]]:
    """Record each call of these layers, in order."""
    calls: list[_Call] = []

    def record(layer: nn.Module, inputs: tuple[Tensor, ...], output: Tensor) -> None:
        calls.append(_Call(layer, inputs[0], output))

    hooks = [layer.register_forward_hook(record) for layer in layers]
    try:
        yield calls
    finally:
        for hook in hooks:
            hook.remove()
