"""SPDNet (Huang and Van Gool, 2017), and Phase-SPDNet from signals to logits."""

import math
from typing import Annotated, Any, Literal

import torch
from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor, nn

from spdnet_lightning.core.config import Config
from spdnet_lightning.core.errors import InputError, listing
from spdnet_lightning.layers.batch_norm import DomainBatchNorm, SPDBatchNorm
from spdnet_lightning.layers.from_data import start_from_labels
from spdnet_lightning.layers.functional.covariance import Estimator
from spdnet_lightning.layers.functional.network import logeig
from spdnet_lightning.layers.functional.spectral import logm
from spdnet_lightning.layers.signal import Covariance, DelayEmbedding, Standardisation, Standardise
from spdnet_lightning.layers.spd import BiMap, LogEig, ReEig, StackedLinear
from spdnet_lightning.layers.stored import Features
from spdnet_lightning.models.base import Labelled, Network, Shapes


class SPDNetConfig(Config):
    """The layers of an SPDNet, and how they start.

    Attributes:
        width: The share of its input's size that each BiMap keeps, rounded down.
        max_size: The most that a BiMap keeps, however large its input. A list gives a size for
            each of a trial's matrices in turn, and its last entry holds for any further ones.
        blocks: Number of BiMap and ReEig pairs.
        batch_norm: Put SPD batch normalisation after each BiMap. With ``domain``, each session of
            each person gets its own mean and spread, and a new session needs no labels for that.
        floor: ReEig's threshold.
        start: The first weights. ``uniform`` draws them at random, as published. ``labels``
            gives BiMap the directions in which the classes differ most, and ``principal`` those
            in which the trials do. Both start the last layer at zero.
        pretrained: A model to start from instead: a file, or a version of the shipped one. Its
            BiMap stays, and the weight decay pulls the last layer toward its weights. Here the
            plain ``left_right_hand`` means ``left_right_hand_1``, which takes C3, Cz and C4.
        frozen: Keep every BiMap as it starts, and train only the last layer.
    """

    width: Annotated[float, Field(gt=0, le=1)] = 0.5
    max_size: PositiveInt | Annotated[tuple[PositiveInt, ...], Field(min_length=1)] | None = None
    blocks: Annotated[int, Field(ge=1, le=16)] = 1
    batch_norm: bool | Literal["domain"] = False
    floor: PositiveFloat = 1e-4
    start: Literal["uniform", "principal", "labels"] = "uniform"
    pretrained: str | None = None
    frozen: bool = False

    def kept(self, size: int, branch: int) -> int:
        """The rows that a BiMap keeps of ``size``, in the branch with this number."""
        limits = self.max_size if isinstance(self.max_size, tuple) else (self.max_size or size,)
        return min(max(math.floor(size * self.width), 1), limits[min(branch, len(limits) - 1)])


class Branch(nn.Module):
    """BiMap and ReEig blocks, then LogEig: one input matrix to one vector."""

    def __init__(self, size: int, options: SPDNetConfig, number: int) -> None:
        super().__init__()
        self.layers = nn.Sequential()
        for block in range(options.blocks):
            if block:
                self.layers.append(ReEig(options.floor))
            kept = options.kept(size, number)
            self.layers.append(BiMap(size, kept))
            if options.batch_norm:
                norm = DomainBatchNorm if options.batch_norm == "domain" else SPDBatchNorm
                self.layers.append(norm(kept))
            size = kept
        self.size = size
        self.reeig = ReEig(options.floor)
        self.logeig = LogEig()

    def start_principal(self, matrices: Tensor) -> None:
        """Point each BiMap where the logarithms of ``(trials, n, n)`` vary most."""
        for layer in self.layers:
            if isinstance(layer, BiMap):
                logs = logm(matrices, self.reeig.floor)
                deviations = (logs - logs.mean(0)).flatten(0, 1)
                directions = torch.linalg.eigh(deviations.T @ deviations).eigenvectors
                layer.weight.copy_(directions[:, -layer.weight.shape[1] :])
                matrices = layer(matrices)

    def forward(self, matrices: Tensor) -> Tensor:
        """Vectors ``(*stack, trials, q(q+1)/2)``."""
        matrices = self.layers(matrices)
        # Unless a hook watches them, one decomposition does the work of both ReEig and LogEig.
        if not (self.reeig.is_watched or self.logeig.is_watched):
            return logeig(matrices, self.reeig.floor)
        return self.logeig(self.reeig(matrices))


