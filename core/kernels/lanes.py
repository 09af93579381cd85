"""A vector register of doubles as one value in Numba. LLVM lowers it to the instructions of any CPU.

Lanes support + - * / with each other and with floats. Loads and stores are not bounds-checked.
"""

import operator
import os
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from ..errors import InputError


def _native_width() -> int:
    """Eight only with AVX-512. Elsewhere they would not fit the registers, and clusters of four waste fewer lanes."""
    features = config.CPU_FEATURES
    if features is None:
        features = "" if config.CPU_NAME else binding.get_host_cpu_features().flatten()
    return 8 if "+avx512f" in features else 4


WIDEST = 8
WIDTH = int(os.environ.get("OMEGAFARM_LANES") or _native_width())  # the variable lets tests cover both on any CPU
if WIDTH not in (4, WIDEST):
    raise InputError(f"OMEGAFARM_LANES: must be 4 or {WIDEST}, got {WIDTH}.")
DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)


class LanesType(types.Type):
    def __init__(self, width: int) -> None:
        super().__init__(name=f"Lanes{width}")
        self.width = width


LANES = LanesType(WIDTH)


@register_model(LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: LanesType) -> None:
        super().__init__(manager, lanes_type, ir.VectorType(ir.DoubleType(), lanes_type.width))


def aligned_zeros(*shape: int) -> np.ndarray:
    """An array that starts on a cache line, so that no load of Lanes straddles two."""
    size = int(np.prod(shape))
    spare = np.zeros(size + WIDEST)
    first = -(spare.ctypes.data // 8) % WIDEST
    return spare[first : first + size].reshape(shape)


def shuffle(builder: Any, a: Any, b: Any, order: list[int]) -> Any:
    """Emit a choice of lanes, counted through a and then b."""
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order))


def broadcast(builder: Any, value: Any, width: int = WIDTH) -> Any:
    """Emit a scalar as Lanes; Lanes pass through."""
    if isinstance(value.type, ir.VectorType):
        return value
    first = builder.insert_element(ir.VectorType(value.type, width)(ir.Undefined), value, ir.IntType(32)(0))
    return shuffle(builder, first, first, [0] * width)


def address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    """Emit the address of a contiguous array's element, by its flat index."""
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [index])


def _lanewise(emit: Callable[..., Any], result: Any = None) -> Any:
    """An intrinsic of two values, of which one may be a float. It gives Lanes, unless `result` says otherwise."""

    @intrinsic
    def function(typer: Any, a: Any, b: Any) -> Any:
        lanes = a if isinstance(a, LanesType) else b

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return emit(builder, *(broadcast(builder, arg, lanes.width) for arg in args))

        return (result or lanes)(*(t if t == lanes else types.float64 for t in (a, b))), generate

    return function


def _overload_operator(instruction: str, *operators: Any) -> None:
    function = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))
    for each in operators:
        overload(each)(lambda a, b: (lambda a, b: function(a, b)) if LanesType in (type(a), type(b)) else None)


_overload_operator("fadd", operator.add, operator.iadd)
_overload_operator("fsub", operator.sub, operator.isub)
_overload_operator("fmul", operator.mul, operator.imul)
_overload_operator("fdiv", operator.truediv)

# Both give b where either value is NaN.
minimum = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
maximum = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
# An integer whose bit k says that a < b in lane k.
bits_below = _lanewise(
    lambda builder, a, b: builder.zext(
        builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(a.type.count)), ir.IntType(64)
    ),
    types.int64,
)


def makers(lanes: LanesType) -> tuple[Any, Any]:
    """`splat` and `load`, for Lanes of one width. Everything else follows the width that it is given."""

    @intrinsic
    def splat(typer: Any, value: Any) -> Any:
        """The same float in every lane."""
        return lanes(types.float64), lambda context, builder, signature, args: broadcast(builder, args[0], lanes.width)

    @intrinsic
    def load(typer: Any, array: Any, index: Any) -> Any:
        """array.flat[index : index + width]"""

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(address(context, builder, array, *args), typ=context.get_value_type(lanes), align=8)

        return lanes(array, types.int64), generate

    return splat, load


splat, load = makers(LANES)


@intrinsic
def store(typer: Any, array: Any, index: Any, value: Any) -> Any:
    """array.flat[index : index + width] = value"""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = address(context, builder, array, *args[:2])
        builder.store(args[2], builder.bitcast(place, args[2].type.as_pointer()), align=8)

    return types.none(array, types.int64, value), generate


def doublings(width: int) -> list[int]:
    """1, 2, 4 and so on, below the width."""
    return [1 << bit for bit in range(width.bit_length() - 1)]


def _reduction(combine: Callable[..., Any]) -> Any:
    @intrinsic
    def function(typer: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            vector = args[0]
            for half in reversed(doublings(value.width)):
                swapped = shuffle(builder, vector, vector, [k ^ half for k in range(value.width)])
                vector = combine(builder, vector, swapped)
            return builder.extract_element(vector, ir.IntType(32)(0))

        return types.float64(value), generate

    return function


# Over the lanes, in a fixed order.
total = _reduction(lambda builder, a, b: builder.fadd(a, b))
largest = _reduction(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


def call(builder: Any, name: str, *args: Any) -> Any:
    """Emit a call to a function whose result has the type of its first argument."""
    function_type = ir.FunctionType(args[0].type, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, function_type, name), args)


def call_vector(builder: Any, name: str, vector: Any) -> Any:
    """Emit one of LLVM's own functions of a vector, such as sqrt."""
    return call(builder, f"llvm.{name}.v{vector.type.count}f64", vector)


@intrinsic
def sqrt(typer: Any, value: Any) -> Any:
    return value(value), lambda context, builder, signature, args: call_vector(builder, "sqrt", args[0])


@intrinsic
def totals(typer: Any, array: Any, index: Any) -> Any:
    """Lane k holds the total of the k-th Lanes from array.flat[index] on, for far less work than a total of each."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = address(context, builder, array, *args)
        rows = [
            builder.load(builder.gep(first, [ir.IntType(64)(WIDTH * k)]), typ=DOUBLES, align=8) for k in range(WIDTH)
        ]
        for run in doublings(WIDTH):  # two rows become one that has runs of each, summed with their neighbours
            even = [k + (WIDTH - run) * (k // run % 2) for k in range(WIDTH)]
            picks = even, [k + run for k in even]
            pairs = zip(rows[::2], rows[1::2], strict=True)
            rows = [builder.fadd(*(shuffle(builder, a, b, pick) for pick in picks)) for a, b in pairs]
        return rows[0]

    return LANES(array, types.int64), generate
