"""The scatter matrices of many delay embeddings, from one table of lagged products."""

import functools

import torch
from torch import Tensor
from torch.nn.functional import pad

from spdnet_lightning.layers.functional.covariance import embedded_length
from spdnet_lightning.layers.functional.toeplitz import block_toeplitz


class LaggedProducts:
    """Sums of x[t] x[t + delay]' over ``(trials, rows, samples)``, each delay computed once.

    Embedding the signal with zeros round it would give exactly the block-Toeplitz matrix of
    these sums. The true embedding lacks only a few columns at each end, so those are subtracted.
    """

    def __init__(self, signals: Tensor) -> None:
        self._signals = x = signals - signals.mean(-1, keepdim=True)
        self._sum = functools.cache(lambda delay: x[..., : x.shape[-1] - delay] @ x[..., delay:].mT)

    def scatter(self, order: int, lag: int) -> Tensor:
        """XX'/m ``(trials, n, n)`` of the centred embedding X, which has m samples."""
        length = embedded_length(self._signals.shape[-1], order, lag)
        whole = block_toeplitz(torch.stack([self._sum(k * lag) for k in range(order)], dim=1))
        if order == 1:
            return whole / length
        span = (order - 1) * lag
        head = pad(self._signals[..., :span], (span, 0)).unfold(-1, span, lag)
        tail = pad(self._signals[..., length:], (0, span)).unfold(-1, order * lag, lag)
        ends = torch.cat([head.transpose(1, 2), tail.transpose(1, 2)], dim=-1).flatten(1, 2)
        # Each whole row sums to zero, so its ends also give the mean of what lies between them.
        ends = torch.cat([ends, ends.sum(-1, keepdim=True) / length**0.5], dim=-1)
        return torch.baddbmm(whole, ends, ends.mT, beta=1 / length, alpha=-1 / length)
