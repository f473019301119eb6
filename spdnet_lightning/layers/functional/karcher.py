"""The iteration that finds a Riemannian mean, on any manifold of matrices."""

import math
from collections.abc import Callable

import torch
from torch import Tensor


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
