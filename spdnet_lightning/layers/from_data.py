"""Setting the layers of any network from trials that pass through it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import torch
from torch import Tensor, nn

from spdnet_lightning.layers.batch_norm import DomainBatchNorm, SPDBatchNorm
from spdnet_lightning.layers.signal import Standardise
from spdnet_lightning.layers.spd import BiMap, StackedLinear

Layer = TypeVar("Layer", bound=nn.Module)

# The start passes all its trials through the network at once, and more would hardly change it.
MOST_START_TRIALS = 2000
_FOLLOW_THEIR_INPUT = (BiMap, SPDBatchNorm, DomainBatchNorm, StackedLinear)


def layers_of(network: nn.Module, cls: type[Layer]) -> list[Layer]:
    """The layers of one class, wherever they lie in ``network``."""
    return [layer for layer in network.modules() if isinstance(layer, cls)]


def call_network(
    network: nn.Module, inputs: Sequence[Tensor], domains: Tensor | None = None
) -> Tensor:
    """The network's output, for inputs cast to the floating-point type that it needs.

    That is the type of its first torch layer with weights, since the SPD layers take any.
    ``domains`` gives each trial's domain to the network's :class:`DomainBatchNorm` layers.
    """
    weighted = (
        (isinstance(layer, _FOLLOW_THEIR_INPUT), weights.dtype)
        for layer in network.modules()
        for weights in layer.parameters(recurse=False)
    )
    _, dtype = min(weighted, key=lambda found: found[0], default=(False, torch.float64))
    with in_domains(network, domains):
        return network(*(one.to(dtype) for one in inputs))


@contextmanager
def in_domains(network: nn.Module, domains: Tensor | None) -> Iterator[None]:
    """Tell every :class:`DomainBatchNorm` in ``network`` which domain each trial belongs to.

    So a network need not hand the domains from layer to layer, and can be an ``nn.Sequential``.

    Args:
        network: Any module.
        domains: A number ``(trials,)`` for each trial of the calls inside this block.

    Examples:
        >>> network = nn.Sequential(BiMap(4, 2), DomainBatchNorm(2))
        >>> matrices = torch.diag_embed(torch.rand(20, 4) + 1)
        >>> with in_domains(network, torch.arange(20) // 10):
        ...     network(matrices).shape
        torch.Size([20, 2, 2])
    """
    layers = [] if domains is None else layers_of(network, DomainBatchNorm)
    for layer in layers:
        layer.domains = domains
    try:
        yield
    finally:
        for layer in layers:
            layer.domains = None


@contextmanager
def evaluating(network: nn.Module) -> Iterator[None]:
    """Put ``network`` in evaluation mode, and afterwards each layer back in its own."""
    modes = {layer: layer.training for layer in network.modules()}
    try:
        network.eval()
        yield
    finally:
        for layer, mode in modes.items():
            layer.training = mode


@torch.no_grad()
def _fit_on_the_way(
    network: nn.Module,
    layers: Sequence[Layer],
    fit: Callable[[Layer, Tensor], Any],
    run: Callable[[], object],
) -> None:
    """Fit each layer on what reaches it in one ``run``, so that later ones see earlier results."""

    def before(layer: Any, inputs: tuple[Tensor, ...]) -> None:
        fit(layer, inputs[0])

    hooks = [layer.register_forward_pre_hook(before) for layer in layers]
    try:
        if hooks:
            with evaluating(network):
                run()
    finally:
        for hook in hooks:
            hook.remove()


def fit_standardisation(network: nn.Module, pass_training_trials: Callable[[], object]) -> None:
    """Fit the layers that still need each channel's mean and deviation, if there are any."""
    layers = layers_of(network, Standardise)
    unfitted = [layer for layer in layers if layer.mode == "channel" and layer.scale is None]
    _fit_on_the_way(network, unfitted, lambda layer, x: layer.fit([x]), pass_training_trials)


def start_from_labels(
    network: nn.Module, inputs: Tensor | Sequence[Tensor], targets: Tensor
) -> None:
    """Point every BiMap in ``network`` where the classes differ, before training.

    Each BiMap in turn gets :meth:`BiMap.start_from_labels` with the matrices that reach it. Of
    more than 2,000 trials, a random sample is used.

    Args:
        network: Any module.
        inputs: What the network takes, for training trials only.
        targets: Their class numbers ``(trials,)``.

    Examples:
        >>> powers = torch.rand(20, 3) + 1
        >>> powers[::2, 1] *= 9
        >>> layer = BiMap(3, 1)
        >>> start_from_labels(layer, torch.diag_embed(powers), torch.arange(20) % 2)
        >>> layer.weight.abs().flatten().tolist()
        [0.0, 1.0, 0.0]
    """
    features = [inputs] if isinstance(inputs, Tensor) else inputs
    fit_standardisation(network, lambda: call_network(network, features))
    if len(targets) > MOST_START_TRIALS:
        drawn = torch.randperm(len(targets), generator=torch.Generator().manual_seed(0))
        rows = drawn[:MOST_START_TRIALS]
        features, targets = [one[rows] for one in features], targets[rows]
    _fit_on_the_way(
        network,
        layers_of(network, BiMap),
        lambda layer, matrices: layer.start_from_labels(matrices, targets),
        lambda: call_network(network, features),
    )


def adapt_to_domain(network: nn.Module, inputs: Sequence[Tensor]) -> None:
    """Fix every :class:`DomainBatchNorm` in ``network`` at the mean and spread of one domain.

    Args:
        network: Any module.
        inputs: What the network takes, for trials of the new domain. No labels are needed.
    """
    layers = layers_of(network, DomainBatchNorm)
    _fit_on_the_way(network, layers, DomainBatchNorm.adapt, lambda: call_network(network, inputs))


def reeig_layers(network: nn.Module) -> list[nn.Module]:
    """The ReEig layers in ``network``. They are found by name, so that spd_learn's count too."""
    return [
        layer
        for layer in network.modules()
        if any(cls.__name__ == "ReEig" for cls in type(layer).__mro__)
    ]