class SPDNet(Network):
    """SPDNet (Huang and Van Gool, 2017): BiMap, ReEig and LogEig, then an affine layer.

    It takes one or more SPD matrices ``(trials, n, n)`` for each trial, and gives each its own
    branch. The logits ``(trials, classes)`` are an affine map of all their vec log(WᵀXW).

    Args:
        options: The layers, as an ``SPDNetConfig``.
        shapes: The shape ``(n, n)`` of each matrix.
        n_classes: The number of logits.

    Examples:
        >>> network = SPDNet(SPDNetConfig(width=0.5), [(6, 6)], n_classes=2)
        >>> network(torch.eye(6).double().expand(5, 6, 6)).shape
        torch.Size([5, 2])
    """

    Options = SPDNetConfig
    options: SPDNetConfig
    stackable = True

    def __init__(self, options: SPDNetConfig, shapes: Shapes, n_classes: int) -> None:
        super().__init__(options, shapes, n_classes)
        branches = [Branch(shape[-1], options, number) for number, shape in enumerate(shapes)]
        self.branches = nn.ModuleList(branches)
        length = sum(branch.size * (branch.size + 1) // 2 for branch in branches)
        self.head = StackedLinear(length, n_classes, dtype=torch.float64)
        if options.pretrained:
            # A free BiMap could turn the pretrained weights to fit any labels, at no penalty.
            branches[0].requires_grad_(False)
            self.head.register_buffer("weight_prior", torch.zeros_like(self.head.weight))
        if options.frozen:
            self.branches.requires_grad_(False)
        self.is_initialised = False
        self.register_load_state_dict_post_hook(_mark_initialised)

    @classmethod
    def can_stack(cls, options: SPDNetConfig) -> bool:
        return cls.stackable and options.batch_norm != "domain"

    @property
    def mixes_trials(self) -> bool:
        return bool(self.options.batch_norm)

    @property
    def last_layer(self) -> nn.Linear:
        return self.head

    @property
    def starts_from(self) -> str | None:
        return self.options.pretrained

    @property
    def single_bimaps(self) -> tuple[list[Tensor], float] | None:
        if self.options.blocks > 1 or self.options.batch_norm:
            return None
        weights = [branch.get_parameter("layers.0.weight") for branch in self.branches]
        return [*weights], self.options.floor

    @torch.no_grad()
    def initialise(self, features: Features) -> None:
        self.is_initialised = True
        if self.options.start == "principal":
            for branch, matrices in zip(self.branches, features, strict=True):
                assert isinstance(branch, Branch)
                branch.start_principal(matrices)
        if self.options.start != "uniform":
            for weights in self.head.parameters():
                weights.zero_()

    def initialise_from_labels(self, labelled: Labelled) -> None:
        if self.options.start == "labels":
            features, targets = labelled()
            start_from_labels(self, [one.to(self.head.weight) for one in features], targets)

    def check_shapes(self, matrices: Features) -> None:
        """Refuse matrices of another size than the layers have."""
        if (given := [tuple(one.shape[-2:]) for one in matrices]) != self.shapes:
            raise InputError(
                f"This network takes matrices of {listing(self.shapes)}, and these are "
                f"{listing(given)}. Use the same channels and order, or a new network."
            )

    def forward(self, *matrices: Tensor) -> Tensor:
        self.check_shapes(matrices)
        return self.head(self.vectors(*matrices))

    def vectors(self, *matrices: Tensor) -> Tensor:
        """The input of the last layer: every branch's LogEig vector, joined."""
        vectors = [branch(one) for branch, one in zip(self.branches, matrices, strict=True)]
        return vectors[0] if len(vectors) == 1 else torch.cat(vectors, dim=-1)


def _mark_initialised(network: SPDNet, missing: Any) -> None:
    """Weights that were loaded must not be replaced by a fresh start."""
    network.is_initialised = True


class PhaseSPDNet(nn.Sequential):
    """Phase-SPDNet (Carrara et al., 2024) as one differentiable module from signals to logits.

    It delay-embeds ``(trials, channels, samples)``, standardises, takes the covariance, and passes
    that through an SPDNet whose BiMap halves its size. Train it with a geoopt optimiser.

    Args:
        n_channels: The channels of a trial.
        n_classes: The number of logits.
        order: The number of delayed copies. At 1 it is the plain SPDNet, and BiMap keeps the size.
        lag: The samples from one copy to the next.
        standardise: See :class:`~spdnet_lightning.layers.Standardise`.
        estimator: See :class:`~spdnet_lightning.layers.Covariance`.

    Examples:
        >>> PhaseSPDNet(n_channels=3, n_classes=2, order=6, lag=4)(torch.randn(5, 3, 200)).shape
        torch.Size([5, 2])
    """

    def __init__(
        self,
        n_channels: int,
        n_classes: int,
        order: int,
        lag: int,
        standardise: Standardisation = "sample",
        estimator: Estimator = "sample",
    ) -> None:
        size = n_channels * order
        super().__init__(
            DelayEmbedding(order, lag),
            Standardise(standardise),
            Covariance(estimator),
            SPDNet(SPDNetConfig(width=0.5 if order > 1 else 1), [(size, size)], n_classes),
        )
        self.arguments: dict[str, Any] = {
            "n_channels": n_channels,
            "n_classes": n_classes,
            "order": order,
            "lag": lag,
            "standardise": standardise,
            "estimator": estimator,
        }

    def __getitem__(self, index: Any) -> Any:
        # nn.Sequential would build a slice by calling this class's constructor.
        layers = list(self)[index]
        return nn.Sequential(*layers) if isinstance(index, slice) else layers

    def forward(self, input: Tensor) -> Tensor:
        return super().forward(input.to(self[-1].head.weight.dtype))
