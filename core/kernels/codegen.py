"""Programs as vector instructions. No text is ever executed: each instruction maps to fixed LLVM code."""

from __future__ import annotations

import json
import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..potentials.expression import EXP_RANGE
from .lanes import DOUBLES, INTEGERS, LANES, WIDTH, address, broadcast, call, call_vector

_INDEX = ir.IntType(64)
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # k * high is exact
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the lowest bits


class Emitter:
    """The operations that a program may name, on vectors of doubles; floats stand for constants."""

    def __init__(self, builder: Any) -> None:
        self.builder = builder

    @staticmethod
    def _vectors(*values: Any) -> list[Any]:
        return [DOUBLES([float(x)] * WIDTH) if isinstance(x, int | float) else x for x in values]

    def _where(self, a: Any, comparison: str, b: Any, then: Any, otherwise: Any) -> Any:
        a, b, then, otherwise = self._vectors(a, b, then, otherwise)
        return self.builder.select(self.builder.fcmp_ordered(comparison, a, b), then, otherwise)

    def polynomial(self, x: Any, coefficients: list[float]) -> Any:
        """Estrin's scheme: pairs of terms side by side, a shorter chain than Horner's."""
        terms: list[Any] = list(coefficients)
        while len(terms) > 1:
            paired = [self.add(self.multiply(b, x), a) for a, b in zip(terms[::2], terms[1::2], strict=False)]
            terms, x = paired + terms[2 * len(paired) :], self.multiply(x, x)
        return terms[0]

    def each(self, vector: Any, function: Any) -> Any:
        result = DOUBLES(ir.Undefined)
        for lane in map(_INDEX, range(WIDTH)):
            value = function(self.builder.extract_element(vector, lane))
            result = self.builder.insert_element(result, value, lane)
        return result

    def add(self, a: Any, b: Any) -> Any:
        return self.builder.fadd(*self._vectors(a, b), flags=["contract"])

    def multiply(self, a: Any, b: Any) -> Any:
        return self.builder.fmul(*self._vectors(a, b), flags=["contract"])

    def reciprocal(self, x: Any) -> Any:
        return self.builder.fdiv(*self._vectors(1, x))

    def sqrt(self, x: Any) -> Any:
        return call_vector(self.builder, "sqrt", x)

    def exp(self, x: Any) -> Any:
        """2^k e^y with |y| < 0.35, by Taylor's series."""
        low, high = EXP_RANGE
        x = self._where(low, ">", x, low, self._where(high, "<", x, high, x))
        rounded = self.add(self.multiply(x, 1 / math.log(2)), _ROUNDER + 1023)
        k = self.add(rounded, -_ROUNDER - 1023)
        y = self.add(self.multiply(k, -_LN2_LOW), self.add(self.multiply(k, -_LN2_HIGH), x))
        scale = self.builder.shl(self.builder.bitcast(rounded, INTEGERS), INTEGERS([52] * WIDTH))
        series = self.polynomial(y, [1 / math.factorial(n) for n in range(13)])
        return self.multiply(series, self.builder.bitcast(scale, DOUBLES))

    def log(self, x: Any) -> Any:
        """k ln 2 + 2 artanh((m - 1) / (m + 1)) with x = 2^k m and m within sqrt(2) of 1."""
        builder, shift = self.builder, INTEGERS([52] * WIDTH)
        bits = builder.bitcast(x, INTEGERS)
        k = builder.ashr(builder.sub(bits, builder.bitcast(*self._vectors(0.5**0.5), INTEGERS)), shift)
        m = builder.bitcast(builder.sub(bits, builder.shl(k, shift)), DOUBLES)
        z = builder.fdiv(self.add(m, -1), self.add(m, 1))
        series = self.multiply(z, self.polynomial(self.multiply(z, z), [2 / n for n in range(1, 23, 2)]))
        value = self.add(self.multiply(builder.sitofp(k, DOUBLES), math.log(2)), series)
        return self._where(x, ">", 0, value, math.nan)

    def inside(self, value: Any, s: Any, limit: Any) -> Any:
        return self._where(s, "<", limit, value, 0)

    def outside(self, value: Any, s: Any, limit: Any) -> Any:
        return self._where(s, "<", limit, 0, value)

    def clip(self, x: Any, last: float) -> Any:
        """Into [0, last]; NaN becomes 0."""
        return self._where(x, ">", 0, self._where(x, "<", last, x, last), 0)


@intrinsic(prefer_literal=True)
def coefficients(typer: Any, code: Any, array: Any, species: Any, own: Any, partners: Any) -> Any:
    """The program's coefficients between the particle in slot `own` and the WIDTH from slot `partners` on."""
    if not isinstance(code, types.StringLiteral):
        return None
    count, rows, width = json.loads(code.literal_value)["shape"]
    result = types.UniTuple(LANES, rows)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = address(context, builder, array, args[1], _INDEX(0))
        if count == 1:
            values = [broadcast(builder, builder.load(builder.gep(first, [_INDEX(k * width)]))) for k in range(rows)]
            return context.make_tuple(builder, result, values)
        mine = builder.load(address(context, builder, species, args[2], args[3]))
        theirs = builder.load(address(context, builder, species, args[2], args[4]), typ=INTEGERS, align=8)
        first = builder.gep(first, [builder.mul(mine, _INDEX(rows * width))])

        def row(k: int) -> Any:
            start = builder.gep(first, [_INDEX(k * width)])
            if width > WIDTH:
                return Emitter(builder).each(theirs, lambda index: builder.load(builder.gep(start, [index])))
            whole = builder.load(start, typ=DOUBLES, align=8)  # LLVM makes one permutation of these picks
            return Emitter(builder).each(theirs, lambda index: builder.extract_element(whole, index))

        return context.make_tuple(builder, result, [row(k) for k in range(rows)])

    return result(code, array, species, types.int64, types.int64), generate


@intrinsic(prefer_literal=True)
def evaluate(typer: Any, code: Any, array: Any, constants: Any, s: Any, weight: Any) -> Any:
    """The program's results, as a tuple of Lanes, at the squared distances s; `weight` is for WEIGHT."""
    if not isinstance(code, types.StringLiteral):
        return None
    program = json.loads(code.literal_value)
    result = types.UniTuple(LANES, len(program["results"]))

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        emitter = Emitter(builder)

        def execute(operation: str, values: list[Any], immediate: Any) -> Any:
            match operation:
                case "s":
                    return args[3]
                case "weight":
                    return args[4]
                case "coefficient":
                    return builder.extract_value(args[2], immediate)
                case "floor":
                    return call_vector(builder, "floor", emitter.clip(values[0], immediate))
                case "fetch":
                    offset, length = immediate
                    table = address(context, builder, array, args[1], _INDEX(math.prod(program["shape"]) + offset))
                    indices = builder.fptosi(emitter.clip(values[0], length - 1), INTEGERS)
                    return emitter.each(indices, lambda index: builder.load(builder.gep(table, [index])))
                case "sin" | "cos" | "erf" | "erfc":  # rare: lane by lane, from the C library
                    return emitter.each(values[0], lambda x: call(builder, operation, x))
            return getattr(emitter, operation)(*values)

        registers: list[Any] = []
        for operation, arguments, immediate in program["instructions"]:
            registers.append(execute(operation, [registers[k] for k in arguments], immediate))
        return context.make_tuple(builder, result, [registers[k] for k in program["results"]])

    return result(code, array, constants, LANES, LANES), generate
