"""The few operations that the event kernels need of LLVM itself."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..kernels.lanes import WIDEST, LanesType, address, broadcast, doublings, makers, shuffle

WIDTH = WIDEST  # on any CPU, since a particle's flight is one row of eight
LANES = LanesType(WIDTH)
DOUBLES, INTEGERS = (ir.VectorType(kind, WIDTH) for kind in (ir.DoubleType(), ir.IntType(64)))
splat, load = makers(LANES)


@intrinsic
def where_below(typer: Any, *args: Any) -> Any:
    """In each lane: x if a < b, else y. Takes (a, b, x, y), each Lanes or a float."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b, x, y = (broadcast(builder, builder.extract_value(values[0], k), WIDTH) for k in range(4))
        return builder.select(builder.fcmp_ordered("<", a, b), x, y)

    return LANES(types.StarArgTuple.from_types(args)), generate


@intrinsic
def load_integers(typer: Any, array: Any, index: Any) -> Any:
    """array.flat[index : index + 8] as floats."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.sitofp(builder.load(address(context, builder, array, *args), typ=INTEGERS, align=8), DOUBLES)

    return LANES(array, types.int64), generate


@intrinsic
def summed_rows(typer: Any, keys: Any, index: Any, tables: Any, fields: Any) -> Any:
    """For each of the eight keys from `index` on, add a row of every table; gives the sums' columns as Lanes.

    A table's row is the bit field (shift, mask) of the key. Transposing whole rows is quicker than gathering.
    """
    result = types.UniTuple(LANES, WIDTH)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def row(key: Any, k: int) -> Any:
            shift, mask = (builder.extract_value(args[3], [k, part]) for part in (0, 1))
            start = builder.mul(builder.and_(builder.lshr(key, shift), mask), key.type(WIDTH))
            place = address(context, builder, tables[k], builder.extract_value(args[2], k), start)
            return builder.load(place, typ=DOUBLES, align=8)

        rows = []
        for lane in range(WIDTH):
            key = builder.load(address(context, builder, keys, args[0], builder.add(args[1], args[1].type(lane))))
            rows.append(row(key, 0))
            for k in range(1, len(tables)):
                rows[-1] = builder.fadd(rows[-1], row(key, k))
        for bit in doublings(WIDTH):  # each round exchanges one bit between the numbers of row and lane
            orders = [[k & ~bit | own | WIDTH * bool(k & bit) for k in range(WIDTH)] for own in (0, bit)]
            rows = [shuffle(builder, rows[k & ~bit], rows[k | bit], orders[bool(k & bit)]) for k in range(WIDTH)]
        return context.make_tuple(builder, result, rows)

    return result(keys, types.int64, tables, types.UniTuple(types.UniTuple(types.int64, 2), len(tables))), generate


@intrinsic
def repeatable_square(typer: Any, vector: Any) -> Any:
    """x^2 + y^2 + z^2 without fused multiply-add, so that it rounds alike wherever it is compiled."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        flags = ["nsz"]  # harmless; Numba adds its own only where there are none
        x, y, z = (builder.fmul(*[builder.extract_value(args[0], k)] * 2, flags=flags) for k in range(3))
        return builder.fadd(builder.fadd(x, y, flags=flags), z, flags=flags)

    return types.float64(vector), generate
