"""The values at all stages of a step as one number-like thing, on which the processor's vector units work at once.

numba leaves loops this short unvectorised. Each function here is written in NumPy, which says what it means, and is
followed by the instructions that numba uses in its place. +, − and * work too, also with a plain number on the left.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from icaopt.arrays import Array
from icaopt.kernels.radau import PAIRS, STAGES

_VECTOR = ir.VectorType(ir.DoubleType(), STAGES)
_FUSE = ("contract",)  # a product may be fused with the sum that follows it


class _StageVector(types.Type):
    pass


@register_model(_StageVector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_STAGE_VECTOR = _StageVector("stage vector")


def _compiled_as(function: Any, result: Any, *kinds: type) -> Callable[[Callable[..., Any]], None]:
    def typer(*given: Any) -> Any:
        return result if all(isinstance(one, kind) for one, kind in zip(given, kinds, strict=True)) else None

    typers = {1: lambda a: typer(a), 2: lambda a, b: typer(a, b), 3: lambda a, b, c: typer(a, b, c)}
    type_callable(function)(lambda _: typers[len(kinds)])

    def register(instructions: Callable[..., Any]) -> None:
        @lower_builtin(function, *kinds)
        def lowered(context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> Any:
            if not isinstance(signature.args[0], types.Array):
                return instructions(builder, *values)
            array = context.make_array(signature.args[0])(context, builder, values[0])
            first = builder.gep(array.data, [builder.mul(values[1], values[1].type(STAGES))])
            return (
                instructions(builder, builder.bitcast(first, _VECTOR.as_pointer()), *values[2:])
                or context.get_dummy_value()
            )

    return register


def _shuffled(builder: Any, vector: Any, order: Sequence[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), STAGES)(list(order)))


def _repeated(builder: Any, number: Any) -> Any:
    return _shuffled(builder, builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0)), [0] * STAGES)


def _call(builder: Any, name: str, result: Any, *values: Any, **options: Any) -> Any:
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{STAGES}f64"), values, **options
    )


def row(table: Array, i: int) -> Any:
    """Of a contiguous table with a column for each stage. A vector of that length is its own row 0."""
    return table.reshape(-1, STAGES)[i].copy()


def put(table: Array, i: int, vector: Any) -> None:
    table.reshape(-1, STAGES)[i] = vector


def everywhere(number: float) -> Any:
    return np.full(STAGES, number)


def largest(vector: Any) -> float:
    """Of the absolute values. NaN is passed over."""
    return float(np.fmax.reduce(np.abs(vector)))


def total(vector: Any) -> float:
    return float(vector.sum())


def gated(a: Any, b: Any) -> Any:
    return np.where((a == 0) | (b == 0), 0, a * b)


def finite_part(vector: Any) -> Any:
    return np.where(np.isfinite(vector), vector, 0)


def complex_product(a: Any, b: Any) -> Any:
    """Of vectors that hold real and imaginary parts in turn."""
    return (a.view(complex) * b.view(complex)).view(float)


def complex_inverse(vector: Any) -> Any:
    return (1 / vector.view(complex)).view(float)


_compiled_as(row, _STAGE_VECTOR, types.Array, types.Integer)(lambda builder, place: builder.load(place, align=8))
_compiled_as(everywhere, _STAGE_VECTOR, types.Float)(_repeated)
_compiled_as(operator.truediv, _STAGE_VECTOR, _StageVector, _StageVector)(lambda builder, a, b: builder.fdiv(a, b))
for _operator, _name in [(operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul")]:
    _compiled_as(_operator, _STAGE_VECTOR, _StageVector, _StageVector)(
        lambda builder, a, b, name=_name: getattr(builder, name)(a, b, flags=_FUSE)
    )
    _compiled_as(_operator, _STAGE_VECTOR, types.Float, _StageVector)(
        lambda builder, a, b, name=_name: getattr(builder, name)(_repeated(builder, a), b, flags=_FUSE)
    )


@_compiled_as(put, types.none, types.Array, types.Integer, _StageVector)
def _put(builder: Any, place: Any, vector: Any) -> None:
    builder.store(vector, place, align=8)


@_compiled_as(largest, types.float64, _StageVector)
def _largest(builder: Any, vector: Any) -> Any:
    sizes = _call(builder, "fabs", _VECTOR, vector)
    sizes = builder.select(builder.fcmp_ordered(">", sizes, _VECTOR(None)), sizes, _VECTOR(None))
    return _call(builder, "vector.reduce.fmax", ir.DoubleType(), sizes, fastmath=("nnan", "nsz"))


@_compiled_as(total, types.float64, _StageVector)
def _total(builder: Any, vector: Any) -> Any:
    return _call(builder, "vector.reduce.fadd", ir.DoubleType(), ir.DoubleType()(-0.0), vector, fastmath=("reassoc",))


@_compiled_as(gated, _STAGE_VECTOR, _StageVector, _StageVector)
def _gated(builder: Any, a: Any, b: Any) -> Any:
    is_zero = builder.or_(*(builder.fcmp_ordered("==", vector, _VECTOR(None)) for vector in (a, b)))
    return builder.select(is_zero, _VECTOR(None), builder.fmul(a, b))


@_compiled_as(finite_part, _STAGE_VECTOR, _StageVector)
def _finite_part(builder: Any, vector: Any) -> Any:
    return builder.select(
        builder.fcmp_ordered("==", builder.fsub(vector, vector), _VECTOR(None)), vector, _VECTOR(None)
    )


_REAL, _IMAGINARY, _SWAPPED = (
    [2 * (i // 2) for i in range(STAGES)],
    [i | 1 for i in range(STAGES)],
    [i ^ 1 for i in range(STAGES)],
)


@_compiled_as(complex_product, _STAGE_VECTOR, _StageVector, _StageVector)
def _complex_product(builder: Any, a: Any, b: Any) -> Any:
    imaginary = builder.fmul(_shuffled(builder, a, _IMAGINARY), _VECTOR([-1.0, 1.0] * PAIRS))
    crossed = builder.fmul(imaginary, _shuffled(builder, b, _SWAPPED))
    return builder.fadd(builder.fmul(_shuffled(builder, a, _REAL), b, flags=_FUSE), crossed, flags=_FUSE)


@_compiled_as(complex_inverse, _STAGE_VECTOR, _StageVector)
def _complex_inverse(builder: Any, vector: Any) -> Any:
    squares = builder.fmul(vector, vector)
    conjugate = builder.fmul(vector, _VECTOR([1.0, -1.0] * PAIRS))
    return builder.fdiv(conjugate, builder.fadd(squares, _shuffled(builder, squares, _SWAPPED)))
