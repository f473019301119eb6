"""Batch normalisation of SPD matrices, over all trials or within each domain."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import one_hot

from spdnet_lightning.core.errors import InputError
from spdnet_lightning.layers.functional import spd
from spdnet_lightning.layers.functional.spectral import expm, logm, powm, symmetrise

# The mean of fewer trials would take away much of what tells them apart.
FEWEST_TRIALS = 8
MEAN_TOLERANCE = 1e-5
# These keep the result finite for a singular matrix, and for a domain whose matrices are equal.
FLOOR = 1e-10
LEAST_VARIANCE = 1e-5


class SPDBatchNorm(nn.Module):
    """Move the Riemannian mean of each batch to a learned SPD matrix (Brooks et al., 2019).

    X becomes B^½ G^-½ X G^-½ B^½, where B is learned. In training, G is one step from the batch's
    arithmetic mean toward its Riemannian mean; in evaluation, it is a running mean of those.
    Input and output are ``(*stack, trials, size, size)``.

    Args:
        size: Rows of a matrix.
        momentum: The share of the geodesic from the running mean to G that each batch moves it.
        stack: Leading axes of the parameters, to hold several independent layers.
        dtype: Of the parameters. The output has the input's type.

    Examples:
        >>> matrices = 9 * torch.eye(2, dtype=torch.float64).repeat(10, 1, 1)
        >>> SPDBatchNorm(2)(matrices)[0].trace().round().item()
        2.0
    """

    running_mean: Tensor

    def __init__(
        self,
        size: int,
        momentum: float = 0.1,
        stack: tuple[int, ...] = (),
        dtype: torch.dtype = torch.float64,
    ) -> None:
        super().__init__()
        self.momentum = momentum
        self.log_bias = nn.Parameter(torch.zeros(*stack, size, size, dtype=dtype))
        self.register_buffer("running_mean", torch.eye(size, dtype=dtype).repeat(*stack, 1, 1))

    def forward(self, matrices: Tensor) -> Tensor:
        centre = self.running_mean.to(matrices.dtype)
        if self.training:
            centre = spd.mean(matrices, max_steps=1)
            latest = centre.detach().to(self.running_mean.dtype)
            self.running_mean.copy_(spd.geodesic(self.running_mean, latest, self.momentum))
        sqrt = expm(symmetrise(self.log_bias) / 2).unsqueeze(-3).to(matrices.dtype)
        return sqrt @ spd.whiten(matrices, centre.unsqueeze(-3)) @ sqrt


class _Moments(NamedTuple):
    """A domain's running mean and variance, and how many trials they have seen."""

    mean: Tensor
    variance: Tensor
    n_trials: int


