"""A SIMD number for numba kernels: ``LANES`` floats on which arithmetic acts at once.

A kernel that is written for one matrix then works on ``LANES`` of them, each in its own lane.
Arrays of such numbers are C-contiguous float64 arrays whose last axis has that length. Plain
loops over the lanes would be simpler, but numba's compiler does not vectorise them reliably.

numba's cache does not notice a change in a file that a kernel only imports. After editing this one
or ``batched_eigh.py``, delete ``__pycache__`` here.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

LANES = 8

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_BITS = ir.VectorType(ir.IntType(64), LANES)
_ZERO, _ONE = _VECTOR([0.0] * LANES), _VECTOR([1.0] * LANES)
_FUSABLE = ("contract",)


class _Lanes(types.Type):
    """numba's type of such a number."""


# Its type hints would count the typing context among a function's arguments.
_instruction: Any = intrinsic

_LANES = _Lanes("Lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Where the lanes of ``array[index]`` start. The index is one number or two, and unchecked."""
    array, index = (
        context.make_array(signature.args[0])(context, builder, arguments[0]),
        arguments[1],
    )
    if isinstance(signature.args[1], types.BaseTuple):
        row, column = builder.extract_value(index, 0), builder.extract_value(index, 1)
        index = builder.add(builder.mul(row, builder.extract_value(array.shape, 1)), column)
    return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [index])


@_instruction
def load(typing: Any, array: Any, index: Any) -> Any:
    """``array[index]``."""
    return _LANES(array, index), lambda *call: call[1].load(_address(*call), align=8)


@_instruction
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """``array[index] = value``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        lanes = _broadcast(context, builder, arguments[2], value)
        builder.store(lanes, _address(context, builder, signature, arguments), align=8)

    return types.void(array, index, value), emit


@_instruction
def any_lane(typing: Any, mask: Any) -> Any:
    """Whether a comparison holds in at least one lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flags = builder.bitcast(builder.fcmp_ordered("!=", arguments[0], _ZERO), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", flags, flags.type(0))

    return types.boolean(mask), emit


def _broadcast(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    number, lanes = context.cast(builder, value, kind, types.float64), _ZERO
    for lane in range(LANES):
        lanes = builder.insert_element(lanes, number, ir.IntType(32)(lane))
    return lanes


def _lanewise(instruction: Callable[..., Any]) -> Any:
    """A function of lanes, or of plain numbers that stand for every lane, from its LLVM code."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = [
            _broadcast(context, builder, builder.extract_value(arguments[0], place), kind)
            for place, kind in enumerate(signature.args[0])
        ]
        return instruction(builder, *given)

    return intrinsic(lambda typing, *kinds: (_LANES(types.StarArgTuple.from_types(kinds)), emit))


def _builtin(name: str) -> Any:
    def call(builder: Any, *given: Any) -> Any:
        signature = ir.FunctionType(_VECTOR, [_VECTOR] * len(given))
        function = builder.module.declare_intrinsic(f"llvm.{name}.v{LANES}f64", (), signature)
        return builder.call(function, given)

    return _lanewise(call)


def _on_bits(name: str) -> Callable[..., Any]:
    def instruction(builder: Any, *given: Any) -> Any:
        bits = getattr(builder, name)(*(builder.bitcast(one, _BITS) for one in given))
        return builder.bitcast(bits, _VECTOR)

    return instruction


def _define(symbol: Callable[..., Any], instruction: Callable[..., Any]) -> None:
    function = _lanewise(instruction)
    overload(symbol)(lambda x, y: (lambda x, y: function(x, y)) if _LANES in (x, y) else None)


lanes = _lanewise(lambda builder, x: x)
absolute, copysign, sqrt = _builtin("fabs"), _builtin("copysign"), _builtin("sqrt")
where = _lanewise(lambda b, mask, x, y: b.select(b.fcmp_ordered("!=", mask, _ZERO), x, y))
_define(operator.add, lambda builder, x, y: builder.fadd(x, y, flags=_FUSABLE))
_define(operator.sub, lambda builder, x, y: builder.fsub(x, y, flags=_FUSABLE))
_define(operator.mul, lambda builder, x, y: builder.fmul(x, y, flags=_FUSABLE))
_define(operator.truediv, lambda builder, x, y: builder.fdiv(x, y))
_define(operator.and_, _on_bits("and_"))
_define(operator.or_, _on_bits("or_"))
# A comparison gives 1 or 0 in each lane, so that a product of two is their "and".
_define(operator.gt, lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), _ONE, _ZERO))
_define(operator.eq, lambda b, x, y: b.select(b.fcmp_ordered("==", x, y), _ONE, _ZERO))
