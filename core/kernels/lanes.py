"""Eight doubles as one value in Numba. LLVM lowers them to the vector registers of any CPU.

Lanes support + - * / with each other and with floats. Loads and stores are not bounds-checked.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 8
DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


LANES = LanesType()


@register_model(LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: LanesType) -> None:
        super().__init__(manager, lanes_type, DOUBLES)


def aligned_zeros(*shape: int) -> np.ndarray:
    """An array that starts on a cache line, so that no load of Lanes straddles two."""
    size = int(np.prod(shape))
    spare = np.zeros(size + WIDTH)
    first = -(spare.ctypes.data // 8) % WIDTH
    return spare[first : first + size].reshape(shape)


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), order))


def broadcast(builder: Any, value: Any) -> Any:
    """Emit a scalar as Lanes; Lanes pass through."""
    if value.type == DOUBLES:
        return value
    return _shuffle(builder, builder.insert_element(DOUBLES(ir.Undefined), value, ir.IntType(32)(0)), [0] * WIDTH)


def address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    """Emit the address of a contiguous array's element, by its flat index."""
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [index])


def _lanewise(result: Any, emit: Callable[..., Any]) -> Any:
    """An intrinsic of two values, each Lanes or a float."""

    @intrinsic
    def function(typer: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return emit(builder, *(broadcast(builder, arg) for arg in args))

        return result(*(t if t == LANES else types.float64 for t in (a, b))), generate

    return function


def _overload_operator(instruction: str, *operators: Any) -> None:
    function = _lanewise(LANES, lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))
    for each in operators:
        overload(each)(lambda a, b: (lambda a, b: function(a, b)) if LANES in (a, b) else None)


_overload_operator("fadd", operator.add, operator.iadd)
_overload_operator("fsub", operator.sub, operator.isub)
_overload_operator("fmul", operator.mul, operator.imul)
_overload_operator("fdiv", operator.truediv)

# Both give b where either value is NaN.
minimum = _lanewise(LANES, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
maximum = _lanewise(LANES, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
# An integer whose bit k says that a < b in lane k.
bits_below = _lanewise(
    types.int64,
    lambda builder, a, b: builder.zext(
        builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(WIDTH)), ir.IntType(64)
    ),
)


@intrinsic
def splat(typer: Any, value: Any) -> Any:
    """The same float in every lane."""
    return LANES(types.float64), lambda context, builder, signature, args: broadcast(builder, args[0])


@intrinsic
def load(typer: Any, array: Any, index: Any) -> Any:
    """array.flat[index : index + 8]"""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(address(context, builder, array, *args), typ=DOUBLES, align=8)

    return LANES(array, types.int64), generate


@intrinsic
def store(typer: Any, array: Any, index: Any, value: Any) -> Any:
    """array.flat[index : index + 8] = value"""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = address(context, builder, array, *args[:2])
        builder.store(args[2], builder.bitcast(place, DOUBLES.as_pointer()), align=8)

    return types.none(array, types.int64, LANES), generate


def _reduction(combine: Callable[..., Any]) -> Any:
    @intrinsic
    def function(typer: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            vector = args[0]
            for half in (4, 2, 1):
                vector = combine(builder, vector, _shuffle(builder, vector, [k ^ half for k in range(WIDTH)]))
            return builder.extract_element(vector, ir.IntType(32)(0))

        return types.float64(LANES), generate

    return function


# Over the lanes, in a fixed order.
total = _reduction(lambda builder, a, b: builder.fadd(a, b))
largest = _reduction(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


def call(builder: Any, name: str, *args: Any) -> Any:
    """Emit a call to a function whose result has the type of its first argument."""
    function_type = ir.FunctionType(args[0].type, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, function_type, name), args)


@intrinsic
def sqrt(typer: Any, value: Any) -> Any:
    return LANES(LANES), lambda context, builder, signature, args: call(builder, "llvm.sqrt.v8f64", args[0])


@intrinsic
def totals(typer: Any, array: Any, index: Any) -> Any:
    """Lane k holds the total of the k-th Lanes from array.flat[index] on: a third of the work of eight totals."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = address(context, builder, array, *args)
        rows = [
            builder.load(builder.gep(first, [ir.IntType(64)(WIDTH * k)]), typ=DOUBLES, align=8) for k in range(WIDTH)
        ]
        for run in (1, 2, 4):  # two rows become one that has runs of each, summed with their neighbours
            even = [k + (WIDTH - run) * (k // run % 2) for k in range(WIDTH)]
            picks = [ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), [k + odd for k in even]) for odd in (0, run)]
            pairs = zip(rows[::2], rows[1::2], strict=True)
            rows = [builder.fadd(*(builder.shuffle_vector(a, b, pick) for pick in picks)) for a, b in pairs]
        return rows[0]

    return LANES(array, types.int64), generate