class DomainBatchNorm(nn.Module):
    """Give every domain the same mean and spread (Kobler et al., 2022).

    A domain is usually one session of one person. With G its Riemannian mean and σ² the mean
    squared distance of its matrices from G, a matrix X becomes (G^-½ X G^-½)^(ν/σ). The spread ν is
    learned, and shared by all domains. Input and output are ``(trials, size, size)``.

    In training, G and σ² are running estimates for each domain, which are not saved: a resumed run
    starts them anew. In evaluation they come from the domain's trials in the call, so a new session
    needs no labels. Without ``domains``, or for a domain with fewer than 8 trials, evaluation uses
    the average of the training domains, or the domain that was given to :meth:`adapt`.

    Args:
        size: Rows of a matrix.
        memory: About how many of a domain's latest trials its running estimates rest on. A batch
            with 10 of them then has the paper's final momentum of 0.2.
        dtype: Of the parameter. The output has the input's type.

    Examples:
        >>> first = torch.diag_embed(torch.rand(10, 2) + 1)
        >>> matrices, domains = torch.cat([first, 9 * first]), torch.arange(20) // 10
        >>> output = DomainBatchNorm(2)(matrices, domains)
        >>> torch.allclose(output[:10], output[10:], atol=1e-4)
        True
    """

    mean: Tensor
    variance: Tensor
    is_adapted: Tensor
    domains: Tensor | None = None
    """The domains of a call that names none, as :func:`in_domains` sets them."""

    def __init__(self, size: int, memory: int = 50, dtype: torch.dtype = torch.float64) -> None:
        super().__init__()
        self.memory = memory
        self.log_spread = nn.Parameter(torch.zeros((), dtype=dtype))
        self.register_buffer("mean", torch.eye(size, dtype=dtype))
        self.register_buffer("variance", torch.ones((), dtype=dtype))
        self.register_buffer("is_adapted", torch.tensor(False))
        self._running: dict[int, _Moments] = {}

    @torch.no_grad()
    def adapt(self, matrices: Tensor) -> None:
        """Take all that follows for the domain of these ``(trials, size, size)``."""
        mean, logs = _centred(matrices)
        self.mean.copy_(mean)
        self.variance.copy_(_squares(logs).mean())
        self.is_adapted.fill_(True)

    def forward(self, matrices: Tensor, domains: Tensor | None = None) -> Tensor:
        """Normalise ``matrices``, whose ``domains`` ``(trials,)`` are any integers."""
        domains = self.domains if domains is None else domains
        if matrices.ndim != 3 or (domains is not None and domains.shape != matrices.shape[:1]):
            raise InputError(
                "DomainBatchNorm takes one matrix and one domain for each trial, and got matrices "
                f"of shape {tuple(matrices.shape)}. Give each band its own layer."
            )
        if self.training:
            all_alike = torch.zeros(len(matrices), dtype=torch.long)
            logs, variances = self._follow(matrices, all_alike if domains is None else domains)
        else:
            logs, variances = self._evaluate(matrices, domains)
        powers = self.log_spread.exp().to(logs.dtype) * (variances + LEAST_VARIANCE).rsqrt()
        return expm(powers[:, None, None] * logs)

    def _evaluate(self, matrices: Tensor, domains: Tensor | None) -> tuple[Tensor, Tensor]:
        """Each trial's centred logarithm, and the variance of its domain."""
        logs = logm(spd.whiten(matrices, self.mean.to(matrices.dtype)), FLOOR)
        variances = self.variance.to(logs.dtype).repeat(logs.shape[0])
        if domains is not None and not self.is_adapted:
            for domain in domains.unique():
                if (own := domains == domain).sum() >= FEWEST_TRIALS:
                    logs[own] = _centred(matrices[own])[1]
                    variances[own] = _squares(logs[own]).mean()
        return logs, variances

    def _follow(self, matrices: Tensor, domains: Tensor) -> tuple[Tensor, Tensor]:
        """As :meth:`_evaluate`, after moving each domain's estimates toward its part of a batch."""
        names, place, counts = domains.to(matrices.device).unique(
            return_inverse=True, return_counts=True
        )
        averaging = one_hot(place).T.to(matrices.dtype) / counts[:, None]
        start = _Moments(self.mean, self.variance, 0)
        before = [self._running.get(name, start) for name in names.tolist()]
        seen = counts + counts.new_tensor([one.n_trials for one in before])
        momenta = (counts.to(matrices.dtype) / seen.clamp(max=self.memory)).clamp(max=1)

        # As in the paper, the batch's mean is one step from its arithmetic mean.
        centres = torch.einsum("dn,nij->dij", averaging, matrices)
        steps = torch.einsum("dn,nij->dij", averaging, _logs_at(centres, place, matrices))
        old_means = torch.stack([one.mean.to(matrices) for one in before])
        means = spd.geodesic(old_means, spd.move(steps, centres), momenta[:, None])
        logs = _logs_at(means, place, matrices)
        old_variances = torch.stack([one.variance.to(matrices) for one in before])
        variances = old_variances.lerp(averaging @ _squares(logs), momenta)

        latest = map(_Moments, means.detach(), variances.detach(), seen.tolist())
        self._running.update(zip(names.tolist(), latest, strict=True))
        self._store_average()
        return logs, variances[place]

    def _store_average(self) -> None:
        domains = self._running.values()
        means = torch.stack([one.mean.to(self.mean) for one in domains])
        self.mean.copy_(spd.mean(means, max_steps=1))
        self.variance.copy_(torch.stack([one.variance.to(self.variance) for one in domains]).mean())
        self.is_adapted.fill_(False)


def _centred(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """The Riemannian mean G of ``(trials, n, n)``, and each matrix's log(G^-½ X G^-½)."""
    mean = spd.mean(matrices, MEAN_TOLERANCE)
    return mean, logm(spd.whiten(matrices, mean), FLOOR)


def _logs_at(references: Tensor, place: Tensor, matrices: Tensor) -> Tensor:
    """log(G^-½ X G^-½) for each matrix X, where ``place`` says which reference is its G."""
    inverse_roots = powm(references, -0.5)[place]
    return logm(inverse_roots @ matrices @ inverse_roots, FLOOR)


def _squares(logs: Tensor) -> Tensor:
    return logs.square().sum((-2, -1))
