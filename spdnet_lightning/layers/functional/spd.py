"""The affine-invariant geometry of SPD matrices."""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from spdnet_lightning.layers.functional.spectral import expm, logm, powm


def vectorise(matrices: Tensor) -> Tensor:
    """Map symmetric ``(..., n, n)`` to ``(..., n(n+1)/2)``, keeping the Frobenius norm."""
    size = matrices.shape[-1]
    rows, columns = torch.triu_indices(size, size, device=matrices.device)
    weights = (1 + (rows != columns).to(matrices.dtype)).sqrt()
    return matrices.flatten(-2).index_select(-1, rows * size + columns) * weights


def unvectorise(vectors: Tensor) -> Tensor:
    """Invert :func:`vectorise`."""
    size = (math.isqrt(8 * vectors.shape[-1] + 1) - 1) // 2
    index = torch.arange(size, device=vectors.device)
    low, high = torch.minimum(index[:, None], index), torch.maximum(index[:, None], index)
    position = low * size - low * (low + 1) // 2 + high
    entries = vectors.index_select(-1, position.flatten()).unflatten(-1, (size, size))
    return entries * (1 + (low != high).to(vectors.dtype)).rsqrt()


def whiten(matrices: Tensor, reference: Tensor) -> Tensor:
    """Return G^-½ A G^-½, which moves the ``reference`` G to the identity."""
    inv_sqrt = powm(reference, -0.5)
    return inv_sqrt @ matrices @ inv_sqrt


def distance(first: Tensor, second: Tensor) -> Tensor:
    """Geodesic distance ‖log(A^-½ B A^-½)‖ between broadcastable ``(..., n, n)`` matrices."""
    return torch.linalg.matrix_norm(logm(whiten(second, first)))


def geodesic(start: Tensor, end: Tensor, fraction: float | Tensor) -> Tensor:
    """The point at ``fraction`` of the way from ``start`` to ``end``."""
    sqrt = powm(start, 0.5)
    return sqrt @ powm(whiten(end, start), fraction) @ sqrt


def mean(
    matrices: Tensor,
    tolerance: float = 1e-8,
    max_steps: int = 50,
    log: Callable[[Tensor], Tensor] = logm,
) -> Tensor:
    """Riemannian mean ``(..., n, n)`` of ``(..., trials, n, n)``, with the matrix ``log`` given.

    Each leading index converges by itself, so its mean does not depend on the others.
    """
    return karcher_mean(matrices, lambda *pair: log(whiten(*pair)), move, tolerance, max_steps)


def karcher_mean(
    points: Tensor,
    coordinates: Callable[[Tensor, Tensor], Tensor],
    move: Callable[[Tensor, Tensor], Tensor],
    tolerance: float,
    max_steps: int,
    stalled: float = 1.0,
) -> Tensor:
    """The mean ``(..., n, n)`` of ``(..., trials, n, n)``; each leading index converges by itself.

    ``coordinates(points, centre)`` gives tangent coordinates, and ``move(direction, centre)``
    inverts it. The step size is halved whenever the gradient's norm has not fallen below
    ``stalled`` times its last value.
    """
    centre = points.mean(-3)
    step = torch.ones_like(centre[..., :1, :1])
    previous = torch.full_like(step, math.inf)
    for _ in range(max_steps):
        direction = coordinates(points, centre.unsqueeze(-3)).mean(-3)
        norm = torch.linalg.matrix_norm(direction.detach(), keepdim=True)
        step = torch.where(norm > stalled * previous, step / 2, step)
        centre = torch.where(previous >= tolerance, move(step * direction, centre), centre)
        previous = torch.where(previous >= tolerance, norm, previous)
        # A single step has no branch on the data, so that it can be exported.
        if max_steps > 1 and (previous < tolerance).all():
            break
    return centre


def move(direction: Tensor, centre: Tensor) -> Tensor:
    """The point whose logarithm is ``direction`` once it is whitened at ``centre``."""
    sqrt = powm(centre, 0.5)
    return sqrt @ expm(direction) @ sqrt


def block_diagonal(parts: Sequence[Tensor]) -> Tensor:
    """Join each trial's matrices, each part ``(trials, n, n)``, along the diagonal of one."""
    return torch.stack([torch.block_diag(*own) for own in zip(*parts, strict=True)])
