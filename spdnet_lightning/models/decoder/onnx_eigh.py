"""The eigendecomposition of symmetric matrices in standard ONNX operators, which lack one.

It is Jacobi's method (Golub and Van Loan, 2013, section 8.5). Each round pairs up all rows and
rotates every pair so that the entry which joins them becomes zero. A sweep of rounds meets each
pair once, and sweeps repeat until the matrix is diagonal. Every matrix function of the package is
built on ``eigh``, so this one translation serves them all.
"""

from typing import Any, TypeVar, Union

import numpy as np
from onnxscript import DOUBLE, FLOAT, INT64, ir, script
from onnxscript import opset18 as op

MAX_SWEEPS = 15
Real = TypeVar("Real", bound=Union[FLOAT, DOUBLE])  # noqa: UP007  onnxscript reads no "|".


def round_robin(size: int) -> np.ndarray:
    """Each row's partner in each round, ``(rounds, size)``. A row that sits out is its own."""
    odd = size - 1 + size % 2
    rounds = np.arange(odd)
    partners = (2 * rounds[:, None] - np.arange(size)) % odd
    if size > odd:
        partners[rounds, rounds], partners[:, odd] = odd, rounds
    return partners


def eigh(matrices: Any, UPLO: str = "L", compute_v: bool = True) -> tuple[Any, Any]:
    """Stands for ``torch.linalg.eigh`` and ``eigvalsh``, with the arguments that torch passes."""
    size, dtype = int(matrices.shape[-1]), matrices.dtype.numpy()
    rows, partners = np.arange(size), round_robin(size)
    # Both rows of a pair read the same entry, so that their rotations agree exactly.
    joints = np.maximum(rows, partners) * size + np.minimum(rows, partners)
    sides = np.sign(partners - rows).astype(dtype)
    tables = (rows * (size + 1), partners, joints, sides, np.eye(size, dtype=dtype))
    limits = (np.array(np.finfo(dtype).eps, dtype), np.array(np.finfo(dtype).tiny, dtype))
    counts = (np.array(MAX_SWEEPS), np.array(len(partners)))
    constants = [op.Constant(value=ir.tensor(array)) for array in (*tables, *limits, *counts)]
    values, vectors = _jacobi(op.Reshape(matrices, [-1, size, size]), *constants)
    values, order = op.TopK(values, [size], largest=0)
    vectors = op.GatherElements(
        vectors, op.Expand(op.Unsqueeze(order, [1]), op.Shape(vectors)), axis=2
    )
    shapes = op.Shape(matrices, end=-1), op.Shape(matrices)
    return op.Reshape(values, shapes[0]), op.Reshape(vectors, shapes[1])


@script(default_opset=op)
def _jacobi(
    matrices: Real,
    diagonal: INT64,
    partners: INT64,
    joints: INT64,
    sides: Real,
    identity: Real,
    eps: Real,
    tiny: Real,
    sweeps: INT64,
    rounds: INT64,
) -> tuple[Real, Real]:
    basis = op.Expand(identity, op.Shape(matrices))
    values = op.Gather(op.Flatten(matrices), diagonal, axis=1)
    for _sweep in range(sweeps):
        for step in range(rounds):
            partner = op.Gather(partners, step)
            joint = op.Gather(op.Flatten(matrices), op.Gather(joints, step), axis=1) * 2.0
            gap = op.Gather(values, partner, axis=1) - values
            side = op.Sign(op.Sign(gap) * 2.0 + op.Gather(sides, step))
            tangent = side * joint / (op.Abs(gap) + op.Sqrt(gap * gap + joint * joint + tiny))
            tangent = op.Unsqueeze(tangent, [2])
            cosine = 1.0 / op.Sqrt(1.0 + tangent * tangent)
            sine = tangent * cosine
            half = cosine * matrices - sine * op.Gather(matrices, partner, axis=1)
            half = op.Transpose(half, perm=[0, 2, 1])
            matrices = cosine * half - sine * op.Gather(half, partner, axis=1)
            basis = cosine * basis - sine * op.Gather(basis, partner, axis=1)
            values = op.Gather(op.Flatten(matrices), diagonal, axis=1)
        # Each entry is judged against its own diagonal, which keeps small eigenvalues exact.
        scale = op.Sqrt(op.Abs(values))
        allowed = eps * op.Unsqueeze(scale, [1]) * op.Unsqueeze(scale, [2])
        excess = op.Abs(matrices) * (1.0 - identity) - allowed
        is_diagonal = op.ReduceMax(excess, keepdims=0) <= 0.0
        if is_diagonal:
            break
    return values, op.Transpose(basis, perm=[0, 2, 1])
